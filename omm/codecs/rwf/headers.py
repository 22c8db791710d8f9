"""Reads and writes message headers. One table gives the layout of each class, for both."""

import struct
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import attrs

from omm import model
from omm.codecs.errors import WireError
from omm.codecs.rwf import lengths, primitives
from omm.codecs.rwf.lengths import Cursor, bytes_of, text_of
from omm.codecs.rwf.primitives import REFUSALS, Writer, refusal
from omm.errors import UsageError
from omm.model import MESSAGE_CLASSES, Message
from omm.primitives import DataType

MAX_BYTES = 1 << 26  # of one message

_IDENTITY = struct.Struct(">BBi")  # the class, the domain and the stream id
DOMAINS = [model.Domain.parse_or_keep(number) for number in range(256)]
UPDATE_TYPES = [model.UpdateType.parse_or_keep(number) for number in range(256)]
_ALWAYS = 0  # the flag of a part that every header of its class has


class _Layout(NamedTuple):
    """The flags of one class. A switch is only a flag. A part has bytes too, which come in the order given here."""

    switches: dict[str, int]
    parts: dict[str, int]
    inverted: int = 0  # the flag that is set when its switch is false


_LAYOUTS: dict[type[Message], _Layout] = {
    model.Request: _Layout(
        {"streaming": 0x4, "key_in_updates": 0x8, "conflation_in_updates": 0x10, "refresh": 0x20}
        | {"private": 0x100, "pause": 0x200, "keep_view": 0x400, "qualified": 0x1000},
        {"priority": 0x2, "qos": 0x40, "worst_qos": 0x80, "key": _ALWAYS, "extended_header": 0x1},
        inverted=0x20,
    ),
    model.Refresh: _Layout(
        {"solicited": 0x20, "complete": 0x40, "clear_cache": 0x100, "do_not_cache": 0x200}
        | {"private": 0x400, "qualified": 0x4000},
        {"seq_num": 0x10, "state": _ALWAYS, "group_id": _ALWAYS, "permission_data": 0x2, "qos": 0x80}
        | {"key": 0x8, "extended_header": 0x1, "post_user": 0x800, "part_number": 0x1000},
    ),
    model.Status: _Layout(
        {"clear_cache": 0x40, "private": 0x80, "qualified": 0x400},
        {"state": 0x20, "group_id": 0x10, "permission_data": 0x2}
        | {"key": 0x8, "extended_header": 0x1, "post_user": 0x100},
    ),
    model.Update: _Layout(
        {"do_not_cache": 0x40, "do_not_conflate": 0x80, "do_not_ripple": 0x100, "discardable": 0x400},
        {"update_type": _ALWAYS, "seq_num": 0x10, "conflation_count": 0x20, "conflation_time": 0x20}
        | {"permission_data": 0x2, "key": 0x8, "extended_header": 0x1, "post_user": 0x200},
    ),
    model.Close: _Layout({"ack": 0x2}, {"extended_header": 0x1}),
    model.Ack: _Layout(
        {"private": 0x4, "qualified": 0x40},
        {"ack_id": _ALWAYS, "nak_code": 0x20, "text": 0x2, "seq_num": 0x8}
        | {"key": 0x10, "extended_header": 0x1},
    ),
    model.Generic: _Layout(
        {"complete": 0x10},
        {"seq_num": 0x8, "secondary_seq_num": 0x20, "permission_data": 0x2}
        | {"key": 0x4, "extended_header": 0x1, "part_number": 0x40},
    ),
    model.Post: _Layout(
        {"complete": 0x20, "ack": 0x40},
        {"post_user": _ALWAYS, "seq_num": 0x8, "post_id": 0x2, "permission_data": 0x80}
        | {"key": 0x4, "extended_header": 0x1, "part_number": 0x100, "post_user_rights": 0x200},
    ),
}
_NUMBERS = {message_class: number for number, message_class in MESSAGE_CLASSES.items()}
# These parts were added to RWF afterwards, so an old server may pass on the flag of one without its bytes.
_LATE = "post_user", "part_number", "post_user_rights"
# A key has flags and parts of its own. Its attributes come last.
_KEY_PARTS = {"service_id": 0x1, "name": 0x2, "name_type": 0x4, "filter": 0x8, "identifier": 0x10}
_ATTRIBUTES = 0x20


@attrs.define
class Header:
    """A message that still lacks its payload and its attributes, with the types and the bytes of those."""

    message: Message
    flags: int
    payload_type: int
    payload: bytes
    attributes_type: int = DataType.NO_DATA
    attributes: bytes = b""


def _write_user(user: tuple[int, int] | None) -> bytes:
    address, user_id = user or (0, 0)
    return lengths.u32(address) + lengths.u32(user_id)


def _with_wide_length(key: bytes) -> bytes:
    """Put a key's length before it in two bytes, however short it is, as the vendor's libraries do."""
    data = lengths.bytes15(key)
    return data if data[0] & 0x80 else b"\x80" + data


