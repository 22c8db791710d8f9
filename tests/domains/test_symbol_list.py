import omm


def test_a_blank_key_names_no_item():
    entries = [omm.MapEntry(omm.MapAction.ADD, key) for key in ("A", None, "", "B")]
    listed = omm.SymbolList()
    listed.apply(omm.Refresh(payload=omm.Map(entries, key_type=omm.DataType.ASCII_STRING)))
    assert listed.names == ["A", "B"]
