"""The numbers, layouts and records of Small Exchange packets (sections 4 and 9)."""

import struct
from functools import cache
from pathlib import Path
from typing import NamedTuple

from omm_sbe.codec import Record
from omm_sbe.market import Order
from omm_sbe.schema import Schema, load_schema

PACKET = struct.Struct("<BHcBIB")  # The fields are those of `Header`.
FRAME = struct.Struct("<5H")  # frame length, block length, template, schema, version
REQUEST = struct.Struct("<BHcIB")  # channel, incarnation, source, first sequence number, message count
ADMIN_RESPONSE = struct.Struct("<IB3xBqH")  # The fields of `Refusal`, with the length of its text last.
ADMIN_SCHEMA, ADMIN_TEMPLATE = 2, 1
UNKNOWN_SOURCE, SEQ_TOO_LOW, SEQ_TOO_HIGH, RATE_LIMIT, REQUEST_DROP = range(1, 6)
MAX_PAYLOAD = 1300

FEEDS = {b"I": "incremental", b"S": "snapshot", b"X": "index"}
INCARNATION_END, RETRANSMITTED, ADMINISTRATIVE = 1, 2, 4  # packet flags
TRANSACTION_BEGIN, TRANSACTION_END, INSTRUMENT_BEGIN, INSTRUMENT_END = 1, 2, 4, 8  # message flags
BOOK_BEGIN, BOOK_END, BOOK_RESET, SNAPSHOT_BEGIN, SNAPSHOT_END = 16, 32, 64, 128, 256

STATUS, TRADES, CORRECTION, BUST, ORDERS, SUMMARY = range(3, 9)  # template ids
BOOK_SNAPSHOT, SUMMARY_SNAPSHOT, INDEX, SINGLE, MULTILEG, SINGLE_SNAPSHOT, MULTILEG_SNAPSHOT = range(11, 18)
# These stand in place of a template id for a message that cannot be read. It is of a newer schema, or claims to
# be of ours, or is a definition of schema version 5.
UNKNOWN, UNREADABLE, LEGACY = -1, -2, -3

SYNTHETIC, AUCTION = 1, 2  # trade conditions
ABSENT = -(2**63)
EXPONENT = -7

# The schema's names for the fields of `Root`.
_COMMON = "InstrumentId", "InstrumentMessageNo", "TransactTime", "TradingSessionDate"
INCREMENTAL_ROOT = (*_COMMON, "InstrumentTradingStatus", "IncrementalMessageInstructions")
_OF_SNAPSHOT = "SnapshotMessageInstructions", "SnapshotInstrumentsCount", "LastIncrementalMessageSeq"
SNAPSHOT_ROOT = (*_COMMON, "InstrumentTradingStatus", *_OF_SNAPSHOT)

# The same for the fields of an `Order` that a book's entry has.
ORDER = "OrderId", "Side", "Price", "Size", "OrderPriority", "OrderAttributes"
ORDER_CHANGE = "OrderUpdateAction", *ORDER, "TradeId"


class Header(NamedTuple):
    channel: int
    incarnation: int
    source: bytes
    flags: int
    sequence: int  # It is the number of the packet's first message.
    message_count: int


class Root(NamedTuple):
    """The fields with which every message about an instrument begins. Only a snapshot has the last two."""

    instrument_id: int
    number: int
    time: int
    date: int
    status: bytes
    flags: int
    instrument_count: int = 0
    last_sequence: int = 0


NO_ROOT = Root(ABSENT, 0, 0, 0, b"", 0)


class Message(NamedTuple):
    """A book message has `orders`. The others have the whole root in `record`, and the group in `entries`."""

    template: int
    position: int  # It is the message's sequence number.
    root: Root
    orders: list[Order]
    record: Record
    entries: list[Record]

    @property
    def is_definition(self) -> bool:
        return self.template >= SINGLE

    @property
    def is_trade(self) -> bool:
        """Whether it has trades, corrections or busts."""
        return TRADES <= self.template <= BUST


class Packet(NamedTuple):
    messages: list[Message]
    ends_incarnation: bool


class Refusal(NamedTuple):
    """An administrative response of the retransmission service (section 9.3). `wait` is in nanoseconds."""

    sequence: int
    message_count: int
    code: int
    wait: int
    text: str


@cache
def schema() -> Schema:
    return load_schema(Path(__file__).with_name("schema.xml"))


def feed_number(incarnation: int, sequence: int) -> int:
    """Put the incarnation above the venue's 32 bits, so that a sequencer takes old packets for duplicates."""
    return incarnation << 32 | sequence


def split_number(number: int) -> tuple[int, int]:
    """Return the incarnation and the sequence number of a `feed_number`."""
    return divmod(number, 2**32)


def next_incarnation(number: int) -> int:
    """Return the `feed_number` with which the following incarnation begins."""
    return feed_number((split_number(number)[0] + 1) & 0xFFFF, 1)
