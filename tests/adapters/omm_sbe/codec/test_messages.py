import decimal
import math
from collections import Counter
from decimal import Decimal
from struct import pack, unpack_from

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm.errors import UsageError
from omm_sbe.capture import read_capture
from omm_sbe.codec.messages import Decoded
from omm_sbe.schema import DecodeError, load_schema
from tests.adapters.omm_sbe.encoding import Codec
from tests.adapters.omm_sbe.schemas import (
    COUNTED_FRAMING,
    NESTED,
    TYPES,
    composite,
    field,
    group,
    load,
    message,
)

RICH = Codec(load(NESTED, TYPES, version=2))
ROOT = {"seq": 7, "symbol": "ES", "date": {"year": 2024, "day": 9}}


def both_ways(schema, data, expected):
    codec = Codec(schema)
    decoded, end = codec.decode(data + b"next")
    assert (decoded.fields, end) == (expected, len(data))
    assert codec.encode("M", expected, decoded.version) == data


def test_a_whole_message():
    order = b"B" + pack("<qi", -12345, -(2**31)) + group(1, b"\5", b"\6") + b"\2hi"
    tail = group(2) + group(13, order) + group(1, b"\x08") + b"\3\0\xff\0"
    data = message(pack("<I4sHxBB", 7, b"ES", 2024, 9, 4), tail, version=2)
    fills = [{"qty": 5}, {"qty": 6}]
    orders = [{"side": "BUY", "price": Decimal("-1.2345"), "size": None, "fills": fills, "memo": b"hi"}]
    rest = {"fees": [], "orders": orders, "notes": [{"code": 8}], "blob": b"\0\xff\0"}
    both_ways(RICH.schema, data, ROOT | {"kind": "SELL", "flags": ["mid"]} | rest)


def test_padded_entries_after_the_first_and_the_group_after_them():
    entry = field("a", "int64") + field("b", "int32") + field("c", "uint8")
    body = f'<group name="g" id="2">{entry}</group><group name="h" id="3">{field("d", "int16")}</group>'
    entries = [pack("<qiB", n, -n, n) + b"\xee" * 3 for n in (1, 2, 3)]
    data = message(b"", group(16, *entries) + group(2, pack("<h", -5)))
    decoded, end = Codec(load(body)).decode(data)
    assert decoded.fields == {"g": [{"a": n, "b": -n, "c": n} for n in (1, 2, 3)], "h": [{"d": -5}]}
    assert end == len(data)


def test_an_enum_member_outranks_the_null_value():
    types = """<type name="N" primitiveType="uint8" presence="optional"/>
    <enum name="Full" encodingType="N"><validValue name="LAST">255</validValue></enum>
    <enum name="Some" encodingType="N"><validValue name="ONE">1</validValue></enum>"""
    schema = load(field("a", "Full") + field("b", "Some") + field("c", "Some"), types)
    both_ways(schema, message(b"\xff\xff\x09"), {"a": "LAST", "b": None, "c": 9})


OLD = field("a", "uint8")
NEW = f"""{OLD}{field("b", "uint16", 'sinceVersion="2"')}
<group name="g" id="2" sinceVersion="2">{field("c", "uint8")}</group>
<data name="d" id="3" type="varDataEncoding" sinceVersion="2"/>"""


def test_what_a_later_version_adds_is_absent_from_an_earlier_one():
    schema = load(NEW, version=2)
    first, second = message(b"\1", version=1), message(b"\2\3\0", group(1, b"\4") + b"\1x", version=2)
    both_ways(schema, first, {"a": 1})
    both_ways(schema, second, {"a": 2, "b": 3, "g": [{"c": 4}], "d": b"x"})
    assert Codec(schema).decode(first + second, len(first))[0].fields["d"] == b"x"
    assert Codec(load(OLD, version=1)).decode(second) == (Decoded(1, 9, 2, "M", {"a": 2}), 11)


def test_a_composite_member_added_later():
    types = composite("C", a="uint8", b="uint8").replace('name="b"', 'name="b" sinceVersion="1"')
    both_ways(load(field("c", "C"), types, version=1), message(b"\1"), {"c": {"a": 1}})


