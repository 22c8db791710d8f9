import gc
from decimal import Decimal
from struct import pack, unpack_from

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from omm.errors import UsageError
from omm_sbe.codec import Reader, Writer
from omm_sbe.codec.plan import Plan
from omm_sbe.schema import DecodeError, SchemaError
from tests.adapters.omm_sbe.encoding import Codec
from tests.adapters.omm_sbe.schemas import (
    COUNTED_FRAMING,
    FLAT,
    NESTED,
    TYPES,
    composite,
    field,
    group,
    load,
    message,
)

SCHEMA = load(FLAT, TYPES, version=2)
DEEP = load(NESTED, TYPES, version=2)
ROOT = pack("<I4sHxBB", 7, b"ES", 2024, 9, 0x81)
NULL = -(2**31)


def reader(*keys, schema=SCHEMA):
    return Reader(schema, schema.template(1), *keys)


def writer(*keys, schema=SCHEMA):
    return Writer(schema, schema.template(1), *keys)


def read(plan, data, end=None):
    length, _, _, version = unpack_from("<4H", data)
    return plan.read(data, 8, len(data) if end is None else end, length, version)


def orders(count, padding=b""):
    entries = [pack("<cqi", b"B", 100 + n, NULL) + padding for n in range(count)]
    return group(2, b"\1\0") + group(13 + len(padding), *entries) + group(1, b"\3")


@pytest.mark.parametrize("count", [0, 1, 2, 3, 40])
@pytest.mark.parametrize("padding", [b"", b"\xee" * 3])
def test_raw_values_come_in_the_order_asked_for(count, padding):
    data = message(ROOT + padding, orders(count, padding), version=2 + len(padding))
    plan = reader(["flags", 55, ("date", "day"), "kind", 34, 34], 268, [271, "price", (270, "exponent"), 54])
    entries = [(NULL, 100 + n, -4, b"B") for n in range(count)]
    assert read(plan, data + b"next") == ((0x81, b"ES\0\0", 9, b"S", 7, 7), entries, len(data))
    assert read(reader([34], 268, [270]), data) == ((7,), [(100 + n,) for n in range(count)], len(data))
    assert read(reader(["kind"], 268), data) == ((b"S",), [()] * count, len(data))
    assert read(reader([]), data) == ((), [], len(data))


def test_one_reader_takes_versions_in_turn():
    old = message(ROOT[:-1], group(2) + group(9, pack("<cq", b"S", 5)), version=0)
    new = message(ROOT, orders(1), version=2)
    plan = reader(["seq", "flags"], "orders", ["price", "size"])
    for _ in range(2):
        assert read(plan, old + new) == ((7, None), [(5, None)], len(old))
        assert read(plan, new) == ((7, 0x81), [(100, NULL)], len(new))
    assert read(reader([], "notes", ["code"]), old + new) == ((), [], len(old))


def test_nested_groups_and_data_are_stepped_over():
    entries = [pack("<cqi", b"S", n, 1) + group(1, *[b"\5"] * n) + b"\2hi" for n in (1, 2)]
    data = message(ROOT, group(2) + group(13, *entries) + group(1, b"\3") + b"\1x", version=2)
    assert read(reader([34], 268, [270], schema=DEEP), data + b"next") == ((7,), [(1,), (2,)], len(data))
    assert read(reader([], "notes", ["code"], schema=DEEP), data) == ((), [(3,)], len(data))


def test_counts_in_the_header_are_written_and_followed():
    schema = load(f'<group name="g" id="2">{field("a", "uint8")}</group>', framing=COUNTED_FRAMING)
    known = pack("<HHBB", 1, 1, 0, 0) + b"\7"
    assert writer([], "g", ["a"], schema=schema).write([], [[7]]) == pack("<4HBB", 0, 1, 9, 0, 1, 0) + known
    data = pack("<4HBB", 0, 1, 9, 1, 2, 1) + known + known + b"\1x"
    assert reader([], "g", ["a"], schema=schema).read(data, 10, len(data), 0, 1) == ((), [(7,)], len(data))


def test_big_endian_with_the_count_before_the_length():
    body = f'{field("a", "int32")}<group name="g" id="2" dimensionType="D">{field("b", "int16")}</group>'
    types = composite("D", numInGroup="uint8", blockLength="uint16")
    schema = load(body, types, root='byteOrder="bigEndian"')
    data = message(pack(">i", -2), pack(">BHh", 1, 2, 258), order=">")
    assert writer(["a"], "g", ["b"], schema=schema).write([-2], [[258]]) == data
    assert reader(["a"], "g", ["b"], schema=schema).read(data, 8, len(data), 4, 0) == ((-2,), [(258,)], 17)


def test_nothing_is_read_past_the_end():
    data, plan = message(ROOT, orders(3), version=2), reader([34], 268, [270])
    for end in range(8, len(data)):
        with pytest.raises(DecodeError):
            read(plan, data, end)
        with pytest.raises(DecodeError):
            read(plan, data[:end], len(data))


