"""Reads Small Exchange packets (sections 4 and 9) into records. Anything garbled raises `DecodeError`."""

import struct
from collections import Counter
from functools import cache

from omm.provider import Options
from omm_sbe.codec import Form, FormReader, Frame, Given, MessageDecoder, RecordReader, frames
from omm_sbe.feed import Place
from omm_sbe.framing import show
from omm_sbe.market import Order
from omm_sbe.schema import DecodeError, Template
from omm_sbe.sources import Splitter
from omm_smallx import protocol
from omm_smallx.protocol import FRAME, NO_ROOT, PACKET, Header, Message, Refusal, Root, schema

_new_record = tuple.__new__  # It takes half the time of a named tuple's constructor.
_LEGACY_TEMPLATES = 1, 2, 9, 10
_INCREMENTAL_ROOT = struct.Struct("<iqqHcH")
_ORDER_FIELDS = {protocol.ORDERS: protocol.ORDER_CHANGE, protocol.BOOK_SNAPSHOT: (*protocol.ORDER, "Time")}
_ROOT_FIELDS = {b"I": protocol.INCREMENTAL_ROOT, b"S": protocol.SNAPSHOT_ROOT, b"X": ()}
_DEFINITION_SNAPSHOTS = protocol.SINGLE_SNAPSHOT, protocol.MULTILEG_SNAPSHOT
_TEMPLATES = {
    b"I": (*range(protocol.STATUS, protocol.SUMMARY + 1), protocol.SINGLE, protocol.MULTILEG),
    b"S": (protocol.BOOK_SNAPSHOT, protocol.SUMMARY_SNAPSHOT, *_DEFINITION_SNAPSHOTS),
    b"X": (protocol.INDEX,),
}
_REFUSAL_NAME = "AdministrativeResponse"
_REQUESTED = "RequestedMessageSequence", "RequestedMessageCount"
_REFUSAL_FIELDS = *_REQUESTED, "ResponseCode", "RateLimitTimeout", "Description"


class _Binding:
    """How to read a template on one kind of line."""

    def __init__(self, template: Template, source: bytes) -> None:
        self._records: RecordReader | None = None
        self._has_root = bool(_ROOT_FIELDS[source])
        names, group = _ROOT_FIELDS[source], template.groups[0] if template.groups else None
        # The fields that only a snapshot has are 0 in any other message.
        root = Form([*names, *map(Given, NO_ROOT[len(names) :])], Root)
        if template.id in _ORDER_FIELDS:
            self._reader = FormReader(schema(), template, root, "NoOrders", Form(_ORDER_FIELDS[template.id]))
            return
        self._reader = FormReader(schema(), template, root, None, Form())
        fields = [field.name for field in template.fields]
        entry_fields = [field.name for field in group.fields] if group else []
        self._records = RecordReader(schema(), template, fields, group.name if group else None, entry_fields)

    def read(self, frame: Frame, position: int) -> Message:
        payload, start, end, block, version, template, _ = frame
        if self._records is None:
            root, rows, stop = self._reader.read(payload, start, end, block, version)
        else:
            record, entries, stop = self._records.read(payload, start, end, block, version)
            root = self._reader.read(payload, start, end, block, version)[0] if self._has_root else NO_ROOT
        if stop != end and version <= schema().version:
            raise DecodeError(f"template {template} does not fill its frame")
        if self._records is not None:
            return _new_record(Message, (template, position, root, [], record, entries))
        if template == protocol.ORDERS:
            orders = [_new_record(Order, (*row, root.time)) for row in rows]
        else:
            orders = [_new_record(Order, (b"N", *row, protocol.ABSENT, time or 0)) for *row, time in rows]
        return _new_record(Message, (template, position, root, orders, {}, []))


def decode(payload: bytes, header: Header) -> list[Message]:
    source, unmistakable, messages = header.source, _unmistakable(), []
    for position, frame in enumerate(_frames(payload, header), header.sequence):
        needs_no_check = frame[3:] in unmistakable or frame.version > schema().version or _is_legacy(frame)
        checked = frame if needs_no_check else _check_lengths(frame)
        if frame.schema_id == 1 and frame.template in _TEMPLATES[source]:
            messages.append(_binding(source, frame.template).read(checked, position))
        else:
            messages.append(_unknown(frame, position))
    return messages


def decode_checked(framed: bytes) -> Message:
    """Read one incremental message, with its size before it, that the steady-state kernel has found to be sound."""
    (frame,) = frames(framed, 0)
    return _binding(b"I", frame.template).read(frame, 0)


@cache
def _binding(source: bytes, template: int) -> _Binding:
    return _Binding(schema().templates[template], source)


@cache
def _templates_by_lengths() -> dict[tuple[int, int], int]:
    """No two templates have the same lengths of root and of entry, so those betray a garbled header."""
    return {
        (template.block_length, template.groups[0].block_length if template.groups else 0): number
        for number, template in schema().templates.items()
    }


