"""Small Exchange packets (sections 4 and 9) into plain tuples. Anything garbled raises `DecodeError`."""

import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from omm.provider.adapter import Options
from omm_sbe.codec import Codec
from omm_sbe.plans import Reader
from omm_sbe.records import RecordReader
from omm_sbe.schema import DecodeError, Schema
from omm_sbe.schema_xml import load_schema

PACKET = struct.Struct("<BHcBIB")  # channel, incarnation, source, flags, first sequence number, message count
FRAME = struct.Struct("<5H")  # frame length, then the SBE header
REQUEST = struct.Struct("<BHcIB")  # channel, incarnation, source, first sequence number, message count
# Sequence number, count (one byte in a slot of four), code, nanoseconds to wait, length of the text.
ADMIN_RESPONSE = struct.Struct("<IB3xBqH")
_ADMIN_FIELDS = (
    "RequestedMessageSequence",
    "RequestedMessageCount",
    "ResponseCode",
    "RateLimitTimeout",
    "Description",
)
ADMIN_SCHEMA, ADMIN_TEMPLATE = 2, 1
UNKNOWN_SOURCE, SEQ_TOO_LOW, SEQ_TOO_HIGH, RATE_LIMIT, REQUEST_DROP = range(1, 6)
MAX_PAYLOAD = 1300

FEEDS = {b"I": "incremental", b"S": "snapshot", b"X": "index"}
INCARNATION_END, RETRANSMITTED, ADMINISTRATIVE = 1, 2, 4  # packet flags
TRANSACTION_BEGIN, TRANSACTION_END, INSTRUMENT_BEGIN, INSTRUMENT_END = 1, 2, 4, 8  # message instructions
BOOK_BEGIN, BOOK_END, BOOK_RESET, SNAPSHOT_BEGIN, SNAPSHOT_END = 16, 32, 64, 128, 256

STATUS, TRADES, CORRECTION, BUST, ORDERS, SUMMARY = range(3, 9)  # template ids
BOOK_SNAPSHOT, SUMMARY_SNAPSHOT, INDEX, SINGLE, MULTILEG, SINGLE_SNAPSHOT, MULTILEG_SNAPSHOT = range(11, 18)
UNKNOWN, UNREADABLE = -1, -2  # in place of a template id: from a newer schema; or from ours, yet not in it
LEGACY = -3  # a definition of schema version 5
_LEGACY_TEMPLATES = 1, 2, 9, 10

NULL = -(2**63)
EXPONENT = -7

# A message is (template id, root, entries, record). The root begins with the fields below, and the record
# has the whole root by name, for all but the two kinds of book message.
Message = tuple[int, Any, Any, Any]
ID, NUMBER, TIME, DATE, TRADING_STATUS, FLAGS, INSTRUMENT_COUNT, LAST_SEQUENCE = range(8)
_COMMON = (
    "InstrumentId",
    "InstrumentMessageNo",
    "TransactTime",
    "TradingSessionDate",
    "InstrumentTradingStatus",
)
INCREMENTAL_ROOT = (*_COMMON, "IncrementalMessageInstructions")
SNAPSHOT_ROOT = (
    *_COMMON,
    "SnapshotMessageInstructions",
    "SnapshotInstrumentsCount",
    "LastIncrementalMessageSeq",
)
ORDER = "OrderId", "Side", "Price", "Size", "OrderPriority", "OrderAttributes"

_INCREMENTAL_PREFIX = struct.Struct("<iqqHcH")
_TEMPLATES = {
    b"I": (STATUS, TRADES, CORRECTION, BUST, ORDERS, SUMMARY, SINGLE, MULTILEG),
    b"S": (BOOK_SNAPSHOT, SUMMARY_SNAPSHOT, SINGLE_SNAPSHOT, MULTILEG_SNAPSHOT),
    b"X": (INDEX,),
}


@cache
def schema() -> Schema:
    return load_schema(Path(__file__).with_name("schema.xml"))


