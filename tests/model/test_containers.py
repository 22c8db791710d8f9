"""The containers that need no dictionary."""

import datetime
from decimal import Decimal

import pytest

import omm
from omm import DataType

ROW = omm.FieldList({"BID": "1.5"})


@pytest.mark.parametrize(
    "kind", [omm.FieldList, omm.ElementList, omm.Map, omm.Series, omm.Vector, omm.FilterList, omm.Array]
)
def test_an_empty_container_is_false_and_prints(kind):
    assert (len(kind()), bool(kind()), list(kind())) == (0, False, [])
    assert str(kind()) in ("", "[]")


@pytest.mark.parametrize(
    ("value", "data_type"),
    [
        (0, DataType.UINT),
        (-1, DataType.INT),
        (0.5, DataType.DOUBLE),
        (Decimal(1), DataType.REAL),
        (omm.EnumValue(1), DataType.ENUM),
        ("a", DataType.ASCII_STRING),
        ("é", DataType.UTF8_STRING),
        (b"a", DataType.BUFFER),
        (datetime.date(2027, 3, 19), DataType.DATE),
        (omm.PartialDate(2027), DataType.DATE),
        (omm.Time(9), DataType.TIME),
        (omm.DateTime(None, None), DataType.DATE_TIME),
        (omm.Qos(), DataType.QOS),
        (omm.State(), DataType.STATE),
        (None, DataType.NO_DATA),
        (omm.Array(), DataType.ARRAY),
        (ROW, DataType.FIELD_LIST),
        (omm.Map(), DataType.MAP),
        (omm.Update(), DataType.MSG),
    ],
    ids=lambda each: each.name if isinstance(each, DataType) else "",
)
def test_an_element_has_the_type_that_its_value_implies(value, data_type):
    assert omm.ElementList({"It": value}).type_of("It") is data_type


def test_a_declared_type_stands_even_for_a_blank():
    elements = omm.ElementList({"Count": 1, "Price": None}, {"Count": DataType.INT, "Price": DataType.REAL})
    assert [elements.type_of(name) for name in elements] == [DataType.INT, DataType.REAL]
    assert (elements["Price"], "Size" in elements) == (None, False)


def test_an_element_list_does_not_follow_the_dict_that_it_was_made_from():
    values = {"Name": "A"}
    elements = omm.ElementList(values)
    values.clear()
    assert elements == {"Name": "A"}


@pytest.mark.parametrize(
    ("items", "data_type"),
    [([1, None], DataType.UINT), ([1, -1], DataType.INT), (["a", "é"], DataType.UTF8_STRING)],
)
def test_an_array_takes_the_type_that_holds_all_its_items(items, data_type):
    array = omm.Array(iter(items))
    assert (array.item_type, list(array), array[-1], len(array)) == (data_type, items, items[-1], 2)


@pytest.mark.parametrize(("items", "words"), [([1, "a"], "one type"), ([{}], "dict is no OMM value")])
def test_an_array_of_mixed_or_foreign_values_is_refused(items, words):
    with pytest.raises(omm.UsageError, match=words):
        omm.Array(items)


def test_a_map_keeps_repeated_keys_in_order_and_takes_their_type():
    entries = [omm.MapEntry(omm.MapAction.DELETE, 7), omm.MapEntry(omm.MapAction.ADD, 7, ROW)]
    assert (list(omm.Map(entries)), omm.Map(entries).key_type) == (entries, DataType.UINT)
    assert omm.Map(entries) == omm.Map(tuple(entries)) != omm.Map(entries[::-1])


def test_a_map_with_keys_of_two_types_is_refused():
    with pytest.raises(omm.UsageError, match="one type"):
        omm.Map([omm.MapEntry(omm.MapAction.DELETE, key) for key in (1, b"1")])


@pytest.mark.parametrize(
    ("container", "summary", "entry"),
    [
        (omm.Series([ROW], ROW), {"BID": 1.5}, {"BID": 1.5}),
        (
            omm.Map([omm.MapEntry(omm.MapAction.ADD, b"k", ROW)], ROW),
            {"BID": 1.5},
            {"action": "Add", "key": b"k", "value": {"BID": 1.5}},
        ),
        (
            omm.Vector([omm.VectorEntry(omm.VectorAction.CLEAR, 3)]),
            None,
            {"action": "Clear", "index": 3, "value": None},
        ),
        (
            omm.FilterList([omm.FilterEntry(omm.FilterAction.SET, 2, omm.ElementList({"Row": ROW}))]),
            None,
            {"action": "Set", "id": 2, "value": {"Row": {"BID": 1.5}}},
        ),
    ],
    ids=["Series", "Map", "Vector", "FilterList"],
)
def test_to_dict_is_plain_all_the_way_down_with_floats_only_on_request(container, summary, entry):
    expected = repr({"summary": summary, "entries": [entry]})
    assert repr(container.to_dict(floats=True)) == expected
    assert repr(container.to_dict()) == expected.replace("1.5", "Decimal('1.5')")
