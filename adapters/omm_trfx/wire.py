"""FX Matching packets (chapter 6) into plain tuples. Templates are recognised by their FIX tags."""

import struct
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from omm.provider.adapter import Options
from omm_sbe.codec import Codec
from omm_sbe.keys import Key
from omm_sbe.plans import Reader
from omm_sbe.records import RecordReader
from omm_sbe.schema import DecodeError, Schema, SchemaError, Template
from omm_sbe.schema_xml import load_schema

PACKET = struct.Struct("<QQBBH")  # number, sending time, header length, header version, packet length
HEADER = struct.Struct("<4H")

INCREMENTAL, SNAPSHOT, TRADES, DEFINITIONS, STATISTICS = FEEDS = (
    *("incremental", "snapshot", "trades", "definitions", "statistics"),
)
NEW, CHANGE, DELETE = range(3)
BID, OFFER, EMPTY_BOOK = b"0", b"1", b"J"
SPOT, FORWARD, SWAP = 0, 2, 3  # SecurityType

# FIX tags
ACTION, ENTRIES, ENTRY_TYPE, PRICE, SIZE = 279, 268, 269, 270, 271
SECURITY_ID, RPT_SEQ, TRANSACT_TIME, LAST_PACKET, SYMBOL = 48, 83, 60, 369, 55
SECURITY_TYPE, SETTLEMENT_DATE, TRADE_DATE, TRADE_VOLUME, TRADE_TYPE = 167, 64, 75, 1020, 828
CURRENCY_1, CURRENCY_2, BASIS_POINT, RATE_PRECISION, RATE_TERM = 30375, 30376, 30378, 30379, 30380
FRACTION_DIGITS, LEFT_DIGITS, RIGHT_DIGITS, CLS, DEPTH = 30433, 30434, 30435, 30436, 30439
DEFINITION_INTERVAL = 30431
# For these two, the specification's text and the venue's schema give different tags.
UPDATE_ACTIONS, AGGRESSORS = (980, 279), (30432, 5797)

DATE_PARTS = "year", "month", "day"
INTERVAL_PARTS = {"hour": 3600_000, "minute": 60_000, "second": 1000, "millisecond": 1}
_DEFINITION: tuple[Key, ...] = (
    *UPDATE_ACTIONS,
    *(SYMBOL, SECURITY_ID, SECURITY_TYPE, CURRENCY_1, CURRENCY_2, BASIS_POINT, RATE_PRECISION),
    *(RATE_TERM, FRACTION_DIGITS, LEFT_DIGITS, RIGHT_DIGITS, CLS, DEPTH),
    *((SETTLEMENT_DATE, part) for part in DATE_PARTS),
    *((DEFINITION_INTERVAL, part) for part in INTERVAL_PARTS),
)
BOOK_ROOT = SECURITY_ID, RPT_SEQ, TRANSACT_TIME  # A snapshot's has LAST_PACKET after these.
LEVEL = ENTRY_TYPE, PRICE, SIZE  # An incremental's has ACTION before these.

# The root, the entries, and the bytes that the message would take with no entries and for each one.
Message = tuple[Any, list[Any], int, int]


@cache
def own_schema() -> Schema:
    return load_schema(Path(__file__).with_name("schema.xml"))


def take_schema(options: Options) -> Schema:
    path = options.take_path("schema")
    return own_schema() if path is None else load_schema(path)


def feed_of(template: Template) -> str | None:
    group = template.group(ENTRIES)
    if group is None:
        return DEFINITIONS if template.field(SYMBOL) else None
    if template.field(LAST_PACKET):
        return SNAPSHOT
    # Three feeds share one FIX message type. The statistics have no size, or an id in each entry (section 6.9).
    if not group.field(SIZE):
        return STATISTICS if group.field(ENTRY_TYPE) and group.field(PRICE) else None
    if any(map(group.field, AGGRESSORS)):
        return TRADES
    if template.field(RPT_SEQ):
        return INCREMENTAL
    return STATISTICS if group.field(SECURITY_ID) else TRADES if template.field(TRADE_DATE) else None


