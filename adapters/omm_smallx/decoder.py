"""Small Exchange packets (sections 4 and 9) into plain tuples. Anything garbled raises `DecodeError`."""

import struct
from functools import cache
from typing import Any

from omm_sbe.codec import Reader, Record, RecordReader
from omm_sbe.schema.model import DecodeError, Schema
from omm_smallx import protocol
from omm_smallx.protocol import LEGACY, UNKNOWN, UNREADABLE, Message, schema

_LEGACY_TEMPLATES = 1, 2, 9, 10
_INCREMENTAL_PREFIX = struct.Struct("<iqqHcH")
_TEMPLATES = {
    b"I": (
        protocol.STATUS,
        protocol.TRADES,
        protocol.CORRECTION,
        protocol.BUST,
        protocol.ORDERS,
        protocol.SUMMARY,
        protocol.SINGLE,
        protocol.MULTILEG,
    ),
    b"S": (
        protocol.BOOK_SNAPSHOT,
        protocol.SUMMARY_SNAPSHOT,
        protocol.SINGLE_SNAPSHOT,
        protocol.MULTILEG_SNAPSHOT,
    ),
    b"X": (protocol.INDEX,),
}


class _Template:
    """The readers of a template on one kind of line."""

    __slots__ = ("block", "is_lazy", "reader", "records")

    def __init__(self, known: Schema, number: int, source: bytes) -> None:
        template = known.templates[number]
        root = {b"I": protocol.INCREMENTAL_ROOT, b"S": protocol.SNAPSHOT_ROOT, b"X": ()}[source]
        self.block = template.block_length
        self.is_lazy = number in (protocol.TRADES, protocol.SUMMARY)
        self.records: RecordReader | None = None
        if number in (protocol.ORDERS, protocol.BOOK_SNAPSHOT):
            order = protocol.ORDER_CHANGE if number == protocol.ORDERS else protocol.ORDER_SNAPSHOT
            self.reader = Reader(known, template, root, "NoOrders", order)
            return
        group = template.groups[0].name if template.groups else None
        entry_names = [field.name for field in template.groups[0].fields] if group else []
        self.records = RecordReader(
            known, template, [field.name for field in template.fields], group, entry_names
        )
        if number == protocol.TRADES:
            self.reader = Reader(known, template, root, group, ["TradeConditions"])
        else:
            self.reader = Reader(known, template, root)


def read_lazy(message: Message) -> tuple[Record, list[Record]]:
    """The record and the entries of a message of trades or a summary."""
    records, *place = message[3]
    record, entries, _ = records.read(*place)
    return record, entries


class Decoder:
    def __init__(self) -> None:
        known = schema()
        self._version = known.version
        self._readers = {
            source: {number: _Template(known, number, source) for number in numbers}
            for source, numbers in _TEMPLATES.items()
        }
        self._blocks = {number: template.block_length for number, template in known.templates.items()}
        # No two templates have the same length of root and of entry, so these betray a garbled header.
        self._shapes = {
            (template.block_length, template.groups[0].block_length if template.groups else 0): number
            for number, template in known.templates.items()
        }

    def decode(self, payload: bytes, source: bytes, count: int) -> list[Message]:
        readers = self._readers[source]
        messages: list[Message] = []
        offset, size = 10, len(payload)
        for _ in range(count):
            start = offset + 10
            if start > size:
                raise DecodeError("the packet ends inside a message header")
            length = payload[offset] | payload[offset + 1] << 8
            block = payload[offset + 2] | payload[offset + 3] << 8
            template = payload[offset + 4] | payload[offset + 5] << 8
            schema_id = payload[offset + 6] | payload[offset + 7] << 8
            version = payload[offset + 8] | payload[offset + 9] << 8
            offset += length
            if not start + block <= offset <= size:
                raise DecodeError(f"a frame length of {length} does not fit")
            known = readers.get(template) if schema_id == 1 else None
            # Only a book message's root has a length that is proof enough of its template.
            if (
                known is None or known.records is not None or known.block != block
            ) and version <= self._version:
                version = self._check_shape(payload, start, offset, block, template, schema_id, version)
            if known is None:
                messages.append(self._unknown(payload, start, block, template, schema_id, version))
                continue
            entries: list[Any]
            root, entries, stop = known.reader.read(payload, start, offset, block, version)
            if stop != offset and version <= self._version:
                raise DecodeError(f"template {template} does not fill its frame")
            record: Any = None
            if known.is_lazy:
                record = known.records, payload, start, offset, block, version
            elif known.records is not None:
                record, entries, _end = known.records.read(payload, start, offset, block, version)
            messages.append((template, root, entries, record))
        if offset != size:
            raise DecodeError(f"{size - offset} bytes follow the last message")
        return messages

    def _check_shape(
        self, payload: bytes, start: int, end: int, block: int, template: int, schema_id: int, version: int
    ) -> int:
        """Refuse a message that is shaped like another than its header names. Return the version to read it by."""
        if schema_id == 1 and template in _LEGACY_TEMPLATES and version < 6:
            return version
        if schema_id == 1 and block > self._blocks.get(template, block):
            raise DecodeError(f"template {template} is longer than its version allows")
        group = start + block
        entry = payload[group] if group < end else 0
        owner = self._shapes.get((block, entry | payload[group + 1] << 8 if group + 1 < end else entry))
        if owner is None:
            return version
        if schema_id != 1 or template != owner:
            raise DecodeError(f"template {template} of schema {schema_id} has the shape of template {owner}")
        return self._version  # Every field is there, whatever version it claims.

    def _unknown(
        self, payload: bytes, start: int, block: int, template: int, schema_id: int, version: int
    ) -> Message:
        if schema_id == 1 and template in schema().templates:
            raise DecodeError(f"template {template} does not belong on this line")
        if schema_id == 1 and template in _LEGACY_TEMPLATES and version < 6:
            return LEGACY, None, None, None
        # It may begin like every incremental message. The channel decides whether to believe that.
        root = _INCREMENTAL_PREFIX.unpack_from(payload, start) if block >= _INCREMENTAL_PREFIX.size else None
        return UNKNOWN if version > self._version else UNREADABLE, root, None, None


@cache
def shared_decoder() -> Decoder:
    return Decoder()
