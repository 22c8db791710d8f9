"""The hot path: chosen fields of one template, to and from raw values, by structs made in advance.

Raw values are ints, floats and bytes. A char or a char enum is one byte; an array is its bytes, padding
included; a set or an integer enum is an int; a decimal is its mantissa. Nulls are not translated.
"""

import struct
from collections.abc import Sequence
from typing import Any

from omm.errors import UsageError
from omm_sbe.schema import Block, Composite, Group, Schema, SchemaError, Slot, Template
from omm_sbe.wire import (
    DIMENSION,
    Cursor,
    Framing,
    Layout,
    Values,
    blank,
    capacity,
    check_length,
    cut_short,
    has_counts,
    pack_counters,
    pack_opening,
    picker,
)

# A name, a FIX tag, or (field, composite member). A member of a member is written "outer.inner".
Key = str | int | tuple[str | int, str]

MAX_PLANS = 32  # for each cache. A sender chooses the keys, so a full cache is emptied.


def _slot(block: Block, key: Key) -> Slot:
    head, path = (key[0], key[1].split(".")) if isinstance(key, tuple) else (key, [])
    field = block.field(head)
    for name in path:
        field = field and field.member(name)
    if field is not None and isinstance(field.type, Composite):
        if not field.type.is_decimal:
            raise SchemaError(f"{block.place}: {key!r} is a composite: name one of its members")
        field = field.member("mantissa")
    if field is None:
        raise SchemaError(f"{block.place}: has no field {key!r}")
    return Slot(field.offset, field.simple, field.since_version)


def _group(template: Template, key: str | int | None, entry_fields: Sequence[Key]) -> Group | None:
    if key is None:
        if entry_fields:
            raise UsageError("entry fields need a group")
        return None
    group = template.group(key)
    if group is None:
        raise SchemaError(f"{template.place}: has no group {key!r}")
    return group


class _Step:
    """One group of fixed-length entries, as one version sends it. `entry` is the layout last used."""

    __slots__ = ("chosen", "entry", "group", "shortest", "size", "unpack")

    def __init__(self, group: Group, dimension: Layout, version: int, chosen: bool) -> None:
        self.group = group
        self.size = dimension.size
        self.unpack = dimension.unpack if dimension.pick is None else dimension.read
        self.shortest = max(group.shortest(version), 1)
        self.chosen = chosen
        self.entry: Layout | None = None


class _Plan:
    """How to read one block length of one version. `steps` is None if the message needs a Cursor."""

    __slots__ = ("block_length", "extras", "pick", "steps", "unpack", "version")

    def __init__(self, root: Layout, version: int, steps: tuple[_Step, ...] | None) -> None:
        self.block_length = root.size
        self.version = version
        self.unpack = root.unpack
        self.pick = root.pick
        self.extras = root.extras
        self.steps = steps


