"""Decodes ordinary updates and ordinary maps, which are most of a connection's traffic, without the `Parser`.

docs/internals/rwf.md says which are ordinary. Each function gives what the parser would give, or else it declines
and changes nothing. The readers have the stream's dictionary. If `is_portable`, the encoder may reuse the bytes.
"""

import struct
from collections import deque
from collections.abc import Callable, Container

from omm.codecs.errors import WireError
from omm.codecs.rwf._kernels.fields import DecodedFields, FieldReader
from omm.codecs.rwf.contents import DecodedEntries, DecodedValues
from omm.codecs.rwf.headers import DOMAINS, MAX_BYTES, UPDATE_TYPES, read_header
from omm.codecs.rwf.lengths import Cursor
from omm.codecs.rwf.primitives import PRIMITIVES, READERS
from omm.model import Domain, ElementList, FieldList, Map, MapAction, MapEntry, Message, Table, Update
from omm.primitives import DataType

# These are the header's length, the class, the domain, the stream, the flags, the payload's type and the update's type.
_HEADER = struct.Struct(">HBBiBBB")
_UPDATE, _SEQ_NUM, _FIRST_ITEM_DOMAIN = 4, 0x10, int(Domain.MARKET_PRICE)
_FIELD_LIST, _MAP = DataType.FIELD_LIST - 128, DataType.MAP - 128
_PLAIN_LIST, _NUMBERED_LIST = b"\x08", b"\x09\x03\x01"  # The second names the standard dictionary.
_SUMMARY, _HINT, _KEY_FIELD = 2, 8, 16
_ACTIONS = {int(each): each for each in MapAction}
_DELETE, _FIELD_LISTS = MapAction.DELETE, DataType.FIELD_LIST
_Readers = tuple[FieldReader, FieldReader]  # for a payload that is a list, and for the lists of a map
KEY_TYPES = {int(each): DataType(each) for each in PRIMITIVES}


def take_updates(
    inbox: deque[bytes | Message],
    limit: int,
    readers: _Readers,
    is_portable: bool,
    apart: Container[int],
) -> list[Update]:
    """Remove and decode up to `limit` ordinary updates from the front. None is of a stream whose id is in `apart`."""
    updates: list[Update] = []
    while inbox and len(updates) < limit and type(data := inbox[0]) is bytes:
        if (update := read_update(data, readers, is_portable)) is None or update.stream_id in apart:
            break
        updates.append(update)
        inbox.popleft()
    return updates


def read_update(data: bytes, readers: _Readers, is_portable: bool) -> Update | None:
    """Decode a message if it is an ordinary update."""
    if not _HEADER.size <= len(data) <= MAX_BYTES:
        return None
    length, number, domain, stream_id, flags, payload_type, update_type = _HEADER.unpack_from(data)
    if number != _UPDATE or domain < _FIRST_ITEM_DOMAIN or length + 2 > len(data):
        return None
    if (flags, length) in ((0, 9), (_SEQ_NUM, 13)):
        update = Update(domain=DOMAINS[domain], stream_id=stream_id, update_type=UPDATE_TYPES[update_type])
        if flags:
            update.seq_num = int.from_bytes(data[11:15])
    else:
        try:
            header = read_header(data)
        except WireError:
            return None
        assert isinstance(header.message, Update)
        update, payload_type = header.message, header.payload_type - 128
        if header.attributes:
            return None
    payload = data[length + 2 :]
    if payload_type == _MAP:
        update.payload = read_map(payload, readers[1], is_portable)
    elif payload_type == _FIELD_LIST and payload.startswith(_PLAIN_LIST):
        update.payload = readers[0].read(payload, 1, None, is_portable)
    elif payload_type == _FIELD_LIST and payload.startswith(_NUMBERED_LIST):
        update.payload = readers[0].read(payload, 5, int.from_bytes(payload[3:5], signed=True), is_portable)
    return None if update.payload is None else update


def read_map(data: bytes, reader: FieldReader, is_portable: bool) -> Map | None:
    """Decode a message's payload if it is an ordinary map."""
    if len(data) < 3 or data[0] & ~(_SUMMARY | _HINT | _KEY_FIELD) or data[2] != _FIELD_LIST:
        return None
    if (key_type := KEY_TYPES.get(data[1])) is None:
        return None
    flags, cursor = data[0], Cursor(data, "a map", 3)
    try:
        key_field_id = cursor.i16() if flags & _KEY_FIELD else None
        summary = _plain_list(cursor.bytes15(), reader, is_portable) if flags & _SUMMARY else None
        hint = cursor.u30() if flags & _HINT else None
        start = cursor.at
        rows = _rows(cursor, READERS[key_type], reader, is_portable)
    except (WireError, LookupError):
        return None
    entries = DecodedEntries(rows, _FIELD_LISTS)
    entries.start, entries.dictionary = start, reader.dictionary
    table = object.__new__(Map)
    table.entries, table.summary, table.key_type = entries, summary, key_type
    table.total_count_hint, table.key_field_id = hint, key_field_id
    if is_portable:
        entries.keep_bytes(data, table)
    return table


def _rows(
    cursor: Cursor, read_key: Callable[[bytes], object], reader: FieldReader, is_portable: bool
) -> list[MapEntry]:
    """Read a map's entries. An unknown action, or an entry that is cut short, may raise `LookupError`."""
    data, rows = cursor.data, []
    for _ in range(cursor.u16()):
        row, at = object.__new__(MapEntry), cursor.at
        row.action, row.value, row.permission_data = _ACTIONS[data[at] & 0xF], None, None
        cursor.at = at + 1
        row.key = read_key(key) if (key := cursor.bytes15()) else None
        if row.action is not _DELETE:
            row.value = _plain_list(cursor.bytes16(), reader, is_portable)
        rows.append(row)
    cursor.finish()
    return rows


def _plain_list(data: bytes, reader: FieldReader, is_portable: bool) -> FieldList | None:
    fields = reader.read(data, 1, None, is_portable) if data.startswith(_PLAIN_LIST) else None
    if data and fields is None:
        raise WireError("a list is not ordinary")
    return fields


def original_bytes(container: object) -> bytes | None:
    """Return the bytes that a container was decoded from, if they would mean the same to any peer."""
    values: object
    if isinstance(container, FieldList):
        values, dictionary = container.values_by_id, container.dictionary
    elif isinstance(container, ElementList):
        values, dictionary = container.values_by_name, None
    elif isinstance(container, Table) and type(container.entries) is DecodedEntries:
        return container.entries.bytes_of(container)
    else:
        return None
    if type(values) is not DecodedFields and type(values) is not DecodedValues:
        return None
    return values.data if values.dictionary is dictionary and values.number == container.number else None
