"""Reads Small Exchange packets (sections 4 and 9) into the records of `protocol`.

Anything garbled raises `DecodeError`.
"""

import struct
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from omm.provider import Options
from omm_sbe.codec import MessageDecoder, Reader, RecordReader
from omm_sbe.feed import Place
from omm_sbe.schema import DecodeError, Template
from omm_smallx import protocol
from omm_smallx.protocol import FRAME, NO_ROOT, PACKET, Header, Message, Order, Refusal, Root, schema

_LEGACY_TEMPLATES = 1, 2, 9, 10
_INCREMENTAL_ROOT = struct.Struct("<iqqHcH")
_ORDER = "OrderId", "Side", "Price", "Size", "OrderPriority", "OrderAttributes"
_ORDER_FIELDS = {
    protocol.ORDERS: ("OrderUpdateAction", *_ORDER, "TradeId"),
    protocol.BOOK_SNAPSHOT: (*_ORDER, "Time"),
}
_ROOT_FIELDS = {b"I": protocol.INCREMENTAL_ROOT, b"S": protocol.SNAPSHOT_ROOT, b"X": ()}
_TEMPLATES = {
    b"I": (*range(protocol.STATUS, protocol.SUMMARY + 1), protocol.SINGLE, protocol.MULTILEG),
    b"S": (
        protocol.BOOK_SNAPSHOT,
        protocol.SUMMARY_SNAPSHOT,
        protocol.SINGLE_SNAPSHOT,
        protocol.MULTILEG_SNAPSHOT,
    ),
    b"X": (protocol.INDEX,),
}
_REFUSAL_FIELDS = (
    "RequestedMessageSequence",
    "RequestedMessageCount",
    "ResponseCode",
    "RateLimitTimeout",
    "Description",
)


class _Frame(NamedTuple):
    """Where a message's body is in its packet, and what its SBE header says."""

    start: int
    end: int
    block: int
    template: int
    schema_id: int
    version: int

    @property
    def is_legacy(self) -> bool:
        return self.schema_id == 1 and self.template in _LEGACY_TEMPLATES and self.version < 6


class _Binding:
    """How to read a template on one kind of line."""

    def __init__(self, template: Template, source: bytes) -> None:
        self._id = template.id
        self._records: RecordReader | None = None
        if template.id in _ORDER_FIELDS:
            self._reader = Reader(
                schema(), template, _ROOT_FIELDS[source], "NoOrders", _ORDER_FIELDS[template.id]
            )
            return
        self._reader = Reader(schema(), template, _ROOT_FIELDS[source])
        group = template.groups[0] if template.groups else None
        names = [field.name for field in template.fields]
        entry_names = [field.name for field in group.fields] if group else []
        self._records = RecordReader(schema(), template, names, group.name if group else None, entry_names)

    def read(self, payload: bytes, frame: _Frame, version: int, position: int) -> tuple[Message, int]:
        """Return the message, and where it ends."""
        values, rows, end = self._reader.read(payload, frame.start, frame.end, frame.block, version)
        root = Root(*values) if values else NO_ROOT
        if self._records is not None:
            record, entries, _ = self._records.read(payload, frame.start, frame.end, frame.block, version)
            return Message(self._id, position, root, [], record, entries), end
        if self._id == protocol.ORDERS:
            orders = [Order._make((*row, root.time)) for row in rows]
        else:
            orders = [Order._make((b"N", *row, protocol.ABSENT, time)) for *row, time in rows]
        return Message(self._id, position, root, orders, {}, []), end


