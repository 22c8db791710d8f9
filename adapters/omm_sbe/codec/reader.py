"""Reads chosen fields of one template, as raw tuples or as dicts. `Reader.read` is the codec's steady-state path."""

from collections.abc import Sequence
from typing import Any

import attrs

from omm_sbe.codec.cursor import Cursor
from omm_sbe.codec.layout import Key, Layout, Values, find_group, find_slot
from omm_sbe.codec.plan import BlockPlan, plan_block, plan_framing, sent_parts
from omm_sbe.schema import Block, Raw, Schema, Template

Record = dict[Key, Any]
"""Values by key. Only the schema says what type each has."""


@attrs.frozen
class _ReadPlan:
    """How to read the chosen fields from one version of the template."""

    message: BlockPlan
    root: Layout
    group: int | None  # the index of the chosen group among those that this version sends
    entry: Layout


class Reader:
    """Reads chosen root fields of a template, and chosen fields of the entries of one of its groups.

    A field or a group is given by its name or its FIX tag, and a member of a composite as `(field, "member")`. A key
    that the template lacks raises `SourceError`. Fields that are listed in the order of the wire are read fastest.

    Values are raw. Text and arrays are `bytes`, padding included. A set or an integer enum is an `int`, a decimal is
    its mantissa, and a null is the number that stands for it.

    - `template`: the template that it reads.
    """

    def __init__(
        self,
        schema: Schema,
        template: Template,
        fields: Sequence[Key],
        group: str | int | None = None,
        entry_fields: Sequence[Key] = (),
    ) -> None:
        self.template = template
        self._schema = schema
        self._framing = plan_framing(schema)
        self._group = find_group(template, group, entry_fields)
        self._slots = [find_slot(template, key) for key in fields]
        self._entry_slots = [find_slot(self._group, key) for key in entry_fields] if self._group else []
        self._plans: dict[int, _ReadPlan] = {}  # by version, up to the schema's own

    def read(
        self, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Values, list[Values], int]:
        """Read the message whose SBE header ends at `start`, and gave `block_length` and `version`.

        Return a tuple of the root's values, a list with a tuple for each entry, and the offset after the whole
        message. Values are in the order of their keys, and one that `version` lacks is `None`. Nothing is read from
        `end` on. Raises `DecodeError`.
        """
        plan = self._plans.get(version) or self._plan(min(version, self._schema.version))
        framing, groups, fields = self._framing, None, None
        if framing.header_has_counts and framing.header.size <= start <= len(data):
            groups, fields = framing.header.layout.read(data, start - framing.header.size)[-2:]
        cursor = Cursor(framing, data, start, min(end, len(data)), version)
        found = cursor.take_block(plan.message, block_length, groups, fields).groups
        entries = []
        if plan.group is not None and plan.group < len(found):
            read_entry = plan.entry.read
            for at in found[plan.group].starts:
                entries.append(read_entry(data, at))
        return plan.root.read(data, start), entries, cursor.at

    def _plan(self, version: int) -> _ReadPlan:
        if version not in self._plans:
            order, (groups, _) = self._schema.byte_order, sent_parts(self.template, version)
            self._plans[version] = _ReadPlan(
                plan_block(self._schema, self.template, version),
                Layout(order, self._slots, version),
                groups.index(self._group) if self._group and self._group in groups else None,
                Layout(order, self._entry_slots, version),
            )
        return self._plans[version]


class RecordReader:
    """Works like `Reader`, but gives dicts. A key that the template lacks is left out, a null is None, text is str."""

    def __init__(
        self,
        schema: Schema,
        template: Template,
        keys: Sequence[Key],
        group: str | int | None = None,
        entry_keys: Sequence[Key] = (),
    ) -> None:
        block = None if group is None else template.group(group)
        self._root = _nulls(template, keys)
        self._entry = _nulls(block, entry_keys) if block else {}
        self._reader = Reader(schema, template, list(self._root), group if block else None, list(self._entry))

    def read(
        self, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Record, list[Record], int]:
        root, entries, stop = self._reader.read(data, start, end, block_length, version)
        return _record(self._root, root), [_record(self._entry, entry) for entry in entries], stop


def _nulls(block: Block, keys: Sequence[Key]) -> dict[Key, Raw | None]:
    """Map each key that the block has to its null value. A member of a composite is never null."""
    fields = {key: block.field(key[0] if isinstance(key, tuple) else key) for key in keys}
    return {key: None if isinstance(key, tuple) else field.null for key, field in fields.items() if field}


def _record(nulls: dict[Key, Raw | None], values: Values) -> Record:
    return {
        key: _text(value) if type(value) is bytes else None if value == null else value
        for (key, null), value in zip(nulls.items(), values, strict=True)
    }


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("latin-1").rstrip(" ")
