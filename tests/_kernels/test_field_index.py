"""The index of a field list: what the reference does, and that the native kernel does the same."""

import random

import pytest

from omm import _kernels
from omm._kernels import field_index
from tests.codecs.rwf.rig import field_bytes

# Many of these ids share their low bits, which puts them in one bucket of the native kernel.
FIDS = 0, 1, 2, 22, 257, 513, 1025, 0x4001, 0x7FFF, -1, -255, -0x8000
PROBES = *FIDS, 3, 0x8000, 0x10001, -0x8001, 2**70
INDEXES = {field_index.FieldIndex, _kernels.FieldIndex}


class Readers(dict):
    def __missing__(self, fid):
        return lambda data: (fid, data)


def outcome(index_class, data, start):
    try:
        index = index_class(data, start)
    except ValueError as error:
        return error.args
    found = [index.get(fid) for fid in PROBES]
    return (
        len(index),
        index.is_regular(),
        index.ids(),
        index.entries(),
        found,
        [*index.to_dict(Readers()).items()],
    )


def random_entries(chance):
    lengths = 0, 1, 1, 2, 3, 8, 253, 254, 300
    count = chance.choice((0, 1, 2, 3, 8, 9, 40))
    return [(chance.choice(FIDS), chance.randbytes(chance.choice(lengths))) for _ in range(count)]


@pytest.fixture(params=sorted(INDEXES, key=str), ids=lambda each: each.__module__)
def index_class(request):
    return request.param


def test_an_index_gives_back_the_entries_that_were_written(index_class):
    chance = random.Random(1)
    for _ in range(500):
        entries = random_entries(chance)
        last = dict(entries)
        assert outcome(index_class, field_bytes(*entries), 1) == (
            len(last),
            len(last) == len(entries) and 0 not in last,
            list(last),
            entries,
            [last.get(fid) for fid in PROBES],
            [(fid, (fid, data) if data else None) for fid, data in last.items()],
        )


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
def test_a_malformed_list_is_refused_with_its_cause_and_place(index_class, text, start, fault):
    assert outcome(index_class, bytes.fromhex(text), start) == fault


def test_a_list_may_have_every_field(index_class):
    fids = [fid for fid in range(-0x8000, 0x8000) if fid]
    index = index_class(field_bytes(*((fid, b"") for fid in fids)), 1)
    assert (index.is_regular(), index.ids(), index.get(0x7FFF)) == (True, fids, b"")


def test_the_error_of_a_reader_is_passed_on(index_class):
    with pytest.raises(KeyError):
        index_class(field_bytes((22, b"x")), 1).to_dict({})


def test_the_kernel_in_use_equals_the_reference_on_damaged_lists():
    chance, refused = random.Random(2), 0
    for _ in range(3000):
        data = bytearray(field_bytes(*random_entries(chance)))
        for _ in range(chance.choice((1, 1, 3))):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.randrange(3)] = chance.choices((0, 1, 3, 0xFE, 0xFF), k=chance.randrange(3))
        start = chance.choice((1, 1, 1, 0, len(data) - 2))
        expected = outcome(field_index.FieldIndex, bytes(data), start)
        assert outcome(_kernels.FieldIndex, bytes(data), start) == expected
        refused += len(expected) == 2
    assert 300 < refused < 2700
