"""Round trips of generated messages, and the fate of damaged ones."""

import contextlib
import pickle
import random
import tracemalloc
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm import DataType
from omm.codecs import WireError
from omm.codecs.errors import MAX_DEPTH
from omm.codecs.json import dumps, to_json
from omm.codecs.rwf import Decoder, encode
from omm.codecs.rwf.headers import MAX_BYTES
from omm.primitives import rmtes
from tests.codecs.rwf.rig import carrying, dictionary_of, field_bytes, shape, sized, update_of, vector_bytes

longs = st.integers(-(2**63), 2**63 - 1)
parts = [st.none() | st.sampled_from([0, 1, most]) for most in (59, 60, 999, 999, 999)]
times = st.builds(omm.Time, st.integers(0, 23), *parts)
texts = st.text(st.characters(codec="utf-8", exclude_characters="\0\x1b\x1c"), min_size=1, max_size=9)
VALUES = {
    DataType.INT: longs,
    DataType.UINT: st.integers(0, 2**64 - 1),
    DataType.FLOAT: st.floats(width=32),
    DataType.DOUBLE: st.floats(),
    DataType.REAL: st.builds("{}E{}".format, longs, st.integers(-14, 7)).map(Decimal),
    DataType.DATE: st.dates(),
    DataType.TIME: times,
    DataType.DATE_TIME: st.builds(omm.DateTime, st.dates(), st.none() | times),
    DataType.ENUM: st.builds(omm.EnumValue, st.integers(0, 65535)),
    DataType.BUFFER: st.binary(min_size=1, max_size=300),
    DataType.UTF8_STRING: texts,
    DataType.RMTES_STRING: texts.map(rmtes.encode),
}
TYPED = dictionary_of({int(kind): kind for kind in VALUES})
fields = st.fixed_dictionaries(
    {}, optional={int(kind): st.none() | each for kind, each in VALUES.items()}
).map(lambda values: omm.FieldList.from_ids(values, TYPED))
entries = st.builds(
    omm.MapEntry, st.just(omm.MapAction.ADD), longs, fields, st.none() | st.binary(max_size=3)
)
payloads = st.recursive(
    fields | st.builds(omm.Map, st.lists(entries, max_size=3), st.none() | fields),
    lambda inner: (
        st.builds(omm.ElementList, st.dictionaries(texts, inner, max_size=2))
        | inner.map(lambda row: omm.Series([row], row))
        | st.builds(omm.Post, payload=inner)
    ),
    max_leaves=3,
)


@given(
    st.sampled_from([omm.Update, omm.Refresh, omm.Generic]), st.none() | st.integers(0, 2**32 - 1), payloads
)
def test_a_message_round_trips(message_class, seq_num, payload):
    message = message_class(seq_num=seq_num, payload=payload)
    assert shape(Decoder({1: TYPED}).decode(encode(message))) == shape(message)


@given(st.sampled_from(list(VALUES)).flatmap(lambda kind: st.tuples(st.just(kind), st.lists(VALUES[kind]))))
def test_an_array_round_trips(pair):
    message = omm.Update(payload=omm.ElementList({"a": omm.Array(pair[1], pair[0])}))
    assert shape(Decoder({}).decode(encode(message))) == shape(message)


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 4))):
        at, way = chance.randrange(len(data)), chance.random()
        if way < 0.5:
            data[at] = chance.choice((0, 1, 0x7F, 0x80, 0xFE, 0xFF, chance.randrange(256)))
        elif way < 0.85:
            data[at] ^= 1 << chance.randrange(8)
        else:
            data[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
    return bytes(data)


def test_damaged_bytes_raise_only_wire_error_and_only_from_decode(vectors, typed):
    chance, outcomes = random.Random(5), {"refused": 0, "read": 0}
    samples = [data for data in map(vector_bytes, vectors) if len(data) < 400]
    for data in samples * 25:
        try:
            message = Decoder({1: typed}).decode(damaged(data, chance))
        except WireError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        untouched = encode(message)
        str(message), repr(message), dumps(to_json(message))
        if hasattr(message.payload, "to_dict"):
            message.payload.to_dict(floats=True)
        omm.Image().apply(message)
        assert shape(Decoder({1: typed}).decode(untouched)) == shape(message)
        with contextlib.suppress(omm.UsageError):  # A set can give a field a value of another type.
            encode(message, 0)
    assert min(outcomes.values()) > 1000


def test_a_message_that_is_cut_or_padded_is_refused(vectors, typed):
    decode = Decoder({1: typed}).decode
    tables = [vector_bytes(each) for each in vectors if each["name"].endswith("_everything")]
    assert tables
    for data in *tables, update_of(field_bytes((22, b"\x0c\x01"), (25, b""))):
        header = 2 + data[1]
        for bad in data + b"\0", *(data[:size] for size in range(len(data)) if size != header):
            with pytest.raises(WireError):
                decode(bad)


def nested(depth):
    data = b"\0\x04\0\0"
    for _ in range(depth - 1):
        data = b"\0\x0a\0\x01" + sized(data)
    return carrying(DataType.SERIES, data)


def test_nesting_is_capped(decode):
    assert encode(pickle.loads(pickle.dumps(decode(nested(MAX_DEPTH - 1)))))
    for depth in MAX_DEPTH, 3000:
        with pytest.raises(WireError, match="nested"):
            decode(nested(depth))


def test_nesting_through_fields_ends_in_raw_bytes(typed):
    data = field_bytes()
    for _ in range(3000):
        data = field_bytes((1101, data))
    value, depth = Decoder({1: typed}).decode(update_of(data)).payload, 1
    while isinstance(value, omm.FieldList):
        value, depth = value[1101], depth + 1
    assert (type(value), depth) == (bytes, MAX_DEPTH)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (DataType.FIELD_LIST, "08ffff0016feffff"),
        (DataType.ELEMENT_LIST, "08000101610f0603feffffffff"),
        (DataType.MAP, "000404ffff"),
        (DataType.SERIES, "0000ffff"),
        (DataType.VECTOR, "0000ffff"),
    ],
)
def test_a_false_count_allocates_nothing(decode, kind, text):
    tracemalloc.start()
    try:
        with pytest.raises(WireError):
            decode(update_of(bytes.fromhex(text), kind))
        assert tracemalloc.get_traced_memory()[1] < 50_000
    finally:
        tracemalloc.stop()


def test_size_is_capped(decode):
    with pytest.raises(WireError, match="limit"):
        decode(bytes(MAX_BYTES + 1))
