"""The JSON form of messages, read back by the standard library's parser."""

import base64
import datetime
import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.codecs.json import dumps, to_json

ROW = omm.FieldList({"BID": 1})
ROW_FORM = {"Fields": {"BID": 1}}
reals = st.builds(
    lambda digits, power: Decimal(f"{digits}E{power}"), st.integers(-(2**63), 2**63), st.integers(-14, 0)
)


def parsed(message):
    line = dumps(to_json(message))
    assert "\n" not in line
    return json.loads(line, parse_float=Decimal)


@pytest.mark.parametrize(
    ("message", "members"),
    [
        (omm.Request(), {}),
        (omm.Request(streaming=False, pause=True), {"Streaming": False, "Pause": True}),
        (omm.Refresh(), {"State": {"Stream": "Open", "Data": "Ok"}}),
        (
            omm.Refresh(solicited=False, complete=False, clear_cache=False, part_number=0, qos=omm.Qos()),
            {"State": {"Stream": "Open", "Data": "Ok"}, "Solicited": False, "Complete": False}
            | {"ClearCache": False, "PartNumber": 0, "Qos": {"Timeliness": "Realtime", "Rate": "TickByTick"}},
        ),
        (
            omm.Update(update_type=omm.UpdateType.QUOTE, seq_num=0, conflation_count=3),
            {"UpdateType": "Quote", "SeqNumber": 0, "ConflationInfo": {"Count": 3, "Time": 0}},
        ),
        (
            omm.Status(state=omm.State("Closed", "Suspect", "NotFound", "Gone")),
            {"State": {"Stream": "Closed", "Data": "Suspect", "Code": "NotFound", "Text": "Gone"}},
        ),
        (omm.Close(domain=omm.Domain.MARKET_BY_PRICE), {"Domain": "MarketByPrice"}),
        (omm.Close(domain=omm.Domain.REFERENCE_DATA), {"Domain": 147}),
        (omm.Post(post_id=7, ack=True), {"PostID": 7, "Ack": True}),
        (omm.Ack(ack_id=7, nak_code=omm.NakCode.NOT_OPEN), {"AckID": 7, "NakCode": "NotOpen"}),
        (
            omm.Generic("EUR=", service="FX", stream_id=5, attributes=omm.ElementList({"A": 1})),
            {"ID": 5, "Key": {"Service": "FX", "Name": "EUR=", "Elements": {"A": 1}}},
        ),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_message_has_only_the_members_that_are_not_at_their_default(message, members):
    assert parsed(message) == {"ID": 0, "Type": type(message).__name__} | members


@pytest.mark.parametrize(
    ("payload", "form"),
    [
        (
            omm.Map([omm.MapEntry(omm.MapAction.ADD, b"k", ROW)], ROW, total_count_hint=9),
            {
                "Map": {"KeyType": "Buffer", "CountHint": 9, "Summary": ROW_FORM}
                | {"Entries": [{"Action": "Add", "Key": "aw=="} | ROW_FORM]}
            },
        ),
        (omm.Series([ROW]), {"Series": {"Entries": [ROW_FORM]}}),
        (
            omm.Vector([omm.VectorEntry(omm.VectorAction.DELETE, 2)], sortable=True),
            {"Vector": {"SupportSorting": True, "Entries": [{"Action": "Delete", "Index": 2}]}},
        ),
        (
            omm.FilterList([omm.FilterEntry(omm.FilterAction.SET, 1, ROW)]),
            {"FilterList": {"Entries": [{"Action": "Set", "ID": 1} | ROW_FORM]}},
        ),
        (
            omm.ElementList({"Name": "A", "Signed": -1, "Ids": omm.Array([5], item_length=1)}),
            {
                "Elements": {"Name": "A", "Signed": {"Type": "Int", "Data": -1}}
                | {"Ids": {"Type": "Array", "Data": {"Type": "UInt", "Length": 1, "Data": [5]}}}
            },
        ),
        (omm.Close(), {"Message": {"ID": 0, "Type": "Close"}}),
        (b"\xff", {"Opaque": "/w=="}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_each_payload_is_under_its_types_name(payload, form):
    assert parsed(omm.Generic(payload=payload)) == {"ID": 0, "Type": "Generic"} | form


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"BID": Decimal("8765.432109876543")}, '"BID":8765.432109876543'),
        ({"BID": "1.09820"}, '"BID":1.09820'),
        ({"BID": "-Infinity", "ASK": "NaN"}, '"BID":"-Inf","ASK":"NaN"'),
        ({"ORDER_SIDE": 0, "CURRENCY": None}, '"ORDER_SIDE":"   ","CURRENCY":null'),
        ({"ORDER_SIDE": 999, 32000: 1}, '"ORDER_SIDE":999,"32000":1'),
        ({"QUOTE_DATE": datetime.date(2027, 3, 9)}, '"QUOTE_DATE":"2027-03-09"'),
        ({"QUOTIM_NS": omm.Time(9, 30, 5)}, '"QUOTIM_NS":"09:30:05"'),
        ({"DSPLY_NAME": b"\x1b%0" + "Zürich 東京".encode()}, '"DSPLY_NAME":"Zürich 東京"'),
    ],
)
def test_values_are_written_exactly(values, text):
    assert f'"Fields":{{{text}}}' in dumps(to_json(omm.Update(payload=omm.FieldList(values))))


@given(st.none() | reals, st.none() | st.sampled_from(["BID", "ASK"]), st.none() | st.text(), st.binary())
def test_a_level_comes_back_from_json_digit_for_digit(price, side, name, key):
    fields = omm.FieldList({"ORDER_PRC": price, "ORDER_SIDE": side, "DSPLY_NAME": name})
    form = parsed(omm.Update(payload=omm.Map([omm.MapEntry(omm.MapAction.ADD, key, fields)])))
    (entry,) = form["Map"]["Entries"]
    assert base64.b64decode(entry["Key"]) == key
    assert repr(omm.FieldList(entry["Fields"])) == repr(fields)


def test_a_real_servers_refresh_of_a_book_is_written_as_the_server_wrote_it(shared):
    line = (shared / "websocket/market-by-price.jsonl").read_text().splitlines()[0]
    theirs = json.loads(line, parse_float=Decimal)
    del theirs["PermData"], theirs["Map"]["Summary"]
    entries = []
    for entry in theirs["Map"]["Entries"]:
        entry["Fields"] = {name: entry["Fields"][name] for name in ("ORDER_PRC", "ORDER_SIDE", "NO_ORD")}
        key, fields = base64.b64decode(entry["Key"]), omm.FieldList(entry["Fields"])
        entries.append(omm.MapEntry(omm.MapAction.parse(entry["Action"]), key, fields))
    ours = omm.Refresh(
        theirs["Key"]["Name"],
        service=theirs["Key"]["Service"],
        domain=omm.Domain.MARKET_BY_PRICE,
        stream_id=theirs["ID"],
        state=omm.State(text=theirs["State"]["Text"]),
        complete=False,
        part_number=0,
        seq_num=theirs["SeqNumber"],
        qos=omm.Qos(),
        payload=omm.Map(entries, total_count_hint=theirs["Map"]["CountHint"]),
    )
    assert parsed(ours) == theirs
