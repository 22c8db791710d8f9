"""A loaded dictionary."""

import os
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import SupportsIndex

import attrs

from omm.dictionary import files
from omm.dictionary.definitions import Borrowed, EnumTable, FieldDef
from omm.dictionary.draft import Draft
from omm.errors import UsageError
from omm.primitives import EnumValue

_unlisted_value = lru_cache(maxsize=1024)(EnumValue)


class Dictionary:
    """Immutable field definitions and enum tables. Get one from `Dictionary.load` or `Dictionary.builtin`.

    A key is an acronym, in its exact case, or a field id. `dictionary[key]` is a `FieldDef`, and raises `KeyError`
    for an unknown key. `key in dictionary` and `len(dictionary)` work too, and iteration gives the fields in
    the order of their ids.
    """

    def __init__(self, draft: Draft) -> None:
        if not isinstance(draft, Draft):
            raise UsageError("get a Dictionary from Dictionary.load(path) or Dictionary.builtin()")
        by_key = dict(draft.fields)
        fids = sorted([key for key in by_key if isinstance(key, int)])
        self.by_key: Mapping[str | int, FieldDef] = by_key
        self.borrowed: Mapping[int, Borrowed] = {}
        self._fields: Collection[FieldDef] = [by_key[fid] for fid in fids]
        self._tables: dict[str | int, EnumTable] = {}
        for fid, table in draft.tables.items():
            self._tables[fid] = table
            if fid in by_key:
                self._tables[by_key[fid].acronym] = table
        self._field_tags: Mapping[str, str] = dict(draft.field_tags)
        self._enum_tags: Mapping[str, str] = dict(draft.enum_tags)
        self._id = draft.id

    @staticmethod
    def load(*paths: str | os.PathLike[str]) -> "Dictionary":
        """Return one dictionary from files of either kind, in any order, and directories that hold the pair.

        Raises `DictionaryError`, with the file and line, at a bad line or where two files disagree.
        """
        if not paths:
            raise UsageError("name a dictionary file or directory, or use Dictionary.builtin()")
        return Dictionary(files.load(paths))

    @staticmethod
    @cache
    def builtin() -> "Dictionary":
        """Return the dictionary that comes with omm."""
        package = Path(__file__).parent
        in_wheel, in_checkout = package / "RDM", package.parents[1] / "etc" / "RDM"
        return Dictionary.load(in_wheel if in_wheel.is_dir() else in_checkout)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """Pickle the built-in dictionary by name, so that a pickled message stays small."""
        return (Dictionary.builtin, ()) if self is Dictionary.builtin() else super().__reduce_ex__(2)

    def __getitem__(self, key: str | int) -> FieldDef:
        return self.by_key[key]

    def __contains__(self, key: object) -> bool:
        return key in self.by_key

    def __len__(self) -> int:
        return len(self._fields)

    def __iter__(self) -> Iterator[FieldDef]:
        return iter(self._fields)

    def __repr__(self) -> str:
        return f"<Dictionary of {len(self)} fields, version {self.version!r}>"

    def get(self, key: str | int) -> FieldDef | None:
        """Return the field with this acronym or id, or `None`."""
        return self.by_key.get(key)

    def enum(self, key: str | int, number: int) -> EnumValue:
        """Return a field's value with this number. Its `display` is `None` if the table or number is unknown."""
        table = self.table(key)
        value = table.value(number) if table else None
        return _unlisted_value(int(number)) if value is None else value

    def enums(self, key: str | int) -> Mapping[int, EnumValue]:
        """Return a field's enum values in the order of their numbers. The mapping is empty if it has no table."""
        table = self.table(key)
        return table.values() if table else MappingProxyType({})

    def table(self, key: str | int) -> EnumTable | None:
        """Return a field's enum table as the codecs use it. This is not part of the API."""
        return self._tables.get(key)

    def table_users(self) -> dict[EnumTable, list[int]]:
        """Return each enum table, with the ids of the fields that share it. This is not part of the API."""
        users: dict[EnumTable, list[int]] = {}
        for key, table in self._tables.items():
            if isinstance(key, int):
                users.setdefault(table, []).append(key)
        return users

    def borrowing(self, borrowed: Mapping[int, Borrowed]) -> "Dictionary":
        """Return this with other dictionaries' fields under these keys. This is not part of the API."""
        return _Borrowing(self, borrowed, self._tables)

    def origin(self, key: int) -> tuple[int, int]:
        """Return the dictionary id and the field id under which a key is sent. This is not part of the API."""
        return self.borrowed[key][:2] if key in self.borrowed else (self._id or 1, key)

    @property
    def field_tags(self) -> Mapping[str, str]:
        """The `!tag` lines of the field files. Where several files have a tag, the first file's stands."""
        return MappingProxyType(self._field_tags)

    @property
    def enum_tags(self) -> Mapping[str, str]:
        """The `!tag` lines of the enum files."""
        return MappingProxyType(self._enum_tags)

    @property
    def version(self) -> str:
        """The `Version` tag of the fields, or `""` if there is none."""
        return self._field_tags.get("Version", "")

    @property
    def enum_version(self) -> str:
        """The `DT_Version` tag of the enum tables, or else their `Version`, or else `""`."""
        return self._enum_tags.get("DT_Version") or self._enum_tags.get("Version", "")

    @property
    def id(self) -> int:
        """The `DictionaryId` tag, or 0 if there is none."""
        return self._id


class _Borrowing(Dictionary):
    """A dictionary with some borrowed fields. It shares all else with its base, so it costs little to make."""

    def __init__(
        self, base: Dictionary, borrowed: Mapping[int, Borrowed], tables: dict[str | int, EnumTable]
    ) -> None:
        extra: dict[str | int, FieldDef] = {}
        for key, (_, _, field) in borrowed.items():
            if field is not None and field.acronym not in base and field.acronym not in extra:
                extra[key] = extra[field.acronym] = attrs.evolve(field, fid=key, ripple_to=None)
        self.by_key = ChainMap(extra, base.by_key)  # type: ignore[arg-type]  # The chain is never written to.
        self.borrowed = borrowed
        self._fields, self._tables, self._id = base, tables, base.id
        self._field_tags, self._enum_tags = base.field_tags, base.enum_tags
        self._base = base

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return Dictionary.borrowing, (self._base, self.borrowed)
