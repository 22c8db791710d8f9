"""Fields that a dictionary lacks, and values that do not fit their types."""

from decimal import Decimal

import pytest

import omm
from omm.codecs import rwf
from omm.codecs.json import Reader, to_form
from tests.codecs.json.rig import LEVEL, book, refresh, watch
from tests.codecs.rwf.rig import dictionary_of, field_bytes, update_of
from tests.consumer.rig import dispatch_until


@pytest.fixture(params=["direct", "ws"])
def reach(request, mock, serve, connect):
    """Connects to the mock, or to a gateway in front of it."""
    return lambda: connect(
        mock.source if request.param == "direct" else f"ws://{serve(mock.source).ws_address}"
    )


def test_an_unknown_field_is_kept_under_its_name_and_follows_updates(mock, reach, caplog):
    edit = {"Type": "Update", "Fields": {"ODD_TEXT": "\x1b[1`X", "ODD_COUNT": None}}
    mock.items["X"] = [refresh(BID=1.5, ODD_PRICE=0.125, ODD_COUNT=7, ODD_TEXT="abc", ODD={"a": [1]}), edit]
    consumer = reach()
    image, messages = watch(consumer)
    dispatch_until(consumer, lambda: len(messages) == 2)
    expected = {
        "BID": 1.5,
        "ODD_PRICE": Decimal("0.125"),
        "ODD_COUNT": None,
        "ODD_TEXT": "aXc",
        "ODD": '{"a":[1]}',
    }
    assert (image.state.ok, image.fields.to_dict(), image["ODD_PRICE"]) == (True, expected, Decimal("0.125"))
    assert consumer.stats()["connection"]["unknown_fields"] == 6
    assert "ODD_PRICE" in caplog.text


def test_unknown_fields_are_kept_in_summaries_entries_and_nested_maps(mock, reach):
    def nested(key):
        return {"KeyType": "UInt", "Entries": [{"Action": "Add", "Key": key, "Fields": {"ODD": key}}]}

    more = {
        "Type": "Update",
        "Map": {"KeyType": "AsciiString", "Summary": {"Fields": {"ODD_MAP": nested(2)}}},
    }
    mock.items["X"] = [book(LEVEL | {"ODD": 3}, ODD_MAP=nested(1)), more]
    consumer = reach()
    image, messages = watch(consumer, "MarketByPrice")
    dispatch_until(consumer, lambda: len(messages) == 2)
    assert (image.book.state.ok, image.entries["0"]["ODD"]) == (True, 3)
    assert [entry.value["ODD"] for entry in image.fields["ODD_MAP"]] == [1, 2]


def test_a_gateway_tells_an_rssl_client_of_a_field_with_no_id_unless_its_view_leaves_that_out(
    mock, serve, connect
):
    mock.items["X"] = [refresh(BID=1.5, ODD=2)]
    consumer = connect(f"rssl://{serve(mock.source, rssl=0).rssl_address}")
    state = consumer.snapshot(["X"])["X"].state
    assert (state.ok, "field ODD" in state.text, "dictionary" in state.text) == (False, True, True)
    assert consumer.snapshot(["X"], view=["BID"])["X"].state.ok


def test_a_view_can_name_a_field_with_no_id(mock, serve, client):
    mock.items["X"] = [refresh(BID=1, ODD=2, OTHER=3)]
    peer = client(serve(mock.source))
    assert peer.ask({"ID": 2, "Key": {"Name": "X"}, "View": ["ODD"]})["Fields"] == {"ODD": 2}
    assert peer.ask({"ID": 3, "Key": {"Name": "X"}, "View": ["ODD", "BID"]})["Fields"] == {"BID": 1, "ODD": 2}


def test_our_server_sends_a_field_with_no_name_under_its_id(provider, serve, connect):
    fields = {"BID": 1, -901: b"\x0c\x07", -902: Decimal("1.50"), -903: "text", -904: None, -905: 7}
    provider.feed.publish("X", fields)
    image = connect(f"ws://{serve(provider).ws_address}").snapshot(["X"])["X"]
    assert (image.state.ok, dict(image.fields)) == (True, fields)


