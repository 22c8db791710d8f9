"""The numbers, FIX tags and records of CME MDP 3.0."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import attrs

from omm.provider import Options
from omm_sbe import recovery
from omm_sbe.codec import Record
from omm_sbe.schema import Schema, load_schema

INCREMENTAL, SNAPSHOTS, DEFINITIONS = FEEDS = "incremental", "snapshot", "definitions"
PACKET = struct.Struct("<IQ")  # number, sending time
OWN_SCHEMA = Path(__file__).with_name("schema.xml")
IMPLIED = ".implied"  # An instrument's name with this added is that of its implied book.
UNNUMBERED = -1  # This is the RptSeq of a change that has none, such as a trading status.
MAX_DEPTH = 127  # No definition can give more.

LAST_TRADE, END_OF_EVENT = 0x01, 0x80  # bits of MatchEventIndicator
NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = range(6)  # MDUpdateAction
# The entry types of a `LevelEntry`.
BID, OFFER, IMPLIED_BID, IMPLIED_OFFER, EMPTY_BOOK = b"0", b"1", b"E", b"F", b"J"
MARKET_BEST_OFFER, MARKET_BEST_BID = b"w", b"x"
# The entry types of a statistic, which are text. The last is ours, so that a trading status is one more statistic.
TRADE, VOLUME, LIMITS, STATUS_TYPE = "2", "e", "g", "status"

# The FIX tags of entries.
EVENT, TIME, ENTRIES, SECURITY_ID, RPT_SEQ, ACTION, ENTRY_TYPE = 5799, 60, 268, 48, 83, 279, 269
PRICE, SIZE, ORDERS, LEVEL, AGGRESSOR, TRADE_IDS = 270, 271, 346, 1023, 5797, (37711, 1003)
HIGH_LIMIT, LOW_LIMIT, OPEN_FLAG, SETTLEMENT_TYPE, REFERENCE_DATE, BAND = 1149, 1148, 286, 731, 5796, 1143
LIMIT_TAGS = HIGH_LIMIT, LOW_LIMIT, BAND
# The further tags of a status and of a snapshot.
GROUP, ASSET, TRADE_DATE, TRADING_STATUS, HALT_REASON, TRADING_EVENT = 1151, 6937, 75, 326, 327, 1174
LAST_PACKET, TOTAL, SNAPSHOT_STATUS = 369, 911, 1682
# The further tags of a definition.
SYMBOL, UPDATE_ACTION, UPDATED, CHANNEL, CURRENCY, TICK, DISPLAY_FACTOR = 55, 980, 779, 1180, 15, 969, 9787
FEED_TYPES, FEED_TYPE, DEPTH, ATTRIBUTES, ATTRIBUTE_BITS = 1141, 1022, 264, 870, 872
INVERTED_BOOK = 1 << 22  # It is one of the ATTRIBUTE_BITS.


class LevelEntry(NamedTuple):
    """A change to one level of a book. Level `number` 1 is the best."""

    security_id: int
    rpt_seq: int
    entry_type: bytes
    action: int
    number: int
    price: int | None
    size: int | None
    orders: int | None


class Depths(NamedTuple):
    """How many levels the venue keeps on a side of each book, where that is known."""

    outright: int | None = None
    implied: int | None = None


# The messages. In each, `flags` is the MatchEventIndicator, and `time` the TransactTime.


class BookUpdate(NamedTuple):
    flags: int
    time: int | None
    entries: list[LevelEntry]


class Statistics(NamedTuple):
    """Trades or statistics. Each entry is a record by FIX tag, which has the message's time too."""

    flags: int
    entries: list[Record]


class GroupStatus(NamedTuple):
    """The trading status of an asset or a group. That of one instrument is one of its `Statistics`."""

    flags: int
    record: Record


class ChannelReset(NamedTuple):
    flags: int
    time: int | None


class OtherEvent(NamedTuple):
    """A message that is of no use, but may end an event, such as one of orders or a quote request."""

    flags: int


class Heartbeat:
    """A message that is of no use and belongs to no event."""


class Unknown(NamedTuple):
    """A message whose template the schema lacks."""

    template: int
    version: int


@attrs.define
class Definition:
    """`total` is the number of definitions in a turn of the loop. One on an incremental line has none."""

    flags: int = attrs.field(eq=False)
    total: int | None = attrs.field(eq=False)
    security_id: int | None
    symbol: str
    action: str
    channel_id: int | None
    group: str | None
    asset: str | None
    currency: str | None
    tick: int | None
    display_factor: int | None
    updated: int
    depths: Depths
    inverted: bool  # Its prices are rates, so that the best bid is the lowest.
    # The whole message, which is read in full only when its reference data is wanted.
    encoded: bytes


@attrs.define(kw_only=True, eq=False)
class Snapshot(recovery.Snapshot):
    """A state that an instrument was in. Its `position` is tag 369, and its `number` the RptSeq.

    The default is an empty instrument, which is what a reset leaves.
    """

    position: int = 0
    number: int = UNNUMBERED
    levels: list[LevelEntry] = attrs.Factory(list)
    read_statistics: Callable[[], list[Record]] = list  # Most snapshots only check the levels.
    kept_fields: frozenset[int] = frozenset()  # These MarketPrice fields stay as they are.
    security_id: int | None = None
    total: int | None = None  # A turn of the loop has this many snapshots.
    definitions_updated: int = 0  # Some definition of the channel last changed at this time.
    # This is the same object for an unbroken stretch of the loop's packets, and None for a packet out of place.
    turn: object = None


# Only an incremental line has these.
MarketEvent = BookUpdate | Statistics | GroupStatus | ChannelReset | OtherEvent
EventMessage = MarketEvent | Definition  # Each of these can end an event.
Message = EventMessage | Snapshot | Heartbeat | Unknown


def take_schema(options: Options) -> Schema:
    return load_schema(options.take_path("schema") or OWN_SCHEMA)
