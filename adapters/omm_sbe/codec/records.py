"""Reads the rarer messages into dictionaries, with whichever of the wanted fields a schema has."""

from collections.abc import Sequence
from typing import Any

from omm_sbe.codec.layout import Key, Values
from omm_sbe.codec.reader import Reader
from omm_sbe.schema import Block, Raw, Schema, Template

Record = dict[Key, Any]
"""Values by key. Only the schema says what type each has."""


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
