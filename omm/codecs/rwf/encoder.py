"""Turns messages into bytes."""

from collections.abc import Iterable, Mapping

from omm.codecs.limits import MAX_DEPTH, TOO_DEEP
from omm.codecs.rwf import framing, views_and_batches
from omm.codecs.rwf.arrays import write_array
from omm.codecs.rwf.contents import DecodedEntries, original_bytes
from omm.codecs.rwf.headers import write_header
from omm.codecs.rwf.irregular import home_of
from omm.codecs.rwf.lengths import (
    BYTE,
    bytes8,
    bytes15,
    bytes16,
    bytes_of,
    container_type,
    i15,
    i16,
    u8,
    u16,
    u30,
)
from omm.codecs.rwf.primitives import (
    PRIMITIVES,
    REFUSALS,
    WRITERS,
    WRITERS_14_0,
    JsonPayload,
    TypedPayload,
    Writer,
    refusal,
    write_int,
    write_raw,
)
from omm.codecs.rwf.scopes import STANDARD
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model import (
    Array,
    Close,
    Container,
    DataType,
    Domain,
    ElementList,
    Entry,
    FieldKey,
    FieldList,
    FilterList,
    Map,
    Message,
    Misfit,
    Request,
    Series,
    Table,
    Vector,
    summary_of,
    type_of,
)


def encode(message: Message, minor_version: int = 1) -> bytes:
    """Encode a message in RWF 14.`minor_version`, or raise `UsageError` with the name of a value that does not fit.

    RWF 14.0 gets times that are cut to the millisecond. The service goes only as `service_id`.
    """
    if not isinstance(message, Message):
        raise UsageError(f"a {type(message).__name__} is no message")
    data = (_ENCODER if minor_version else _ENCODER_14_0).message(message, 1)
    if len(data) > framing.MAX_BYTES:
        raise UsageError(f"a message of {len(data)} bytes passes the limit of {framing.MAX_BYTES}")
    return data


