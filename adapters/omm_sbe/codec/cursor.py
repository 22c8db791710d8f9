"""Steps through a message by its plan. Every length and count that a sender claims is checked here."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from omm_sbe.codec.plan import BlockPlan, Framing, GroupPlan, Prefix
from omm_sbe.schema import MAX_GROUP_DEPTH, DecodeError

# The length of a message cannot bound the count of entries that take no bytes, so this does.
MAX_EMPTY_ENTRIES = 1024


@attrs.define
class Entries:
    """Where the entries of one group lie."""

    starts: Sequence[int]
    tails: Sequence[Tail] = ()  # one for each entry, or none if the entries have neither groups nor data


@attrs.define
class Tail:
    """The groups and the data after one block, in the order of its plan. A sender's counts may cut them short."""

    groups: list[Entries]
    data: list[bytes]


@attrs.define
class Cursor:
    """A position in one message, which never passes `end`. Its methods raise DecodeError."""

    framing: Framing
    data: bytes
    at: int
    end: int
    version: int
    _empty_entries: int = 0

    def take(self, size: int, name: str) -> int:
        """Step over `size` bytes of the part `name`, and return the offset at which they start."""
        start = self.at
        if start + size > self.end:
            raise DecodeError(f"{name}: runs past the end of the message")
        self.at = start + size
        return start

    def take_block(
        self, plan: BlockPlan, length: int, groups: int | None, data: int | None, depth: int = 0
    ) -> Tail:
        """Step over a block of `length` bytes and all that follows it.

        `groups` and `data` are the sender's own counts of those parts, if its header or dimension has them. `depth`
        says how many groups that the schema lacks are around the block.
        """
        self.take(length, plan.name)
        self._check_length(plan, length)
        tail = Tail([], [])
        for group in plan.groups[:groups]:
            tail.groups.append(self._take_group(group, depth))
        for _ in range(len(plan.groups), groups) if groups else ():
            if self.framing.usual_dimension is None or depth >= MAX_GROUP_DEPTH:
                raise DecodeError(f"{plan.name}: cannot step over a group that the schema lacks")
            self._take_group(GroupPlan(self.framing.usual_dimension, BlockPlan(plan.name)), depth + 1)
        for name, prefix in plan.data[:data]:
            tail.data.append(self._take_data(name, prefix))
        for _ in range(len(plan.data), data) if data else ():
            if self.framing.usual_prefix is None:
                raise DecodeError(f"{plan.name}: cannot step over data that the schema lacks")
            self._take_data(plan.name, self.framing.usual_prefix)
        return tail

    def _take_group(self, group: GroupPlan, depth: int) -> Entries:
        dimension, entry = group.dimension, group.entry
        length, count, groups, data = dimension.layout.read(self.data, self.take(dimension.size, entry.name))
        if length and not (entry.groups or entry.data or groups or data):
            starts = range(self.take(length * count, entry.name), self.at, length)
            if count:
                self._check_length(entry, length)
            return Entries(starts)
        places, tails = [], []
        for _ in range(count):
            places.append(self.at)
            tails.append(self.take_block(entry, length, groups, data, depth))
            self._empty_entries += self.at == places[-1]
            if self._empty_entries > MAX_EMPTY_ENTRIES:
                raise DecodeError(f"{entry.name}: more than {MAX_EMPTY_ENTRIES} entries of no length")
        return Entries(places, tails)

    def _take_data(self, name: str, prefix: Prefix) -> bytes:
        (length,) = prefix.layout.read(self.data, self.take(prefix.size, name))
        return bytes(self.data[self.take(length, name) : self.at])

    def _check_length(self, plan: BlockPlan, length: int) -> None:
        if length < plan.shortest:
            raise DecodeError(
                f"{plan.name}: the block has {length} bytes, but version {self.version} needs {plan.shortest}"
            )
