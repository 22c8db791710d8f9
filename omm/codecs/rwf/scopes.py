"""What bytes are read by: dictionaries and global sets. A decoded payload keeps those of its own time."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any, SupportsIndex, cast

import attrs

from omm.codecs.rwf import kinds
from omm.codecs.rwf.in_place import Finder, ScopeSlots
from omm.codecs.rwf.primitives import READERS, Reader, read_raw
from omm.codecs.rwf.sets import Sets
from omm.dictionary import Dictionary, FieldDef
from omm.dictionary.draft import Draft
from omm.domains.set_definitions import SetDefinitions

STANDARD = 1  # the id of the standard fields
STRIDE = 100_000  # between dictionaries, in the id of a borrowed field whose own id is taken
_MOST_SCOPES = 64


class Tables:
    """All of a connection's dictionaries and global sets. It is replaced, never changed."""

    __slots__ = ("_scopes", "_variants", "dictionaries", "element_sets", "field_sets")

    def __init__(self, dictionaries: Mapping[int, Dictionary], definitions: Iterable[SetDefinitions]) -> None:
        self.dictionaries = dict(dictionaries)
        self.field_sets: Sets = {}
        self.element_sets: Sets = {}
        self._scopes: dict[int, Scope] = {}
        self._variants: dict[Dictionary, Tables] = {}
        for each in definitions:
            for number, layout in each.sets.items():
                if not layout or isinstance(layout[0][0], str):
                    self.element_sets[number] = layout
                if not layout or not isinstance(layout[0][0], str):
                    self.field_sets[number] = layout

    def with_standard(self, standard: Dictionary) -> "Tables":
        """The same, but for the standard fields."""
        if standard not in self._variants:
            variant = self._variants[standard] = Tables({**self.dictionaries, STANDARD: standard}, ())
            variant.field_sets, variant.element_sets = self.field_sets, self.element_sets
        return self._variants[standard]

    def scope(self, dictionary_id: int) -> "Scope":
        dictionary_id = dictionary_id or STANDARD
        scope = self._scopes.get(dictionary_id)
        if scope is None:
            if len(self._scopes) >= _MOST_SCOPES:
                self._scopes = {}
            scope = self._scopes[dictionary_id] = Scope(self, dictionary_id, self._dictionary(dictionary_id))
        return scope

    def _dictionary(self, dictionary_id: int) -> Dictionary:
        found = self.dictionaries.get(dictionary_id)
        if found is None and dictionary_id == STANDARD:
            found = self.dictionaries.get(0)
        # An empty one leaves every field raw, where another's types would give false values.
        if found is None:
            draft = Draft()
            draft.id = dictionary_id
            found = Dictionary(draft)
        return found


class Scope(ScopeSlots):
    """One dictionary in force, with a reader for each field that has been met."""

    __slots__ = ("portable", "tables")

    def __init__(self, tables: Tables, dictionary_id: int, dictionary: Dictionary) -> None:
        self.tables = tables
        self.id = dictionary_id
        self.dictionary = dictionary
        self.finders = {}
        self.readers = {}
        # Whether bytes read here mean the same to a peer that knows nothing of this connection.
        self.portable = dictionary_id == STANDARD and not tables.field_sets and not tables.element_sets

    def reader(self, fid: int) -> Reader | None:
        """None for a field that holds a container."""
        field = self.dictionary.get(fid)
        if field is None:
            return read_raw
        if field.type in kinds.FRAMED:
            return None
        read = _Enums(self.dictionary, fid).read if field.type == kinds.ENUM else READERS[field.type]
        self.readers[fid] = read
        if field.type != kinds.RMTES:  # Texts that come twice are joined.
            finder = Finder(fid.to_bytes(2, signed=True), None if field.type == kinds.REAL else read)
            self.finders[fid] = finder
            if self.dictionary[field.acronym].fid == fid:
                self.finders[field.acronym] = finder
        return read


class _Enums:
    __slots__ = ("_dictionary", "_fid")

    def __init__(self, dictionary: Dictionary, fid: int) -> None:
        self._dictionary = dictionary
        self._fid = fid

    def read(self, data: bytes) -> Any:
        return self._dictionary.enum(self._fid, int.from_bytes(data)) if len(data) < 3 else data


class Mixed(Dictionary):
    """The dictionary of a list in which field id 0 brought in other dictionaries' fields."""

    __slots__ = ("_base", "borrowed")

    def __init__(self, base: Dictionary, borrowed: dict[int, tuple[int, int, FieldDef | None]]) -> None:
        """`borrowed` has, by its id in the list, each such field's dictionary id, own id and definition."""
        for name in "_enum_tags", "_field_tags", "_fields", "_id", "_tables":
            setattr(self, name, getattr(base, name))
        self._shipped = False
        self._base = base
        self.borrowed = borrowed
        extra: dict[str | int, FieldDef] = {}
        for key, (_, _, field) in borrowed.items():
            if field is not None and field.acronym not in base and field.acronym not in extra:
                extra[key] = extra[field.acronym] = attrs.evolve(field, fid=key, ripple_to=None)
        self._by_key = cast("dict[str | int, FieldDef]", ChainMap(extra, base._by_key))

    def _origin(self, key: int) -> tuple[int, int]:
        return self.borrowed[key][:2] if key in self.borrowed else self._base._origin(key)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return Mixed, (self._base, self.borrowed)