class _Encoder:
    """Writes containers in one version of RWF. Each method is given the depth at which its container lies."""

    def __init__(self, writers: Mapping[int, Writer], reuses_bytes: bool) -> None:
        self._writers = writers
        self._reuses_bytes = reuses_bytes

    def message(self, message: Message, depth: int) -> bytes:
        flags, payload, attributes = 0, message.payload, b""
        if message.attributes is not None:
            try:
                data_type = _payload_type(message.attributes)
                attributes = container_type(data_type) + bytes15(
                    self._value(data_type, message.attributes, depth + 1)
                )
            except REFUSALS as error:
                raise refusal("attributes", error, message.attributes) from None
        try:
            if isinstance(message, (Request, Close)):
                flags, payload = views_and_batches.into_payload(message)
            data_type = _payload_type(payload)
            usual = DataType.FILTER_LIST if message.domain == Domain.SOURCE else DataType.FIELD_LIST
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
            return value
        if data_type not in framing.FRAMED:
            return self._writers.get(data_type, write_raw)(value)
        if not isinstance(value, Container) or value.data_type != data_type:
            raise TypeError
        if isinstance(value, Array):
            return write_array(value, self._writers)
        if depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        if self._reuses_bytes and (original := original_bytes(value)) is not None:
            return original
        match value:
            case FieldList():
                return self._field_list(value, depth)
            case Map():
                return self._map(value, depth, usual)
            case ElementList():
                return self._element_list(value, depth)
            case Series():
                return self._series(value, depth)
            case Vector():
                return self._vector(value, depth)
            case FilterList():
                return self._filter_list(value, depth)
            case Message():
                return self.message(value, depth)
        raise TypeError

    def _field_list(self, fields: FieldList, depth: int) -> bytes:
        dictionary, entries = fields.dictionary, []
        in_force = own_id = dictionary.id or STANDARD
        for key, value in fields.values_by_id.items():
            field = dictionary.get(key)
            try:
                dictionary_id, fid, field = _origin(key, field, dictionary)
                if dictionary_id != in_force:
                    entries.append(i16(0) + bytes16(write_int(dictionary_id)))
                    in_force = dictionary_id
                if type(value) is Misfit and field is not None:
                    value = _misfit_in_rwf(value, field.type)
                data = self._value(type_of(value) if field is None else field.type, value, depth + 1)
                entries.append(i16(fid) + bytes16(data))
            except REFUSALS as error:
                raise refusal(f"field {key if field is None else field.acronym}", error, value) from None
        has_info = fields.number is not None or own_id != STANDARD
        return _list(i15(own_id) + i16(fields.number or 0) if has_info else None, entries)

    def _element_list(self, elements: ElementList, depth: int) -> bytes:
        entries = []
        for name, value in elements.values_by_name.items():
            try:
                data_type = elements.type_of(name)
                if data_type is DataType.NO_DATA and value is not None:
                    raise TypeError
                entries.append(
                    bytes15(bytes_of(name)) + BYTE[data_type] + self._sized(data_type, value, depth + 1)
                )
            except REFUSALS as error:
                raise refusal(f"element {name!r}", error, value) from None
        return _list(None if elements.number is None else i16(elements.number), entries)

    def _map(self, table: Map, depth: int, usual: int) -> bytes:
        if table.key_type not in PRIMITIVES:
            raise ValueError(f"a map's keys are primitives, not {table.key_type}")
        content = _content(table, _values_of(table), usual)
        flags, head = self._head(table, content, framing.HINT, depth)
        if table.key_field_id is not None:
            flags, head = flags | framing.MAP_KEY_FIELD, i16(table.key_field_id) + head
        parts = [head]
        for entry in table:
            try:
                key = bytes15(self._value(table.key_type, entry.key, depth))
                parts += BYTE[_action(table, entry)], _permission(entry), key
                if _has_value(table, entry):
                    parts.append(self._sized(content, entry.value, depth + 1))
            except REFUSALS as error:
                raise refusal(f"entry {entry.key!r:.40}", error, entry.key) from None
        flags |= framing.PERMISSIONS if _has_permissions(table) else 0
        return bytes((flags, table.key_type)) + container_type(content) + b"".join(parts)

    def _series(self, table: Series, depth: int) -> bytes:
        content = _content(table, table.entries)
        flags, head = self._head(table, content, framing.SERIES_HINT, depth)
        if content == DataType.NO_DATA:
            _count(table, framing.MAX_EMPTY_ROWS)
        parts = [head]
        for number, row in enumerate(table):
            try:
                parts.append(self._sized(content, row, depth + 1))
            except REFUSALS as error:
                raise refusal(f"row {number}", error, row) from None
        return BYTE[flags] + container_type(content) + b"".join(parts)

    def _vector(self, table: Vector, depth: int) -> bytes:
        content = _content(table, _values_of(table))
        flags, head = self._head(table, content, framing.HINT, depth)
        parts = [head]
        for entry in table:
            try:
                parts += BYTE[_action(table, entry)], u30(entry.index), _permission(entry)
                if _has_value(table, entry):
                    parts.append(self._sized(content, entry.value, depth + 1))
            except REFUSALS as error:
                raise refusal(f"entry {entry.index}", error, entry.value) from None
        flags |= framing.PERMISSIONS if _has_permissions(table) else 0
        flags |= framing.VECTOR_SORTABLE if table.sortable else 0
        return BYTE[flags] + container_type(content) + b"".join(parts)

    def _filter_list(self, table: FilterList, depth: int) -> bytes:
        content, hint = _content(table, _values_of(table)), table.total_count_hint
        flags, parts = (0, []) if hint is None else (framing.FILTER_HINT, [u8(hint)])
        parts.append(BYTE[_count(table, 0xFF)])
        for entry in table:
            try:
                data_type = _payload_type(entry.value) if _has_value(table, entry) else content
                if data_type == content:
                    parts += BYTE[_action(table, entry)], u8(entry.id)
                else:
                    parts += (
                        BYTE[_action(table, entry) | framing.ENTRY_TYPE],
                        u8(entry.id),
                        container_type(data_type),
                    )
                parts.append(_permission(entry))
                if _has_value(table, entry):
                    parts.append(self._sized(data_type, entry.value, depth + 1, DataType.ELEMENT_LIST))
            except REFUSALS as error:
                raise refusal(f"entry {entry.id}", error, entry.value) from None
        flags |= framing.FILTER_PERMISSIONS if _has_permissions(table) else 0
        return BYTE[flags] + container_type(content) + b"".join(parts)

    def _head(
        self, table: Map | Series | Vector, content: int, hint_flag: int, depth: int
    ) -> tuple[int, bytes]:
        """Return the flags for the summary and the hint, and the bytes from the summary to the count of entries."""
        flags, data = 0, b""
        if table.summary is not None:
            try:
                flags, data = framing.SUMMARY, bytes15(self._value(content, table.summary, depth + 1))
            except REFUSALS as error:
                raise refusal("summary", error, table.summary) from None
        if table.total_count_hint is not None:
            flags, data = flags | hint_flag, data + u30(table.total_count_hint)
        return flags, data + u16(_count(table, 0xFFFF))

    def _sized(self, data_type: int, value: object, depth: int, usual: int = DataType.FIELD_LIST) -> bytes:
        """Write the value of an entry behind its length. The type NoData has neither."""
        return b"" if data_type == DataType.NO_DATA else bytes16(self._value(data_type, value, depth, usual))


