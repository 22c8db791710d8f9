"""Reads chosen fields of one template, as raw tuples or as dicts. `Reader.read` is the codec's steady-state path."""

from collections.abc import Sequence
from typing import Any

from omm_sbe.codec.layout import Key, Read, Values, find_group, find_slot, member_reader, slot_reader
from omm_sbe.codec.plan import Plan
from omm_sbe.schema import COUNTS, Block, Raw, Schema, Template

Record = dict[Key, Any]
"""Values by key. Only the schema says what type each has."""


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
        self._has_counts = any(map(schema.header.member, COUNTS))
        self._read_counts = member_reader(schema, schema.header, COUNTS)
        chosen = find_group(template, group, entry_fields)
        self._group = chosen.name if chosen else ""
        self._slots = [find_slot(template, key) for key in fields]
        self._entry_slots = [find_slot(chosen, key) for key in entry_fields] if chosen else []
        # Each version up to the schema's own has a plan, and readers of the root and of an entry.
        self._versions: dict[int, tuple[Plan, Read, Read]] = {}

    def read(
        self, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Values, list[Values], int]:
        """Read the message whose SBE header ends at `start`, and gave `block_length` and `version`.

        Return a tuple of the root's values, a list with a tuple for each entry, and the offset after the whole
        message. Values are in the order of their keys, and one that `version` lacks is `None`. Nothing is read from
        `end` on. Raises `DecodeError`.
        """
        plan, read_root, read_entry = self._versions.get(version) or self._prepare(version)
        counts: Values = ()
        if self._has_counts and self._schema.header.size <= start <= len(data):
            counts = self._read_counts(data, start - self._schema.header.size)
        if end > len(data):
            end = len(data)
        tail, stop = plan.walk(data, start, end, block_length, counts)
        entries = []
        if self._group in tail:
            for at in tail[self._group][0]:
                entries.append(read_entry(data, at))
        return read_root(data, start), entries, stop

    def _prepare(self, version: int) -> tuple[Plan, Read, Read]:
        schema, version = self._schema, min(version, self._schema.version)
        if version not in self._versions:
            self._versions[version] = (
                Plan(schema, version, self.template.name, self.template),
                slot_reader(schema.byte_order, self._slots, version),
                slot_reader(schema.byte_order, self._entry_slots, version),
            )
        return self._versions[version]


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
