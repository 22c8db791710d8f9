"""An argument that is given by name, or in the wrong form, is obeyed or refused."""

from decimal import Decimal

import pytest

import omm
from tests.consumer.watchlist.rig import ADD, rows


def test_constants_may_be_given_by_name_or_number():
    assert omm.MapEntry("Delete", "k").action is omm.MapEntry(3, "k").action is omm.MapAction.DELETE
    assert omm.VectorEntry("insert", 0).action is omm.VectorAction.INSERT
    assert omm.FilterEntry("CLEAR", 1).action is omm.FilterAction.CLEAR
    assert omm.Map([], key_type="AsciiString").key_type is omm.DataType.ASCII_STRING
    assert (
        omm.Array([1], "Int").item_type
        is omm.ElementList({"a": 1}, {"a": "Int"}).type_of("a")
        is omm.DataType.INT
    )
    assert omm.Update(update_type="Correction").update_type is omm.UpdateType.CORRECTION
    assert omm.Ack(nak_code="NotOpen").nak_code is omm.NakCode.NOT_OPEN
    assert (omm.Update(update_type=200).update_type, omm.Ack(nak_code=99).nak_code) == (200, 99)
    assert str(omm.Qos(3, 3)) == "Delayed/TimeConflated"


def test_a_constant_of_another_class_counts_by_its_name():
    assert omm.VectorEntry(omm.MapAction.DELETE, 0).action is omm.VectorAction.DELETE
    assert omm.MapEntry(omm.VectorAction.DELETE, "k").action is omm.MapAction.DELETE


MISTAKES = {
    "no MapAction": lambda: omm.MapEntry("Remove", "k"),
    "'CLEAR' is no MapAction": lambda: omm.MapEntry(omm.FilterAction.CLEAR, "k"),
    "no VectorAction": lambda: omm.VectorEntry(9, 0),
    "no FilterAction": lambda: omm.FilterEntry(None, 0),
    "no DataType": lambda: omm.Map([], key_type="Text"),
    "no UpdateType": lambda: omm.Update(update_type="Deal"),
    "no NakCode": lambda: omm.Ack(nak_code="Nope"),
    "no Rate": lambda: omm.Qos(rate=9),
    "no StreamState": lambda: omm.State(omm.DataState.SUSPECT),
    "omm.State": lambda: omm.Status(state="Suspect"),
    "a state is": lambda: omm.Refresh(state=omm.DataState.SUSPECT),
    "omm.Qos": lambda: omm.Refresh(qos="Delayed"),
    "name_type": lambda: omm.Request("X", name_type="Ric"),
    "omm.MapEntry, not a tuple": lambda: omm.Map([(ADD, "k")]),
    "omm.VectorEntry, not a MapEntry": lambda: omm.Vector([omm.MapEntry(ADD, 1)]),
    "an entry's value is a container": lambda: omm.MapEntry(ADD, "k", {"BID": 1}),
    "a summary is a container": lambda: omm.Map([], {"PR_RNK_RUL": 2}),
    "a row is a container": lambda: omm.Series([{"BID": 1}]),
    "a payload is a container": lambda: omm.Image().apply(omm.Refresh(payload={"BID": 1})),
    "no field 'BIDD'": lambda: omm.Update(payload={"BIDD": 1}).fields,
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_refused(words):
    with pytest.raises(omm.UsageError, match=words):
        MISTAKES[words]()


def test_a_dict_as_payload_has_its_fields_and_never_leaves_a_book_ok():
    assert omm.Update(payload={"BID": "1.0982"}).fields["BID"] == Decimal("1.0982")
    builder = omm.BookBuilder()
    builder.apply(omm.Refresh(payload=rows()))
    assert not builder.apply(omm.Update(payload={"k": None})).state.ok


def test_entries_may_come_from_a_generator():
    assert [entry.key for entry in omm.Map(omm.MapEntry(ADD, key) for key in "ab")] == ["a", "b"]


@pytest.mark.parametrize(
    ("given", "text"),
    [
        (0.29, "0.29"),
        (0.1 + 0.2, "0.3"),
        (1.1 * 3, "3.3"),
        (1.15 * 100, "115"),
        (8765.432109876543, "8765.432109876543"),
        (1 / 3, "0.33333333333333"),
        (-2 / 3000, "-0.00066666666667"),
        (0.3 - 0.1 - 0.2, "0.0"),
        (1e-20, "1E-20"),
        (1e15 + 1, "1000000000000001.0"),
    ],
)
def test_a_float_is_the_decimal_that_it_stands_for(given, text):
    real = omm.DataType.REAL
    made = (
        omm.FieldList({"BID": given})["BID"],
        omm.Array([given], real)[0],
        omm.ElementList({"a": given}, {"a": real})["a"],
    )
    assert list(map(str, made)) == [text] * 3


def test_a_book_whose_dictionary_has_doubles_has_no_binary_noise(tmp_path):
    path = tmp_path / "fields"
    path.write_text('BID "" 22 NULL PRICE 17 DOUBLE 8\nBIDSIZE "" 30 NULL PRICE 17 DOUBLE 8\n')
    level = omm.FieldList({"BID": 0.29, "BIDSIZE": 0.1}, omm.Dictionary.load(path))
    refresh, orders = omm.Refresh(payload=rows((ADD, "k", level))), omm.MarketByOrder()
    orders.apply(refresh)
    assert str(omm.BookBuilder().apply(refresh).best_bid) == "0.1 @ 0.29"
    assert (orders.bids[0].price, orders.bids[0].size) == (Decimal("0.29"), Decimal("0.1"))