class Decoder:
    def __init__(self) -> None:
        known = schema()
        self._version = known.version
        self._readers = {
            source: {number: _readers(known, number, source) for number in numbers}
            for source, numbers in _TEMPLATES.items()
        }
        self._blocks = {number: template.block_length for number, template in known.templates.items()}
        # No two templates have the same length of root and of entry, so these betray a garbled header.
        self._shapes = {
            (template.block_length, template.groups[0].block_length if template.groups else 0): number
            for number, template in known.templates.items()
        }

    def decode(self, payload: bytes, source: bytes, count: int) -> list[Message]:
        readers, messages = self._readers[source], []
        offset, size = PACKET.size, len(payload)
        for _ in range(count):
            start = offset + 10
            if start > size:
                raise DecodeError("the packet ends inside a message header")
            length, block, template, schema_id, version = FRAME.unpack_from(payload, offset)
            offset += length
            if not start + block <= offset <= size:
                raise DecodeError(f"a frame length of {length} does not fit")
            known = readers.get(template) if schema_id == 1 else None
            if (known is None or known[2] != block) and version <= self._version:
                version = self._check_shape(payload, start, offset, block, template, schema_id, version)
            if known is None:
                messages.append(self._unknown(payload, start, block, template, schema_id, version))
                continue
            root, entries, stop = known[0](payload, start, offset, block, version)
            if stop != offset and version <= self._version:
                raise DecodeError(f"template {template} does not fill its frame")
            if known[1] is None:
                messages.append((template, root, entries, None))
            else:
                record, entries, _ = known[1](payload, start, offset, block, version)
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
        owner = self._shapes.get((block, int.from_bytes(payload[group : min(group + 2, end)], "little")))
        if owner is None:
            return version
        if (schema_id, template) != (1, owner):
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


def _readers(known: Schema, number: int, source: bytes) -> tuple[Any, Any, int]:
    """The readers of the root and of the record, and a root length that is proof enough of the template."""
    template = known.templates[number]
    root = {b"I": INCREMENTAL_ROOT, b"S": SNAPSHOT_ROOT, b"X": ()}[source]
    if number in (ORDERS, BOOK_SNAPSHOT):
        order = ("OrderUpdateAction", *ORDER) if number == ORDERS else ORDER
        return Reader(known, template, root, "NoOrders", order).read, None, template.block_length
    group = template.groups[0] if template.groups else None
    names = [field.name for field in template.fields]
    entry_names = [field.name for field in group.fields] if group else []
    records = RecordReader(known, template, names, group.name if group else None, entry_names)
    return Reader(known, template, root).read, records.read, -1


def read_header(payload: bytes) -> tuple[int, int, bytes, int, int, int]:
    if len(payload) < PACKET.size or payload[3:4] not in FEEDS:
        raise DecodeError("no Small Exchange packet header")
    return PACKET.unpack_from(payload)


def read_admin_response(payload: bytes) -> tuple[int, int, int, int, str]:
    """The sequence number and count that were asked for, the code, the nanoseconds to wait, and the text."""
    start = PACKET.size + FRAME.size
    if len(payload) < start + ADMIN_RESPONSE.size:
        raise DecodeError("the administrative response is cut short")
    _, block, template, schema_id, _ = FRAME.unpack_from(payload, PACKET.size)
    if (schema_id, template) != (ADMIN_SCHEMA, ADMIN_TEMPLATE):
        raise DecodeError(f"unknown administrative message {template} of schema {schema_id}")
    sequence, count, code, wait, _ = ADMIN_RESPONSE.unpack_from(payload, start)
    return sequence, count, code, wait, payload[start + block + 2 :].decode("latin-1")


def splitter(_options: Options) -> Callable[[bytes], list[dict[str, Any]]]:
    codec = Codec(schema())

    def split(payload: bytes) -> list[dict[str, Any]]:
        channel, incarnation, source, flags, sequence, count = read_header(payload)
        head = {"channel": channel, "incarnation": incarnation, "feed": FEEDS[source], "flags": flags}
        if flags & ADMINISTRATIVE:  # Its schema is not published as a file.
            fields = dict(zip(_ADMIN_FIELDS, read_admin_response(payload), strict=True))
            body = {"template": ADMIN_TEMPLATE, "name": "AdministrativeResponse", "fields": fields}
            return [head | {"sequence": sequence} | body]
        messages, offset = [], PACKET.size
        for number in range(sequence, sequence + count):
            end = offset + int.from_bytes(payload[offset : offset + 2], "little")
            if not offset + FRAME.size <= end <= len(payload):
                raise DecodeError("a frame length does not fit")
            message, _ = codec.decode(payload, offset + 2, end)
            body = {"template": message.template_id, "name": message.name, "fields": message.fields}
            messages.append(head | {"sequence": number} | body)
            offset = end
        if offset != len(payload):
            raise DecodeError("bytes follow the last message")
        return messages

    return split
