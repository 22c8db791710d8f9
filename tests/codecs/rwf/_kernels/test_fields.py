"""The fields of a list: what the reference does, and that the native kernel does the same."""

import pickle
import random
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

import pytest

import omm
from omm import DataType
from omm.codecs.rwf import Decoder, _kernels
from omm.codecs.rwf._kernels import entries_of, fields
from omm.codecs.rwf.primitives import READERS
from omm.compat.pyrfa.formatting import format_fields
from tests.codecs.rwf.rig import dictionary_of, field_bytes, shape, update_of

# Many of these ids share their low bits, which gives them one place in the native kernel's table.
FIDS = 0, 1, 2, 22, 257, 2049, 4097, 0x4001, 0x7FFF, -1, -255, -0x8000
PROBES = *FIDS, 3, 0x8000, 0x10001, -0x8001, 2**70, "F1", None, Decimal(22), 257.0, 2.5
READER_CLASSES = {fields.FieldReader, _kernels.FieldReader}
NO_FIELDS = dictionary_of({})
BUILTIN = omm.Dictionary.builtin()


class Readers(dict):
    def __missing__(self, fid):
        return lambda data: (fid, data)


def outcome(reader_class, data, start):
    def read():
        return reader_class(NO_FIELDS, Readers()).read(data, start, 7, True)

    if read() is None:
        return None
    values = read().values_by_id
    assert isinstance(values, Mapping)
    assert (values.data, values.number, values.dictionary) == (data, 7, NO_FIELDS)
    found = [(fid in values, values.get(fid, "absent")) for fid in PROBES]
    pairs = [(fid, values[fid]) for fid in values]
    assert pairs == [*values.copy().items()] == [*values.items()] == [*dict(values).items()]
    assert values == read().values_by_id == pickle.loads(pickle.dumps(values))
    assert found == [(fid in values, values.get(fid, "absent")) for fid in PROBES]
    return len(values), pairs, found


def random_entries(chance):
    lengths = 0, 1, 1, 2, 3, 8, 253, 254, 300
    fids = chance.sample(FIDS, chance.choice((0, 1, 2, 3, 8)))
    fids += chance.choice(([], [], [], fids[:1], range(100, 160)))
    return [(fid, chance.randbytes(chance.choice(lengths))) for fid in fids]


@pytest.fixture(params=sorted(READER_CLASSES, key=str), ids=lambda each: each.__module__)
def reader_class(request):
    return request.param


def test_a_regular_list_gives_back_the_entries_that_were_written(reader_class):
    chance = random.Random(1)
    for _ in range(300):
        entries = random_entries(chance)
        values = {fid: (fid, data) if data else None for fid, data in entries}
        found = [(fid in values, values.get(fid, "absent")) for fid in PROBES]
        is_regular = len(values) == len(entries) and 0 not in values
        assert entries_of(field_bytes(*entries), 1) == entries
        expected = (len(values), [*values.items()], found) if is_regular else None
        assert outcome(reader_class, field_bytes(*entries), 1) == expected


@pytest.mark.parametrize(
    ("text", "start", "fault"),
    [
        ("00", 0, ("is cut short", 0)),
        ("0000", -1, ("is cut short", -1)),
        ("0000", 5, ("is cut short", 5)),
        ("ffff 001600", 0, ("is cut short", 5)),
        ("0001 0016 02 01", 0, ("is cut short", 2)),
        ("0001 0016 fe00", 0, ("is cut short", 2)),
        ("0001 0016 ff", 0, ("has the reserved length 0xFF", 2)),
        ("0001 0016 00 00", 0, ("has bytes left over", 5)),
    ],
)
def test_a_malformed_list_is_refused_with_its_cause_and_place(reader_class, text, start, fault):
    assert outcome(reader_class, bytes.fromhex(text), start) is None
    with pytest.raises(ValueError, match=fault[0]) as raised:
        entries_of(bytes.fromhex(text), start)
    assert raised.value.args == fault


def test_a_list_may_have_every_field(reader_class):
    fids = [fid for fid in range(-0x8000, 0x8000) if fid]
    data = field_bytes(*((fid, b"") for fid in fids))
    values = reader_class(NO_FIELDS, defaultdict(lambda: bytes)).read(data, 1, None, False).values_by_id
    assert (list(values), values[0x7FFF], values.data) == (fids, None, None)


def test_the_error_of_a_reader_is_passed_on(reader_class):
    with pytest.raises(KeyError):
        reader_class(NO_FIELDS, {}).read(field_bytes((22, b"x")), 1, None, True).by_id()


def test_the_kernel_in_use_equals_the_reference_on_damaged_lists():
    chance, refused = random.Random(2), 0
    for _ in range(2000):
        data = bytearray(field_bytes(*random_entries(chance)))
        for _ in range(chance.choice((1, 1, 3))):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.randrange(3)] = chance.choices((0, 1, 3, 0xFE, 0xFF), k=chance.randrange(3))
        start = chance.choice((1, 1, 1, 0, len(data) - 2))
        expected = outcome(fields.FieldReader, bytes(data), start)
        assert outcome(_kernels.FieldReader, bytes(data), start) == expected
        refused += expected is None
    assert 200 < refused < 1800


