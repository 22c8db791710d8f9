"""The numbers, FIX tags and records of FX Matching (chapter 6). Templates are recognised by their tags."""

import struct
from functools import cache
from pathlib import Path
from typing import NamedTuple

from omm.provider import Options
from omm_sbe.codec import Record
from omm_sbe.datagram import SECOND
from omm_sbe.schema import Schema, Template, load_schema

FEEDS = "incremental", "snapshot", "trades", "definitions", "statistics"
INCREMENTAL, SNAPSHOT, TRADES, DEFINITIONS, STATISTICS = FEEDS
PACKET = struct.Struct("<QQBBH")  # number, sending time, header length, header version, packet length
MESSAGE = struct.Struct("<4H")  # block length, template, schema, version
GROUP_HEADER_SIZE = 4
MAX_NUMBER = 2**62  # The sequencer counts in 64 bits with a sign.
BREAK = 3600 * SECOND  # After this long with no packet on any feed, a weekend may have passed.

NEW, CHANGE, DELETE = range(3)  # MDUpdateAction
BID, OFFER, EMPTY_BOOK = b"0", b"1", b"J"  # MDEntryType
SPOT, FORWARD, SWAP = 0, 2, 3  # SecurityType

# The FIX tags of book messages, trades and statistics.
ACTION, ENTRIES, ENTRY_TYPE, PRICE, SIZE = 279, 268, 269, 270, 271
SECURITY_ID, RPT_SEQ, TRANSACT_TIME, LAST_PACKET, ORIGINATOR = 48, 83, 60, 369, 282
SETTLEMENT_DATE, TRADE_DATE, TRADE_VOLUME, TRADE_TYPE, TIME_BRACKET = 64, 75, 1020, 828, 943
# The further tags of a definition.
SYMBOL, SECURITY_TYPE, UPDATE_TIME, CHANNEL, ID_SOURCE = 55, 167, 779, 1180, 22
CURRENCY_1, CURRENCY_2, BASIS_POINT, RATE_PRECISION, RATE_TERM = 30375, 30376, 30378, 30379, 30380
FRACTION_DIGITS, LEFT_DIGITS, RIGHT_DIGITS, CLS, DEPTH = 30433, 30434, 30435, 30436, 30439
SNAPSHOT_INTERVAL, BOOK_INTERVAL, TRADES_INTERVAL, DEFINITION_INTERVAL = 30437, 30438, 30430, 30431
AMOUNT_1_DIGITS, AMOUNT_2_DIGITS, MAX_VARIATION, MIN_VOLUME = 30381, 30382, 1143, 562
# For each of these two fields, the specification's text and the venue's schema give different tags.
UPDATE_ACTIONS, AGGRESSORS = (980, 279), (30432, 5797)

# The members of a date, and those of a span of time with their lengths in milliseconds.
DATE_PARTS = "year", "month", "day"
INTERVAL_PARTS = {"hour": 3600_000, "minute": 60_000, "second": 1000, "millisecond": 1}
BOOK_ROOT = SECURITY_ID, RPT_SEQ, TRANSACT_TIME
LEVEL = ENTRY_TYPE, PRICE, SIZE


class BookRoot(NamedTuple):
    """The root of an incremental or a snapshot. Only a snapshot names its `last_packet`."""

    security_id: int
    rpt_seq: int
    time: int
    last_packet: int = 0


# One level in an incremental: its action, entry type, price and size. Those of a snapshot have the action `NEW`.
# A plain tuple is the quickest to make and to free.
Entry = tuple[int, bytes, int | None, int]


class BookMessage(NamedTuple):
    """An incremental or a snapshot. Until a `Joiner` passes it on, it may be only a part (section 5.1.3)."""

    root: BookRoot
    entries: list[Entry]
    position: int  # It is the number of the message's last packet.
    may_lack_start: bool = False  # It follows a gap or a join, so its earlier parts may have been missed.


class Packet(NamedTuple):
    """The messages of one packet. A heartbeat has none, and no `feed`."""

    feed: str | None
    books: list[BookMessage]
    # A definition is one record. Trades and statistics have one for each entry, which has the root's fields too.
    records: list[list[Record]]
    size: int = 0
    last_entry_length: int | None = None  # It is None unless a book message ends the packet.


@cache
def own_schema() -> Schema:
    return load_schema(Path(__file__).with_name("schema.xml"))


def take_schema(options: Options) -> Schema:
    path = options.take_path("schema")
    return own_schema() if path is None else load_schema(path)


def feed_of(template: Template) -> str | None:
    """Return the feed that carries a template, or None for one that is of no use, such as the heartbeat."""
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
