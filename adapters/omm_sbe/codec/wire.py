"""What the codec and the plans share: structs for chosen slots, and the framing of groups and data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from struct import Struct, pack, pack_into
from typing import Any

from omm_sbe.schema import (
    COUNTS,
    DIMENSION,
    HEADER,
    MAX_GROUP_DEPTH,
    Block,
    Composite,
    Data,
    DecodeError,
    Field,
    Group,
    Schema,
    Slot,
)

MAX_EMPTY_ENTRIES = 1024  # in a message: entries that take no bytes, whose count the length cannot bound

Values = tuple[Any, ...]


def picker(indexes: Sequence[int], total: int) -> Callable[[Values], Values] | None:
    """What takes these items from a tuple of `total`, as a tuple. None if they are all of it, in order."""
    if list(indexes) == list(range(total)):
        return None
    if len(indexes) > 1:
        return itemgetter(*indexes)
    return itemgetter(slice(indexes[0], indexes[0] + 1) if indexes else slice(0))


class Layout:
    """Reads chosen slots from a block of `size` bytes. A slot that is None, or too new, reads as None.

    `unpack` gives the values on the wire. Unless `pick` is None, `pick(values + extras)` puts them in order.
    """

    __slots__ = ("extras", "pick", "size", "unpack")

    def __init__(self, order: str, slots: Sequence[Slot | None], size: int, version: int) -> None:
        present = [slot if slot and slot.since_version <= version else None for slot in slots]
        sent = {slot.offset: slot.type for slot in present if slot and slot.type.size}
        offsets = sorted(sent)
        codes, end = order, 0
        for offset in offsets:
            codes += f"{offset - end}x{sent[offset].code}"
            end = offset + sent[offset].size
        indexes: list[int] = []
        extras: list[Any] = []
        for slot in present:
            if slot and slot.type.size:
                indexes.append(offsets.index(slot.offset))
            else:
                indexes.append(len(offsets) + len(extras))
                extras.append(slot and (b"" if slot.type.constant is None else slot.type.constant))
        struct = Struct(f"{codes}{size - end}x")
        self.size = size
        self.unpack: Callable[[bytes, int], Values] = struct.unpack_from
        self.extras = tuple(extras)
        self.pick = picker(indexes, len(offsets) + len(extras))
        if extras and self.pick is None:
            self.pick = tuple

    def read(self, data: bytes, at: int) -> Values:
        values = self.unpack(data, at)
        return values if self.pick is None else self.pick(values + self.extras)


def counters(order: str, composite: Composite, names: Iterable[str]) -> Layout:
    """Reads these members of a header, a dimension or a prefix."""
    members = [composite.member(name) for name in names]
    slots = [Slot(member.offset, member.simple, 0) if member else None for member in members]
    return Layout(order, slots, composite.size, 0)


def has_counts(composite: Composite) -> bool:
    """Whether a header or a dimension says how many groups or data fields its block has."""
    return any(composite.member(name) for name in COUNTS)


def blank(order: str, slots: Iterable[Slot], size: int) -> bytearray:
    """A block with its optional slots null and all else zero."""
    block = bytearray(size)
    for slot in slots:
        simple = slot.type
        if simple.optional:
            null = pack(order + simple.primitive.code, simple.null) * simple.length
            block[slot.offset : slot.offset + simple.size] = null
    return block


def pack_counters(order: str, composite: Composite, **values: int) -> bytes:
    """A header, a dimension or a prefix. Values that it has no member for are left out."""
    packed = blank(order, Field("", 0, composite, 0).slots(), composite.size)
    for member in composite.members:
        if member.name in values and member.type.size:
            pack_into(order + member.simple.code, packed, member.offset, values[member.name])
    return bytes(packed)


def pack_opening(schema: Schema, block: Block, version: int, length: int, count: int = 0) -> bytes:
    """What goes before a template's block or a group's `count` entries: the header or the dimension."""
    values = {
        "blockLength": length,
        "numGroups": sum(group.since_version <= version for group in block.groups),
        "numVarDataFields": sum(data.since_version <= version for data in block.data),
    }
    if isinstance(block, Group):
        return pack_counters(schema.byte_order, block.dimension, numInGroup=count, **values)
    values.update(templateId=block.id, schemaId=schema.id, version=version)
    return pack_counters(schema.byte_order, schema.header, **values)


def check_length(block: Block, length: int, version: int) -> None:
    """Raise DecodeError if a block of `length` bytes cannot hold the fields of `version`."""
    if length < block.block_length and length < (needed := block.shortest(version)):
        raise DecodeError(f"{block.name}: the block has {length} bytes, but version {version} needs {needed}")


def cut_short(name: str) -> DecodeError:
    return DecodeError(f"{name}: runs past the end of the message")


class Framing:
    """The layouts of one schema's dimensions and prefixes."""

    __slots__ = ("_layouts", "header", "schema")

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.header = counters(schema.byte_order, schema.header, HEADER + COUNTS)
        self._layouts: dict[tuple[str, Values], Layout] = {}

    def layout(self, composite: Composite, names: tuple[str, ...]) -> Layout:
        key = composite.name, names
        if key not in self._layouts:
            self._layouts[key] = counters(self.schema.byte_order, composite, names)
        return self._layouts[key]