class Reader:
    """Reads chosen root fields of a template, and chosen fields of the entries of one of its groups.

    Raises SchemaError for a key that the template lacks. Keys in wire order are read fastest.
    """

    __slots__ = ("_entry_slots", "_framing", "_group", "_last", "_layouts", "_plans", "_slots", "template")

    def __init__(
        self,
        schema: Schema,
        template: Template,
        fields: Sequence[Key],
        group: str | int | None = None,
        entry_fields: Sequence[Key] = (),
    ) -> None:
        self.template = template
        self._framing = Framing(schema)
        self._group = _group(template, group, entry_fields)
        self._slots = [_slot(template, key) for key in fields]
        self._entry_slots = [_slot(self._group, key) for key in entry_fields] if self._group else []
        self._plans: dict[tuple[int, int], _Plan] = {}
        self._layouts: dict[tuple[int, int], Layout] = {}
        self._last = self._plan(template.block_length, schema.version)

    def read(
        self, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Values, list[Values], int]:
        """Read the message whose header ends at `start`, and gave `block_length` and `version`.

        Returns the root values, the group's entries and the offset after the whole message. Values are raw
        and in the order asked for; one that `version` lacks is None. Raises DecodeError.
        """
        at = start + block_length
        if end > len(data):
            end = len(data)
        if at > end:
            raise cut_short(self.template.name)
        plan = self._last
        if plan.block_length != block_length or plan.version != version:
            plan = self._last = self._plan(block_length, version)
        root = plan.unpack(data, start)
        if plan.pick is not None:
            root = plan.pick(root + plan.extras)
        steps = plan.steps
        if steps is None:
            return self._walk(root, data, start, end, block_length, version)
        entries: list[Values] = []
        for step in steps:
            first = at + step.size
            if first > end:
                raise cut_short(step.group.name)
            length, count = step.unpack(data, at)
            at = first + length * count
            if not count:
                continue
            if at > end or length < step.shortest:
                return self._walk(root, data, start, end, block_length, version)
            if step.chosen:
                entry = step.entry
                if entry is None or entry.size != length:
                    entry = step.entry = self._layout(length, version)
                unpack = entry.unpack
                if count == 1:
                    entries = [unpack(data, first)]
                elif count == 2:
                    entries = [unpack(data, first), unpack(data, first + length)]
                else:
                    entries = [*entry.iter_unpack(data[first:at])]
                if entry.pick is not None:
                    entries = _arrange(entry, entries)
        return root, entries, at

    def _walk(
        self, root: Values, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Values, list[Values], int]:
        """The general way: for nested groups, data, counted groups and empty entries, and to name faults."""
        header = self._framing.header
        groups = fields = None
        if start >= header.size and has_counts(self._framing.schema.header):
            groups, fields = header.read(data, start - header.size)[-2:]
        cursor = Cursor(self._framing, data, start + block_length, end, version)
        entries: list[Values] = []
        for part, dimension in cursor.tail(self.template, groups, fields):
            if isinstance(part, Group):
                starts = cursor.entries(part, dimension)
                if part is self._group and starts:
                    layout = self._layout(dimension[0], version)
                    entries = [layout.read(data, at) for at in starts]
        return root, entries, cursor.at

    def _plan(self, block_length: int, version: int) -> _Plan:
        plan = self._plans.get((block_length, version))
        if plan is None:
            check_length(self.template, block_length, version)
            if len(self._plans) >= MAX_PLANS:
                self._plans.clear()
            root = Layout(self._framing.schema.byte_order, self._slots, block_length, version)
            plan = self._plans[block_length, version] = _Plan(root, version, self._steps(version))
        return plan

    def _steps(self, version: int) -> tuple[_Step, ...] | None:
        if has_counts(self._framing.schema.header):
            return None
        if any(data.since_version <= version for data in self.template.data):
            return None
        groups = [group for group in self.template.groups if group.since_version <= version]
        if any(group.groups or group.data or has_counts(group.dimension) for group in groups):
            return None
        return tuple(
            _Step(group, self._framing.layout(group.dimension, DIMENSION), version, group is self._group)
            for group in groups
        )

    def _layout(self, length: int, version: int) -> Layout:
        layout = self._layouts.get((length, version))
        if layout is None:
            if len(self._layouts) >= MAX_PLANS:
                self._layouts.clear()
            layout = Layout(self._framing.schema.byte_order, self._entry_slots, length, version)
            self._layouts[length, version] = layout
        return layout


def _arrange(layout: Layout, entries: list[Values]) -> list[Values]:
    # Apart from `read`, where a comprehension would turn the locals that it uses into slower cells.
    pick, extras = layout.pick, layout.extras
    assert pick is not None
    return [pick(entry + extras) for entry in entries] if extras else [*map(pick, entries)]