def test_counts_step_over_groups_and_data_that_the_schema_lacks():
    body = f'<group name="g" id="2">{OLD}</group><data name="d" id="3" type="varDataEncoding"/>'
    schema = load(body, framing=COUNTED_FRAMING)
    unknown = pack("<HHBB", 2, 1, 0, 1) + b"??" + b"\1?"
    known = pack("<HHBB", 1, 2, 1, 0) + b"\1" + unknown + b"\2" + unknown
    data = pack("<4HBB", 0, 1, 9, 1, 2, 2) + known + unknown + b"\2hi" + b"\3new"
    expected = {"g": [{"a": 1}, {"a": 2}], "d": b"hi"}
    assert Codec(schema).decode(data + b"next") == (Decoded(1, 9, 1, "M", expected), len(data))
    both_ways(schema, pack("<4HBBHHBB", 0, 1, 9, 0, 1, 1, 1, 2, 0, 0) + b"\1\2\2hi", expected)


def test_an_unknown_group_is_not_guessed_at_where_dimensions_differ():
    body = '<group name="g" id="2"/><group name="h" id="3" dimensionType="Small"/>'
    schema = load(body, composite("Small", blockLength="uint8", numInGroup="uint8"), framing=COUNTED_FRAMING)
    with pytest.raises(DecodeError, match="cannot step over a group"):
        Codec(schema).decode(pack("<4HBB", 0, 1, 9, 1, 3, 0) + bytes(40))


@pytest.mark.parametrize(
    ("byte", "names"), [(0x80, ["top"]), (0x05, ["low", "mid"]), (0, []), (0x09, ["low", "bit 3"])]
)
def test_sets_count_from_the_lowest_bit(byte, names):
    both_ways(load(field("f", "Flags"), TYPES), message(bytes([byte])), {"f": names})


def test_offsets_in_composites_and_blocks():
    types = composite("C", a="uint16", b="uint8").replace('name="b"', 'name="b" offset="7"')
    schema = load(field("c", "C") + field("d", "uint8") + field("e", "uint8", 'offset="11"'), types)
    both_ways(schema, message(pack("<H5xBB2xB", 1, 2, 3, 4)), {"c": {"a": 1, "b": 2}, "d": 3, "e": 4})


def test_a_composite_with_an_inline_enum_set_composite_and_ref():
    types = f"""<composite name="C">
    <enum name="e" encodingType="uint8"><validValue name="TEN">10</validValue></enum>
    <set name="s" encodingType="uint16"><choice name="nine">9</choice></set>
    {composite("inner", x="int8")}<ref name="r" type="Side"/>
    <type name="k" primitiveType="char" presence="constant">Diesel</type></composite>{TYPES}"""
    expected = {"e": "TEN", "s": ["nine"], "inner": {"x": -1}, "r": b"?", "k": "Diesel"}
    both_ways(load(field("c", "C"), types), message(b"\x0a\0\2\xff?"), {"c": expected})


def test_big_endian_with_a_header_of_its_own():
    header = composite("H", version="uint8", templateId="uint32", schemaId="uint8", blockLength="uint16")
    body = f'{field("a", "int32")}<group name="g" id="2">{field("b", "double")}</group>'
    schema = load(body, header, root='byteOrder="bigEndian" headerType="H"')
    both_ways(schema, pack(">BIBHiHHd", 0, 1, 9, 4, -2, 8, 1, 1.5), {"a": -2, "g": [{"b": 1.5}]})