def _reader(schema: Schema, template: Template, feed: str | None) -> Reader | RecordReader:
    if feed == INCREMENTAL:
        return Reader(schema, template, BOOK_ROOT, ENTRIES, (ACTION, *LEVEL))
    if feed == SNAPSHOT:
        return Reader(schema, template, (*BOOK_ROOT, LAST_PACKET), ENTRIES, LEVEL)
    if feed == TRADES:
        return RecordReader(
            schema, template, [SECURITY_ID], ENTRIES, (TRANSACT_TIME, PRICE, SIZE, *AGGRESSORS)
        )
    if feed == STATISTICS:
        return RecordReader(
            schema,
            template,
            [SECURITY_ID],
            ENTRIES,
            (SECURITY_ID, ENTRY_TYPE, PRICE, TRADE_VOLUME, TRADE_TYPE),
        )
    return RecordReader(schema, template, _DEFINITION if feed == DEFINITIONS else ())


class Decoder:
    def __init__(self, schema: Schema) -> None:
        self._schema_id = schema.id
        self._version = schema.version
        # The feed, the reader, and the lengths of the root and of an entry.
        self._readers: dict[int, tuple[str | None, Any, int, int]] = {}
        exponents: set[int | None] = set()
        nulls: set[Any] = set()  # of the books' prices, which are read raw
        for template in schema.templates.values():
            feed, group = feed_of(template), template.group(ENTRIES)
            try:
                read = _reader(schema, template, feed).read
            except SchemaError as error:
                raise _wrong_schema(str(error)) from None
            plain = group and len(template.groups) == 1 and not (template.data or group.groups or group.data)
            entry = group.block_length if group and plain else 65535
            self._readers[template.id] = feed, read, template.block_length, entry
            if feed and group and (price := group.field(PRICE)):
                exponents.add(price.exponent)
                if feed in (INCREMENTAL, SNAPSHOT):
                    nulls.add(price.null)
        if missing := {INCREMENTAL, SNAPSHOT, DEFINITIONS} - {feed for feed, *_ in self._readers.values()}:
            raise _wrong_schema(f"it has no template for the {min(missing)} feed")
        exponent = exponents.pop()
        if exponent is None or exponents or len(nulls) > 1:
            raise _wrong_schema("its prices do not have one constant exponent and one null value")
        self.exponent = exponent
        self.null_price: Any = nulls.pop()

    def decode(self, payload: bytes, offset: int) -> tuple[str | None, list[Message]]:
        """The feed that the messages belong to, or None for a heartbeat, and the messages."""
        size, feed, messages = len(payload), None, []
        while offset < size:
            start = offset + HEADER.size
            if start > size:
                raise DecodeError("the packet ends inside a message header")
            block, template, schema_id, version = HEADER.unpack_from(payload, offset)
            known = self._readers.get(template) if schema_id == self._schema_id else None
            if known is None:
                if start + block != size:  # With no size prefix, what follows it cannot be found.
                    raise DecodeError(f"unknown template {template} of schema {schema_id} is not last")
                break
            root, entries, offset = known[1](payload, start, size, block, version)
            each = (offset - start - block - 4) // (len(entries) or 1)
            # With no size prefix, a garbled length could swallow the next message unseen.
            if (block > known[2] or each > known[3]) and version <= self._version:
                raise DecodeError(f"template {template} is longer than its version allows")
            if known[0] is not None:
                if feed not in (None, known[0]):
                    raise DecodeError(f"it mixes {feed} and {known[0]} messages")
                feed, fixed = known[0], HEADER.size + block + 4
                messages.append((root, entries, fixed, each))
        return feed, messages


def _wrong_schema(cause: str) -> SchemaError:
    return SchemaError(f"this is no FX Matching schema: {cause}")


def read_header(payload: bytes) -> tuple[int, int, int]:
    """The packet's number, its sending time, and where its messages begin."""
    if len(payload) >= PACKET.size:
        number, sent, length, _, total = PACKET.unpack_from(payload)
        if PACKET.size <= length < total == len(payload):
            return number, sent, length
    raise DecodeError("its header does not give its length")


def splitter(options: Options) -> Callable[[bytes], list[dict[str, Any]]]:
    schema = take_schema(options)
    Decoder(schema)  # refuses another venue's
    codec = Codec(schema)

    def split(payload: bytes) -> Iterator[dict[str, Any]]:
        number, sent, offset = read_header(payload)
        while offset < len(payload):
            message, offset = codec.decode(payload, offset)
            body = {"template": message.template_id, "name": message.name, "fields": message.fields}
            yield {"sequence": number, "sent": sent} | body
            if message.name is None:
                return

    return lambda payload: list(split(payload))
