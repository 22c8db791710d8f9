"""Reads and writes message headers. One table gives the layout of each class, for both."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from omm import model
from omm.codecs.errors import WireError
from omm.codecs.rwf import lengths, primitives
from omm.codecs.rwf.lengths import Cursor, bytes_of, text_of
from omm.codecs.rwf.primitives import REFUSALS, Writer, refusal
from omm.errors import UsageError
from omm.model import DataType, Message

_SERVICE_ID, _NAME, _NAME_TYPE, _FILTER, _IDENTIFIER, _ATTRIBUTES = 1, 2, 4, 8, 16, 32  # the flags of a key
_ALWAYS = 0  # the flag of a part that every header of its class has
_DOMAINS = [model.Domain.parse_or_keep(number) for number in range(256)]
_UPDATE_TYPES = [model.UpdateType.parse_or_keep(number) for number in range(256)]
_CONFLATION = 0x20  # the flag of an update's conflation count and time
_INVERTED = "refresh"  # the switch whose flag is set when the member is false


class _Layout(NamedTuple):
    """The flags of one class. A switch is only a flag. A part has bytes too, which come in the order given here."""

    number: int
    switches: dict[str, int]
    parts: dict[str, int]


_LAYOUTS: dict[type[Message], _Layout] = {
    model.Request: _Layout(
        1,
        {"streaming": 0x4, "key_in_updates": 0x8, "conflation_in_updates": 0x10, "refresh": 0x20}
        | {"private": 0x100, "pause": 0x200, "keep_view": 0x400, "qualified": 0x1000},
        {"priority": 0x2, "qos": 0x40, "worst_qos": 0x80, "key": _ALWAYS, "extended_header": 0x1},
    ),
    model.Refresh: _Layout(
        2,
        {"solicited": 0x20, "complete": 0x40, "clear_cache": 0x100, "do_not_cache": 0x200}
        | {"private": 0x400, "qualified": 0x4000},
        {"seq_num": 0x10, "state": _ALWAYS, "group_id": _ALWAYS, "permission_data": 0x2, "qos": 0x80}
        | {"key": 0x8, "extended_header": 0x1, "post_user": 0x800, "part_number": 0x1000},
    ),
    model.Status: _Layout(
        3,
        {"clear_cache": 0x40, "private": 0x80, "qualified": 0x400},
        {"state": 0x20, "group_id": 0x10, "permission_data": 0x2}
        | {"key": 0x8, "extended_header": 0x1, "post_user": 0x100},
    ),
    model.Update: _Layout(
        4,
        {"do_not_cache": 0x40, "do_not_conflate": 0x80, "do_not_ripple": 0x100, "discardable": 0x400},
        {"update_type": _ALWAYS, "seq_num": 0x10}
        | {"conflation_count": _CONFLATION, "conflation_time": _CONFLATION, "permission_data": 0x2}
        | {"key": 0x8, "extended_header": 0x1, "post_user": 0x200},
    ),
    model.Close: _Layout(5, {"ack": 0x2}, {"extended_header": 0x1}),
    model.Ack: _Layout(
        6,
        {"private": 0x4, "qualified": 0x40},
        {
            "ack_id": _ALWAYS,
            "nak_code": 0x20,
            "text": 0x2,
            "seq_num": 0x8,
            "key": 0x10,
            "extended_header": 0x1,
        },
    ),
    model.Generic: _Layout(
        7,
        {"complete": 0x10},
        {"seq_num": 0x8, "secondary_seq_num": 0x20, "permission_data": 0x2}
        | {"key": 0x4, "extended_header": 0x1, "part_number": 0x40},
    ),
    model.Post: _Layout(
        8,
        {"complete": 0x20, "ack": 0x40},
        {"post_user": _ALWAYS, "seq_num": 0x8, "post_id": 0x2, "permission_data": 0x80}
        | {"key": 0x4, "extended_header": 0x1, "part_number": 0x100, "post_user_rights": 0x200},
    ),
}
_CLASSES = {layout.number: message_class for message_class, layout in _LAYOUTS.items()}
# These parts were added to RWF afterwards, so an old server may pass on the flag of one without its bytes.
_LATE = "post_user", "part_number", "post_user_rights"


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


def _write_user(user: tuple[int, int] | None) -> bytes:
    address, user_id = user or (0, 0)
    return lengths.u32(address) + lengths.u32(user_id)


def _with_wide_length(key: bytes) -> bytes:
    """Put a key's length before it in two bytes, however short it is, as the vendor's libraries do."""
    data = lengths.bytes15(key)
    return data if data[0] & 0x80 else b"\x80" + data


# This gives the reader and the writer of each part.
_FORMS: dict[str, tuple[Callable[[Cursor], object], Writer]] = {
    **dict.fromkeys(("seq_num", "secondary_seq_num", "post_id", "ack_id"), (Cursor.u32, lengths.u32)),
    **dict.fromkeys(("part_number", "post_user_rights"), (Cursor.u15, lengths.u15)),
    **dict.fromkeys(("group_id", "extended_header"), (Cursor.bytes8, lengths.bytes8)),
    **dict.fromkeys(("qos", "worst_qos"), (primitives.take_qos, primitives.write_qos)),
    "update_type": (lambda cursor: _UPDATE_TYPES[cursor.u8()], lengths.u8),
    "nak_code": (Cursor.u8, lengths.u8),
    "state": (primitives.take_state, primitives.write_state),
    "key": (Cursor.bytes15, _with_wide_length),
    "permission_data": (Cursor.bytes15, lengths.bytes15),
    "text": (lambda cursor: text_of(cursor.bytes16()), lambda text: lengths.bytes16(bytes_of(text))),
    "post_user": (lambda cursor: (cursor.u32(), cursor.u32()), _write_user),
    "priority": (
        lambda cursor: (cursor.u8(), cursor.u16ob()),
        lambda priority: lengths.u8(priority[0]) + lengths.u16ob(priority[1]),
    ),
    # An update is not refused because it merges very many.
    "conflation_count": (Cursor.u15, lambda count: lengths.u15(min(count, 0x7FFF))),
    "conflation_time": (Cursor.u16, lengths.u16),
}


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
    if number not in _CLASSES or not domain:
        raise cursor.fault(f"has the class {number} and the domain {domain}")
    members: dict[str, object] = {"domain": _DOMAINS[domain], "stream_id": cursor.i32()}
    flags, layout = cursor.u15(), _LAYOUTS[_CLASSES[number]]
    header = Header(_CLASSES[number], members, flags, cursor.container_type(), data[end:])
    for name, flag in layout.switches.items():
        members[name] = bool(flags & flag) != (name == _INVERTED)
    for name, flag in layout.parts.items():
        if flag == _ALWAYS or (flags & flag and (name not in _LATE or cursor.more())):
            members[name] = _FORMS[name][0](cursor)
    # A post always has a user, which is all zeros if there is none.
    if header.message_class is model.Post and members["post_user"] == (0, 0):
        del members["post_user"]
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
    layout = next((_LAYOUTS[each] for each in type(message).__mro__ if each in _LAYOUTS), None)
    if layout is None:
        raise UsageError(f"a {type(message).__name__} is none of the eight message classes")
    for name, flag in layout.switches.items():
        if bool(getattr(message, name)) != (name == _INVERTED):
            flags |= flag
    parts = b""
    for name, flag in layout.parts.items():
        value = _write_key(message, attributes, flag == _ALWAYS) if name == "key" else getattr(message, name)
        if name == "conflation_time" and not flags & _CONFLATION:
            continue
        if flag == _ALWAYS or (value is not None and value != ""):
            flags |= flag
            parts += _member(name, _FORMS[name][1], value)
    body = lengths.BYTE[layout.number] + _member("domain", lengths.u8, message.domain)
    body += _member("stream_id", lengths.i32, message.stream_id)
    body += lengths.u15(flags) + lengths.container_type(payload_type) + parts
    return _member("the header's length", lengths.u16, len(body)) + body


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
