"""Messages to bytes."""

from collections.abc import Iterable
from struct import Struct
from typing import Any

from omm.codecs.rwf import frames, kinds, requests
from omm.codecs.rwf.arrays import write_array
from omm.codecs.rwf.headers import write_header
from omm.codecs.rwf.lazy import WireElements, WireEntries, WireFields
from omm.codecs.rwf.lengths import BYTE, bytes8, bytes15, bytes16, i15, i16, u8, u16, u30
from omm.codecs.rwf.primitives import (
    OLD_WRITERS,
    PRIMITIVES,
    REFUSALS,
    WRITERS,
    Writer,
    refusal,
    write_int,
)
from omm.codecs.rwf.scopes import STANDARD, STRIDE, Mixed
from omm.codecs.rwf.ticks import tick_header
from omm.errors import UsageError
from omm.model.containers import Container, ElementList, FilterList, Map, Series, Vector, type_of
from omm.model.fields import FieldList
from omm.model.messages import Close, Domain, Message, Request, Update
from omm.model.primitives import Misfit

_Writers = list[Writer | None]
_SOURCE = Domain.SOURCE  # quicker than by the enum
_id_and_length = Struct(">hB").pack


def encode(message: Message, minor_version: int = 1) -> bytes:
    """`message` in RWF 14.`minor_version`. Raises `UsageError`, with the field's name, at a value that does not fit.

    RWF 14.0 gets times cut to the millisecond. The service goes only as `service_id`.
    """
    if not isinstance(message, Message):
        raise UsageError(f"a {type(message).__name__} is no message")
    data = _message(message, WRITERS if minor_version else OLD_WRITERS, 1)
    if len(data) > kinds.MAX_BYTES:
        raise UsageError(f"a message of {len(data)} bytes passes the limit of {kinds.MAX_BYTES}")
    return data


def _message(message: Message, writers: _Writers, depth: int) -> bytes:
    flags, payload, attributes = 0, message.payload, b""
    if message.attributes is not None:
        try:
            kind = _container_type(message.attributes)
            attributes = BYTE[kind - 128] + bytes15(write_value(kind, message.attributes, writers, depth + 1))
        except REFUSALS as error:
            raise refusal("attributes", error, message.attributes) from None
    try:
        if isinstance(message, (Request, Close)):
            flags, payload = requests.lower(message)
        kind = _container_type(payload)
        usual = kinds.FILTER_LIST if message.domain == _SOURCE else kinds.FIELD_LIST
        body = write_value(kind, payload, writers, depth + 1, usual)
    except REFUSALS as error:
        raise refusal("payload", error, payload) from None
    header = tick_header(message, kind) if type(message) is Update else None
    return (header or write_header(message, flags, kind, attributes)) + body


def _container_type(value: Any) -> int:
    if value is None:
        return kinds.NO_DATA
    if isinstance(value, Container) and value.data_type > kinds.NO_DATA:
        return int(value.data_type)
    if isinstance(value, bytes):
        return value.kind if isinstance(value, kinds.Tagged) else kinds.OPAQUE
    if isinstance(value, str):
        return kinds.JSON if isinstance(value, kinds.Json) else kinds.XML
    raise ValueError(f"a {type(value).__name__} is no container")


def write_value(kind: int, value: Any, writers: _Writers, depth: int, usual: int = kinds.FIELD_LIST) -> bytes:
    """A value of any type, with no length before it. `bytes` go out as they are, whatever the type.

    A map that is empty, or only deletes, says that it holds the `usual` type. The vendor's libraries ignore
    a directory message whose maps name any other than the RDM's.
    """
    if value is None:
        return b""
    if isinstance(value, bytes):
        return value
    write = writers[kind]
    if write is not None:
        return write(value)
    if value.data_type != kind:
        raise TypeError
    if kind == kinds.ARRAY:
        return write_array(value, writers)
    if depth > kinds.MAX_DEPTH:
        raise ValueError(f"containers are nested more than {kinds.MAX_DEPTH} deep")
    if kind == kinds.MSG:
        return _message(value, writers, depth)
    if writers is WRITERS:  # The bytes may hold times that are too fine for RWF 14.0.
        if isinstance(value, (WireFields, WireElements)):
            if (wire := value.wire) is not None:
                return wire
        elif kind > kinds.ELEMENT_LIST and type(value.entries) is WireEntries:
            wire = value.entries.wire(value)
            if wire is not None:
                return wire
    if kind == kinds.FIELD_LIST:
        return _fields(value, writers, depth)
    if kind == kinds.ELEMENT_LIST:
        return _elements(value, writers, depth)
    if kind == kinds.MAP:
        return _map(value, writers, depth, usual)
    if kind == kinds.SERIES:
        return _series(value, writers, depth)
    return _vector(value, writers, depth) if kind == kinds.VECTOR else _filter_list(value, writers, depth)


