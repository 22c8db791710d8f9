"""Field lists: reading, conversion to each field's type, and blanks."""

import datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm

NOON = datetime.datetime(2027, 3, 19, 12, 0, 1, 2003)


def test_a_field_is_read_by_acronym_or_id_and_iterated_by_acronym():
    fields = omm.FieldList({"ASK": 2, 22: 1})
    assert (fields["BID"], fields[25], len(fields)) == (1, 2, 2)
    assert list(fields) == ["ASK", "BID"]
    assert list(fields.by_id().items()) == [(25, 2), (22, 1)]
    assert fields == omm.FieldList({"BID": 1, "ASK": 2}) == {"BID": 1, "ASK": 2}


@pytest.mark.parametrize("key", ["ASK", 25, "NO_SUCH_FIELD", 32000])
def test_an_absent_field_raises_with_its_key(key):
    fields = omm.FieldList({"BID": 1})
    assert key not in fields
    assert fields.get(key, "absent") == "absent"
    with pytest.raises(KeyError, match=str(key)):
        fields[key]


def test_a_field_of_any_type_can_be_blank_which_is_not_absent(typed):
    blanks = {field.acronym: None for field in typed}
    fields = omm.FieldList(blanks, typed)
    assert dict(fields) == fields.to_dict() == fields.to_dict(floats=True) == blanks
    assert fields != omm.FieldList({}, typed)


def test_a_field_list_cannot_be_changed_even_through_what_it_was_made_from():
    values = {22: Decimal(1)}
    fields = omm.FieldList(values)
    for mapping in values, fields.by_id(), fields.to_dict():
        mapping.clear()
    with pytest.raises(TypeError):
        fields["BID"] = 2
    assert fields == {"BID": 1}


def test_an_unknown_id_is_kept_as_it_is_between_known_fields():
    fields = omm.FieldList({"BID": 1, 32000: b"\x01", "ASK": 2})
    assert list(fields.items()) == [("BID", 1), (32000, b"\x01"), ("ASK", 2)]


def test_a_misspelt_acronym_is_refused_with_a_suggestion():
    with pytest.raises(omm.UsageError, match=r"no field 'bidsise'; did you mean BIDSIZE"):
        omm.FieldList({"bidsise": 1})


def test_a_negative_id_is_a_field_like_any_other(typed):
    fields = omm.FieldList({-7: NOON, "REAL64": "1.5"}, typed)
    assert fields.to_dict() == {"DATETIME": NOON, "REAL64": Decimal("1.5")}
    assert fields[-3] == Decimal("1.5")


@pytest.mark.parametrize(
    ("name", "given_", "stored", "plain"),
    [
        ("INT64", -(2**63), -(2**63), -(2**63)),
        ("UINT64", 2**64 - 1, 2**64 - 1, 2**64 - 1),
        ("REAL64", 7, Decimal(7), Decimal(7)),
        ("DOUBLE", Decimal("0.5"), 0.5, 0.5),
        ("DATE", NOON.date(), NOON.date(), NOON.date()),
        ("DATE", omm.PartialDate(2027, 3), omm.PartialDate(2027, 3), "2027-03"),
        ("TIME", NOON.time(), omm.Time(12, 0, 1, 2, 3), NOON.time()),
        ("DATETIME", NOON, omm.DateTime(NOON.date(), omm.Time(12, 0, 1, 2, 3)), NOON),
        ("DATETIME", omm.DateTime(NOON.date(), None), omm.DateTime(NOON.date(), None), "2027-03-19"),
        ("BUFFER", b"\xff\x00", b"\xff\x00", b"\xff\x00"),
        ("ASCII_STRING", "text", "text", "text"),
        ("RMTES_STRING", b"\x1b%0\xc3\xbc", omm.Rmtes(b"\x1b%0\xc3\xbc"), "ü"),
        ("ARRAY", omm.Array([1, None]), omm.Array([1, None]), [1, None]),
    ],
)
def test_a_value_takes_its_fields_type_and_has_a_plain_form(typed, name, given_, stored, plain):
    fields = omm.FieldList({name: given_}, typed)
    for actual, expected in (fields[name], stored), (fields.to_dict()[name], plain):
        assert (type(actual), actual) == (type(expected), expected)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("INT64", 2**63),
        ("INT64", 1.5),
        ("UINT64", -1),
        ("UINT64", 2**64),
        ("REAL64", "1,5"),
        ("REAL64", [1]),
        ("DOUBLE", "1"),
        ("DATE", NOON),
        ("DATE", "2027-03-19"),
        ("TIME", 930),
        ("BUFFER", "text"),
        ("ASCII_STRING", 1),
    ],
)
def test_a_value_that_does_not_fit_is_refused_by_the_fields_name(typed, name, value):
    with pytest.raises(omm.UsageError, match=f"^{name} is of type"):
        omm.FieldList({name: value}, typed)


