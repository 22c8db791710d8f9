"""Gives the fields of a list their values, by the dictionary in force. A decoded list keeps its scope for ever."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import attrs

from omm.codecs.rwf._kernels import FieldReader
from omm.codecs.rwf.contents import DecodedValues
from omm.codecs.rwf.irregular import Field, sort_out
from omm.codecs.rwf.primitives import CONTAINERS, READERS
from omm.codecs.rwf.sets import Member, Sets
from omm.dictionary import Borrowed, Dictionary, Draft
from omm.errors import UsageError
from omm.model import FieldList, Value, convert
from omm.primitives import DataType

STANDARD = 1  # the id of the dictionary of the standard fields
PAYLOAD_DEPTH = 2  # The message itself is at the depth 1.
_MOST_SCOPES = 64
_Reader = Callable[[bytes], Value]


@attrs.define(eq=False)
class Scopes(dict[int, "Scope"]):
    """The scope of each dictionary id on a connection. When a dictionary or a set changes, this is replaced whole."""

    dictionaries: Mapping[int, Dictionary]
    sets: Sets
    read_nested: Callable[["Scope", int, int, bytes], Value]  # the parser, for a field that holds a container
    _variants: dict[Dictionary, "Scopes"] = attrs.field(init=False, factory=dict)

    def with_standard(self, standard: Dictionary) -> "Scopes":
        """Return the same scopes, but with this dictionary for the standard fields."""
        if standard not in self._variants:
            dictionaries = {**self.dictionaries, STANDARD: standard}
            self._variants[standard] = Scopes(dictionaries, self.sets, self.read_nested)
        return self._variants[standard]

    def __missing__(self, dictionary_id: int) -> "Scope":
        if len(self) >= _MOST_SCOPES:
            self.clear()
        scope = self[dictionary_id] = Scope(self, dictionary_id or STANDARD)
        return scope


class Scope:
    """One dictionary of a connection."""

    def __init__(self, scopes: Scopes, dictionary_id: int) -> None:
        found = scopes.dictionaries.get(dictionary_id)
        if found is None and dictionary_id == STANDARD:
            found = scopes.dictionaries.get(0)
        # An empty dictionary leaves every field as bytes, where another's types would give false values.
        self.dictionary = Dictionary(Draft(dictionary_id)) if found is None else found
        self.scopes = scopes
        # Bytes are portable if they mean the same to a peer that knows nothing of this connection.
        self.is_portable = dictionary_id == STANDARD and not any(scopes.sets)
        self._id = dictionary_id
        self._readers: dict[int, tuple[_Readers, FieldReader]] = {}  # by the depth of the list
        # These read a payload that is a list, and the lists in a payload that is a map.
        self.readers = self.reader_at(PAYLOAD_DEPTH), self.reader_at(PAYLOAD_DEPTH + 1)

    def reader_at(self, depth: int) -> FieldReader:
        """Return the reader of the regular lists at this depth."""
        return self._readers_at(depth)[1]

    def irregular_list(
        self, members: list[Member[int]], number: int | None, depth: int, data: bytes | None
    ) -> FieldList:
        """Make a list whose fields are all read at once. The encoder may reuse `data`, unless that is None."""
        values, borrowed = DecodedValues(data, self.dictionary, number), {}
        for key, entry in sort_out(members, self._id, lambda each: self.scopes[each].dictionary).items():
            home = self.scopes[entry.dictionary_id]
            values[key] = home.read_member(entry, depth) if entry.data else None
            if entry.dictionary_id != self._id:
                borrowed[key] = Borrowed(entry.dictionary_id, entry.fid, home.dictionary.get(entry.fid))
        values.dictionary = dictionary = self.dictionary.borrowing(borrowed) if borrowed else self.dictionary
        return FieldList.from_ids(values, dictionary, number)

    def read_member(self, entry: Field, depth: int) -> Value:
        """Read one field of an irregular list."""
        _, fid, set_type, data = entry
        field, readers = self.dictionary.get(fid), self._readers_at(depth)[0]
        if field is None or set_type in (0, field.type):
            return readers[fid](data)
        # The set's type says what the bytes are, and the dictionary's type says what the user expects.
        value = readers.of_type(set_type)(data)
        if not isinstance(value, bytes):
            with suppress(UsageError):
                return convert(value, field, self.dictionary)
        return value

    def _readers_at(self, depth: int) -> tuple["_Readers", FieldReader]:
        if depth not in self._readers:
            readers = _Readers(self, depth)
            self._readers[depth] = readers, FieldReader(self.dictionary, readers)
        return self._readers[depth]


@attrs.define(eq=False)
class _Readers(dict[int, _Reader]):
    """The reader of each field of a scope, for the lists at one depth. It is found when the field is first met."""

    _scope: Scope
    _depth: int

    def of_type(self, data_type: int) -> _Reader:
        if data_type in CONTAINERS:
            return partial(self._scope.scopes.read_nested, self._scope, data_type, self._depth)
        return READERS.get(data_type, bytes)

    def __missing__(self, fid: int) -> _Reader:
        field = self._scope.dictionary.get(fid)
        if field is None:
            return bytes
        self[fid] = partial(self._enum, fid) if field.type is DataType.ENUM else self.of_type(field.type)
        return self[fid]

    def _enum(self, fid: int, data: bytes) -> Value:
        return self._scope.dictionary.enum(fid, int.from_bytes(data)) if len(data) <= 2 else data