# This gives the reader and the writer of each part, of a header or of a key.
_FORMS: dict[str, tuple[Callable[[Cursor], object], Writer]] = {
    **dict.fromkeys(("seq_num", "secondary_seq_num", "post_id", "ack_id"), (Cursor.u32, lengths.u32)),
    **dict.fromkeys(("part_number", "post_user_rights"), (Cursor.u15, lengths.u15)),
    **dict.fromkeys(("group_id", "extended_header"), (Cursor.bytes8, lengths.bytes8)),
    **dict.fromkeys(("qos", "worst_qos"), (primitives.take_qos, primitives.write_qos)),
    **dict.fromkeys(("nak_code", "name_type"), (Cursor.u8, lengths.u8)),
    "update_type": (lambda cursor: UPDATE_TYPES[cursor.u8()], lengths.u8),
    "service_id": (Cursor.u16ob, lengths.u16ob),
    "name": (lambda cursor: text_of(cursor.bytes8()), lambda name: lengths.bytes8(bytes_of(name))),
    "filter": (Cursor.u32, lengths.u32),
    "identifier": (Cursor.i32, lengths.i32),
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


@lru_cache(256)
def _announced(number: int, flags: int) -> tuple[dict[str, bool], list[str]]:
    """Return what the flags of a class say: the value of each switch, and the parts that follow."""
    layout = _LAYOUTS[MESSAGE_CLASSES[number]]
    switches = {name: bool((flags ^ layout.inverted) & flag) for name, flag in layout.switches.items()}
    return switches, [name for name, flag in layout.parts.items() if flag == _ALWAYS or flags & flag]


def read_header(data: bytes) -> Header:
    end = 2 + int.from_bytes(data[:2])
    if end > len(data):
        raise WireError(f"a message of {len(data)} bytes ends within its header")
    cursor = Cursor(data[:end], "a message's header", 2)
    number, domain, stream_id = _IDENTITY.unpack(cursor.take(_IDENTITY.size))
    number &= 0x1F
    if number not in MESSAGE_CLASSES or not domain:
        raise cursor.fault(f"has the class {number} and the domain {domain}")
    flags, payload_type, message_class = cursor.u15(), cursor.container_type(), MESSAGE_CLASSES[number]
    switches, parts = _announced(number, flags)
    members: dict[str, Any] = dict(switches, domain=DOMAINS[domain], stream_id=stream_id)
    for name in parts:
        if name not in _LATE or cursor.more() or _LAYOUTS[message_class].parts[name] == _ALWAYS:
            members[name] = _FORMS[name][0](cursor)
    # A post always has a user, which is all zeros if there is none.
    if message_class is model.Post and members["post_user"] == (0, 0):
        del members["post_user"]
    attributes = _read_key(members.pop("key"), members) if "key" in members else ()
    return Header(message_class(**members), flags, payload_type, data[end:], *attributes)


def _read_key(data: bytes, members: dict[str, object]) -> tuple[int, bytes]:
    """Add the parts of a key to `members`, and return the type and the bytes of its attributes."""
    cursor = Cursor(data, "a message's key")
    flags = cursor.u15()
    for name, flag in _KEY_PARTS.items():
        # A name type travels only after a name, which is empty if there is none.
        if flags & flag and (name != "name_type" or "name" in members):
            members[name] = _FORMS[name][0](cursor)
    if "name_type" in members:
        members["name"] = members["name"] or None
    data_type = cursor.container_type() if flags & _ATTRIBUTES else DataType.NO_DATA
    return data_type, b"" if data_type == DataType.NO_DATA else cursor.bytes15()


def write_header(message: Message, flags: int, payload_type: int, attributes: bytes) -> bytes:
    """Write a header, with `flags` beside those of its members. `attributes` come with their type and length."""
    for message_class in type(message).__mro__:
        if layout := _LAYOUTS.get(message_class):
            break
    else:
        raise UsageError(f"a {type(message).__name__} is none of the eight message classes")
    for name, flag in layout.switches.items():
        if getattr(message, name):
            flags |= flag
    instead: dict[str, object] = {}
    if "key" in layout.parts:
        instead["key"] = _write_key(message, attributes, required=layout.parts["key"] == _ALWAYS)
    if isinstance(message, model.Update) and message.conflation_count is None:
        instead["conflation_time"] = None
    elif isinstance(message, model.Ack) and not message.text:
        instead["text"] = None
    part_flags, parts = _write_parts(layout.parts, message, instead)
    body = lengths.BYTE[_NUMBERS[message_class]] + _member("domain", lengths.u8, message.domain)
    body += _member("stream_id", lengths.i32, message.stream_id)
    body += lengths.u15(flags ^ layout.inverted | part_flags) + lengths.container_type(payload_type) + parts
    return _member("the header's length", lengths.u16, len(body)) + body


def _write_key(message: Message, attributes: bytes, required: bool) -> bytes | None:
    instead: dict[str, object] = {}
    # A name type travels only after a name. An empty name carries any but the default, which is 1.
    if message.name is None and message.name_type is not None:
        instead = {"name_type": None} if message.name_type == 1 else {"name": ""}
    flags, data = _write_parts(_KEY_PARTS, message, instead)
    if attributes:
        flags |= _ATTRIBUTES
    return lengths.BYTE[flags] + data + attributes if flags or required else None


def _write_parts(
    parts: Mapping[str, int], message: Message, instead: Mapping[str, object]
) -> tuple[int, bytes]:
    """Return the flags and the bytes of the parts that are not None. A value in `instead` overrides the message's."""
    flags, data = 0, b""
    for name, flag in parts.items():
        value = instead[name] if name in instead else getattr(message, name)
        if value is not None or flag == _ALWAYS:
            flags |= flag
            data += _member(name, _FORMS[name][1], value)
    return flags, data


def _member(name: str, write: Writer, value: object) -> bytes:
    try:
        return write(value)
    except REFUSALS as error:
        raise refusal(name, error, value) from None
