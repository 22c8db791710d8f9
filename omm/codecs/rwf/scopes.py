"""Makes containers from frames, by the dictionary that is in force. A decoded payload keeps its scope for ever."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import attrs

from omm import model
from omm.codecs.errors import WireError
from omm.codecs.rwf import framing, views_and_batches
from omm.codecs.rwf.contents import DecodedEntries, DecodedFields, DecodedValues, Original
from omm.codecs.rwf.irregular import sort_out
from omm.codecs.rwf.primitives import READERS, read_primitive
from omm.codecs.rwf.sets import Layout, Sets
from omm.dictionary import Borrowed, Dictionary
from omm.domains import SetDefinitions
from omm.errors import UsageError
from omm.model import DataType, FieldList, Message, Table, Value

STANDARD = 1  # the id of the dictionary of the standard fields
_MOST_SCOPES = 64
_DATA_TYPES = {int(each): each for each in DataType}
_Reader = Callable[[bytes], Value]


def global_sets(definitions: Iterable[SetDefinitions]) -> Sets:
    """Sort definitions into those of field lists and those of element lists. An empty set serves for both."""
    fields: dict[int, Layout[Any]] = {}
    elements: dict[int, Layout[Any]] = {}
    for each in definitions:
        for number, layout in each.sets.items():
            if not layout or isinstance(layout[0][0], int):
                fields[number] = layout
            if not layout or isinstance(layout[0][0], str):
                elements[number] = layout
    return Sets(fields, elements)


class Scopes:
    """All the dictionaries and global sets of a connection. When one of them changes, this is replaced whole."""

    def __init__(self, dictionaries: Mapping[int, Dictionary], sets: Sets) -> None:
        self.dictionaries = dict(dictionaries)
        self.sets = sets
        self.framer = framing.Framer(sets)
        self._scopes: dict[int, Scope] = {}
        self._variants: dict[Dictionary, Scopes] = {}

    def with_standard(self, standard: Dictionary) -> "Scopes":
        """Return the same scopes, but with this dictionary for the standard fields."""
        if standard not in self._variants:
            self._variants[standard] = Scopes({**self.dictionaries, STANDARD: standard}, self.sets)
        return self._variants[standard]

    def __getitem__(self, dictionary_id: int) -> "Scope":
        dictionary_id = dictionary_id or STANDARD
        scope = self._scopes.get(dictionary_id)
        if scope is None:
            if len(self._scopes) >= _MOST_SCOPES:
                self._scopes = {}
            scope = self._scopes[dictionary_id] = Scope(self, dictionary_id, self.dictionary(dictionary_id))
        return scope

    def dictionary(self, dictionary_id: int) -> Dictionary:
        found = self.dictionaries.get(dictionary_id)
        if found is None and dictionary_id == STANDARD:
            found = self.dictionaries.get(0)
        # An empty dictionary leaves every field as bytes, where another's types would give false values.
        return Dictionary.empty(dictionary_id) if found is None else found


class Scope:
    """One dictionary of a connection, in force for every field list that does not name another."""

    def __init__(self, scopes: Scopes, dictionary_id: int, dictionary: Dictionary) -> None:
        self._scopes = scopes
        self._id = dictionary_id
        self.dictionary = dictionary
        self._readers: dict[int, _Readers] = {}  # by the depth of the list
        # Bytes are portable if they mean the same to a peer that knows nothing of this connection.
        self._is_portable = dictionary_id == STANDARD and not any(scopes.sets)

    def fill(self, message: Message, frame: framing.MessageFrame) -> Message:
        """Give a message that has only its header the attributes and the payload of its frame."""
        message.attributes, message.payload = self._value(frame.attributes), self._value(frame.payload)
        if isinstance(message, (model.Request, model.Close)):
            views_and_batches.from_payload(message, frame.header.flags)
        return message

    def _value(self, frame: framing.Frame) -> Value:
        match frame:
            case None:
                return None
            case framing.FieldFrame():
                own = self if frame.dictionary_id is None else self._scopes[frame.dictionary_id]
                return own.field_list(frame, self._is_portable and frame.set_members is None)
            case framing.TableFrame():
                return self._table(frame)
            case framing.ElementFrame():
                return self._element_list(frame)
            case framing.MessageFrame():
                return self.fill(frame.header.message(), frame)
        return frame

    def field_list(self, frame: framing.FieldFrame, is_portable: bool) -> FieldList:
        """Make a field list that uses this dictionary. If it `is_portable`, the encoder may reuse its bytes."""
        if frame.set_members is not None or not frame.index.is_regular():
            return self._irregular_field_list(frame, is_portable)
        original = Original(frame.data, self.dictionary, frame.number) if is_portable else None
        values = DecodedFields(frame.index, self._readers_at(frame.depth), original)
        return FieldList.from_ids(values, self.dictionary, frame.number)

    def _irregular_field_list(self, frame: framing.FieldFrame, is_portable: bool) -> FieldList:
        members = [*(frame.set_members or ()), *((fid, 0, data) for fid, data in frame.index.entries())]
        values, borrowed = DecodedValues(), {}
        for key, entry in sort_out(members, self._id, self._scopes.dictionary).items():
            home = self._scopes[entry.dictionary_id]
            values[key] = home.read_member(entry.fid, entry.set_type, entry.data, frame.depth)
            if entry.dictionary_id != self._id:
                borrowed[key] = Borrowed(entry.dictionary_id, entry.fid, home.dictionary.get(entry.fid))
        dictionary = self.dictionary.borrowing(borrowed) if borrowed else self.dictionary
        values.original = Original(frame.data, dictionary, frame.number) if is_portable else None
        return FieldList.from_ids(values, dictionary, frame.number)

    def read_member(self, fid: int, set_type: int, data: bytes, depth: int) -> Value:
        """Read one field of an irregular list. `set_type` is the type that a set gives the field, or 0."""
        field = self.dictionary.get(fid)
        if field is None or set_type in (0, field.type):
            return self._readers_at(depth)[fid](data) if data else None
        # The set's type says what the bytes are, and the dictionary's type says what the user expects.
        if set_type in framing.FRAMED:
            value = self._read_nested(set_type, depth, data)
        else:
            value = read_primitive(set_type, data)
        if not isinstance(value, bytes):
            with suppress(UsageError):
                return model.convert(value, field, self.dictionary)
        return value

    def _readers_at(self, depth: int) -> "_Readers":
        if depth not in self._readers:
            self._readers[depth] = _Readers(self.dictionary, self._read_nested, depth)
        return self._readers[depth]

    def _read_nested(self, data_type: int, depth: int, data: bytes) -> Value:
        """Read the container in a field of a list at this depth. If it is malformed, the field stays bytes."""
        try:
            return self._value(self._scopes.framer.payload(data_type, data, depth + 1))
        except WireError:
            return data

    def _element_list(self, frame: framing.ElementFrame) -> model.ElementList:
        values = DecodedValues((name, self._value(value)) for name, _, value in frame.elements)
        if self._is_portable and not frame.has_set:
            values.original = Original(frame.data, None, frame.number)
        types = {name: _DATA_TYPES.get(number) or DataType.BUFFER for name, number, _ in frame.elements}
        return model.ElementList.from_typed(values, types, frame.number)

    def _table(self, frame: framing.TableFrame) -> Table:
        summary = self._value(frame.summary)
        entries = DecodedEntries(frame, summary, self._entry, self._is_portable)
        match frame.data_type:
            case DataType.MAP:
                return model.Map(
                    entries, summary, _DATA_TYPES[frame.key_type], frame.hint, frame.key_field_id
                )
            case DataType.SERIES:
                return model.Series(entries, summary, frame.hint)
            case DataType.VECTOR:
                return model.Vector(entries, summary, frame.sortable, frame.hint)
        return model.FilterList(entries, frame.hint)

    def _entry(self, frame: framing.TableFrame, row: framing.Row) -> object:
        inner, action, place, permission_data = row
        value = self._value(inner)
        if isinstance(place, bytes):
            key = read_primitive(frame.key_type, place)
            return model.MapEntry(model.MapAction(action), key, value, permission_data)
        if frame.data_type == DataType.VECTOR:
            return model.VectorEntry(model.VectorAction(action), place, value, permission_data)
        if frame.data_type == DataType.FILTER_LIST:
            return model.FilterEntry(model.FilterAction(action), place, value, permission_data)
        return value


@attrs.define(eq=False)
class _Readers(dict[int, _Reader]):
    """The reader of each field of a dictionary, for the lists at one depth. It is found when the field is first met."""

    _dictionary: Dictionary
    _read_nested: Callable[[int, int, bytes], Value]
    _depth: int

    def __missing__(self, fid: int) -> _Reader:
        field = self._dictionary.get(fid)
        if field is None:
            return bytes
        if field.type in framing.FRAMED:
            self[fid] = partial(self._read_nested, field.type, self._depth)
        elif field.type is DataType.ENUM:
            self[fid] = partial(self._read_enum, fid)
        else:
            self[fid] = READERS.get(field.type, bytes)
        return self[fid]

    def _read_enum(self, fid: int, data: bytes) -> Value:
        return self._dictionary.enum(fid, int.from_bytes(data)) if len(data) <= 2 else data
