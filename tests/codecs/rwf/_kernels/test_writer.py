"""The RWF writer gives the general encoder's bytes or nothing, and the native one takes all that is usual."""

import datetime
import decimal
import random
from decimal import Decimal

import attrs
import pytest

import omm
from omm import DataType, MapAction
from omm.codecs.rwf import Decoder, _kernels, encode, encoder, original_bytes, update_encoder
from omm.codecs.rwf._kernels import writer as reference
from omm.codecs.rwf.primitives import WRITERS, WRITERS_14_0
from omm.domains.level_changes import LevelChange, book_payload, time_summary
from omm.model import replaced
from tests.codecs.rwf.rig import dictionary_of, vector_bytes, vector_message
from tests.codecs.rwf.test_vectors import has_one_encoding

IS_NATIVE = _kernels.RwfWriter is not reference.RwfWriter
NO_KEY = None, None, None, None
TYPES = {int(kind) * sign: kind for kind in (*WRITERS, DataType.FIELD_LIST) for sign in (1, -1)}
TYPES = {fid: DataType(kind) for fid, kind in TYPES.items()}
DICTIONARIES = [dictionary_of(TYPES)] * 8 + [dictionary_of(TYPES, 1), dictionary_of(TYPES, 7)]
ODD = None, b"", b"raw", -1, 2**64, 1.5, "text", "é", True, Decimal("NaN"), Decimal("1E+999"), omm.FieldList()


class NoWriter:
    def __init__(self, writers, fine_times, general):
        self.container, self.update = original_bytes if fine_times else lambda value: None, general


def encode_update(update, domain, key, minor):
    return update_encoder(minor)(update, domain, key)


def writer_alone():
    """Return a writer that gives None where it would call the general encoder."""
    return _kernels.RwfWriter(WRITERS, True, lambda *_: None)


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except omm.UsageError as error:
        return str(error)


@pytest.fixture
def with_each_writer(monkeypatch):
    """Return a call's outcome, which must be the same with no writer, the reference and the kernel."""
    pairs, general = [], encoder.Encoder
    for kind in {NoWriter, reference.RwfWriter, _kernels.RwfWriter}:
        monkeypatch.setattr(encoder, "RwfWriter", kind)
        pairs.append((general(WRITERS_14_0, False), general(WRITERS, True)))

    def call(function, *arguments):
        outcomes = set()
        for pair in pairs:
            monkeypatch.setattr(encoder, "ENCODERS", pair)
            outcomes.add(outcome(function, *arguments))
        assert len(outcomes) == 1, arguments
        return outcomes.pop()

    return call