@cache
def _unmistakable() -> set[tuple[int, int, int, int]]:
    """Return the block length, version, template and schema of the headers that `_check_lengths` never changes."""
    templates = schema().templates
    lengths = Counter(template.block_length for template in templates.values())
    return {
        (template.block_length, schema().version, number, 1)
        for number, template in templates.items()
        if number in _ORDER_FIELDS or lengths[template.block_length] == 1
    }


def _is_legacy(frame: Frame) -> bool:
    return frame.schema_id == 1 and frame.template in _LEGACY_TEMPLATES and frame.version < 6


def _check_lengths(frame: Frame) -> Frame:
    """Refuse a message whose lengths are another template's. Return it with the version to read it by."""
    template = schema().templates.get(frame.template) if frame.schema_id == 1 else None
    if template is not None and frame.block > template.block_length:
        raise DecodeError(f"template {frame.template} is longer than its version allows")
    if template is not None and template.id in _ORDER_FIELDS and frame.block == template.block_length:
        return frame  # Only a book message's root has a length that is proof enough.
    group = frame.start + frame.block
    entry_length = int.from_bytes(frame.payload[group : min(group + 2, frame.end)], "little")
    owner = _templates_by_lengths().get((frame.block, entry_length))
    if owner is None:
        return frame
    if template is None or template.id != owner:
        claim = f"template {frame.template} of schema {frame.schema_id}"
        raise DecodeError(f"{claim} has the shape of template {owner}")
    return frame._replace(version=schema().version)  # Every field is there, whatever version it claims.


def _unknown(frame: Frame, position: int) -> Message:
    if frame.schema_id == 1 and frame.template in schema().templates:
        raise DecodeError(f"template {frame.template} does not belong on this line")
    if _is_legacy(frame):
        return Message(protocol.LEGACY, position, NO_ROOT, [], {}, [])
    # The message may begin like every incremental one. Its channel decides whether to believe that.
    root = NO_ROOT
    if frame.block >= _INCREMENTAL_ROOT.size:
        root = Root(*_INCREMENTAL_ROOT.unpack_from(frame.payload, frame.start))
    template = protocol.UNKNOWN if frame.version > schema().version else protocol.UNREADABLE
    return Message(template, position, root, [], {}, [])


def read_header(payload: bytes) -> Header:
    if len(payload) < PACKET.size:
        raise DecodeError("it is shorter than a packet header")
    header = _new_record(Header, PACKET.unpack_from(payload))
    if header.source not in protocol.FEEDS:
        raise DecodeError("its header names no kind of line")
    return header


def _frames(payload: bytes, header: Header) -> list[Frame]:
    found = frames(payload, PACKET.size)
    if len(found) != header.message_count:
        raise DecodeError(f"it has {len(found)} messages, but its header counts {header.message_count}")
    return found


def read_refusal(payload: bytes) -> Refusal:
    start = PACKET.size + FRAME.size
    if len(payload) < start + protocol.ADMIN_RESPONSE.size:
        raise DecodeError("the administrative response is cut short")
    _, block, template, schema_id, _ = FRAME.unpack_from(payload, PACKET.size)
    if (schema_id, template) != (protocol.ADMIN_SCHEMA, protocol.ADMIN_TEMPLATE):
        raise DecodeError(f"unknown administrative message {template} of schema {schema_id}")
    sequence, count, code, wait, _ = protocol.ADMIN_RESPONSE.unpack_from(payload, start)
    return Refusal(sequence, count, code, wait, payload[start + block + 2 :].decode("latin-1"))


def locate(payload: bytes) -> Place | None:
    """Return a packet's feed and number, or None if it has no place in any feed."""
    try:
        header = read_header(payload)
    except DecodeError:
        return None
    if header.flags & protocol.ADMINISTRATIVE:
        return None
    return Place((header.channel, header.source), protocol.feed_number(header.incarnation, header.sequence))


def splitter(_options: Options) -> Splitter:
    """Return the function with which `omm decode` shows every field of a packet."""
    decoder = MessageDecoder(schema())

    def split(payload: bytes) -> list[dict[str, object]]:
        header = read_header(payload)
        if header.flags & protocol.ADMINISTRATIVE:  # The venue publishes no schema file for these.
            fields: object = dict(zip(_REFUSAL_FIELDS, read_refusal(payload), strict=True))
            messages = [{"template": protocol.ADMIN_TEMPLATE, "name": _REFUSAL_NAME, "fields": fields}]
        else:
            messages = [show(decoder, frame.with_header)[0] for frame in _frames(payload, header)]
        head: dict[str, object] = {"channel": header.channel, "incarnation": header.incarnation}
        head |= {"feed": protocol.FEEDS[header.source], "flags": header.flags}
        return [{**head, "sequence": at, **each} for at, each in enumerate(messages, header.sequence)]

    return split
