"""FX Matching packets (chapter 6) into whole messages, as plain tuples."""

import struct
from collections.abc import Callable
from typing import Any

from omm_sbe.schema import DecodeError, Schema

PACKET = struct.Struct("<QQBBH")  # number, sending time, header length, header version, packet length
HEADER = struct.Struct("<4H")
_PACKET_SIZE, _unpack_packet = PACKET.size, PACKET.unpack_from
_HEADER_SIZE, _unpack_header = HEADER.size, HEADER.unpack_from
MAX_ENTRIES = 100_000  # of one joined message

# The root, the entries, and the bytes that the message would take with no entries and for each one.
Message = tuple[Any, list[Any], int, int]


def read_header(payload: bytes) -> tuple[int, int, int]:
    """The packet's number, its sending time, and where its messages begin."""
    if len(payload) >= _PACKET_SIZE:
        number, sent, length, _, total = _unpack_packet(payload)
        if _PACKET_SIZE <= length < total == len(payload):
            return number, sent, length
    raise DecodeError("its header does not give its length")


class Known:
    """A template's feed, its reader, and the lengths of its root and of an entry."""

    __slots__ = ("block", "entry", "feed", "read")

    def __init__(self, feed: str | None, read: Any, block: int, entry: int) -> None:
        self.feed, self.read, self.block, self.entry = feed, read, block, entry


class Decoder:
    def __init__(self, schema: Schema, templates: dict[int, Known], exponent: int, null_price: Any) -> None:
        self.exponent = exponent
        self.null_price = null_price
        self._schema_id = schema.id
        self._version = schema.version
        self._templates = templates

    def decode(self, payload: bytes, offset: int) -> tuple[str | None, list[Message]]:
        """The feed that the messages belong to, or None for a heartbeat, and the messages."""
        size, feed, messages = len(payload), None, []
        while offset < size:
            start = offset + _HEADER_SIZE
            if start > size:
                raise DecodeError("the packet ends inside a message header")
            block, template, schema_id, version = _unpack_header(payload, offset)
            known = self._templates.get(template) if schema_id == self._schema_id else None
            if known is None:
                if start + block != size:  # With no size prefix, what follows it cannot be found.
                    raise DecodeError(f"unknown template {template} of schema {schema_id} is not last")
                break
            root, entries, offset = known.read(payload, start, size, block, version)
            each = (offset - start - block - 4) // (len(entries) or 1)
            # With no size prefix, a garbled length could swallow the next message unseen.
            if (block > known.block or each > known.entry) and version <= self._version:
                raise DecodeError(f"template {template} is longer than its version allows")
            if known.feed is not None:
                if feed not in (None, known.feed):
                    raise DecodeError(f"it mixes {feed} and {known.feed} messages")
                feed, fixed = known.feed, _HEADER_SIZE + block + 4
                messages.append((root, entries, fixed, each))
        return feed, messages


class Joiner:
    """Joins the parts of a message that was too large for a packet (section 5.1.3).

    The parts have identical roots and no end mark, so a message that may be a first part has to wait.

    `emit(root, entries, packet, room)` gets each whole message, with the number of its last packet. `room` is
    None, or if earlier parts may have been missed, how many entries would have filled a packet. On a feed that
    `repeats` its messages, the next copy of one has the same root too, and is known by its first entry.
    """

    __slots__ = ("_emit", "_fresh", "_held", "_repeats", "_split_at", "held_from")

    def __init__(
        self, split_at: int, emit: Callable[[Any, list[Any], int, int | None], None], repeats: bool
    ) -> None:
        self.held_from: int | None = None  # the first packet of the message that waits
        self._split_at = split_at
        self._emit = emit
        self._repeats = repeats
        self._held: tuple[Any, list[Any], int, int | None] | None = None
        self._fresh = True

    def interrupt(self) -> None:
        self._held = self.held_from = None
        self._fresh = True

    def add(self, messages: list[Message], packet: int, size: int) -> None:
        held = self._held
        for root, entries, fixed, each in messages:
            if held is not None and held[0] == root and len(held[1]) < MAX_ENTRIES:
                if not self._repeats or held[1][:1] != entries[:1]:
                    held = root, held[1] + entries, packet, held[3]
                    continue
                # It has come round, so all its parts are here. If it began at a later part, so does this copy.
                self._fresh = held[3] is not None
                held = root, held[1], held[2], None
            if held is not None:
                self.held_from = None
                self._emit(*held)
            room = (self._split_at - _PACKET_SIZE - fixed - 1) // max(each, 1) if self._fresh else None
            held, self._fresh = (root, entries, packet, room), False
        self._fresh = False
        if len(messages) == 1 and size >= self._split_at:
            self._held, self.held_from = held, packet if self.held_from is None else self.held_from
        elif held is not None:
            self._held = self.held_from = None
            self._emit(*held)
