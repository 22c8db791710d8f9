"""What the venues' decoders share."""

import struct
from typing import NamedTuple

from omm_sbe.codec import Key, MessageDecoder
from omm_sbe.schema import Block, Composite, DecodeError

SBE_HEADER_SIZE = 8
_PREFIX = struct.Struct("<5H")  # size, block length, template, schema, version


class Frame(NamedTuple):
    """Where a message's body is in its packet, and what its SBE header says."""

    payload: bytes
    start: int
    end: int
    block: int
    version: int
    template: int
    schema_id: int

    @property
    def body(self) -> tuple[bytes, int, int, int, int]:
        """The arguments of `Reader.read`."""
        return self[:5]

    @property
    def with_header(self) -> bytes:
        return self.payload[self.start - SBE_HEADER_SIZE : self.end]


def frames(payload: bytes, offset: int) -> list[Frame]:
    """Return the messages from this offset on, each behind a 16-bit size that counts itself. Raises `DecodeError`."""
    found = []
    while offset < len(payload):
        start = offset + _PREFIX.size
        if start > len(payload):
            raise DecodeError("the packet ends inside a message header")
        size, block, template, schema_id, version = _PREFIX.unpack_from(payload, offset)
        offset += size
        if not start + block <= offset <= len(payload):
            raise DecodeError(f"a message size of {size} does not fit")
        found.append(Frame(payload, start, offset, block, version, template, schema_id))
    return found


def show(decoder: MessageDecoder, data: bytes, start: int = 0) -> tuple[dict[str, object], int]:
    """Return what `omm decode` shows of the message whose SBE header is at `start`, and where that message ends."""
    message, end = decoder.decode(data, start)
    return {"template": message.template_id, "name": message.name, "fields": message.fields}, end


def tags_of(block: Block | None) -> list[Key]:
    """Return the keys that read every field by its FIX tag. A date or the like has a key for each member."""
    keys: list[Key] = []
    for field in block.fields if block else ():
        if isinstance(field.type, Composite) and not field.type.is_decimal:
            members = (each for each in field.type.members if not isinstance(each.type, Composite))
            keys += [(field.id, member.name) for member in members]
        else:
            keys.append(field.id)
    return keys