def test_a_reader_that_has_met_a_layout_often_reads_as_a_new_one_does(reader_class):
    def read(reader, data, start=1):
        found = reader.read(bytes(data), start, None, True)
        return None if found is None else [*found.by_id().items()]

    chance, used = random.Random(4), reader_class(NO_FIELDS, Readers())
    for _ in range(100):
        entries = random_entries(chance)
        for turn in range(40):
            data = bytearray(field_bytes(*((fid, chance.randbytes(len(old))) for fid, old in entries)))
            if turn >= 16:
                data[chance.randrange(min(len(data), 20))] = chance.choice((0, 1, 2, 22, 0xFE, 0xFF))
            assert read(used, data) == read(fields.FieldReader(NO_FIELDS, Readers()), data)
            assert read(used, data[2:], -1) is None


def random_value(chance, data_type):
    """Bytes that are likely to fit a type, with its edges, and some that do not."""
    if chance.random() < 0.15:
        return chance.randbytes(chance.randrange(11))
    number = bytes(
        chance.choices((0, 1, 0x20, 0x7F, 0x80, 0xFF, chance.randrange(256)), k=chance.randint(1, 8))
    )
    match data_type:
        case DataType.REAL:
            return bytes([chance.randrange(36) | chance.choice((0, 0, 0x40))]) + number
        case DataType.TIME:
            hour, minute, second = (chance.choice((0, 9, top, top, top + 1, 255)) for top in (23, 59, 60))
            milli, micro, nano = (
                chance.choice((0, 7, 999, 300, 1000, top)) for top in (0xFFFF, 0x7FF, 0x7FF)
            )
            rest = milli << 24 | (micro | nano >> 8 << 11 | chance.choice((0, 0xC000))) << 8 | nano & 0xFF
            return (bytes((hour, minute, second)) + rest.to_bytes(5))[: chance.choice((2, 3, 5, 7, 8))]
        case DataType.DATE:
            return bytes((chance.randrange(33), chance.randrange(14), *chance.choice(((0, 0), (7, 234)))))
        case DataType.ENUM:
            return number[: chance.randint(1, 2)]
        case DataType.ASCII_STRING | DataType.UTF8_STRING | DataType.RMTES_STRING:
            pieces = *[b"N", b"AS", b"~"] * 4, b" ", b" ", b"\0", b"\x7f", b"\xc3\xa9", b"\x1b[2`", b"\x9b1b"
            return b"".join(chance.choices(pieces, k=chance.randrange(8)))
    return number


def exactly(values):
    return [(key, type(value), repr(value), shape(value)) for key, value in values.items()]


@pytest.mark.parametrize("is_builtin", [False, True])
def test_every_spelling_gives_what_the_readers_in_python_give(is_builtin):
    dictionary = (
        BUILTIN
        if is_builtin
        else dictionary_of({fid * 2048 - 30_000: kind for fid, kind in enumerate(READERS)})
    )
    chance, decode, texts, own_texts = random.Random(3), Decoder({1: dictionary}).decode, {}, {}
    known = list(dictionary)[:60]
    for _ in range(1200):
        entries = [(each.fid, random_value(chance, each.type)) for each in chance.sample(known, 8)]
        entries.append((31_999, chance.choice((b"", b"unknown"))))
        # A list with a repeated field is read by the readers in Python.
        expected = decode(update_of(field_bytes(*entries, entries[-1]))).fields
        for spelling in (
            omm.FieldList.by_id,
            omm.FieldList.to_dict,
            lambda each: each.to_dict(floats=True),
            lambda each: dict(each.items()),
            lambda each: dict(enumerate(each.values())),
            lambda each: {name: each[name] for name in each},
            lambda each: {name: each.get(name) for name in each},
        ):
            assert exactly(spelling(decode(update_of(field_bytes(*entries))).fields)) == exactly(
                spelling(expected)
            )
        row = format_fields(decode(update_of(field_bytes(*entries))).fields, own_texts)
        assert exactly(row) == exactly(format_fields(expected, texts))


def test_a_list_that_is_given_another_dictionary_is_named_by_that_one():
    values = Decoder({1: BUILTIN}).decode(update_of(field_bytes((22, b"\x0e\x05")))).fields.values_by_id
    renamed = omm.FieldList.from_ids(values, dictionary_of({22: DataType.REAL}))
    assert renamed.to_dict() == dict(renamed.items()) == format_fields(renamed, {}) == {"F22": 5}


def test_the_dict_by_id_belongs_to_the_caller():
    values = Decoder({1: BUILTIN}).decode(update_of(field_bytes((22, b"\x0e\x05")))).fields
    for _ in range(2):
        values.by_id().clear()
        assert values == omm.FieldList({"BID": 5})