def test_a_book_is_read_under_a_dictionary_with_no_enum_tables(mock, connect, shared):
    mock.items["X"] = [book(LEVEL, LEVEL | {"ORDER_PRC": 4}, PR_RNK_RUL="INV")]
    consumer = connect(mock.source, dictionary=shared / "dictionaries/rdm-4.20.34/RDMFieldDictionary")
    got = consumer.snapshot(["X"], domain="MarketByPrice")["X"].book
    assert (got.state.ok, got.best_bid.price) == (True, 4)


def test_the_ranking_rule_is_obeyed_under_a_dictionary_that_lacks_it(mock, connect, tmp_path):
    path = tmp_path / "fields"
    path.write_text('BID "" 22 NULL PRICE 17 REAL64 7\nBIDSIZE "" 30 NULL INTEGER 15 REAL64 7\n')
    mock.items["X"] = [book({"BID": 2, "BIDSIZE": 1}, {"BID": 1, "BIDSIZE": 1}, PR_RNK_RUL="INV")]
    got = connect(mock.source, dictionary=path).snapshot(["X"], domain="MarketByPrice")["X"].book
    assert (got.state.ok, got.best_bid.price) == (True, 1)


@pytest.mark.parametrize(
    ("name", "sent", "value"),
    [
        ("QUOTIM_MS", "09:30:05.250", 34_205_250),
        ("QUOTIM_MS", "25:00", b"25:00"),
        ("QUOTIM_MS", -1, b"-1"),
        ("ASK", "10.50", Decimal("10.50")),
        ("ASK", " ", None),
        ("ASK", "high", b"high"),
        ("ASK", [1], b"[1]"),
        ("TRADE_DATE", 20240101, b"20240101"),
        ("TRADE_DATE", 2024, b"2024"),
        ("TRADE_DATE", "2024-02-30", b"2024-02-30"),
        ("TIMACT", 12, b"12"),
        ("DSPLY_NAME", 700, "700"),
        ("CURRENCY", "NEW", "NEW"),
    ],
)
def test_a_value_that_does_not_fit_replaces_the_old_one_and_costs_nothing_else(
    mock, reach, name, sent, value
):
    old = {"TRADE_DATE": "2020-01-01", "TIMACT": "09:30", "DSPLY_NAME": "old"}.get(name, 840)
    mock.items["X"] = [refresh(**{name: old}), {"Type": "Update", "Fields": {name: sent, "BID": 2}}]
    consumer = reach()
    image, messages = watch(consumer)
    dispatch_until(consumer, lambda: len(messages) == 2)
    assert (image.state.ok, image["BID"], image[name]) == (True, 2, value)


# As the hint of a Real, the first letters of the last four would mean a blank, the two infinities and NaN.
@pytest.mark.parametrize("text", ["\x081", "`", "absent", "bad", "closed"])
def test_a_value_that_does_not_fit_is_no_number_to_an_rssl_client(mock, serve, connect, text):
    mock.items["X"] = [refresh(BID=2, ASK=text, QUOTIM_MS="soon")]
    image = connect(f"rssl://{serve(mock.source, rssl=0).rssl_address}").snapshot(["X"])["X"]
    assert (image.state.ok, image["BID"], image["ASK"].strip(b" "), image["QUOTIM_MS"].strip()) == (
        True,
        2,
        text.encode(),
        b"soon",
    )


def test_a_value_that_is_no_text_is_not_blank_to_an_rssl_client(mock, serve, connect):
    mock.items["X"] = [refresh(DSPLY_NAME=["Zürich"])]
    image = connect(f"rssl://{serve(mock.source, rssl=0).rssl_address}").snapshot(["X"])["X"]
    assert (image.state.ok, image["DSPLY_NAME"]) == (True, '["Zürich"]')