@pytest.mark.parametrize(
    ("attributes", "raw", "value"),
    [
        ('primitiveType="int16"', pack("<h", -32768), None),
        ('primitiveType="uint64"', b"\xff" * 8, None),
        ('primitiveType="uint8" nullValue="0"', b"\0", None),
        ('primitiveType="uint8" nullValue="0"', b"\xff", 255),
        ('primitiveType="double"', pack("<d", math.nan), None),
        ('primitiveType="float" nullValue="0.1"', pack("<f", 0.1), None),
        ('primitiveType="char"', b"\0", None),
        ('primitiveType="char" nullValue="0"', b"0", "0"),
        ('primitiveType="char" length="3"', bytes(3), None),
        ('primitiveType="char" length="3"', b"\xe9a\0", "\xe9a"),
        ('primitiveType="uint8" length="3" characterEncoding="UTF-8"', b"\xc3\xa9\0", "\xe9"),
        ('primitiveType="char" length="4" characterEncoding="UTF-16LE"', b"a\0b\0", "ab"),
        ('primitiveType="int16" length="2"', pack("<2h", 1, -2), [1, -2]),
        ('primitiveType="uint8" length="2"', b"\xff\xff", None),
    ],
)
def test_optional_by_type_or_by_field(attributes, raw, value):
    optional = 'presence="optional"'
    for on_type, on_field in (optional, ""), ("", optional):
        schema = load(field("a", "T", on_field), f'<type name="T" {attributes} {on_type}/>')
        both_ways(schema, message(raw), {"a": value})


def test_a_required_field_has_no_null():
    schema = load(field("a", "uint8") + field("b", "Text"), TYPES)
    both_ways(schema, message(b"\xff" + bytes(4)), {"a": 255, "b": ""})


def test_null_composites():
    types = composite("C", a="uint8", b="uint8").replace("/>", ' presence="optional"/>') + TYPES
    schema = load(
        field("all", "C") + field("some", "C") + field("date", "Date", 'presence="optional"'), types
    )
    expected = {"all": None, "some": {"a": None, "b": 1}, "date": None}
    both_ways(schema, message(b"\xff\xff" + b"\xff\1" + b"\xff\xff\0\0"), expected)


def test_text_ends_at_a_nul_and_survives_bad_bytes():
    types = '<type name="T" primitiveType="char" length="4" characterEncoding="UTF-8"/>'
    assert Codec(load(field("a", "T"), types)).decode(message(b"a\xff\0z"))[0].fields == {"a": "a\ufffd"}


def test_decimals_are_exact_in_any_context():
    schema = load(
        field("a", "Price") + field("b", "D"), TYPES + composite("D", mantissa="int64", exponent="int8")
    )
    expected = {"a": Decimal("922337203685477.5807"), "b": Decimal("-1234567.890")}
    with decimal.localcontext(prec=2, Emax=3, traps=[decimal.Inexact, decimal.Rounded]):
        both_ways(schema, message(pack("<qqb", 2**63 - 1, -1234567890, -3)), expected)


@pytest.mark.parametrize(("template_id", "schema_id"), [(2, 9), (1, 8)])
def test_an_unknown_message_is_stepped_over_by_its_block(template_id, schema_id):
    data = b"xx" + pack("<4H", 3, template_id, schema_id, 0) + b"abcdef"
    assert RICH.decode(data, 2) == (Decoded(template_id, schema_id, 0, None, {}), 13)
    with pytest.raises(DecodeError):
        RICH.decode(data, 2, 12)


def test_a_block_too_short_for_its_version():
    with pytest.raises(DecodeError, match="M: the block has 1 bytes, but version 2 needs 3"):
        Codec(load(NEW, version=2)).decode(message(b"\1", bytes(20), version=2))


def test_entries_of_no_length_are_limited_for_the_whole_message():
    codec = Codec(load('<group name="g" id="2"><group name="h" id="3"/></group>'))
    assert codec.decode(message(b"", group(0, group(0, b"", b""))))[0].fields == {"g": [{"h": [{}, {}]}]}
    assert len(codec.decode(message(b"", group(0, *[group(0)] * 2000)))[0].fields["g"]) == 2000
    with pytest.raises(DecodeError, match="entries of no length"):
        codec.decode(message(b"", group(0, *[pack("<HH", 0, 600)] * 2)))


