"""The numbers and layouts of Small Exchange packets (sections 4 and 9)."""

import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from omm.provider import Options
from omm_sbe.codec import Codec
from omm_sbe.feed import Place
from omm_sbe.schema.loading import load_schema
from omm_sbe.schema.model import DecodeError, Schema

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

SYNTHETIC, AUCTION = 1, 2  # trade conditions
ABSENT = -(2**63)
EXPONENT = -7

# A message is (template id, root, entries, record). The root begins with the fields below, and the record
# has the whole root by name, for all but the two kinds of book message. For trades and summaries it only says
# where they are, for `read_lazy`, and an entry has just the conditions of its trade.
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
ORDER_CHANGE, ORDER_SNAPSHOT = ("OrderUpdateAction", *ORDER, "TradeId"), (*ORDER, "Time")


@cache
def schema() -> Schema:
    return load_schema(Path(__file__).with_name("schema.xml"))


def read_header(payload: bytes) -> tuple[int, int, bytes, int, int, int]:
    if len(payload) < PACKET.size or payload[3:4] not in FEEDS:
        raise DecodeError("no Small Exchange packet header")
    return PACKET.unpack_from(payload)


def locate(payload: bytes) -> Place | None:
    try:
        channel, incarnation, source, flags, sequence, _ = read_header(payload)
    except DecodeError:
        return None
    return None if flags & ADMINISTRATIVE else Place((channel, source), incarnation << 32 | sequence)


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