_ENCODER = _Encoder(WRITERS, reuses_bytes=True)
# The bytes of a decoded container may hold times that are too fine for RWF 14.0.
_ENCODER_14_0 = _Encoder(WRITERS_14_0, reuses_bytes=False)


def _payload_type(value: object) -> int:
    if value is None:
        return DataType.NO_DATA
    if isinstance(value, Container) and not isinstance(value, Array):
        return value.data_type
    if isinstance(value, bytes):
        return value.data_type if isinstance(value, TypedPayload) else DataType.OPAQUE
    if isinstance(value, str):
        return DataType.JSON if isinstance(value, JsonPayload) else DataType.XML
    raise ValueError(f"a {type(value).__name__} is no container")


def _list(info: bytes | None, entries: list[bytes]) -> bytes:
    head = (
        BYTE[framing.STANDARD_DATA]
        if info is None
        else BYTE[framing.STANDARD_DATA | framing.INFO] + bytes8(info)
    )
    return head + u16(len(entries)) + b"".join(entries)


def _origin(
    key: FieldKey, field: FieldDef | None, dictionary: Dictionary
) -> tuple[int, int, FieldDef | None]:
    """Return the dictionary id, the field id and the definition under which a key of a field list is sent."""
    if isinstance(key, str):
        raise ValueError("it came by name, and has no id: give the gateway a dictionary that has it")
    if key in dictionary.borrowed:
        return dictionary.borrowed[key]
    own_id = dictionary.id or STANDARD
    return (*home_of(key, own_id), None) if field is None else (own_id, key, field)


def _misfit_in_rwf(value: Misfit, data_type: DataType) -> str | bytes:
    """Pass on the text of a value that did not fit its type in JSON. It must not read as a blank or as a number."""
    if data_type <= DataType.ARRAY:
        # No number, date or time is this long, so a reader keeps these bytes as they are.
        return value.ljust(16)
    return value.decode() if data_type in (DataType.ASCII_STRING, DataType.RMTES_STRING) else value


def _content(table: Table, values: Iterable[object], usual: int = DataType.FIELD_LIST) -> int:
    """Return the one type of a table's summary and of these values. A filter list's is that of its first value."""
    types = [_payload_type(value) for value in (summary_of(table), *values)]
    declared = [data_type for data_type in types if data_type != DataType.NO_DATA]
    if len(set(declared)) > 1 and not isinstance(table, FilterList):
        raise ValueError("the summary and the entries must be containers of one type")
    if declared:
        return declared[0]
    if isinstance(table.entries, DecodedEntries):
        return table.entries.content
    has_entries = len(types) > 1
    return DataType.NO_DATA if has_entries else usual


def _count(table: Table, most: int) -> int:
    if len(table) > most:
        raise ValueError(f"a {table.data_type} holds up to {most} entries; send it in parts")
    return len(table)


def _has_value(table: Table, entry: Entry) -> bool:
    return entry.action not in framing.NO_VALUE[table.data_type]


def _values_of(table: Map | Vector | FilterList) -> list[object]:
    return [entry.value for entry in table if _has_value(table, entry)]


def _action(table: Table, entry: Entry) -> int:
    if entry.action not in framing.ACTIONS[table.data_type]:
        raise ValueError(f"{entry.action} is no action")
    return entry.action if entry.permission_data is None else entry.action | framing.ENTRY_PERMISSION


def _has_permissions(table: Map | Vector | FilterList) -> bool:
    return any(entry.permission_data is not None for entry in table)


def _permission(entry: Entry) -> bytes:
    return b"" if entry.permission_data is None else bytes15(entry.permission_data)
