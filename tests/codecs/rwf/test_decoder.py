"""Dictionaries, sets, requests, and payloads that decode on first use."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import attrs
import pytest

import omm
from omm import DataType, MapAction
from omm.codecs import WireError
from omm.codecs.json import to_json
from omm.codecs.rwf import Decoder, decoder, encode, primitives, stream_id_of, with_stream_id
from omm.model import views
from tests.codecs.rwf.rig import carrying, dictionary_of, field_bytes, shape, sized, update_of

STANDARD = omm.Dictionary.builtin()
CUSTOM = dictionary_of({22: DataType.ASCII_STRING, -31000: DataType.INT}, -5, "MY")
TICK = update_of(field_bytes((22, b"\x0cA")))
PRICE = Decimal("0.65")


def level(side, price):
    return omm.FieldList({"ORDER_SIDE": side, "ORDER_PRC": price, "ORDER_SIZE": 7})


BOOK = omm.Map(
    [
        omm.MapEntry(MapAction.ADD, b"b", level("BID", "1.1")),
        omm.MapEntry(MapAction.ADD, b"a", level("ASK", 2)),
    ],
    omm.FieldList({"CURRENCY": "USD"}),
)
PAYLOADS = [
    omm.FieldList({"BID": "1.5", "ASK": None, "DSPLY_NAME": "x", "CURRENCY": "USD", -31000: b"?"}, number=7),
    omm.ElementList({"a": 1, "Password": "p", "in": omm.ElementList({"b": omm.Array([-1])})}, number=2),
    BOOK,
    omm.Series([level("BID", 1)], total_count_hint=1),
    omm.Vector([omm.VectorEntry(omm.VectorAction.SET, 3, level("BID", 1))], sortable=True),
    omm.FilterList([omm.FilterEntry(omm.FilterAction.SET, 1, omm.ElementList({"a": 1}))]),
]


def image_of(*payloads):
    image = omm.Image()
    image.apply(omm.Refresh(payload=payloads[0]))
    for payload in payloads[1:]:
        image.apply(omm.Update(payload=payload))
    return image.payload


USES = {
    "equal": lambda message: message,
    "str": str,
    "repr": repr,
    "json": to_json,
    "plain": lambda message: message.payload.to_dict(),
    "sized": lambda message: (len(message.payload), list(message.payload)),
    "pickle": lambda message: shape(pickle.loads(pickle.dumps(message)).payload.to_dict()),
    "copy": lambda message: (copy.deepcopy(message), copy.copy(message.payload)),
    "view": lambda message: views.narrowed(message.payload, {22, 3427}),
    "rebound": lambda message: views.rebound(message.payload, STANDARD),
    "cache": lambda message: image_of(message.payload, message.payload),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("payload", PAYLOADS, ids=lambda each: str(each.data_type))
def test_a_decoded_payload_behaves_as_one_built_by_hand(decode, payload, use):
    message = omm.Refresh("X", payload=payload)
    assert isinstance(decode(encode(message)).payload, type(payload))
    assert USES[use](decode(encode(message))) == USES[use](message)
    assert USES[use](message) == USES[use](decode(encode(message)))


def test_a_pickle_holds_the_ordinary_classes(decode):
    for payload in PAYLOADS:
        assert b"rwf" not in pickle.dumps(decode(encode(omm.Update(payload=payload))))


def test_decoded_and_hand_built_changes_mix(decode):
    ours, theirs = omm.FieldList({"ASK": 2}), decode(TICK).payload
    assert image_of(ours, theirs) == image_of(theirs, ours) == {"BID": PRICE, "ASK": 2}
    assert type(theirs) is type(ours)
    builder = omm.BookBuilder()
    builder.apply(decode(encode(omm.Refresh(payload=BOOK))))
    book = builder.apply(decode(encode(omm.Update(payload=omm.Map([omm.MapEntry(MapAction.DELETE, b"a")])))))
    assert (book.bids, book.asks) == (((Decimal("1.1"), 7),), ())


def test_threads_can_share_a_message(decode):
    data = encode(omm.Refresh(payload=BOOK))
    messages = [message for _ in range(100) for message in [decode(data)] * 4]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(str, messages)) == {str(omm.Refresh(payload=BOOK))}


def test_only_the_fields_that_are_read_are_converted(monkeypatch):
    seen = []
    monkeypatch.setitem(primitives.READERS, DataType.REAL, seen.append)
    decode = Decoder({1: dictionary_of(dict.fromkeys(range(1, 21), DataType.REAL))}).decode
    fields = field_bytes(*((fid, bytes((12, fid))) for fid in range(1, 21)))
    wide = b"\0\x04\x04\0\x01\x02\x80\x01\x07\xfe" + len(fields).to_bytes(2) + fields
    for data in update_of(fields), update_of(wide, DataType.MAP):
        assert encode(decode(data)) == data
    payload = decode(update_of(fields)).payload
    assert (len(payload), "F3" in payload, len(list(payload)), seen) == (20, True, 20, [])
    assert (payload["F2"], payload[9], seen) == (None, None, [b"\x0c\x02", b"\x0c\x09"])


def test_a_changed_container_does_not_reuse_its_bytes(decode):
    data = encode(omm.Refresh(payload=BOOK))
    for change in {"summary": None}, {"total_count_hint": 9}, {"key_field_id": 3}, {"entries": []}:
        changed = attrs.evolve(decode(data).payload, **change)
        assert decode(encode(omm.Refresh(payload=changed))).payload == attrs.evolve(BOOK, **change)


def test_a_list_does_not_reuse_its_bytes_under_another_number_or_dictionary(decode):
    values = decode(TICK).payload.values_by_id
    assert decode(encode(omm.Update(payload=omm.FieldList.from_ids(values, STANDARD, 7)))).fields.number == 7
    other = dictionary_of({22: DataType.REAL}, -5, "MY")
    assert Decoder({-5: other}).decode(
        encode(omm.Update(payload=omm.FieldList.from_ids(values, other)))
    ).fields == {"MY22": PRICE}


def test_a_message_outlives_its_buffer_and_its_dictionary():
    buffer, subject = bytearray(TICK), Decoder({1: STANDARD})
    message = subject.decode(memoryview(buffer))
    buffer[-1], subject.dictionaries = 0, {}
    assert (message.fields["BID"], subject.decode(TICK).fields[22]) == (PRICE, b"\x0cA")


def custom_refresh(stream_id=5, **members):
    return encode(omm.Refresh(stream_id=stream_id, payload=omm.FieldList({22: "x"}, CUSTOM), **members))


@pytest.mark.parametrize(
    "end",
    [
        omm.Close(stream_id=5),
        omm.Close(stream_id=9, stream_ids=(5,)),
        omm.Status(stream_id=5, state=omm.State("ClosedRecover")),
        omm.Refresh(stream_id=5, state=omm.State("NonStreaming")),
        omm.Refresh(stream_id=5, payload=omm.FieldList(number=1)),
        None,
    ],
)
def test_a_stream_keeps_the_dictionary_of_its_refresh(end):
    subject = Decoder({1: STANDARD, -5: CUSTOM})
    assert subject.decode(custom_refresh()).fields == {"MY22": "x"}
    assert subject.decode(TICK).fields == {"MY22": "\x0cA"}
    assert subject.decode(with_stream_id(TICK, 6)).fields == {"BID": PRICE}
    passed_on = encode(subject.decode(TICK))
    assert Decoder({1: STANDARD, -5: CUSTOM}).decode(passed_on).fields == {"MY22": "\x0cA"}
    subject.decode(encode(end)) if end else subject.forget(5)
    assert subject.decode(TICK).fields == {"BID": PRICE}


def test_a_dictionary_that_a_refresh_names_holds_for_its_earlier_lists_too():
    rows = field_bytes((22, b"x")), b"\x09\x04\xff\xfb\0\0\0\0"
    series = b"\0\x04\0\x02" + b"".join(bytes([len(row)]) + row for row in rows)
    data = encode(omm.Refresh(payload=omm.Series()))[:-4] + series
    assert Decoder({1: STANDARD, -5: CUSTOM}).decode(data).payload.entries == [{"MY22": "x"}, {}]


def test_attributes_and_nested_messages_do_not_name_the_streams_dictionary():
    subject, own = Decoder({1: STANDARD, -5: CUSTOM}), omm.FieldList({22: "x"}, CUSTOM)
    subject.decode(encode(omm.Refresh(stream_id=5, attributes=own, payload=omm.Update(payload=own))))
    assert subject.decode(TICK).fields == {"BID": PRICE}


def test_an_unknown_dictionary_leaves_fields_raw(decode):
    assert decode(custom_refresh()).fields == {22: b"x"}
    assert decode(TICK).fields == {22: b"\x0cA"}


def test_streams_with_a_dictionary_of_their_own_are_bounded(decode, monkeypatch):
    monkeypatch.setattr(decoder, "MAX_STREAMS", 2)
    for stream_id in 1, 2, 2:
        decode(custom_refresh(stream_id))
    with pytest.raises(WireError, match="more than 2 streams"):
        decode(custom_refresh(3))


def test_field_id_0_switches_dictionary_for_the_rest_of_the_list():
    decode = Decoder({1: STANDARD, -5: CUSTOM}).decode
    entries = (22, b"\x0cA"), (0, b"\xfb"), (22, b"x"), (-31000, b"\x07"), (0, b"\x01"), (25, b"\x0cA")
    data = update_of(field_bytes(*entries))
    message = decode(data)
    assert message.fields == {"BID": PRICE, "MY22": "x", "MY-31000": 7, "ASK": PRICE}
    assert (message.fields[22], message.fields[-31000]) == (PRICE, 7)
    assert encode(pickle.loads(pickle.dumps(message))) == data
    assert decode(TICK).fields == {"BID": PRICE}


def test_global_sets():
    fields, elements = omm.SetDefinitions({16: [(22, 74), (32, 67)]}), omm.SetDefinitions({16: [("n", 64)]})
    subject, data = Decoder({1: STANDARD}), update_of(b"\x06\x10\x0cA\x01\0")
    with pytest.raises(WireError, match="set 16"):
        subject.decode(data)
    subject.set_definitions = [fields, elements]
    assert subject.decode(carrying(DataType.ELEMENT_LIST, b"\x06\x10\xff")).payload == {"n": -1}
    expected = omm.FieldList({"BID": PRICE, "ACVOL_1": 256})
    assert shape(subject.decode(data).fields) == shape(expected)
    in_series = subject.decode(update_of(b"\0\x04\0\x01\x06" + data[11:], DataType.SERIES))
    assert Decoder({1: STANDARD}).decode(encode(in_series)).payload == omm.Series([expected])


@pytest.mark.parametrize("blank", ["20", "2000"])
def test_a_blank_packed_real_of_either_vendor_library(decode, blank):
    row = bytes.fromhex(f"02{blank}0c41")
    data = bytes.fromhex("01040a0001000200164a00194a0001") + bytes([len(row)]) + row
    message = decode(update_of(data, DataType.SERIES))
    assert message.payload.entries == [{"BID": None, "ASK": PRICE}]
    assert decode(encode(omm.Update(payload=message.payload.entries[0]))).fields == {
        "BID": None,
        "ASK": PRICE,
    }


@pytest.mark.parametrize(
    "message",
    [
        omm.Request("X", view=[22, -1]),
        omm.Request("X", view=["Name"], payload=omm.ElementList({"other": 1})),
        omm.Request("X", keep_view=True),
        omm.Request(batch=("A", "Zürich €"), service_id=1, name_type=2, view=[3]),
        omm.Request(stream_ids=(6, 70_000), pause=True),
        omm.Close(stream_ids=(6, 7)),
        omm.Request("X", payload=omm.ElementList({":ItemList": omm.Array(["not announced"])})),
        omm.Request(
            "X", keep_view=True, payload=omm.ElementList({":ViewType": 9, ":ViewData": omm.Array([1])})
        ),
        omm.Generic(payload="<a/>"),
    ],
)
def test_views_batches_and_the_like_round_trip(decode, message):
    assert decode(encode(message)) == message


@pytest.mark.parametrize("kind", [DataType.JSON, DataType.ANSI_PAGE, DataType.XML, 230])
@pytest.mark.parametrize("payload", [b"{}", b"\xff"])
def test_a_payload_that_we_do_not_read_keeps_its_type(decode, kind, payload):
    assert encode(pickle.loads(pickle.dumps(decode(carrying(kind, payload))))) == carrying(kind, payload)


def test_a_name_that_is_not_utf8_goes_out_as_it_came(decode):
    data = encode(omm.Request("ab")).replace(b"ab", b"a\xde")
    assert encode(decode(data)) == data


def test_the_service_goes_only_by_its_id(decode):
    assert encode(omm.Update(service="S")) == encode(omm.Update())
    assert decode(encode(omm.Update("X", service="S", service_id=3))) == omm.Update("X", service_id=3)


def test_stream_ids_without_decoding(decode):
    assert decode(with_stream_id(TICK, -9)) == attrs.evolve(decode(TICK), stream_id=-9)
    assert (stream_id_of(TICK[:8]), stream_id_of(TICK[:7])) == (5, None)


def test_lists_that_name_many_dictionaries_do_not_fill_the_memory():
    heads = [b"\x09\x04" + (0x8100 + number).to_bytes(2) + b"\0\0" for number in range(200)]
    rows = b"".join(sized(field_bytes((22, b"x"), head=head)) for head in heads)
    data = update_of(b"\0\x04" + len(heads).to_bytes(2) + rows, DataType.SERIES)
    subject = Decoder({1: STANDARD})
    tracemalloc.start()
    try:
        series = subject.decode(data).payload
        assert [row[22] for row in series] == [b"x"] * len(heads)
        size = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert size < 5000 * len(heads)
