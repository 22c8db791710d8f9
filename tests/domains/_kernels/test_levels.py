"""The levels of a book: that the native kernel and its shortcut do what the reference does."""

import pickle
import random
from decimal import Decimal

import pytest

import omm
from omm import DataType, MapAction
from omm.codecs.rwf.primitives import read_primitive
from omm.domains import _kernels, market_by_price
from omm.domains._kernels import levels
from omm.domains.books import ACC_SIZE, BID, NO_ORD, ORDER_PRC, ORDER_SIDE, ORDER_SIZE
from omm.domains.level_changes import LevelChange, book_payload, time_summary
from omm.model import EncodedEntries
from tests.codecs.rwf.rig import dictionary_of, field_bytes, sized

BUILTIN = omm.Dictionary.builtin()
ODD = dictionary_of({ORDER_PRC: DataType.INT, ORDER_SIDE: DataType.ENUM, ORDER_SIZE: DataType.REAL})
# Some of these are equal, and some differ by less than a double can tell.
PRICES = "-1 -0 0 0.00 1 1.0 1.5 2 3 1E+400 1E+401 1E-400 Inf -Inf".split()  # noqa: SIM905
PRICES = [*map(Decimal, PRICES), *(Decimal(f"1.{'0' * 40}{last}") for last in "123")]
SIZES = [*map(Decimal, ("1", "1.0", "2", "3", "NaN"))]
ACTIONS = MapAction.ADD, MapAction.ADD, MapAction.UPDATE, MapAction.DELETE


class Encoded(EncodedEntries):
    """An ordinary map's bytes, beside the entries that they stand for."""

    def __init__(self, data, entries, dictionary):
        self.data, self.start, self.dictionary, self.made = data, 3, dictionary, entries

    def __len__(self):
        return len(self.made)

    def expand(self):
        return self.made


def rarely(chance, usual, *unusual):
    return chance.choice(unusual) if chance.random() < 0.02 else usual


def random_real(chance):
    usual = bytes((chance.choice((13, 14, 14, 22, 24)), chance.choice((0, 1, 2, 4, 10, 20, 255))))
    any_number = bytes((chance.randrange(31),)) + chance.randbytes(chance.randint(1, 8))
    return rarely(chance, usual, b"", b"\x20", b"\x21", b"\x23", b"\x0e", bytes(10), *[any_number] * 12)


def random_encoded(chance):
    dictionary = rarely(chance, BUILTIN, ODD)
    key_type = rarely(chance, DataType.BUFFER, DataType.ASCII_STRING, DataType.UINT)
    parts, entries = [], []
    for _ in range(chance.randrange(4)):
        action, key = chance.choice(ACTIONS), rarely(chance, bytes((chance.randrange(8),)), b"", b"\xff" * 9)
        fields = {
            ORDER_PRC: random_real(chance),
            ORDER_SIDE: rarely(chance, bytes((chance.randint(1, 2),)), b"", b"\0", b"\0\1", b"\3"),
            rarely(chance, NO_ORD, BID, ACC_SIZE): random_real(chance),
            rarely(chance, ORDER_SIZE, ACC_SIZE): random_real(chance),
        }
        if chance.random() < (0.15 if action is MapAction.UPDATE else 0.005):
            del fields[chance.choice([*fields])]
        types = {fid: field.type if (field := dictionary.get(fid)) else DataType.BUFFER for fid in fields}
        values = {fid: read_primitive(types[fid], data) for fid, data in fields.items()}
        value = None if action is MapAction.DELETE else omm.FieldList.from_ids(values, dictionary)
        entries.append(omm.MapEntry(action, read_primitive(key_type, key), value))
        parts += bytes((action, len(key))), key, b"" if value is None else sized(field_bytes(*fields.items()))
    data = bytes((0, key_type, 4, 0, len(entries))) + b"".join(parts)
    return omm.Map(Encoded(data, entries, dictionary), None, key_type)


def random_changes(chance):
    changes = [
        LevelChange(
            chance.choice(ACTIONS),
            bytes((chance.randrange(12),)),
            rarely(chance, chance.randint(1, 2), 0, None),
            rarely(chance, chance.choice(PRICES), None, None, Decimal("NaN"), Decimal("1.50")),
            rarely(chance, chance.choice(SIZES), None),
        )
        for _ in range(chance.randrange(4))
    ]
    return book_payload(changes, None)


def random_message(chance, is_whole):
    payload = chance.choice((random_changes, random_encoded))(chance)
    rule = omm.FieldList({"PR_RNK_RUL": chance.choice((1, 2, 2, 3, 5))})
    by_name = omm.FieldList.from_ids({"PR_RNK_RUL": "INV"}, ODD)
    payload.summary = rarely(chance, chance.choice((None, time_summary(5, False))), rule, rule, by_name)
    if not is_whole or chance.random() < 0.01:
        return omm.Refresh(payload=payload, complete=chance.random() < 0.8, clear_cache=chance.random() < 0.8)
    states = omm.State(), omm.State(data="Suspect"), omm.State("Closed", "Suspect")
    status = omm.Status(state=chance.choice(states))
    return rarely(chance, omm.Update(payload=payload), status, omm.Update(payload=payload, do_not_cache=True))


def story(seed):
    """Return each result, and the book after it, as texts that tell 1 from 1.0."""
    chance, told = random.Random(seed), []
    builder = omm.BookBuilder("X", depth=chance.choice((None, 1, 3)))
    for _ in range(200):
        result = builder.apply(random_message(chance, builder.book.state.ok or chance.random() < 0.5))
        told.append((repr(result), repr(builder.book)))
    return told, builder


@pytest.mark.parametrize("seed", range(30))
def test_the_kernel_gives_the_books_of_the_reference(seed, monkeypatch):
    told, builder = story(seed)
    saved = pickle.dumps(builder)
    monkeypatch.setattr(market_by_price, "Levels", levels.Levels)
    general = omm.BookBuilder.apply.__wrapped__
    for apply in levels.with_shortcut(general), general:
        monkeypatch.setattr(omm.BookBuilder, "apply", apply)
        expected, plain = story(seed)
        assert told == expected
    nothing = omm.Update(payload=omm.Map())
    for each in (copy := pickle.loads(saved)), plain:
        each.apply(nothing)
    assert repr(copy.book) == repr(plain.book)


def test_damaged_bytes_are_never_read_past_their_end():
    chance = random.Random(1)
    for _ in range(3000):
        entries = random_encoded(chance).entries
        data = bytearray(entries.data)
        data[chance.randrange(len(data))] = chance.choice((0, 1, 0x7F, 0x80, 0xFE, 0xFF))
        entries.data = bytes(data[: chance.choice((None, chance.randrange(len(data))))])
        entries.start = rarely(chance, 3, -1, 0, 1, len(data) - 1, 2**40)
        kept = _kernels.Levels(None)
        assert kept.take(entries) or kept.keys() == []