def order(**values):
    return {"orders": [{"side": "BUY"} | values]}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"seq": None}, "M.seq: a value is required"),
        ({"seq": -1}, "M.seq: expected a value that fits uint32"),
        ({"seq": 10**5000}, "M.seq"),
        ({"seq": "7"}, "M.seq"),
        ({"sqe": 1}, "no field 'sqe'"),
        ({"symbol": "TOOLONG"}, "M.symbol: expected at most 4 bytes"),
        ({"symbol": "\u20ac"}, "M.symbol"),
        ({"kind": "BUY"}, "M.kind: expected the constant 'SELL'"),
        ({"date": 5}, "M.date: expected a mapping"),
        ({"date": {"year": 1}}, "M.date.day"),
        ({"flags": ["high"]}, "M.flags: expected one of low, mid, top"),
        ({"blob": bytes(256)}, "M.blob: expected at most 255"),
        ({"blob": "text"}, "M.blob: expected bytes"),
        ({"fees": {"fee": 1}}, "M.fees: expected a list"),
        ({"fees": [{"fee": 1}] * 65536}, "M.fees: 65536 entries"),
        (order(side="HOLD"), r"M.orders\[0\].side: expected one of BUY, SELL"),
        (order(size=-(2**31)), "size: expected None or"),
        *((order(price=bad), r"\.price") for bad in (1.5, "1.00001", "1E999999999", "NaN", "x", 2**63)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_value_is_named(values, expected):
    with pytest.raises(UsageError, match=expected):
        RICH.encode("M", ROOT | values)


def test_a_bad_template_or_version():
    for arguments in ("N", ROOT), ("M", ROOT, 3), ("M", ROOT | {"flags": []}, 0):
        with pytest.raises(UsageError):
            RICH.encode(*arguments)


def entries(**members):
    return st.lists(st.fixed_dictionaries(members), max_size=3)


BYTE = st.integers(0, 255)
MESSAGES = st.fixed_dictionaries(
    {
        "seq": st.integers(0, 2**32 - 1),
        "symbol": st.text("AZ \xe9", max_size=4),
        "kind": st.just("SELL"),
        "date": st.fixed_dictionaries({"year": st.integers(0, 65535), "day": BYTE}),
        "flags": st.sampled_from([[], ["top"], ["low", "bit 1", "mid"]]),
        "fees": entries(fee=st.integers(-(2**15), 2**15 - 1)),
        "orders": entries(
            side=st.sampled_from(["BUY", "SELL", b"?"]),
            price=st.none() | st.integers(1 - 2**63, 2**63 - 1).map(lambda n: Decimal(f"{n}E-4")),
            size=st.none() | st.integers(1 - 2**31, 2**31 - 1),
            fills=entries(qty=BYTE),
            memo=st.binary(max_size=5),
        ),
        "notes": entries(code=BYTE),
        "blob": st.binary(max_size=5),
    }
)


@given(MESSAGES)
def test_round_trip_and_every_cut_is_an_error(values):
    data = RICH.encode(1, values)
    assert RICH.decode(data) == (Decoded(1, 9, 2, "M", values), len(data))
    for end in range(len(data)):
        with pytest.raises(DecodeError):
            RICH.decode(data, 0, end)


@given(MESSAGES, st.lists(st.tuples(st.integers(0, 200), BYTE), min_size=1, max_size=4))
def test_mutated_bytes_raise_only_decode_error(values, changes):
    data = bytearray(RICH.encode(1, values))
    for at, byte in changes:
        data[at % len(data)] = byte
        try:
            _, end = RICH.decode(bytes(data))
        except DecodeError:
            continue
        assert 8 <= end <= len(data)


@pytest.mark.parametrize(
    ("capture", "version"),
    [("definitions-v5.pcap", 5), ("market-open-v6.pcapng", 6), ("many-channels-v9.pcap", 9)],
)
def test_real_cme_messages_fill_their_frames_and_encode_to_the_same_bytes(shared, capture, version):
    codec = Codec(load_schema(shared / f"sbe/schemas/cme-mdp3-v{version}.xml"))
    seen = Counter()
    for _, (_, _, packet) in zip(range(400), read_capture(shared / "captures/cme" / capture), strict=False):
        at = 12
        while at < len(packet):
            end = at + unpack_from("<H", packet, at)[0]
            decoded, after = codec.decode(packet, at + 2, end)
            assert after == end
            assert codec.encode(decoded.name, decoded.fields) == packet[at + 2 : end]
            seen[decoded.name] += 1
            at = end
    assert seen