@pytest.mark.parametrize(
    ("value", "mantissa", "exponent"),
    [(Decimal("8765.432109876543"), 8765432109876543, -12), (0.29, 29, -2), ("1.10", 110, -2)],
)
def test_a_price_keeps_its_last_digit(value, mantissa, exponent):
    price = omm.FieldList({"BID": value})["BID"]
    assert (price.as_tuple().exponent, price.scaleb(-exponent)) == (exponent, mantissa)


@given(st.integers(-(10**14), 10**14), st.integers(0, 9))
def test_a_float_stands_for_the_digits_that_were_typed(mantissa, places):
    typed = Decimal(mantissa).scaleb(-places)
    fields = omm.FieldList({"BID": float(typed)})
    assert fields["BID"] == fields.to_dict()["BID"] == typed
    assert repr(fields.to_dict(floats=True)["BID"]) == repr(float(typed))


@pytest.mark.parametrize("value", [840, "USD", omm.EnumValue(840)])
def test_an_enum_has_its_number_display_and_meaning(value):
    fields = omm.FieldList({"CURRENCY": value})
    currency = fields["CURRENCY"]
    assert (currency, currency.display, currency.meaning, f"{currency}") == (840, "USD", "US Dollar", "USD")
    assert fields.to_dict() == {"CURRENCY": "USD"}


def test_an_enum_number_that_the_table_lacks_is_kept():
    fields = omm.FieldList({"ORDER_SIDE": 999})
    assert (fields["ORDER_SIDE"].display, str(fields["ORDER_SIDE"])) == (None, "999")
    assert fields.to_dict() == {"ORDER_SIDE": 999}


@pytest.mark.parametrize("value", ["SIDEWAYS", -1, 65536, 1.0])
def test_an_impossible_enum_is_refused(value):
    with pytest.raises(omm.UsageError, match="ORDER_SIDE"):
        omm.FieldList({"ORDER_SIDE": value})


def test_a_blank_enum_is_neither_its_old_value_nor_its_neighbours_nor_zero():
    image = omm.FieldList({"ORDER_SIDE": "BID", "CURRENCY": 4})
    update = omm.FieldList({"ORDER_SIDE": "ASK", "CURRENCY": None})
    cache = omm.FieldList({**image, **update})
    assert update.to_dict() == cache.to_dict() == {"ORDER_SIDE": "ASK", "CURRENCY": None}
    assert omm.FieldList({"ORDER_SIDE": 0})["ORDER_SIDE"] is not None


def test_a_blank_time_midnight_and_an_absent_time_all_differ(typed):
    values = {"TIME": None}, {"TIME": datetime.time()}, {}
    read = [omm.FieldList(each, typed).to_dict().get("TIME", "absent") for each in values]
    assert read == [None, datetime.time(), "absent"]


def test_each_high_byte_in_a_text_field_can_be_read_printed_and_had_raw(typed):
    for raw in (bytes([65, byte]) for byte in range(0x80, 0x100)):
        fields = omm.FieldList({"RMTES_STRING": raw, "BUFFER": raw}, typed)
        assert fields["RMTES_STRING"].raw == fields["BUFFER"] == raw
        assert fields.to_dict()["RMTES_STRING"].startswith("A")
        assert all(line.isprintable() for line in str(fields).split("\n"))