@pytest.mark.parametrize(
    ("block", "tail", "expected"),
    [
        (ROOT[:-1], orders(0), "M: the block has 12 bytes"),
        (ROOT, group(2) + group(9, bytes(9)) + group(1), "orders: the block has 9 bytes"),
        (ROOT, group(2) + pack("<HH", 0, 65535) + group(1), "orders: the block has 0 bytes"),
        (ROOT, pack("<HH", 2, 65535), "fees: runs past the end"),
    ],
)
def test_lengths_and_counts_that_cannot_be(block, tail, expected):
    with pytest.raises(DecodeError, match=expected):
        read(reader([34], 268, [270]), message(block, tail, version=2))


def test_entries_of_constants_alone_are_limited():
    body = field("k", "Side", 'presence="constant" valueRef="Side.BUY"')
    plan = reader([], "g", ["k"], schema=load(f'<group name="g" id="2">{body}</group>', TYPES))
    assert read(plan, message(b"", pack("<HH", 0, 3))) == ((), [(b"B",)] * 3, 12)
    with pytest.raises(DecodeError, match="entries of no length"):
        read(plan, message(b"", pack("<HH", 0, 65535)))


def test_a_sender_cannot_grow_the_caches():
    def plans():
        return sum(type(found) is Plan for found in gc.get_objects())

    plan = reader([34], 268, [270])
    read(plan, message(ROOT, orders(1), version=2))
    before = plans()
    for extra in range(300):
        data = message(ROOT + bytes(extra), orders(1, bytes(extra)), version=2 + extra)
        assert read(plan, data)[1] == [(100,)]
    assert plans() <= before


@pytest.mark.parametrize("make", [reader, writer])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ([[999]], "<message M>: has no field 999"),
        ([[("date", "month")]], "has no field"),
        ([[("seq", "mantissa")]], "has no field"),
        ([["date"]], "name one of its members"),
        ([[], "trades"], "has no group 'trades'"),
        ([[], 268, ["seq"]], "<group orders>: has no field 'seq'"),
    ],
)
def test_a_key_that_the_template_lacks(make, keys, expected):
    with pytest.raises(SchemaError, match=expected):
        make(*keys)


def test_the_writer_makes_the_rest_null_zero_or_empty():
    data = writer([55, "kind", 34], 268, [54], schema=DEEP).write([b"ES", b"S", 7], [[b"B"], [b"S"]])
    entries = [pack("<cqi", side, -(2**63), NULL) + group(1) + b"\0" for side in (b"B", b"S")]
    assert data == message(pack("<I4s5x", 7, b"ES"), group(2) + group(13, *entries) + group(1) + b"\0", 2)
    assert writer([]).write([]) == message(bytes(13), group(2) + group(13) + group(1), 2)


@pytest.mark.parametrize(
    ("root", "entries", "expected"),
    [
        ([-1, b""], [], "'seq' cannot hold -1"),
        ([None, b""], [], "'seq' cannot hold None"),
        ([1, b"TOOLONG"], [], "'symbol' cannot hold"),
        ([1, "ES"], [], "'symbol' cannot hold"),
        ([1], [], "1 values for 2 fields"),
        ([1, b""], [[1.5]], "orders: the field 270 cannot hold 1.5"),
        ([1, b""], [[1]] * 65536, "65536 entries"),
    ],
)
def test_the_writer_names_a_bad_value(root, entries, expected):
    with pytest.raises(UsageError, match=expected):
        writer(["seq", "symbol"], 268, [270]).write(root, entries)


def test_the_writer_refuses_a_field_named_twice():
    with pytest.raises(UsageError, match="named twice"):
        writer(["seq", 34])


KEYS = [34, ("date", "year")], 268, [271, 270]
TRIOS = [(Codec(s), reader(*KEYS, schema=s), writer(*KEYS, schema=s)) for s in (SCHEMA, DEEP)]


@settings(max_examples=300)
@given(
    st.sampled_from(TRIOS),
    st.tuples(st.integers(0, 2**32 - 1), st.integers(0, 65535)),
    st.lists(st.tuples(st.integers(NULL, -NULL - 1), st.integers(-(2**63), 2**63 - 1)), max_size=4),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 20) | st.just(255)), max_size=3),
)
def test_the_reader_agrees_with_the_codec_on_good_and_mutated_bytes(trio, root, entries, changes):
    codec, plan, source = trio
    data = bytearray(source.write(root, entries))
    assert read(plan, bytes(data)) == (root, entries, len(data))
    for at, byte in changes:
        data[at % len(data)] = byte
    data[2:6] = pack("<HH", 1, 9)
    try:
        decoded, end = codec.decode(bytes(data))
    except DecodeError:
        with pytest.raises(DecodeError):
            read(plan, bytes(data))
        return
    fields = decoded.fields
    root, entries, after = read(plan, bytes(data))
    assert (root, after) == ((fields["seq"], fields["date"]["year"]), end)
    assert [(entry.get("size"), entry["price"]) for entry in fields["orders"]] == [
        (None if size == NULL else size, None if price == -(2**63) else Decimal(f"{price}E-4"))
        for size, price in entries
    ]
