"""Steps through a message's groups and data. Every length and count that a sender claims is checked here."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

from omm_sbe.codec.layout import Read, member_reader
from omm_sbe.schema import COUNTS, DIMENSION, MAX_GROUP_DEPTH, Block, Composite, DecodeError, Schema

# The length of a message cannot bound the count of entries that take no bytes, so this does.
MAX_EMPTY_ENTRIES = 1024

Tail = dict[str, tuple[Sequence[int], Sequence["Tail"]]]
"""What follows a block, by name: the offsets of a group's entries or of data's bytes, and any tails of those."""


class Part:
    """A group, or variable-length data, which is stepped over as a group whose entries are single bytes."""

    def __init__(self, schema: Schema, prefix: Composite, entry: Plan, is_data: bool = False) -> None:
        self.entry = entry
        self.prefix_size = prefix.size
        self.is_flat = is_data or not (entry.parts or any(map(prefix.member, COUNTS)))
        self._schema, self._prefix, self._is_data = schema, prefix, is_data
        # The offset and size of the length and then of the count, for the kernel. Data has a length of no size.
        self.flat_prefix: tuple[int, ...] | None = None
        members = [prefix.member(name) for name in (["length"] if is_data else DIMENSION)]
        sent = [each for each in members if each and each.since_version <= schema.version]
        if (
            self.is_flat
            and sent == members
            and all(each.simple.code in "BHIQ" and each.type.size for each in sent)
        ):
            self.flat_prefix = sum(
                ((each.offset, each.type.size) for each in sent), (0, 0) if is_data else ()
            )

    # These two are costly to make, and the kernel needs neither.

    @cached_property
    def read_counts(self) -> Read:
        return member_reader(self._schema, self._prefix, COUNTS)

    @cached_property
    def read_length_and_count(self) -> Read:
        read = member_reader(self._schema, self._prefix, ["length"] if self._is_data else DIMENSION)
        return (lambda data, at: (1, *read(data, at))) if self._is_data else read


class Plan:
    """How one version frames a template's root or a group's entry, and the groups and the data that follow it."""

    def __init__(self, schema: Schema, version: int, name: str, block: Block | None, depth: int = 0) -> None:
        """Data and unknown groups have no `block`. `depth` counts the unknown groups that are nested here."""
        self._schema, self._version, self._depth = schema, version, depth
        self.name = name
        self.shortest = block.shortest(version) if block else 0
        groups, data = block.sent_parts(version) if block else ([], [])
        plan = self._plan = partial(Plan, schema, version)
        self._groups = [Part(schema, each.dimension, plan(each.name, each)) for each in groups]
        self._data = [Part(schema, each.prefix, plan(each.name, None), is_data=True) for each in data]
        self.parts = self._groups + self._data

    def walk(
        self,
        data: bytes,
        at: int,
        end: int,
        length: int,
        counts: Sequence[int | None] = (),
        empty_entries: Iterator[int] | None = None,
    ) -> tuple[Tail, int]:
        """Step over a block of `length` bytes and its parts. Return the parts and their end, or raise DecodeError.

        `counts` are the sender's own counts of groups and of data, if its header or dimension has them.
        """
        at += length
        if at > end or length < self.shortest:
            raise self.misfit(length, at > end)
        tail: Tail = {}
        for part in self._counted_parts(*counts) if counts else self.parts:
            entry, first = part.entry, at + part.prefix_size
            if first > end:
                raise entry.misfit(0, is_past_end=True)
            length, count = part.read_length_and_count(data, at)
            if part.is_flat and length:
                at = first + length * count
                if at > end or (count and length < entry.shortest):
                    raise entry.misfit(length, at > end)
                tail[entry.name] = range(first, at, length), ()
                continue
            counts, at = part.read_counts(data, at), first
            empty_entries = empty_entries or itertools.count(1)
            starts, tails = [], []
            for _ in range(count):
                starts.append(at)
                rest, at = entry.walk(data, at, end, length, counts, empty_entries)
                tails.append(rest)
                if at == starts[-1] and next(empty_entries) > MAX_EMPTY_ENTRIES:
                    raise DecodeError(f"{entry.name}: more than {MAX_EMPTY_ENTRIES} entries of no length")
            tail[entry.name] = starts, tails
        return tail, at

    def misfit(self, length: int, is_past_end: bool) -> DecodeError:
        """Return the error for a block that is too long for its message, or else too short for its fields."""
        if is_past_end:
            return DecodeError(f"{self.name}: runs past the end of the message")
        needs = f"version {self._version} needs {self.shortest}"
        return DecodeError(f"{self.name}: the block has {length} bytes, but {needs}")

    def _counted_parts(self, groups: int | None, data: int | None) -> Iterator[Part]:
        yield from self._groups[:groups]
        for _ in range(len(self._groups), groups or 0):
            yield self._unknown_group
        yield from self._data[:data]
        for _ in range(len(self._data), data or 0):
            yield self._unknown_data

    @cached_property
    def _unknown_group(self) -> Part:
        dimension = self._schema.usual_dimension
        if dimension is None or self._depth >= MAX_GROUP_DEPTH:
            raise DecodeError(f"{self.name}: cannot step over a group that the schema lacks")
        return Part(self._schema, dimension, self._plan(f"a group of {self.name}", None, self._depth + 1))

    @cached_property
    def _unknown_data(self) -> Part:
        prefix = self._schema.usual_prefix
        if prefix is None:
            raise DecodeError(f"{self.name}: cannot step over data that the schema lacks")
        return Part(self._schema, prefix, self._plan(f"data of {self.name}", None), is_data=True)