@pytest.mark.parametrize(("name", "raw"), [("TRADE_DATE", "1e0207e8"), ("TIMACT", "1900"), ("ASK", "1f01")])
def test_rwf_bytes_that_do_not_fit_are_served_in_hex_and_never_as_a_blank(
    provider, serve, connect, name, raw
):
    standard = omm.Dictionary.builtin()
    data = update_of(field_bytes((22, b"\x0e\x01"), (standard[name].fid, bytes.fromhex(raw))))
    provider.feed.publish("X", rwf.Decoder({1: standard}).decode(data).payload)
    image = connect(f"ws://{serve(provider).ws_address}").snapshot(["X"])["X"]
    assert (image.state.ok, dict(image.fields)) == (True, {"BID": 1, name: f"0x{raw}".encode()})


def test_a_value_that_is_no_text_does_not_cost_its_message_in_rwf():
    dictionary = dictionary_of({1: omm.DataType.ASCII_STRING})
    reader = Reader(print, lambda _name, _expected: None)
    reader.dictionaries = {1: dictionary}
    data = rwf.encode(reader.message({"ID": 5, "Type": "Update", "Fields": {"F1": ["é東"]}}))
    assert rwf.Decoder({1: dictionary}).decode(data).fields == {"F1": '["é\\u6771"]'}


def test_an_element_that_is_not_utf8_goes_as_damaged_text_and_not_as_base64():
    elements = omm.ElementList({"Name": b"Z\xfcrich"}, {"Name": omm.DataType.UTF8_STRING})
    message = rwf.Decoder({}).decode(rwf.encode(omm.Update(payload=elements)))
    assert to_form(message)["Elements"] == {"Name": {"Type": "Utf8String", "Data": "Z\ufffdrich"}}


def test_bytes_that_are_not_utf8_go_as_damaged_text_and_not_as_base64():
    decoder = rwf.Decoder({1: dictionary_of({1: omm.DataType.UTF8_STRING})})
    assert to_form(decoder.decode(update_of(field_bytes((1, b"Z\xfcrich")))))["Fields"] == {
        "F1": "Z\ufffdrich"
    }


@pytest.mark.parametrize("wrong", [{"ORDER_PRC": "n/a"}, {"ORDER_SIZE": "n/a"}, {"ORDER_SIDE": "BOTH"}])
def test_a_level_with_such_a_value_makes_its_book_suspect(mock, reach, wrong):
    mock.items["X"] = [book(LEVEL | {"ORDER_SIDE": "ASK"} | wrong)]
    assert not reach().snapshot(["X"], domain="MarketByPrice")["X"].book.state.ok


def test_a_post_with_such_a_value_is_refused(provider, serve, client):
    answer = client(serve(provider)).ask({"ID": 1, "Type": "Post", "Fields": {"BID": "high"}})
    assert (answer["Type"], "BID must be a number" in answer["Text"]) == ("Error", True)


@pytest.mark.parametrize(
    ("number", "name"), [(12, "History"), (15, "ReplayHeadline"), (33, "NewsTextAnalytics"), (127, "System")]
)
def test_a_standard_domain_goes_by_its_name(provider, serve, client, number, name):
    provider.add_service("MORE", [name]).publish("X", omm.FieldList({"BID": 1}), domain=name)
    assert client(serve(provider)).ask({"ID": 2, "Domain": number, "Key": {"Name": "X"}})["Domain"] == name


def test_an_update_is_read_by_the_dictionary_of_its_refresh(provider, serve, connect, tmp_path):
    path = tmp_path / "fields"
    rows = ["!tag DictionaryId 2", 'BID "" 25 NULL PRICE 17 REAL64 7', 'OWN "" 22 NULL PRICE 17 REAL64 7']
    path.write_text("\n".join(rows))
    own = omm.Dictionary.load(path)
    provider.set_dictionary(own, "OwnFld")
    service = provider.add_service("OWN", dictionaries_used=["RWFFld", "RWFEnum", "OwnFld"])
    item = service.publish("X", omm.FieldList({"BID": 1, "OWN": 2}, own))
    consumer = connect(f"ws://{serve(provider).ws_address}")
    image, messages = watch(consumer, service="OWN")
    dispatch_until(consumer, lambda: messages)
    item.update(omm.FieldList({"BID": 3}, own))
    dispatch_until(consumer, lambda: len(messages) == 2)
    assert (image.state.ok, dict(image.fields)) == (True, {"BID": 3, "OWN": 2})
