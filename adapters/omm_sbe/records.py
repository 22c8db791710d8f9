"""Reads the messages that are off the hot path into dictionaries, whichever fields the schema has."""

from collections.abc import Sequence
from typing import Any

from omm_sbe.keys import Key
from omm_sbe.plans import Reader
from omm_sbe.schema import Group, Schema, Template

Record = dict[Key, Any]


class RecordReader:
    """Like `Reader`, but a key that the template lacks is left out, nulls are None, and text is `str`."""

    def __init__(
        self,
        schema: Schema,
        template: Template,
        keys: Sequence[Key],
        group: str | int | None = None,
        entry_keys: Sequence[Key] = (),
    ) -> None:
        block = None if group is None else template.group(group)
        self._root = _present(template, keys)
        self._entry = _present(block, entry_keys) if block else {}
        self._read = Reader(schema, template, [*self._root], group if block else None, [*self._entry]).read

    def read(
        self, data: bytes, start: int, end: int, block: int, version: int
    ) -> tuple[Record, list[Record], int]:
        root, entries, stop = self._read(data, start, end, block, version)
        return _record(self._root, root), [_record(self._entry, entry) for entry in entries], stop


def _present(block: Template | Group, keys: Sequence[Key]) -> dict[Key, Any]:
    """The null value of each key that the block has."""
    fields = {key: block.field(key[0] if isinstance(key, tuple) else key) for key in keys}
    return {key: None if isinstance(key, tuple) else field.null for key, field in fields.items() if field}


def _record(nulls: dict[Key, Any], values: tuple[Any, ...]) -> Record:
    record: Record = {}
    for at, (key, null) in enumerate(nulls.items()):
        value = values[at]
        record[key] = text(value) if type(value) is bytes else None if value == null else value
    return record


def text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("latin-1").rstrip(" ")