class _Packer:
    """Packs chosen fields into a block, between fixed bytes."""

    __slots__ = ("_arrays", "_extras", "_keys", "_name", "_pack", "_pick", "_slots")

    def __init__(self, order: str, block: Block, keys: Sequence[Key], before: bytes, after: bytes) -> None:
        self._name = block.name
        self._keys = tuple(keys)
        self._slots = [_slot(block, key) for key in keys]
        fixed = before + blank(order, block.slots(), block.block_length) + after
        sent = sorted((slot.offset, index) for index, slot in enumerate(self._slots) if slot.type.size)
        codes, end = order, 0
        indexes: list[int] = []
        extras: list[bytes] = []

        def fill(gap: bytes) -> str:
            if not any(gap):
                return f"{len(gap)}x"
            indexes.append(len(keys) + len(extras))
            extras.append(gap)
            return f"{len(gap)}s"

        for offset, index in sent:
            at, simple = len(before) + offset, self._slots[index].type
            if at < end:
                raise UsageError(f"{block.name}: the field {keys[index]!r} is named twice")
            codes += fill(fixed[end:at]) + simple.code
            indexes.append(index)
            end = at + simple.size
        self._pack = struct.Struct(codes + fill(fixed[end:])).pack
        self._extras = tuple(extras)
        self._pick = picker(indexes, len(keys) + len(extras))
        types = [(index, self._slots[index].type) for _, index in sent]
        self._arrays = tuple((index, simple.size) for index, simple in types if simple.length > 1)

    def pack(self, values: Sequence[Any]) -> bytes:
        if len(values) != len(self._keys):
            raise UsageError(f"{self._name}: {len(values)} values for {len(self._keys)} fields")
        try:
            for index, size in self._arrays:
                if len(values[index]) > size:  # struct would cut it short in silence
                    raise self._blame(values)
            every = (*values, *self._extras)
            return self._pack(*(every if self._pick is None else self._pick(every)))
        except (struct.error, TypeError, OverflowError):
            raise self._blame(values) from None

    def _blame(self, values: Sequence[Any]) -> UsageError:
        key, value = next(
            (key, value)
            for key, slot, value in zip(self._keys, self._slots, values, strict=True)
            if slot.type.size and not _fits(slot, value)
        )
        return UsageError(f"{self._name}: the field {key!r} cannot hold {value!r:.60}")


def _fits(slot: Slot, value: Any) -> bool:
    try:
        struct.pack("<" + slot.type.code, value)
    except (struct.error, TypeError, OverflowError):
        return False
    return slot.type.length == 1 or len(value) <= slot.type.size


class Writer:
    """The inverse of a Reader with the same keys, in the schema's own version.

    Fields that are not named are null if optional, else zero. Other groups and data are empty.
    The value given for a constant is ignored.
    """

    __slots__ = ("_after", "_count", "_entry", "_most", "_rest", "_root", "template")

    def __init__(
        self,
        schema: Schema,
        template: Template,
        fields: Sequence[Key],
        group: str | int | None = None,
        entry_fields: Sequence[Key] = (),
    ) -> None:
        order = schema.byte_order
        chosen = _group(template, group, entry_fields)
        header = pack_opening(schema, template, schema.version, template.block_length)
        tail = _empty_tail(schema, template)
        self.template = template
        self._entry: _Packer | None = None
        self._count = struct.Struct("").pack
        self._most = 0
        self._rest = b""
        before, self._after = b"".join(tail), b""
        if chosen is not None:
            # The count is the only part of the framing that varies, so all else joins the fixed bytes.
            count = chosen.dimension.member("numInGroup")
            assert count is not None
            index = template.groups.index(chosen)
            dimension = tail[index]
            before = b"".join(tail[:index]) + dimension[: count.offset]
            rest = dimension[count.offset + count.type.size :]
            self._count = struct.Struct(f"{order}{count.simple.code}{len(rest)}s").pack
            self._rest = rest
            self._most = capacity(chosen.dimension, count.name)
            self._after = b"".join(tail[index + 1 :])
            self._entry = _Packer(order, chosen, entry_fields, b"", b"".join(_empty_tail(schema, chosen)))
        self._root = _Packer(order, template, fields, header, before)

    def write(self, root: Sequence[Any], entries: Sequence[Sequence[Any]] = ()) -> bytes:
        """The header and the message. Raises UsageError for a value or a count that does not fit."""
        if len(entries) > self._most:
            raise UsageError(f"{self.template.name}: {len(entries)} entries, but room for {self._most}")
        if self._entry is None:
            return self._root.pack(root)
        count = self._count(len(entries), self._rest)
        return b"".join([self._root.pack(root), count, *map(self._entry.pack, entries), self._after])


def _empty_tail(schema: Schema, block: Block) -> list[bytes]:
    """A block's groups and data, each with nothing in it."""
    groups = [pack_opening(schema, group, schema.version, group.block_length) for group in block.groups]
    return groups + [pack_counters(schema.byte_order, data.prefix, length=0) for data in block.data]
