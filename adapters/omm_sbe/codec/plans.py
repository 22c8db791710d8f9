"""The hot path: chosen fields of one template, as raw values, by structs made in advance.

Raw values are ints, floats and bytes. A char or a char enum is one byte; an array is its bytes, padding
included; a set or an integer enum is an int; a decimal is its mantissa. Nulls are not translated.
"""

from collections.abc import Callable, Sequence

from omm_sbe.codec.keys import Key, find_group, find_slot
from omm_sbe.codec.wire import (
    Cursor,
    Framing,
    Layout,
    Values,
    check_length,
    cut_short,
    has_counts,
)
from omm_sbe.schema import DIMENSION, Group, Schema, Template

MAX_PLANS = 32  # for each cache. A sender chooses the keys, so a full cache is emptied.


class _Block:
    """A layout in the form that is quickest to use."""

    __slots__ = ("extras", "pick", "size", "unpack")

    def __init__(self, layout: Layout) -> None:
        self.size, self.unpack, self.pick, self.extras = (
            layout.size,
            layout.unpack,
            layout.pick,
            layout.extras,
        )

    def read(self, data: bytes, at: int) -> Values:
        if self.pick is None:
            return self.unpack(data, at)
        return self.pick(self.unpack(data, at) + self.extras if self.extras else self.unpack(data, at))


def _quickest(layout: Layout) -> Callable[[bytes, int], Values]:
    return layout.unpack if layout.pick is None else _Block(layout).read


class _Step:
    """One group of fixed-length entries, as one version sends it. `entry` is the layout last used."""

    __slots__ = ("chosen", "count_at", "entry", "group", "length_at", "shortest", "size", "unpack", "wide")

    def __init__(self, group: Group, dimension: Layout, order: str, version: int, chosen: bool) -> None:
        self.group = group
        self.size = dimension.size
        self.unpack = _quickest(dimension)
        self.shortest = max(group.shortest(version), 1)
        self.chosen = chosen
        self.entry: _Block | None = None
        # The usual dimensions are read without a struct: a length of two bytes, and a count of one or two.
        length, count = [
            next(each for each in group.dimension.members if each.name == name) for name in DIMENSION
        ]
        usual = order == "<" and length.simple.code == "H" and count.simple.code in ("B", "H")
        self.length_at = length.offset if usual and length.type.size and count.type.size else -1
        self.count_at = count.offset
        self.wide = count.type.size == 2


class _Plan:
    """How to read one block length of one version. `steps` is None if the message needs a Cursor."""

    __slots__ = ("layout", "root", "steps", "version")

    def __init__(self, root: Layout, version: int, steps: tuple[_Step, ...] | None) -> None:
        self.layout, self.root = root, _Block(root)
        self.version = version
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
        self._group = find_group(template, group, entry_fields)
        self._slots = [find_slot(template, key) for key in fields]
        self._entry_slots = [find_slot(self._group, key) for key in entry_fields] if self._group else []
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
        if plan.root.size != block_length or plan.version != version:
            plan = self._last = self._plan(block_length, version)
        root = plan.root.read(data, start)
        steps = plan.steps
        if steps is None:
            return self._walk(root, data, start, end, block_length, version)
        entries: list[Values] = []
        for step in steps:
            first = at + step.size
            if first > end:
                raise cut_short(step.group.name)
            if step.length_at < 0:
                claimed = step.unpack(data, at)
                if not (0 <= claimed[0] <= end and 0 <= claimed[1] <= end):
                    return self._walk(root, data, start, end, block_length, version)
                length, count = claimed
            else:
                length = data[at + step.length_at] | data[at + step.length_at + 1] << 8
                count = data[at + step.count_at]
                if step.wide:
                    count |= data[at + step.count_at + 1] << 8
            at = first + length * count
            if not count:
                continue
            if at > end or length < step.shortest:
                return self._walk(root, data, start, end, block_length, version)
            if step.chosen:
                entry = step.entry
                if entry is None or entry.size != length:
                    entry = step.entry = _Block(self._layout(length, version))
                while first < at:
                    entries.append(entry.read(data, first))
                    first += length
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
        order = self._framing.schema.byte_order
        return tuple(
            _Step(
                group, self._framing.layout(group.dimension, DIMENSION), order, version, group is self._group
            )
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


class Shape:
    """A quicker way than a `Reader`, for messages with the header and the dimensions of one that it has read."""

    __slots__ = ("_entry", "_marks", "_offsets", "root")

    def __init__(self, root: Layout) -> None:
        self.root = _quickest(root)  # of the data and the start
        self._entry = self.root
        self._marks: list[tuple[int, bytes]] = []  # each dimension, and how far it is from the start
        self._offsets: tuple[int, ...] = ()  # of the entries

    def read_entries(self, data: bytes, start: int, entries: list[Values]) -> bool:
        """Append them, if the message has this shape. The caller has checked its header, and that it is whole."""
        for offset, mark in self._marks:
            if not data.startswith(mark, start + offset):
                return False
        for offset in self._offsets:
            entries.append(self._entry(data, start + offset))
        return True


def shape_of(reader: Reader, data: bytes, start: int, block_length: int, version: int) -> Shape | None:
    """For a message that `reader` has read without fault. None if it needs a Cursor, or has a long group."""
    plan = reader._plan(block_length, version)
    if plan.steps is None:
        return None
    shape, at = Shape(plan.layout), block_length
    for step in plan.steps:
        length, count = step.unpack(data, start + at)
        if not 0 <= count <= 255 or length < (step.shortest if count else 0):
            return None
        shape._marks.append((at, data[start + at : start + at + step.size]))
        at += step.size
        if step.chosen and count:
            shape._entry = _quickest(reader._layout(length, version))
            shape._offsets = tuple(range(at, at + length * count, length))
        at += length * count
    return shape