@attrs.define
class Maker:
    """Makes usual values, and with the chance `odd` one that is rare or wrong."""

    chance: random.Random
    odd: float

    def either(self, usual, *rare):
        return self.chance.choice(rare or ODD) if self.chance.random() < self.odd else usual

    def maybe(self, value, *rare):
        return self.either(value if self.chance.random() < 0.3 else None, *rare)

    def whole(self, bits):
        edge = 1 << self.chance.randrange(bits)
        return self.chance.choice([edge, edge - 1, self.chance.randrange(edge)])

    def real(self):
        digits = self.either(self.whole(56), 10**17, 10**18 - 1, 10**18, 2**63 - 1, 2**63, 10**30)
        exponent = self.either(self.chance.randint(-14, 7), -15, 8, -30, 30, 100, -1000)
        return self.either(Decimal(f"{self.chance.choice('+-')}{digits}E{exponent}"))

    def buffer(self):
        size = self.chance.choice([1, 5, 5, 5, 127, 128, 253, 254, 1100])
        return self.chance.randbytes(self.either(size, 0, 0x7FFF, 0x8000, 0xFFFF, 0x10000))

    def value(self, kind):
        chance = self.chance
        parts = [chance.choice([0, chance.randrange(most)]) for most in (24, 60, 61, 1000, 1000, 1000)]
        usual = {
            DataType.INT: lambda: chance.choice([1, -1]) * self.whole(63) - chance.randrange(2),
            DataType.UINT: lambda: self.either(self.whole(63), 2**63, 2**64 - 1),
            DataType.ENUM: lambda: omm.EnumValue(self.either(self.whole(16), 0x10000)),
            DataType.REAL: self.real,
            DataType.DOUBLE: chance.random,
            DataType.DATE: lambda: datetime.date.fromordinal(chance.randrange(1, 3_000_000)),
            DataType.TIME: lambda: omm.Time(*parts[: chance.choice([6, 6, 4, 1])]),
            DataType.BUFFER: self.buffer,
            DataType.ASCII_STRING: lambda: "a" * self.whole(10),
            DataType.UTF8_STRING: lambda: chance.choice("aé") * self.whole(10),
            DataType.RMTES_STRING: lambda: chance.choice(["plain", "é", omm.Rmtes(b"raw")]),
        }
        return self.either(usual.get(kind, lambda: None)())

    def fields(self):
        fids = self.chance.sample(list(TYPES), self.chance.randrange(6))
        values = {self.either(fid, 999, 0x8000, "NAME"): self.value(TYPES[fid]) for fid in fids}
        dictionary = self.either(DICTIONARIES[0], *DICTIONARIES)
        return omm.FieldList.from_ids(values, dictionary, self.maybe(self.whole(15), -1, 0x8000))

    def summary(self):
        nanoseconds = self.either(self.whole(63), -1) // (unit := 10 ** self.chance.randrange(12)) * unit
        return self.chance.choice(
            [None, self.fields(), time_summary(nanoseconds, self.chance.random() < 0.5)]
        )

    def levels(self):
        def change():
            side, orders = self.either(self.chance.randint(1, 2), 0, 300), self.maybe(self.whole(40))
            action, key = self.chance.choice(list(MapAction)), self.either(self.buffer())
            return LevelChange(action, key, side, self.real(), self.real(), orders)

        return book_payload([change() for _ in range(self.chance.randrange(4))], self.summary())

    def table(self):
        kind = self.either(self.chance.choice([DataType.BUFFER, DataType.UINT, DataType.REAL]), DataType.MAP)
        values = [
            self.either(self.fields(), None, omm.ElementList()) for _ in range(self.chance.randrange(4))
        ]
        entries = [
            omm.MapEntry(self.chance.randint(1, 3), self.value(kind), each, self.either(None, b"lock"))
            for each in values
        ]
        hint, key_field = self.maybe(self.whole(14), 0x4000, -1), self.maybe(self.whole(15), -5, 0x8000)
        return omm.Map(entries, self.summary(), kind, hint, key_field)

    def update(self):
        update = omm.Update(payload=self.either(self.chance.choice([self.fields, self.levels, self.table])()))
        members = {
            "stream_id": self.either(self.whole(31), -5, 2**31),
            "update_type": self.either(self.whole(8), 256, None),
            "seq_num": self.maybe(self.whole(32), 2**32, -1),
            "conflation_count": self.maybe(self.whole(15), 0x8000),
            "conflation_time": self.either(self.whole(16), 0x10000),
            "permission_data": self.maybe(self.buffer()),
            "identifier": self.either(None, 3),
            "filter": self.either(None, 3),
            "attributes": self.either(None, omm.ElementList()),
            "extended_header": self.either(None, b"x"),
            "post_user": self.either(None, (1, 2)),
        }
        for name in "do_not_cache", "do_not_conflate", "do_not_ripple", "discardable":
            members[name] = self.chance.random() < 0.1
        return replaced(update, **members)

    def key(self):
        name = self.either("N" * self.whole(8), None, "é", "N" * 256)
        key = name, "FEED", self.maybe(self.whole(16), 0xFD, 0xFE, 0x10000), self.maybe(self.whole(8), 256)
        return self.chance.choice([NO_KEY, key])


@pytest.mark.parametrize("odd", [0, 0.02, 0.1])
@pytest.mark.parametrize("minor", [0, 1])
def test_any_update_gives_the_same_bytes_or_the_same_error(with_each_writer, odd, minor):
    make = Maker(random.Random(f"{odd} {minor}"), odd)
    decoder = Decoder({1: DICTIONARIES[0]})
    for _ in range(300):
        update, domain, key = make.update(), make.either(8, 4, 255, 256), make.key()
        with_each_writer(encode, replaced(update, name=key[0], service_id=key[2], name_type=key[3]), minor)
        data = with_each_writer(encode_update, update, domain, key, minor)
        if isinstance(data, bytes) and not odd:
            with_each_writer(encode_update, decoder.decode(data), domain, make.key(), minor)


@pytest.mark.skipif(not IS_NATIVE, reason="the reference takes only original bytes")
def test_the_native_writer_takes_every_usual_update():
    make, writer = Maker(random.Random(1), 0), writer_alone()
    for _ in range(300):
        assert writer.update(make.update(), 8, make.key()) is not None


def test_every_day_is_written_as_the_calendar_has_it(with_each_writer):
    for day in *range(0, 106_000, 97), *range(11_000, 11_030), *range(47_530, 47_550):
        with_each_writer(encode, omm.Update(payload=time_summary(day * 86_400 * 10**9 + day, True)))


def test_a_real_owes_nothing_to_the_decimal_context(with_each_writer):
    with decimal.localcontext(prec=2, capitals=0):
        for text in "123456E+3", "1E-9", "-0E-14", "123.456":
            with_each_writer(encode, omm.Update(payload=omm.FieldList({"BID": Decimal(text)})))


def test_the_writer_gives_the_bytes_of_the_vendors_library(vectors, typed):
    writer, taken = writer_alone(), 0
    for vector in filter(has_one_encoding, vectors):
        message, data = vector_message(vector, typed), None
        if type(message) is omm.Update and message.filter is None:
            key = message.name, None, message.service_id, message.name_type
            data, expected = writer.update(message, message.domain, key), vector_bytes(vector)
        elif vector["kind"] in ("FieldList", "Map"):
            data, expected = writer.container(message.payload), bytes.fromhex(vector["hex"])
        if data is not None:
            taken += 1
            assert data.hex() == expected.hex(), vector["name"]
    assert taken >= 10 * IS_NATIVE