class Cursor:
    """Steps through one message, and never past `end`. Subclasses keep what they want of it."""

    __slots__ = ("_empty", "_framing", "at", "data", "end", "version")

    def __init__(self, framing: Framing, data: bytes, at: int, end: int, version: int) -> None:
        self._framing = framing
        self._empty = 0
        self.data = data
        self.at = at
        self.end = end
        self.version = version

    def take(self, size: int, name: str) -> int:
        """Step over `size` bytes. Returns where they start."""
        at = self.at
        if at + size > self.end:
            raise cut_short(name)
        self.at = at + size
        return at

    def tail(self, block: Block, groups: int | None, data: int | None) -> Iterator[tuple[Group | Data, Any]]:
        """The groups and data after a block's fields; `groups` and `data` are the sender's counts, if any.

        Gives (group, its dimension), whose entries the caller must then step over, and (data, its bytes).
        """
        known_groups = [group for group in block.groups if group.since_version <= self.version]
        for group in known_groups[:groups]:
            yield group, self._dimension(group.dimension, group.name, group)
        if groups is not None:
            self._skip_unknown(block.name, groups - len(known_groups), 0, 1)
        known_data = [field for field in block.data if field.since_version <= self.version]
        for field in known_data[:data]:
            yield field, self._bytes(field.prefix, field.name)
        if data is not None:
            self._skip_unknown(block.name, 0, data - len(known_data), 1)

    def entries(self, group: Group, dimension: Values) -> Sequence[int]:
        """Step over a group's entries, with all that is nested in them. Returns where each starts."""
        length, count, groups, data = dimension
        if not (group.groups or group.data or groups or data):
            at = self.take(length * count, group.name)
            return range(at, self.at, length) if length else [at] * count
        starts = []
        for _ in range(count):
            starts.append(self.take(length, group.name))
            for part, found in self.tail(group, groups, data):
                if isinstance(part, Group):
                    self.entries(part, found)
        return starts

    def _dimension(self, composite: Composite, name: str, group: Group | None) -> Values:
        layout = self._framing.layout(composite, DIMENSION + COUNTS)
        dimension = length, count, _, _ = layout.read(self.data, self.take(layout.size, name))
        if self.at + length * count > self.end:
            raise cut_short(name)
        if count and group is not None:
            check_length(group, length, self.version)
        # Entries that hold groups or data take bytes even when their block is empty.
        if not length and (count > self.end - self.at or not self._has_tail(group, dimension)):
            self._empty += count
            if self._empty > MAX_EMPTY_ENTRIES:
                raise DecodeError(f"{name}: more than {MAX_EMPTY_ENTRIES} entries of no length")
        return dimension

    def _has_tail(self, group: Group | None, dimension: Values) -> bool:
        sections: list[Sequence[Group | Data]] = [group.groups, group.data] if group else [(), ()]
        return any(
            any(part.since_version <= self.version for part in parts) if sent is None else sent
            for parts, sent in zip(sections, dimension[2:], strict=True)
        )

    def _bytes(self, prefix: Composite, name: str) -> bytes:
        layout = self._framing.layout(prefix, ("length",))
        (length,) = layout.read(self.data, self.take(layout.size, name))
        return bytes(self.data[self.take(length, name) : self.at])

    def _skip_unknown(self, name: str, groups: int, data: int, depth: int) -> None:
        """Step over a newer sender's groups and data, taking them to be framed like all the known ones."""
        schema = self._framing.schema
        for _ in range(groups):
            if schema.usual_dimension is None or depth > MAX_GROUP_DEPTH:
                raise DecodeError(f"{name}: cannot step over a group that the schema lacks")
            length, count, inner_groups, inner_data = self._dimension(schema.usual_dimension, name, None)
            for _ in range(count):
                self.take(length, name)
                self._skip_unknown(name, inner_groups or 0, inner_data or 0, depth + 1)
        for _ in range(data):
            if schema.usual_prefix is None:
                raise DecodeError(f"{name}: cannot step over data that the schema lacks")
            self._bytes(schema.usual_prefix, name)