def _fields(fields: FieldList, writers: _Writers, depth: int) -> bytes:
    dictionary, values, number = fields._dictionary, fields._values, fields.number
    known, own_id = dictionary._by_key, dictionary._id or STANDARD
    borrowed = dictionary.borrowed if type(dictionary) is Mixed else None
    parts, count, in_force = [b""], len(values), own_id
    for fid, value in values.items():
        field = known.get(fid)
        try:
            if type(value) is Misfit and field is not None:
                value = _fitting_nothing(value, field.type)
            if borrowed is not None or field is None or in_force != own_id:
                if borrowed is not None and fid in borrowed:
                    wanted, fid, field = borrowed[fid]
                else:
                    wanted, fid = _home_of(fid, own_id)
                if wanted != in_force:
                    parts.append(b"\0\0" + bytes16(write_int(wanted)))
                    count, in_force = count + 1, wanted
            kind = type_of(value) if field is None else field.type
            write = writers[kind]
            if write is None or value is None or type(value) is bytes:
                data = write_value(kind, value, writers, depth + 1)
            else:
                data = write(value)
            if len(data) < 0xFE:
                parts.append(_id_and_length(fid, len(data)) + data)
            else:
                parts.append(i16(fid) + bytes16(data))
        except REFUSALS as error:
            raise refusal(f"field {fid if field is None else field.acronym}", error, value) from None
    if number is None and own_id == STANDARD:
        parts[0] = BYTE[frames.STANDARD_DATA] + u16(count)
    else:
        parts[0] = (
            BYTE[frames.STANDARD_DATA | frames.INFO] + bytes8(i15(own_id) + i16(number or 0)) + u16(count)
        )
    return b"".join(parts)


def _fitting_nothing(value: Misfit, kind: int) -> bytes | None:
    """Bytes that are too long to be read as a number or a time. Any would pass for text, so that is blank."""
    return bytes(value).ljust(16) if kind < kinds.ARRAY else None


def _home_of(key: int, own_id: int) -> tuple[int, int]:
    """The dictionary of a field that the list's own may lack, and its id there."""
    if isinstance(key, str):
        raise ValueError("it came by name, and has no id: give the gateway a dictionary that has it")
    dictionary_id = round(key / STRIDE)
    fid = key - dictionary_id * STRIDE
    if not fid or not -0x8000 <= fid <= 0x7FFF or abs(dictionary_id) > 0x4000:
        raise ValueError("a field id is from -32768 to 32767, and not 0")
    return dictionary_id or own_id, fid


def _elements(elements: ElementList, writers: _Writers, depth: int) -> bytes:
    if elements.number is None:
        parts = [BYTE[frames.STANDARD_DATA]]
    else:
        parts = [BYTE[frames.STANDARD_DATA | frames.INFO], bytes8(i16(elements.number))]
    parts.append(u16(len(elements)))
    for name, value in elements._values.items():
        try:
            kind = elements.type_of(name)
            parts.append(bytes15(kinds.bytes_of(name)) + BYTE[kind])
            if kind != kinds.NO_DATA:
                parts.append(bytes16(write_value(kind, value, writers, depth + 1)))
            elif value is not None:
                raise TypeError
        except REFUSALS as error:
            raise refusal(f"element {name!r}", error, value) from None
    return b"".join(parts)


def _content(container: Any, values: Iterable[Any], usual: int = kinds.FIELD_LIST) -> int:
    """The one type of the summary and of `values`, which are those of the entries that can have one."""
    kind, any_entry = _container_type(getattr(container, "summary", None)), False
    for value in values:
        if kind == kinds.NO_DATA:
            kind, any_entry = _container_type(value), True
        elif value is not None and _container_type(value) != kind and not isinstance(container, FilterList):
            raise ValueError("the summary and the entries must be containers of one type")
    if kind != kinds.NO_DATA:
        return kind
    if type(container.entries) is WireEntries:
        return container.entries.content()
    return kinds.NO_DATA if any_entry else usual


def _head(container: Any, content: int, hint_flag: int, writers: _Writers, depth: int) -> tuple[int, bytes]:
    """The flags for the summary and the hint, and the bytes from the summary to the count of entries."""
    flags, data = 0, b""
    if container.summary is not None:
        try:
            flags, data = frames.SUMMARY, bytes15(write_value(content, container.summary, writers, depth + 1))
        except REFUSALS as error:
            raise refusal("summary", error, container.summary) from None
    if container.total_count_hint is not None:
        flags, data = flags | hint_flag, data + u30(container.total_count_hint)
    return flags, data + _count(container, 0xFFFF).to_bytes(2)


