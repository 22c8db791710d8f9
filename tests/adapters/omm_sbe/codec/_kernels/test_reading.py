"""The native reading kernel against its reference, on sound and malformed input."""

import random
import struct
from collections import namedtuple
from importlib import import_module
from pathlib import Path

import pytest

from omm.native import why_plain
from omm_sbe.codec import Form, Given
from omm_sbe.codec.layout import lay_out
from omm_sbe.codec.plan import Plan
from omm_sbe.schema import DecodeError
from tests.adapters.omm_sbe.schemas import DATA, HEADER_MEMBERS, TYPES, composite, field, load

reference = import_module("omm_sbe.codec._kernels.reading")
INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
FIELD_TYPES = [*INTEGERS, "float", "double", "char", "Text", "Side", "Flags", "Price"]
CODES = {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"}
CONSTANT = 'presence="constant" valueRef="Side.SELL"'


@pytest.fixture(scope="module")
def native():
    if reason := why_plain(Path(reference.__file__).parent):
        pytest.skip(reason)
    return import_module("omm_sbe.codec._kernels.reading_native")


class Venue:
    """A random schema of one template, a choice of its fields, and its messages."""

    def __init__(self, chance):
        self.chance, self.order, self.version = chance, chance.choice("<>"), chance.randrange(2)
        length, count = chance.choice(list(CODES)), chance.choice(("uint8", "uint16"))
        self.dimension = self.order + CODES[length] + CODES[count]
        framing = composite("messageHeader", **HEADER_MEMBERS) + DATA
        framing += composite("groupSizeEncoding", blockLength=length, numInGroup=count)
        memo = '<data name="memo" id="9" type="varDataEncoding"/>'
        groups = [
            f'<group name="g{at}" id="{at + 2}">{self.fields()}{memo * (chance.random() < 0.1)}</group>'
            for at in range(chance.randint(1, 3))
        ]
        root = f'byteOrder="{"little" if self.order == "<" else "big"}Endian"'
        body = self.fields() + "".join(groups) + memo * chance.randrange(2)
        self.schema = load(body, TYPES, version=1, framing=framing, root=root)
        self.template = self.schema.template(1)
        self.group = chance.choice(self.template.groups)

    def fields(self):
        types = self.chance.choices(FIELD_TYPES, k=self.chance.randrange(5))
        made = [field(f"f{at}", type_) for at, type_ in enumerate(types)]
        return "".join([*made, field("fixed", "Side", CONSTANT), field("late", "uint8", 'sinceVersion="1"')])

    def layout(self, block, kinds):
        chance = self.chance
        keys = chance.choices([each.name for each in block.fields], k=chance.randrange(6))
        factors = {key: 100 for key in keys if block.field(key).simple.primitive.is_integer}
        nullable, kind = chance.sample(keys, len(keys) // 2), chance.choice(kinds)
        keys += [Given(5)] * chance.randrange(2)
        kind = kind or namedtuple("Named", [f"m{at}" for at in range(len(keys) + 1)])
        keys += [Given(None)] * (kind not in (tuple, dict))
        return lay_out(
            self.order, block, Form(keys, kind, nullable, chance.choice((factors, {}))), self.version
        )

    def readers(self, native, root_kinds=(tuple, dict, None)):
        plan = Plan(self.schema, self.version, "M", self.template)
        root, entry = self.layout(self.template, root_kinds), self.layout(self.group, (tuple, dict, None))
        self.root_size = len(root.columns)
        return [each.VersionReader(plan, root, self.group.name, entry) for each in (reference, native)]

    def block(self, block):
        chance, data = (
            self.chance,
            bytearray(self.chance.choices(b"\0\0 \x7f\x80\xffab", k=block.block_length)),
        )
        for slot in block.slots():
            if chance.random() < 0.3:
                struct.pack_into(self.order + slot.simple.code, data, slot.offset, slot.null)
        return bytes(data)

    def body(self):
        data = self.block(self.template)
        for group in self.template.groups:
            count = self.chance.randrange(4)
            data += struct.pack(self.dimension, group.block_length, count)
            data += b"".join(self.block(group) + b"\1x" * len(group.data) for _ in range(count))
        return data + b"\2ab" * len(self.template.data)

    def damaged(self, data):
        data = bytearray(data)
        while data and self.chance.random() < 0.4:
            data[self.chance.randrange(len(data))] = self.chance.choice((0, 1, 2, 127, 255))
        return bytes(data[: self.chance.randrange(len(data) + 1)] if self.chance.random() < 0.1 else data)


def outcome(function, *arguments):
    """The text shows each value's type, and makes NaN equal to itself."""
    try:
        return repr(function(*arguments))
    except DecodeError as error:
        return str(error)


def test_messages_are_read_or_refused_alike(native):
    chance, whole = random.Random(1), 0
    for _ in range(60):
        venue = Venue(chance)
        readers = venue.readers(native)
        for _ in range(60):
            data = chance.choice((bytes, bytes, bytes, bytearray))(bytes(8) + venue.damaged(venue.body()))
            end = len(data) + chance.choice((0, 0, 0, -1, 9, 2**70, -(2**70)))
            length = venue.template.block_length + chance.choice((0, 0, 0, 0, -1, 1, 2**70))
            start = chance.choice((8, 8, 8, 8, 9, len(data), 2**65))
            expected, found = (outcome(each.read, data, start, end, length) for each in readers)
            assert found == expected
            whole += expected.startswith("(")
    assert whole > 400


def test_packets_are_split_and_read_or_refused_alike(native):
    chance, usual = random.Random(2), 0
    for _ in range(40):
        venue = Venue(chance)
        readers = venue.readers(native, root_kinds=[tuple])
        kind = namedtuple("Usual", [f"m{at}" for at in range(venue.root_size + 1)])
        header = struct.pack("<4H", venue.template.block_length, 1, 9, venue.version)
        shape = int.from_bytes(header, "little")
        for _ in range(60):
            bodies = [venue.body() + bytes(chance.random() < 0.1) for _ in range(chance.randrange(4))]
            packet = venue.damaged(
                b"".join(struct.pack("<H", len(each) + 10) + header + each for each in bodies)
            )
            packet, offset = b"head" + packet, chance.choice((4, 4, 4, 4, 3, 1000))
            assert outcome(native.frames, packet, offset) == outcome(reference.frames, packet, offset)
            bare = len(chance.choice(bodies or [b""]))
            expected, found = (
                outcome(
                    module.read_packet,
                    offset,
                    {shape: (reader, bare)},
                    kind,
                    lambda frame: frame.shape,
                    packet,
                )
                for module, reader in zip((reference, native), readers, strict=True)
            )
            assert found == expected
            usual += "Usual" in expected
    assert usual > 200