class Decoder:
    def __init__(self) -> None:
        self._version = schema().version
        self._templates = templates = schema().templates
        self._bindings = {
            source: {number: _Binding(templates[number], source) for number in numbers}
            for source, numbers in _TEMPLATES.items()
        }
        # No two templates have the same lengths of root and of entry, so those betray a garbled header.
        self._by_lengths = {
            (template.block_length, template.groups[0].block_length if template.groups else 0): number
            for number, template in templates.items()
        }

    def decode(self, payload: bytes, header: Header) -> list[Message]:
        bindings, messages = self._bindings[header.source], []
        for position, frame in enumerate(_frames(payload, header), header.sequence):
            version = frame.version if frame.version > self._version else self._check_lengths(payload, frame)
            binding = bindings.get(frame.template) if frame.schema_id == 1 else None
            if binding is None:
                messages.append(self._unknown(payload, frame, position))
                continue
            message, end = binding.read(payload, frame, version, position)
            if end != frame.end and version <= self._version:
                raise DecodeError(f"template {frame.template} does not fill its frame")
            messages.append(message)
        return messages

    def _check_lengths(self, payload: bytes, frame: _Frame) -> int:
        """Refuse a message whose lengths are another template's. Return the version to read it by."""
        if frame.is_legacy:
            return frame.version
        template = self._templates.get(frame.template) if frame.schema_id == 1 else None
        if template is not None and frame.block > template.block_length:
            raise DecodeError(f"template {frame.template} is longer than its version allows")
        if template is not None and template.id in _ORDER_FIELDS and frame.block == template.block_length:
            return frame.version  # Only a book message's root has a length that is proof enough.
        group = frame.start + frame.block
        entry_length = int.from_bytes(payload[group : min(group + 2, frame.end)], "little")
        owner = self._by_lengths.get((frame.block, entry_length))
        if owner is None:
            return frame.version
        if template is None or template.id != owner:
            raise DecodeError(
                f"template {frame.template} of schema {frame.schema_id} has the shape of template {owner}"
            )
        return self._version  # Every field is there, whatever version the message claims.

    def _unknown(self, payload: bytes, frame: _Frame, position: int) -> Message:
        if frame.schema_id == 1 and frame.template in self._templates:
            raise DecodeError(f"template {frame.template} does not belong on this line")
        if frame.is_legacy:
            return Message(protocol.LEGACY, position, NO_ROOT, [], {}, [])
        # The message may begin like every incremental one. Its channel decides whether to believe that.
        root = NO_ROOT
        if frame.block >= _INCREMENTAL_ROOT.size:
            root = Root(*_INCREMENTAL_ROOT.unpack_from(payload, frame.start))
        template = protocol.UNKNOWN if frame.version > self._version else protocol.UNREADABLE
        return Message(template, position, root, [], {}, [])


@cache
def shared_decoder() -> Decoder:
    return Decoder()


def read_header(payload: bytes) -> Header:
    if len(payload) < PACKET.size:
        raise DecodeError("it is shorter than a packet header")
    header = Header(*PACKET.unpack_from(payload))
    if header.source not in protocol.FEEDS:
        raise DecodeError("its header names no kind of line")
    return header


def _frames(payload: bytes, header: Header) -> Iterator[_Frame]:
    end = PACKET.size
    for _ in range(header.message_count):
        start = end + FRAME.size
        if start > len(payload):
            raise DecodeError("the packet ends inside a message header")
        length, block, template, schema_id, version = FRAME.unpack_from(payload, end)
        end += length
        if not start + block <= end <= len(payload):
            raise DecodeError(f"a frame length of {length} does not fit")
        yield _Frame(start, end, block, template, schema_id, version)
    if end != len(payload):
        raise DecodeError(f"{len(payload) - end} bytes follow the last message")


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


def splitter(_options: Options) -> Callable[[bytes], list[dict[str, object]]]:
    """Return the function with which `omm decode` shows every field of a packet."""
    codec = MessageDecoder(schema())

    def split(payload: bytes) -> list[dict[str, object]]:
        header = read_header(payload)

        def show(sequence: int, template: int, name: str | None, fields: object) -> dict[str, object]:
            return {
                "channel": header.channel,
                "incarnation": header.incarnation,
                "feed": protocol.FEEDS[header.source],
                "flags": header.flags,
                "sequence": sequence,
                "template": template,
                "name": name,
                "fields": fields,
            }

        if header.flags & protocol.ADMINISTRATIVE:  # The venue publishes no schema file for these.
            fields = dict(zip(_REFUSAL_FIELDS, read_refusal(payload), strict=True))
            return [show(header.sequence, protocol.ADMIN_TEMPLATE, "AdministrativeResponse", fields)]
        sbe_header_size = FRAME.size - 2
        messages = [
            codec.decode(payload, each.start - sbe_header_size, each.end)[0]
            for each in _frames(payload, header)
        ]
        return [
            show(at, each.template_id, each.name, each.fields)
            for at, each in enumerate(messages, header.sequence)
        ]

    return split
