"""Splits a packet into messages, and reads each by its plan. This is the reference of `reading_native.pyx`."""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from omm_sbe.codec.layout import Layout, block_reader
from omm_sbe.codec.plan import Plan
from omm_sbe.schema import DecodeError

SBE_HEADER_SIZE = 8
_PREFIX = struct.Struct("<5H")  # size, block length, template, schema, version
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

    def read(
        self, data: bytes, start: int, end: int, block_length: int, counts: Sequence[int | None] = ()
    ) -> tuple[Any, list[Any], int]:
        """Return the root, the entries and the offset after the message. Raises `DecodeError`."""
        tail, stop = self._walk(data, start, end if end < len(data) else len(data), block_length, counts)
        entries = []
        if self._group in tail:
            for at in tail[self._group][0]:
                entries.append(self._read_entry(data, at))
        return self._read_root(data, start), entries, stop


def frames(payload: bytes, offset: int) -> list[Frame]:
    """Return the messages from this offset on, each behind a 16-bit size that counts itself. Raises `DecodeError`."""
    found, end = [], len(payload)
    while offset < end:
        start = offset + 2 + SBE_HEADER_SIZE
        if start > end:
            raise DecodeError("the packet ends inside a message header")
        size, block, template, schema_id, version = _PREFIX.unpack_from(payload, offset)
        offset += size
        if not start + block <= offset <= end:
            raise DecodeError(f"a message size of {size} does not fit")
        found.append(tuple.__new__(Frame, (payload, start, offset, block, version, template, schema_id)))
    return found


def read_packet(
    payload: bytes,
    offset: int,
    usual: Mapping[int, tuple[VersionReader, int]],
    kind: type[Any],
    read_other: Callable[[Frame], M],
) -> list[M]:
    """Return a message for each of the `frames`. Raises `DecodeError`.

    `usual` has a reader and a *bare* size for each `shape`. A message is usual if it has such a shape, fills its frame,
    and either has entries or has a body of the bare size. It becomes a named tuple of this `kind`, which has the root's
    values and then the list of entries. Any other frame is given to `read_other`.
    """
    messages: list[M] = []
    for frame in frames(payload, offset):
        _, start, end, block, version, template, schema_id = frame
        known = usual.get(block | template << 16 | schema_id << 32 | version << 48)
        if known is not None:
            reader, bare = known
            root, entries, stop = reader.read(payload, start, end, block)
            if stop == end and (entries or end - start == bare):
                messages.append(tuple.__new__(kind, (*root, entries)))
                continue
        messages.append(read_other(frame))
    return messages