def _count(container: Any, most: int) -> int:
    if len(container.entries) > most:
        raise ValueError(f"a {container.data_type} holds up to {most} entries; send it in parts")
    return len(container.entries)


def _action(entry: Any, last: int) -> int:
    if not 0 < entry.action <= last:
        raise ValueError(f"{entry.action} is no action")
    return int(entry.action) if entry.permission_data is None else int(entry.action) | frames.ENTRY_PERMISSION


def _map(container: Map, writers: _Writers, depth: int, usual: int) -> bytes:
    if container.key_type not in PRIMITIVES:
        raise ValueError(f"a map's keys are primitives, not {container.key_type}")
    content = _content(container, [entry.value for entry in container.entries if entry.action != 3], usual)
    flags, head = _head(container, content, frames.HINT, writers, depth)
    if container.key_field_id is not None:
        flags, head = flags | frames.KEY_FIELD, i16(container.key_field_id) + head
    parts = [b"", head]
    for entry in container.entries:
        try:
            parts.append(BYTE[_action(entry, 3)])
            if entry.permission_data is not None:
                flags |= frames.PERMISSIONS
                parts.append(bytes15(entry.permission_data))
            parts.append(bytes15(write_value(container.key_type, entry.key, writers, depth)))
            if entry.action != 3 and content != kinds.NO_DATA:
                parts.append(bytes16(write_value(content, entry.value, writers, depth + 1)))
        except REFUSALS as error:
            raise refusal(f"entry {entry.key!r:.40}", error, entry.key) from None
    parts[0] = bytes((flags, container.key_type, content - 128))
    return b"".join(parts)


def _series(container: Series, writers: _Writers, depth: int) -> bytes:
    content = _content(container, container.entries)
    flags, head = _head(container, content, frames.SERIES_HINT, writers, depth)
    parts = [bytes((flags, content - 128)), head]
    if content == kinds.NO_DATA:
        _count(container, kinds.MAX_EMPTY_ROWS)
        return b"".join(parts)
    for number, row in enumerate(container.entries):
        try:
            parts.append(bytes16(write_value(content, row, writers, depth + 1)))
        except REFUSALS as error:
            raise refusal(f"row {number}", error, row) from None
    return b"".join(parts)


def _vector(container: Vector, writers: _Writers, depth: int) -> bytes:
    content = _content(container, [entry.value for entry in container.entries if entry.action not in (3, 5)])
    flags, head = _head(container, content, frames.HINT, writers, depth)
    parts = [b"", head]
    for entry in container.entries:
        try:
            parts.append(BYTE[_action(entry, 5)] + u30(entry.index))
            if entry.permission_data is not None:
                flags |= frames.PERMISSIONS
                parts.append(bytes15(entry.permission_data))
            if entry.action not in (3, 5) and content != kinds.NO_DATA:
                parts.append(bytes16(write_value(content, entry.value, writers, depth + 1)))
        except REFUSALS as error:
            raise refusal(f"entry {entry.index}", error, entry.value) from None
    parts[0] = bytes((flags | (frames.SORTABLE if container.sortable else 0), content - 128))
    return b"".join(parts)


def _filter_list(container: FilterList, writers: _Writers, depth: int) -> bytes:
    content = _content(container, [entry.value for entry in container.entries if entry.action != 3])
    flags, parts = 0, [b""]
    if container.total_count_hint is not None:
        flags = frames.FILTER_HINT
        parts.append(u8(container.total_count_hint))
    parts.append(BYTE[_count(container, 0xFF)])
    for entry in container.entries:
        try:
            kind = content if entry.action == 3 else _container_type(entry.value)
            if kind == content:
                parts.append(BYTE[_action(entry, 3)] + u8(entry.id))
            else:
                parts.append(BYTE[_action(entry, 3) | frames.ENTRY_TYPE] + u8(entry.id) + BYTE[kind - 128])
            if entry.permission_data is not None:
                flags |= frames.FILTER_PERMISSIONS
                parts.append(bytes15(entry.permission_data))
            if entry.action != 3 and kind != kinds.NO_DATA:
                parts.append(bytes16(write_value(kind, entry.value, writers, depth + 1, kinds.ELEMENT_LIST)))
        except REFUSALS as error:
            raise refusal(f"entry {entry.id}", error, entry.value) from None
    parts[0] = bytes((flags, content - 128))
    return b"".join(parts)
