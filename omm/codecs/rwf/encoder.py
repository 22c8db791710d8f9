"""Turns messages into bytes."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from omm import model
from omm.codecs.errors import MAX_DEPTH, TOO_DEEP
from omm.codecs.rwf import lengths, parser, primitives, views_and_batches
from omm.codecs.rwf._kernels import RwfWriter, original_bytes
from omm.codecs.rwf._kernels.writer import EncodeUpdate, Key
from omm.codecs.rwf.arrays import write_array
from omm.codecs.rwf.contents import DecodedEntries
from omm.codecs.rwf.headers import MAX_BYTES, write_header
from omm.codecs.rwf.irregular import home_of
from omm.codecs.rwf.lengths import BYTE
from omm.codecs.rwf.primitives import REFUSALS, refusal
from omm.codecs.rwf.scopes import STANDARD
from omm.errors import UsageError
from omm.model import FieldList, Message, Table, Update
from omm.primitives import DataType, Misfit, rmtes

_FIELD_ID = struct.Struct(">h").pack
_NO_ID = "it came by name, and has no id: give the gateway a dictionary that has it"


def encode(message: Message, minor_version: int = 1) -> bytes:
    """Encode a message in RWF 14.`minor_version`, or raise `UsageError` with the name of a value that does not fit.

    RWF 14.0 gets times that are cut to the millisecond. The service goes only as `service_id`.
    """
    encoder = ENCODERS[bool(minor_version)]
    if type(message) is Update and message.filter is None:
        key = message.name, None, message.service_id, message.name_type
        return encoder.kernel.update(message, message.domain, key)
    if not isinstance(message, Message):
        raise UsageError(f"a {type(message).__name__} is no message")
    return encoder.outermost(message)


def update_encoder(minor_version: int = 1) -> EncodeUpdate:
    """Return a function that encodes an update as if it had the given domain and key, and no filter."""
    return ENCODERS[bool(minor_version)].kernel.update


@attrs.define
class Encoder:
    """Writes containers in one version of RWF. Each method is given the depth at which its container lies."""

    _writers: Mapping[int, primitives.Writer]
    # The bytes of a decoded container may hold times that are too fine for RWF 14.0, so only later versions reuse them.
    _fine_times: bool
    kernel: RwfWriter = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.kernel = RwfWriter(self._writers, self._fine_times, self._update)

    def outermost(self, message: Message) -> bytes:
        data = self.message(message, 1)
        if len(data) > MAX_BYTES:
            raise UsageError(f"a message of {len(data)} bytes passes the limit of {MAX_BYTES}")
        return data

    def _update(self, update: Update, domain: int, key: Key) -> bytes:
        own = model.replaced(update, domain=domain, filter=None)
        own.name, own.service, own.service_id, own.name_type = key
        return self.outermost(own)

    def message(self, message: Message, depth: int) -> bytes:
        flags, payload, attributes = 0, message.payload, b""
        if message.attributes is not None:
            try:
                data_type = _payload_type(message.attributes)
                data = self._value(data_type, message.attributes, depth + 1)
                attributes = lengths.container_type(data_type) + lengths.bytes15(data)
            except REFUSALS as error:
                raise refusal("attributes", error, message.attributes) from None
        try:
            if isinstance(message, (model.Request, model.Close)):
                flags, payload = views_and_batches.into_payload(message)
            data_type = _payload_type(payload)
            usual = DataType.FILTER_LIST if message.domain == model.Domain.SOURCE else DataType.FIELD_LIST
            body = self._value(data_type, payload, depth + 1, usual)
        except REFUSALS as error:
            raise refusal("payload", error, payload) from None
        return write_header(message, flags, data_type, attributes) + body

    def _value(self, data_type: int, value: object, depth: int, usual: int = DataType.FIELD_LIST) -> bytes:
        """Write a value of any type, with no length before it. `bytes` go out as they are, whatever the type.

        A map that is empty, or that only deletes, says that it holds the `usual` type. The vendor's libraries ignore
        a directory message whose maps name any other type than the RDM's.
        """
        if value is None:
            return b""
        if isinstance(value, bytes):
            return _misfit(value, data_type) if isinstance(value, Misfit) else value
        if data_type not in primitives.CONTAINERS:
            return self._writers.get(data_type, primitives.write_raw)(value)
        if not isinstance(value, model.Container) or value.data_type != data_type:
            raise TypeError
        if isinstance(value, model.Array):
            return write_array(value, self._writers)
        if depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        # The kernel knows nothing of the depth, so it is given no map whose lists would lie too deep.
        if depth < MAX_DEPTH and usual == DataType.FIELD_LIST:
            data = self.kernel.container(value)
        else:
            data = original_bytes(value) if self._fine_times else None
        if data is not None:
            return data
        if isinstance(value, FieldList):
            return self._field_list(value, depth)
        if isinstance(value, Table):
            return self._table(value, depth, usual)
        if isinstance(value, model.ElementList):
            return self._element_list(value, depth)
        assert isinstance(value, Message)
        return self.message(value, depth)

    def _field_list(self, fields: FieldList, depth: int) -> bytes:
        dictionary, entries = fields.dictionary, []
        in_force = own_id = dictionary.id or STANDARD
        for key, value in fields.values_by_id.items():
            field = dictionary.by_key.get(key)
            try:
                if isinstance(key, str):
                    raise ValueError(_NO_ID)
                if key in dictionary.borrowed:
                    dictionary_id, fid, field = dictionary.borrowed[key]
                else:
                    dictionary_id, fid = home_of(key, own_id) if field is None else (own_id, key)
                if dictionary_id != in_force:
                    entries.append(_FIELD_ID(0) + lengths.bytes16(primitives.write_int(dictionary_id)))
                    in_force = dictionary_id
                data_type = model.type_of(value) if field is None else field.type
                entries.append(_FIELD_ID(fid) + lengths.bytes16(self._value(data_type, value, depth + 1)))
            except REFUSALS as error:
                raise refusal(f"field {key if field is None else field.acronym}", error, value) from None
        has_info = fields.number is not None or own_id != STANDARD
        return _list(lengths.i15(own_id) + lengths.i16(fields.number or 0) if has_info else None, entries)

    def _element_list(self, elements: model.ElementList, depth: int) -> bytes:
        entries = []
        for name, value in elements.values_by_name.items():
            try:
                data_type = elements.type_of(name)
                if data_type is DataType.NO_DATA and value is not None:
                    raise TypeError
                head = lengths.bytes15(lengths.bytes_of(name)) + BYTE[data_type]
                entries.append(head + self._sized(data_type, value, depth + 1))
            except REFUSALS as error:
                raise refusal(f"element {name!r}", error, value) from None
        return _list(None if elements.number is None else lengths.i16(elements.number), entries)

    def _table(self, table: Table, depth: int, usual: int) -> bytes:
        if isinstance(table, model.Map) and table.key_type not in primitives.PRIMITIVES:
            raise ValueError(f"a map's keys are primitives, not {table.key_type}")
        content = _content(table, usual if isinstance(table, model.Map) else DataType.FIELD_LIST)
        parts = [self._head(table, content, depth)]
        entries: Sequence[Any] = table.entries
        for number, entry in enumerate(entries):
            try:
                if isinstance(table, model.Series):
                    parts.append(self._sized(content, entry, depth + 1))
                else:
                    parts.append(self._entry(table, entry, content, depth + 1))
            except REFUSALS as error:
                if isinstance(table, model.Series):
                    raise refusal(f"row {number}", error, entry) from None
                culprit = entry.key if isinstance(entry, model.MapEntry) else entry.value
                raise refusal(f"entry {model.place_of(entry)[1]!r:.40}", error, culprit) from None
        return b"".join(parts)

    def _head(self, table: Table, content: int, depth: int) -> bytes:
        """Write a table as far as the count of its entries."""
        kind, flags, data = parser.TABLES[table.data_type], 0, lengths.container_type(content)
        if isinstance(table, model.Map):
            data = BYTE[table.key_type] + data
            if table.key_field_id is not None:
                flags, data = kind.key_field, data + lengths.i16(table.key_field_id)
        if isinstance(table, model.Vector) and table.sortable:
            flags |= kind.sortable
        if not isinstance(table, model.Series) and any(entry.permission_data is not None for entry in table):
            flags |= kind.permissions
        if (summary := model.summary_of(table)) is not None:
            flags |= kind.summary
            try:
                data += lengths.bytes15(self._value(content, summary, depth + 1))
            except REFUSALS as error:
                raise refusal("summary", error, summary) from None
        write_hint, write_count, most = lengths.u30, lengths.u16, 0xFFFF
        if isinstance(table, model.FilterList):
            write_hint, write_count, most = lengths.u8, lengths.u8, 0xFF
        if isinstance(table, model.Series) and content == DataType.NO_DATA:
            most = parser.MAX_EMPTY_ROWS
        if len(table) > most:
            raise ValueError(f"a {table.data_type} holds up to {most} entries; send it in parts")
        if table.total_count_hint is not None:
            flags, data = flags | kind.hint, data + write_hint(table.total_count_hint)
        return BYTE[flags] + data + write_count(len(table))

    def _entry(self, table: Table, entry: model.Entry, content: int, depth: int) -> bytes:
        kind = parser.TABLES[table.data_type]
        if entry.action not in kind.actions:
            raise ValueError(f"{entry.action} is no action")
        has_value = entry.action not in kind.without_value
        first, data, usual = int(entry.action), b"", DataType.FIELD_LIST
        if isinstance(entry, model.VectorEntry):
            data = lengths.u30(entry.index)
        elif isinstance(entry, model.FilterEntry):
            data, usual = lengths.u8(entry.id), DataType.ELEMENT_LIST
            if has_value and _payload_type(entry.value) != content:
                content = _payload_type(entry.value)
                first, data = first | parser.ENTRY_TYPE, data + lengths.container_type(content)
        if entry.permission_data is not None:
            first, data = first | parser.ENTRY_PERMISSION, data + lengths.bytes15(entry.permission_data)
        if isinstance(table, model.Map) and isinstance(entry, model.MapEntry):
            data += lengths.bytes15(self._value(table.key_type, entry.key, depth))
        return BYTE[first] + data + (self._sized(content, entry.value, depth, usual) if has_value else b"")

    def _sized(self, data_type: int, value: object, depth: int, usual: int = DataType.FIELD_LIST) -> bytes:
        """Write the value of an entry behind its length. The type NoData has neither."""
        if data_type == DataType.NO_DATA:
            return b""
        return lengths.bytes16(self._value(data_type, value, depth, usual))


# The first is for RWF 14.0, and the second for any later version.
ENCODERS = Encoder(primitives.WRITERS_14_0, fine_times=False), Encoder(primitives.WRITERS, fine_times=True)


def _payload_type(value: object) -> int:
    if value is None:
        return DataType.NO_DATA
    if isinstance(value, model.Container) and not isinstance(value, model.Array):
        return value.data_type
    if isinstance(value, bytes):
        return value.data_type if isinstance(value, primitives.TypedPayload) else DataType.OPAQUE
    if isinstance(value, str):
        return DataType.JSON if isinstance(value, primitives.JsonPayload) else DataType.XML
    raise ValueError(f"a {type(value).__name__} is no container")


def _list(info: bytes | None, entries: list[bytes]) -> bytes:
    head = BYTE[parser.STANDARD_DATA]
    if info is not None:
        head = BYTE[parser.STANDARD_DATA | parser.INFO] + lengths.bytes8(info)
    return head + lengths.u16(len(entries)) + b"".join(entries)


def _misfit(value: Misfit, data_type: int) -> bytes:
    """Pass on the text of a value that did not fit its type in JSON. It must not read as a blank or as a number."""
    if data_type == DataType.RMTES_STRING:
        return rmtes.encode(value.decode()).raw
    if data_type == DataType.ASCII_STRING:
        return value.decode().encode("latin-1", "backslashreplace")
    # No number, date or time is this long, so a reader keeps these bytes as they are.
    return value.ljust(16) if data_type <= DataType.ARRAY else value


def _content(table: Table, usual: int) -> int:
    """Return the one type of a table's summary and entries. In a filter list, an entry may have another type."""
    without_value = parser.TABLES[table.data_type].without_value
    if isinstance(table, model.Series):
        values = table.entries
    else:
        values = [entry.value for entry in table if entry.action not in without_value]
    types = [_payload_type(value) for value in (model.summary_of(table), *values) if value is not None]
    if len(set(types)) > 1 and not isinstance(table, model.FilterList):
        raise ValueError("the summary and the entries must be containers of one type")
    if types:
        return types[0]
    if isinstance(table.entries, DecodedEntries):
        return table.entries.content
    return DataType.NO_DATA if values else usual
