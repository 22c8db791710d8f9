"""FX Matching packets (chapter 6) into whole messages, as plain tuples."""

import struct
from collections.abc import Callable
from typing import Any

from omm import log
from omm_sbe.schema.model import DecodeError, Schema

PACKET = struct.Struct("<QQBBH")  # number, sending time, header length, header version, packet length
HEADER = struct.Struct("<4H")
_PACKET_SIZE, _unpack_packet = PACKET.size, PACKET.unpack_from
_HEADER_SIZE, _unpack_header = HEADER.size, HEADER.unpack_from
MAX_ENTRIES = 100_000  # of one joined message

# The root, the entries, where the message ends in its packet, and the bytes of each entry.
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
                feed = known.feed
                messages.append((root, entries, offset, each))
        return feed, messages


class Joiner:
    """Joins the parts of a message that was too large for a packet (section 5.1.3).

    The parts have identical roots and no end mark, and no size of packet is stated. So a message that ends its
    packet waits for the next, unless the feed has sent a packet that was larger by another entry.

    `emit(root, entries, packet, cut)` gets each message, with the number of its last packet. It is `cut` if
    earlier parts may have been missed. On a feed that `repeats` its messages, the next copy of one has the same
    root too, and is known by its first entry.
    """

    __slots__ = ("_cut", "_emit", "_fills", "_held", "_largest", "_released", "_repeats", "held_from")

    def __init__(self, emit: Callable[[Any, list[Any], int, bool], None], repeats: bool) -> None:
        self.held_from: int | None = None  # the first packet of the message that waits
        self._emit = emit
        self._repeats = repeats
        self._held: tuple[Any, list[Any], int, bool] | None = None
        self._released: tuple[Any, list[Any], int, bool] | None = (
            None  # It ended the last packet, which had room.
        )
        self._cut = True  # The next message may be a later part.
        self._largest = 0  # of the packets since the last gap, in which the sender may have changed
        self._fills = True  # The feed has never split a message in a packet that had room.

    @property
    def waiting(self) -> Any:
        """The root of the message that waits, or None."""
        return None if self._held is None else self._held[0]

    def interrupt(self) -> None:
        self._held = self._released = self.held_from = None
        self._cut, self._largest = True, 0

    def add(self, messages: list[Message], packet: int, size: int) -> None:
        held, released = self._held, self._released
        self._held = self._released = None
        if size > self._largest:
            self._largest = size
        if released is not None and messages and released[0] == messages[0][0]:
            self._review(released, messages[0][1])
        end = each = 0
        for message in messages:
            root, entries, end, each = message
            if held is not None and held[0] == root and len(held[1]) < MAX_ENTRIES:
                if not self._repeats or held[1][:1] != entries[:1]:
                    held = root, held[1] + entries, packet, held[3]
                    continue
                # It has come round, so all its parts are here. If it began at a later part, so does this copy.
                self._cut = held[3]
                held = root, held[1], held[2], False
            if held is not None:
                self.held_from = None
                self._emit(*held)
            held, self._cut = (root, entries, packet, self._cut), False
        self._cut = False
        if held is None:
            return
        if end == size and held[1]:
            if size + each > self._largest or not self._fills:
                self._held, self.held_from = held, packet if self.held_from is None else self.held_from
                return
            self._released = held
        self.held_from = None
        self._emit(*held)

    def _review(self, released: tuple[Any, list[Any], int, bool], entries: list[Any]) -> None:
        """A message has the root of one that was taken as whole. Unless it is a copy, that was a first part."""
        if not self._repeats or not (released[3] or released[1][:1] == entries[:1]):
            log.warn("the venue split a message in a packet that had room, so each packet waits for the next")
            self._cut, self._fills = True, False
