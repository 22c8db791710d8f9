"""Reads the messages that are off the hot path into dictionaries, whichever fields the schema has."""

from collections.abc import Sequence
from typing import Any

from omm_sbe.codec.keys import Key
from omm_sbe.codec.plans import Reader
from omm_sbe.schema import Group, Schema, Template

Record = dict[Key, Any]


class RecordReader:
    """Like `Reader`, but a key that the template lacks is left out, nulls are None, and text is `str`."""

    __slots__ = ("_entry", "_reader", "_root")

    def __init__(
        self,
        schema: Schema,
        template: Template,
        keys: Sequence[Key],
        group: str | int | None = None,
        entry_keys: Sequence[Key] = (),
    ) -> None:
        block = None if group is None else template.group(group)
        self._root = present(template, keys)
        self._entry = present(block, entry_keys) if block else []
        keys, entry_keys = ([key for key, _ in each] for each in (self._root, self._entry))
        self._reader = Reader(schema, template, keys, group if block else None, entry_keys)

    def read(
        self, data: bytes, start: int, end: int, block: int, version: int
    ) -> tuple[Record, list[Record], int]:
        root, entries, stop = self._reader.read(data, start, end, block, version)
        return record_of(self._root, root), [record_of(self._entry, entry) for entry in entries], stop


def present(block: Template | Group, keys: Sequence[Key]) -> list[tuple[Key, Any]]:
    """Each key that the block has, with its null value."""
    fields = {key: block.field(key[0] if isinstance(key, tuple) else key) for key in keys}
    return [(key, None if isinstance(key, tuple) else field.null) for key, field in fields.items() if field]


def record_of(nulls: list[tuple[Key, Any]], values: tuple[Any, ...]) -> Record:
    record: Record = {}
    for at, (key, null) in enumerate(nulls):
        value = values[at]
        record[key] = text(value) if type(value) is bytes else None if value == null else value
    return record


def text(raw: bytes) -> str:
    if len(raw) == 1 and raw[0] > 32:
        return chr(raw[0])
    return raw.partition(b"\0")[0].decode("latin-1").rstrip(" ")
