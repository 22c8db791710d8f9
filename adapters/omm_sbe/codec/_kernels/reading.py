"""Splits a packet into messages, and reads each by its plan. This is the reference of `reading_native.pyx`."""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from omm_sbe.codec.layout import Layout, block_reader
from omm_sbe.codec.plan import Plan
from omm_sbe.schema import DecodeError

SBE_HEADER_SIZE = 8
_PREFIX = struct.Struct("<5H")  # size, block length, template, schema, version
_new_record = tuple.__new__
M = TypeVar("M")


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

    @property
    def shape(self) -> int:
        """The whole SBE header as one number."""
        return self.block | self.template << 16 | self.schema_id << 32 | self.version << 48


class VersionReader:
    """Reads the root and one group's entries of the messages that one version of a template sends."""

    def __init__(self, plan: Plan, root: Layout, group: str, entry: Layout) -> None:
        self._walk, self._group = plan.walk, group
        self._read_root, self._read_entry = block_reader(root), block_reader(entry)
        self._shortest = plan.shortest
        # Flat parts are stepped over here. `Plan.walk` takes any other message, and says what is wrong with one.
        self._is_flat = all(each.is_flat for each in plan.parts)
        self._steps = [
            (each.prefix_size, each.read_length_and_count, each.entry.shortest or 1, each.entry.name == group)
            for each in plan.parts
        ]

    def read(
        self, data: bytes, start: int, end: int, block_length: int, counts: Sequence[int | None] = ()
    ) -> tuple[Any, list[Any], int]:
        """Return the root, the entries and the offset after the message. Raises `DecodeError`."""
        end, stop, entries = end if end < len(data) else len(data), start + block_length, []
        if self._is_flat and not counts and block_length >= self._shortest and stop <= end:
            for prefix_size, read_prefix, shortest, is_chosen in self._steps:
                at = stop + prefix_size
                if at > end:
                    break
                length, count = read_prefix(data, stop)
                stop = at + length * count
                if stop > end or length < shortest:
                    break
                while is_chosen and at < stop:
                    entries.append(self._read_entry(data, at))
                    at += length
            else:
                return self._read_root(data, start), entries, stop
        tail, stop = self._walk(data, start, end, block_length, counts)
        entries = [*map(partial(self._read_entry, data), tail[self._group][0])] if self._group in tail else []
        return self._read_root(data, start), entries, stop


def frames(payload: bytes, offset: int) -> list[Frame]:
    """Return the messages from this offset on, each behind a 16-bit size that counts itself. Raises `DecodeError`."""
    return [_new_record(Frame, each) for each in _split(payload, offset)]


def _split(payload: bytes, offset: int) -> list[tuple[bytes, int, int, int, int, int, int]]:
    """Return the members of each `Frame`. A plain tuple is quicker to make and to unpack."""
    found, end = [], len(payload)
    while offset < end:
        start = offset + 2 + SBE_HEADER_SIZE
        if start > end:
            raise DecodeError("the packet ends inside a message header")
        size, block, template, schema_id, version = _PREFIX.unpack_from(payload, offset)
        offset += size
        if not start + block <= offset <= end:
            raise DecodeError(f"a message size of {size} does not fit")
        found.append((payload, start, offset, block, version, template, schema_id))
    return found


def read_packet(
    offset: int,
    usual: Mapping[int, tuple[VersionReader, int]],
    kind: type[Any],
    read_other: Callable[[Frame], M],
    payload: bytes,
) -> list[M]:
    """Return a message for each of the `frames`. Raises `DecodeError`.

    `usual` has a reader and a *bare* size for each `shape`. A message is usual if it has such a shape, fills its frame,
    and either has entries or has a body of the bare size. It becomes a named tuple of this `kind`, which has the root's
    values and then the list of entries. Any other frame is given to `read_other`. The payload comes last,
    so that `functools.partial` can give the rest.
    """
    messages: list[M] = []
    for frame in _split(payload, offset):
        _, start, end, block, version, template, schema_id = frame
        known = usual.get(block | template << 16 | schema_id << 32 | version << 48)
        if known is not None:
            reader, bare = known
            root, entries, stop = reader.read(payload, start, end, block)
            if stop == end and (entries or end - start == bare):
                messages.append(_new_record(kind, (*root, entries)))
                continue
        messages.append(read_other(_new_record(Frame, frame)))
    return messages
