"""Ordinary updates and maps: each kernel gives what the parser gives, or declines."""

import random
from collections import deque
from decimal import Decimal

import attrs
import pytest

import omm
from omm import DataType, MapAction
from omm.codecs import WireError
from omm.codecs.rwf import Decoder, _kernels, encode
from omm.codecs.rwf._kernels import fields, updates
from omm.codecs.rwf.headers import read_header
from omm.codecs.rwf.parser import Parser, read_nested
from omm.codecs.rwf.primitives import READERS
from omm.codecs.rwf.scopes import Scopes
from omm.codecs.rwf.sets import NO_SETS
from tests.codecs.rwf.rig import dictionary_of, field_bytes, shape, update_of
from tests.codecs.rwf.test_updates import MEMBERS

DICTIONARY = dictionary_of({1: DataType.REAL, 2: DataType.UINT, 3: DataType.BUFFER})
SCOPE = Scopes({1: DICTIONARY}, NO_SETS, read_nested)[1]
TICK = omm.FieldList({1: Decimal("1.5"), 2: 7}, DICTIONARY)


class Readers(dict):
    def __missing__(self, fid):
        return READERS[DICTIONARY[fid].type] if fid in DICTIONARY else bytes


@pytest.fixture(params=["reference", "in use"])
def kernel(request):
    module, reader_class = (
        (updates, fields.FieldReader) if request.param == "reference" else (_kernels, _kernels.FieldReader)
    )
    return module, (reader_class(DICTIONARY, Readers()),) * 2


def parsed(data):
    header = read_header(data)
    header.message.payload = Parser(SCOPE).value(header.payload_type, header.payload, 2)
    assert not header.attributes
    return header.message


def random_update(chance, members):
    def row():
        return chance.choice([TICK, TICK, None, omm.FieldList({3: bytes(300)}, DICTIONARY), omm.FieldList()])

    key = chance.choice([b"k", b"k" * 200, 5, "é", Decimal("1.25")])
    actions = chance.choices(list(MapAction), k=chance.randrange(3))
    entries = [omm.MapEntry(each, key, None if each is MapAction.DELETE else row()) for each in actions]
    entries.append(omm.MapEntry(MapAction.ADD, chance.choice([key, None]), TICK))
    hint = chance.choice([None, 1, 300, 70_000, 2**29])
    table = omm.Map(entries, row(), total_count_hint=hint, key_field_id=chance.choice([None, -3]))
    payload = chance.choice([table, omm.FieldList(TICK, DICTIONARY, chance.choice([None, 79, -2]))])
    given = {name: chance.choice(MEMBERS[name]) for name in members if chance.random() < 0.25}
    return encode(
        omm.Update(
            payload=payload, update_type=chance.choice([1, 200]), domain=chance.choice([6, 200]), **given
        )
    )


def test_an_ordinary_update_is_read_and_keeps_its_bytes(kernel):
    module, readers = kernel
    chance, members = (
        random.Random(1),
        [each for each in MEMBERS if each not in ("filter", "extended_header", "post_user")],
    )
    for _ in range(500):
        data = random_update(chance, members)
        if parsed(data).name == "é":
            continue
        update, private = module.read_update(data, readers, True), module.read_update(data, readers, False)
        assert module.original_bytes(update.payload) == read_header(data).payload
        assert module.original_bytes(private.payload) is None
        assert shape(update) == shape(private) == shape(parsed(data))
        assert repr(update) == repr(parsed(data))


def test_a_damaged_update_is_declined_or_read_as_the_parser_reads_it(kernel):
    module, readers = kernel
    chance, taken = random.Random(2), 0
    for _ in range(600):
        data = bytearray(random_update(chance, MEMBERS))
        for _ in range(8):
            damaged, at = data.copy(), chance.randrange(min(len(data), 90) + 1)
            damaged[at : at + chance.choice((0, 1, 1, 1, 999))] = chance.choices(
                (0, 1, 2, 3, 9, 0x80, 0xFE, 0xFF, chance.randrange(256)), k=chance.choice((0, 1, 1, 1))
            )
            if (update := module.read_update(bytes(damaged), readers, True)) is not None:
                taken += 1
                assert shape(update) == shape(parsed(bytes(damaged)))
    assert 400 < taken < 4000


def test_a_map_shows_its_bytes_until_it_is_changed_or_read(kernel):
    module, readers = kernel
    data = read_header(encode(omm.Update(payload=omm.Map([omm.MapEntry("Add", b"k", TICK)], TICK)))).payload
    table = module.read_map(data, readers[1], True)
    entries = table.entries
    assert (len(table), entries.data[entries.start :][:5], entries.dictionary) == (
        1,
        b"\0\1\2\1k",
        DICTIONARY,
    )
    for change in (
        {"summary": TICK},
        {"total_count_hint": 9},
        {"key_field_id": 3},
        {"key_type": DataType.UINT},
    ):
        assert module.original_bytes(attrs.evolve(table, **change)) is None
    assert module.original_bytes(omm.Series(entries, table.summary)) is None
    assert module.original_bytes(attrs.evolve(table)) == data
    assert (entries[0].value, entries.data, module.original_bytes(table)) == (TICK, None, None)


@pytest.mark.parametrize(
    "other",
    [
        encode(omm.Refresh(payload=TICK)),
        encode(omm.Update(payload=TICK, domain=omm.Domain.DICTIONARY)),
        encode(omm.Update(payload=TICK, stream_id=9)),
        update_of(field_bytes((1, b""), (1, b""))),
        update_of(field_bytes((1, b"x"))[:-1]),
        b"",
        omm.Status(),
    ],
)
def test_a_batch_ends_at_its_limit_and_before_any_other_message(kernel, other):
    module, readers = kernel
    ticks = [encode(omm.Update(payload=TICK, stream_id=number)) for number in range(1, 5)]
    inbox = deque([*ticks[:3], other, ticks[3]])
    batches = [module.take_updates(inbox, limit, readers, True, {9: 2}) for limit in (0, -1, 2, 2**62, 1)]
    assert [[each.stream_id for each in batch] for batch in batches] == [[], [], [1, 2], [3], []]
    assert list(inbox) == [other, ticks[3]]


def test_a_malformed_map_is_refused_when_it_is_decoded():
    data = encode(omm.Update(payload=omm.Map([omm.MapEntry("Add", b"k", TICK)])))
    with pytest.raises(WireError, match="a field list is cut short"):
        Decoder({1: DICTIONARY}).decode(data[:-2] + b"\2\7")
