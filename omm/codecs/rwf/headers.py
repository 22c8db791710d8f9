"""Reads and writes message headers. One table gives the layout of each class, for both."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from omm.codecs.errors import WireError
from omm.codecs.rwf import lengths, primitives
from omm.codecs.rwf.lengths import Cursor, bytes_of, text_of
from omm.codecs.rwf.primitives import REFUSALS, Writer, refusal
from omm.errors import UsageError
from omm.model import (
    Ack,
    Close,
    DataType,
    Domain,
    Generic,
    Message,
    Post,
    Refresh,
    Request,
    Status,
    Update,
    UpdateType,
)

_SERVICE_ID, _NAME, _NAME_TYPE, _FILTER, _IDENTIFIER, _ATTRIBUTES = 1, 2, 4, 8, 16, 32  # the flags of a key
_ALWAYS = 0  # the flag of a part that every header of its class has
_DOMAINS = [Domain.parse_or_keep(number) for number in range(256)]
_UPDATE_TYPES = [UpdateType.parse_or_keep(number) for number in range(256)]


class _Part(NamedTuple):
    """A member of a message that has bytes in the header if its flag is set."""

    flag: int
    name: str
    read: Callable[[Cursor], object]
    write: Writer
    # A late part was added to RWF afterwards, so an old server may pass on its flag without it.
    late: bool = False


class _Layout(NamedTuple):
    message_class: type[Message]
    switches: dict[str, int]  # the members that are only a flag
    parts: tuple[_Part, ...]  # in their order on the wire
    inverted: int = 0  # the flags that are set when their member is false


@attrs.define
class Header:
    """The members of a message, with the types and the bytes of its payload and its attributes."""

    message_class: type[Message]
    members: dict[str, Any]
    flags: int
    payload_type: int
    payload: bytes
    attributes_type: int = DataType.NO_DATA
    attributes: bytes = b""

    def message(self) -> Message:
        """Make the message, without its payload and its attributes."""
        return self.message_class(**self.members)


def _read_user(cursor: Cursor) -> tuple[int, int]:
    return cursor.u32(), cursor.u32()


def _read_poster(cursor: Cursor) -> tuple[int, int] | None:
    user = _read_user(cursor)
    return None if user == (0, 0) else user


def _write_user(user: tuple[int, int] | None) -> bytes:
    address, user_id = user or (0, 0)
    return lengths.u32(address) + lengths.u32(user_id)


def _read_priority(cursor: Cursor) -> tuple[int, int]:
    return cursor.u8(), cursor.u16ob()


def _write_priority(priority: tuple[int, int]) -> bytes:
    return lengths.u8(priority[0]) + lengths.u16ob(priority[1])


def _read_update_type(cursor: Cursor) -> int:
    return _UPDATE_TYPES[cursor.u8()]


def _read_text(cursor: Cursor) -> str:
    return text_of(cursor.bytes16())


def _write_text(text: str) -> bytes:
    return lengths.bytes16(bytes_of(text))


def _capped_count(count: int) -> bytes:
    # An update is not refused because it merges very many.
    return lengths.u15(min(count, 0x7FFF))


def _with_wide_length(key: bytes) -> bytes:
    """Put a key's length before it in two bytes, however short it is, as the vendor's libraries do."""
    data = lengths.bytes15(key)
    return data if data[0] & 0x80 else b"\x80" + data


def _key(flag: int) -> _Part:
    return _Part(flag, "key", Cursor.bytes15, _with_wide_length)


def _number(flag: int, name: str) -> _Part:
    return _Part(flag, name, Cursor.u32, lengths.u32)


def _permission(flag: int) -> _Part:
    return _Part(flag, "permission_data", Cursor.bytes15, lengths.bytes15)


def _qos(flag: int, name: str = "qos") -> _Part:
    return _Part(flag, name, primitives.take_qos, primitives.write_qos)


def _state(flag: int) -> _Part:
    return _Part(flag, "state", primitives.take_state, primitives.write_state)


def _group(flag: int) -> _Part:
    return _Part(flag, "group_id", Cursor.bytes8, lengths.bytes8)


def _user(flag: int) -> _Part:
    return _Part(flag, "post_user", _read_user, _write_user, late=True)


def _late(flag: int, name: str) -> _Part:
    return _Part(flag, name, Cursor.u15, lengths.u15, late=True)


_EXTENDED = _Part(0x1, "extended_header", Cursor.bytes8, lengths.bytes8)
_CONFLATION = 0x20
_LAYOUTS = {
    1: _Layout(
        Request,
        {"streaming": 0x4, "key_in_updates": 0x8, "conflation_in_updates": 0x10, "refresh": 0x20}
        | {"private": 0x100, "pause": 0x200, "keep_view": 0x400, "qualified": 0x1000},
        (
            _Part(0x2, "priority", _read_priority, _write_priority),
            *(_qos(0x40), _qos(0x80, "worst_qos"), _key(_ALWAYS), _EXTENDED),
        ),
        inverted=0x20,
    ),
    2: _Layout(
        Refresh,
        {"solicited": 0x20, "complete": 0x40, "clear_cache": 0x100, "do_not_cache": 0x200}
        | {"private": 0x400, "qualified": 0x4000},
        (
            *(_number(0x10, "seq_num"), _state(_ALWAYS), _group(_ALWAYS), _permission(0x2), _qos(0x80)),
            *(_key(0x8), _EXTENDED, _user(0x800), _late(0x1000, "part_number")),
        ),
    ),
    3: _Layout(
        Status,
        {"clear_cache": 0x40, "private": 0x80, "qualified": 0x400},
        (_state(0x20), _group(0x10), _permission(0x2), _key(0x8), _EXTENDED, _user(0x100)),
    ),
    4: _Layout(
        Update,
        {"do_not_cache": 0x40, "do_not_conflate": 0x80, "do_not_ripple": 0x100, "discardable": 0x400},
        (
            _Part(_ALWAYS, "update_type", _read_update_type, lengths.u8),
            _number(0x10, "seq_num"),
            _Part(_CONFLATION, "conflation_count", Cursor.u15, _capped_count),
            _Part(_CONFLATION, "conflation_time", Cursor.u16, lengths.u16),
            *(_permission(0x2), _key(0x8), _EXTENDED, _user(0x200)),
        ),
    ),
    5: _Layout(Close, {"ack": 0x2}, (_EXTENDED,)),
    6: _Layout(
        Ack,
        {"private": 0x4, "qualified": 0x40},
        (
            _number(_ALWAYS, "ack_id"),
            _Part(0x20, "nak_code", Cursor.u8, lengths.u8),
            _Part(0x2, "text", _read_text, _write_text),
            *(_number(0x8, "seq_num"), _key(0x10), _EXTENDED),
        ),
    ),
    7: _Layout(
        Generic,
        {"complete": 0x10},
        (
            *(_number(0x8, "seq_num"), _number(0x20, "secondary_seq_num"), _permission(0x2)),
            *(_key(0x4), _EXTENDED, _late(0x40, "part_number")),
        ),
    ),
    8: _Layout(
        Post,
        {"complete": 0x20, "ack": 0x40},
        (
            _Part(_ALWAYS, "post_user", _read_poster, _write_user),
            *(_number(0x8, "seq_num"), _number(0x2, "post_id"), _permission(0x80), _key(0x4), _EXTENDED),
            *(_late(0x100, "part_number"), _late(0x200, "post_user_rights")),
        ),
    ),
}
_CLASS_NUMBERS = {layout.message_class: number for number, layout in _LAYOUTS.items()}


def stream_id_of(data: bytes) -> int | None:
    """Return the stream id of an encoded message, even of a malformed one, or None if it is too short."""
    return int.from_bytes(data[4:8], signed=True) if len(data) >= 8 else None


def with_stream_id(data: bytes, stream_id: int) -> bytes:
    """Move an encoded message to another stream."""
    if len(data) < 8:
        raise UsageError("these bytes are too few to be a message")
    return data[:4] + _member("stream_id", lengths.i32, stream_id) + data[8:]


def read_header(data: bytes) -> Header:
    end = 2 + int.from_bytes(data[:2])
    if end > len(data):
        raise WireError(f"a message of {len(data)} bytes ends within its header")
    cursor = Cursor(data[:end], "a message's header", 2)
    number, domain = cursor.u8() & 0x1F, cursor.u8()
    layout = _LAYOUTS.get(number)
    if layout is None or not domain:
        raise cursor.fault(f"has the class {number} and the domain {domain}")
    stream_id, flags = cursor.i32(), cursor.u15()
    members: dict[str, object] = {"domain": _DOMAINS[domain], "stream_id": stream_id}
    header = Header(layout.message_class, members, flags, cursor.container_type(), data[end:])
    for name, flag in layout.switches.items():
        members[name] = (flags ^ layout.inverted) & flag != 0
    for flag, name, read, _, late in layout.parts:
        if (flags & flag or flag == _ALWAYS) and (not late or cursor.more()):
            members[name] = read(cursor)
    if "key" in members:
        _read_key(Cursor(header.members.pop("key"), "a message's key"), header)
    return header


def _read_key(cursor: Cursor, header: Header) -> None:
    flags, members = cursor.u15(), header.members
    if flags & _SERVICE_ID:
        members["service_id"] = cursor.u16ob()
    if flags & _NAME:
        name = members["name"] = text_of(cursor.bytes8())
        if flags & _NAME_TYPE:
            members["name"], members["name_type"] = name or None, cursor.u8()
    if flags & _FILTER:
        members["filter"] = cursor.u32()
    if flags & _IDENTIFIER:
        members["identifier"] = cursor.i32()
    if flags & _ATTRIBUTES:
        header.attributes_type = cursor.container_type()
        if header.attributes_type != DataType.NO_DATA:
            header.attributes = cursor.bytes15()


def _member(name: str, write: Writer, value: object) -> bytes:
    try:
        return write(value)
    except REFUSALS as error:
        raise refusal(name, error, value) from None


def write_header(message: Message, flags: int, payload_type: int, attributes: bytes) -> bytes:
    """Write a header, with `flags` beside those of its members. `attributes` come with their type and length."""
    number = _class_number(message)
    layout, parts, switched = _LAYOUTS[number], [], 0
    for name, flag in layout.switches.items():
        if getattr(message, name):
            switched |= flag
    flags |= switched ^ layout.inverted
    for flag, name, _, write, _ in layout.parts:
        value = _write_key(message, attributes, flag == _ALWAYS) if name == "key" else getattr(message, name)
        if name == "conflation_time" and not flags & _CONFLATION:
            continue
        if flag == _ALWAYS or (value is not None and value != ""):
            flags |= flag
            parts.append(_member(name, write, value))
    body = b"".join(
        (
            lengths.BYTE[number],
            _member("domain", lengths.u8, message.domain),
            _member("stream_id", lengths.i32, message.stream_id),
            lengths.u15(flags),
            lengths.container_type(payload_type),
            *parts,
        )
    )
    return _member("the header's length", lengths.u16, len(body)) + body


def _class_number(message: Message) -> int:
    for message_class in type(message).__mro__:
        if message_class in _CLASS_NUMBERS:
            return _CLASS_NUMBERS[message_class]
    raise UsageError(f"a {type(message).__name__} is none of the eight message classes")


def _write_name(name: str) -> bytes:
    return lengths.bytes8(bytes_of(name))


def _write_key(message: Message, attributes: bytes, required: bool) -> bytes | None:
    flags, data, name = 0, b"", message.name
    if message.service_id is not None:
        flags, data = _SERVICE_ID, _member("service_id", lengths.u16ob, message.service_id)
    # A name type travels only after a name. An empty name carries any but the default, which is 1.
    if name is not None or message.name_type not in (None, 1):
        flags, data = flags | _NAME, data + _member("name", _write_name, name or "")
        if message.name_type is not None:
            flags, data = flags | _NAME_TYPE, data + _member("name_type", lengths.u8, message.name_type)
    if message.filter is not None:
        flags, data = flags | _FILTER, data + _member("filter", lengths.u32, message.filter)
    if message.identifier is not None:
        flags, data = flags | _IDENTIFIER, data + _member("identifier", lengths.i32, message.identifier)
    if attributes:
        flags, data = flags | _ATTRIBUTES, data + attributes
    return lengths.BYTE[flags] + data if flags or required else None
