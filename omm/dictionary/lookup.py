"""A loaded dictionary."""

import os
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import Any, SupportsIndex

from omm.dictionary import files
from omm.dictionary.definitions import EnumTable, FieldDef
from omm.dictionary.draft import Draft
from omm.errors import UsageError
from omm.model.primitives import EnumValue

_unlisted = lru_cache(maxsize=1024)(EnumValue)


class Dictionary:
    """Field definitions and enum tables, by acronym or by id. Immutable; get one from `load` or `builtin`."""

    __slots__ = (
        "__weakref__",
        "_by_key",
        "_enum_tags",
        "_field_tags",
        "_fields",
        "_id",
        "_shipped",
        "_tables",
    )

    def __init__(self, draft: Draft) -> None:
        if not isinstance(draft, Draft):
            raise UsageError("get a Dictionary from Dictionary.load(path) or Dictionary.builtin()")
        by_key = self._by_key = dict(draft.fields)
        self._fields = [by_key[fid] for fid in sorted([key for key in by_key if isinstance(key, int)])]
        self._tables: dict[str | int, EnumTable] = {}
        for fid, table in draft.tables.items():
            self._tables[fid] = table
            if fid in by_key:
                self._tables[by_key[fid].acronym] = table
        self._field_tags = dict(draft.field_tags)
        self._enum_tags = dict(draft.enum_tags)
        self._id = draft.id
        self._shipped = False

    @staticmethod
    def load(*paths: str | os.PathLike[str]) -> "Dictionary":
        """One dictionary from files of either kind, in any order, and directories that hold the pair.

        Raises `DictionaryError`, with the file and line, at a bad line or where two files disagree.
        """
        if not paths:
            raise UsageError("name a dictionary file or directory, or use Dictionary.builtin()")
        return Dictionary(files.load(paths))

    @staticmethod
    @cache
    def builtin() -> "Dictionary":
        """The dictionary that comes with omm."""
        package = Path(__file__).parent
        folder = package / "RDM"  # where a wheel carries it
        dictionary = Dictionary.load(folder if folder.is_dir() else package.parents[1] / "etc" / "RDM")
        dictionary._shipped = True
        return dictionary

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return (_builtin, ()) if self._shipped else super().__reduce_ex__(2)

    def __getitem__(self, key: str | int) -> FieldDef:
        return self._by_key[key]

    def get(self, key: str | int) -> FieldDef | None:
        return self._by_key.get(key)

    def __contains__(self, key: object) -> bool:
        return key in self._by_key

    def __len__(self) -> int:
        return len(self._fields)

    def __iter__(self) -> Iterator[FieldDef]:
        """The fields, in the order of their ids."""
        return iter(self._fields)

    def __repr__(self) -> str:
        return f"<Dictionary of {len(self)} fields, version {self.version!r}>"

    def _origin(self, key: int) -> tuple[int, int]:
        """The dictionary id and the field id under which a key of a field list is sent."""
        return self._id or 1, key

    def origin(self, key: int) -> tuple[int, int]:
        return self._origin(key)

    @property
    def by_key(self) -> Mapping[str | int, FieldDef]:
        return self._by_key

    def table(self, key: str | int) -> EnumTable | None:
        return self._tables.get(key)

    def enum(self, key: str | int, number: int) -> EnumValue:
        """A field's value with this number. Its display is None if the table or the number is unknown."""
        table = self._tables.get(key)
        value = table.value(number) if table else None
        return _unlisted(int(number)) if value is None else value

    def enums(self, key: str | int) -> Mapping[int, EnumValue]:
        """A field's enum table, in the order of the numbers; empty if it has none."""
        table = self._tables.get(key)
        return table.values() if table else MappingProxyType({})

    @property
    def field_tags(self) -> Mapping[str, str]:
        """The `!tag` lines of the field files. Where several files have a tag, the first one's stands."""
        return MappingProxyType(self._field_tags)

    @property
    def enum_tags(self) -> Mapping[str, str]:
        """The `!tag` lines of the enum files."""
        return MappingProxyType(self._enum_tags)

    @property
    def version(self) -> str:
        """The version of the fields; empty if none is given."""
        return self._field_tags.get("Version", "")

    @property
    def enum_version(self) -> str:
        """The version of the enum tables, which is their DT_Version; empty if none is given."""
        return self._enum_tags.get("DT_Version") or self._enum_tags.get("Version", "")

    @property
    def id(self) -> int:
        """The DictionaryId; 0 if none is given."""
        return self._id


def _builtin() -> Dictionary:
    return Dictionary.builtin()
