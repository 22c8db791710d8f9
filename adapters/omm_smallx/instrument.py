"""One instrument's data, and what each message does to it."""

from typing import Any

from omm.model.messages import UpdateType
from omm.model.state import StateCode, suspect
from omm_sbe.codec import Record
from omm_sbe.market import DICTIONARY, Listing, Market, Scale, Values, scale, values
from omm_smallx import fields, protocol
from omm_smallx.decoder import read_lazy
from omm_smallx.orders import Contradiction, OrderBook
from omm_smallx.protocol import (
    BOOK_RESET,
    DATE,
    FLAGS,
    NUMBER,
    ORDERS,
    SINGLE,
    SUMMARY,
    SYNTHETIC,
    TIME,
    TRADES,
    TRADING_STATUS,
    Message,
)
from omm_smallx.snapshots import Snapshot
from omm_smallx.trades import HeldTrades, price_updates

UNKNOWN = 2**62  # as a count of messages
_EVENTS = UpdateType.TRADE, UpdateType.CORRECTION
_SYMBOL = DICTIONARY["SYMBOL"].fid


class Instrument:
    """The data is true as of message `number`, unless that is None. It is also current if `ok`."""

    __slots__ = (
        "_channel",
        "_date",
        "_day",
        "_key",
        "_market",
        "_orders",
        "_status",
        "backlog",
        "backlog_end",
        "heard",
        "id",
        "listing",
        "may_renumber",
        "missed",
        "number",
        "ok",
        "pending",
        "sighting",
        "snapshot",
        "trades",
    )

    def __init__(self, instrument_id: int, market: Market, channel: int) -> None:
        self.id = instrument_id
        self.ok = False
        self.number: int | None = None
        self.heard = 0  # the number of its latest message, applied or not
        self.may_renumber = False  # An incarnation has ended, so its next message may be number 1.
        self.pending: list[Message] = []  # of the open transaction
        self.backlog: list[Message] = []  # of whole transactions that came while it was not Ok
        self.backlog_end = 0  # the sequence number of its latest message
        self.snapshot: Snapshot | None = None  # one that is ahead of the incremental line
        self.sighting: tuple[int, int] | None = None  # the numbers of the last snapshot of this run
        self.listing: Listing | None = None
        # How many messages may have deleted it and given its id to another. With 0, the id is known to be its own.
        self.missed = UNKNOWN
        self.trades = HeldTrades()
        self._channel = channel
        self._key = instrument_id  # in the reference data
        self._market = market
        self._orders: OrderBook | None = None
        self._status = b""
        self._date = 0  # of the latest message
        self._day = 0  # that today's prices belong to

    def define(self, definition: Record, legs: list[Record]) -> None:
        """List it, or change what is said of it. Under a new symbol it is a new item, with no data yet."""
        if self.listing is not None and self.listing.name != definition["Symbol"]:
            self.delist("The venue gave the instrument another symbol")
        if self.listing is None:
            self.listing = Listing(definition["Symbol"], counts_orders=True)
            self._orders = OrderBook(self.listing)
            row = self._market.reference.get(self.id)
            taken = row is not None and row[_SYMBOL] != definition["Symbol"]  # by another channel
            self._key = (self._channel + 1) << 32 | self.id & 0xFFFFFFFF if taken else self.id
        self.listing.scale = fields.scale_of(definition)
        self.listing.summary |= fields.identity(definition)
        self.listing.prices |= fields.identity(definition)
        self._market.define(
            self.listing, fields.list_row(definition), (self._key, fields.reference(definition, legs))
        )

    def delist(self, why: str) -> None:
        if self.listing is not None:
            self._market.delist(self.listing, why)
        self.listing = self._orders = self.number = None
        self.ok = False

    def doubt(self, why: str) -> None:
        self.ok = False
        if self.listing is not None:
            self.listing.set_state(suspect(why, StateCode.GAP_DETECTED))

    def publish_trades(self, why: str = "Waiting for a snapshot") -> None:
        """Send the trades that wait, if it is known whose they are."""
        if self.trades.events and self.listing is not None and not self.missed:
            state = self.listing.by_price.state
            self.trades.publish(self.listing, why if state.ok else state.text)

    def flush_trades(self, why: str) -> None:
        """Nothing more will be learnt of it. If it has no symbol, its id is the only name for its trades."""
        if not self.trades.events:
            return
        if self.listing is None:
            self.listing = Listing(str(self.id), counts_orders=True)
            self.listing.scale = scale(protocol.EXPONENT, 0)
            self.listing.prices |= fields.BLANK_PRICES
            self.listing.set_state(suspect("No definition of this id has come"))
            self._market.define(self.listing, values(PROV_SYMB=None, INSTR_TYPE=None))
        elif self.missed:
            self.trades.doubt()
        self.missed = 0
        self.publish_trades(why)

    def start_empty(self, definition: Message) -> None:
        """Take the state that came before its first message."""
        self.define(definition[3], definition[2])
        self._restart(0)

    def load(self, snapshot: Snapshot) -> None:
        self.define(snapshot.definition, snapshot.legs)
        listing, orders = self._restart(snapshot.number)
        for *order, time in snapshot.orders:
            orders.apply([(b"N", *order, protocol.ABSENT)], time)
        days = [fields.day_snapshot(summary, listing.scale) for summary in snapshot.summaries]
        if len(days) > 1:
            listing.prices |= fields.previous_day(days[-2])
        if days:
            listing.prices |= days[-1]
        root = snapshot.root
        listing.time = root[TIME] if root[TIME] > 0 else None
        self._status = root[TRADING_STATUS]
        # The definition has the date of the instrument's last message (section 7.1), which may be days old.
        dates = [summary["TradingSessionDate"] or 0 for summary in snapshot.summaries]
        self._date = self._day = max(root[DATE], max(dates, default=0))
        listing.summary |= fields.status(self._status, self._date)
        listing.prices |= fields.status(self._status, self._date)

    def _restart(self, number: int) -> tuple[Listing, OrderBook]:
        assert self.listing is not None
        assert self._orders is not None
        self._orders.clear()
        self.listing.prices |= fields.BLANK_PRICES
        self.listing.summary |= values(PR_RNK_RUL=1, OR_RNK_RUL=5)
        self.number, self.missed, self._status, self._date, self._day = number, 0, b"", 0, 0
        return self.listing, self._orders

    def apply(self, messages: list[Message], publish: bool) -> None:
        """Apply whole transactions. If that raises `Contradiction`, call `discard`."""
        listing, orders = self.listing, self._orders
        assert listing is not None
        assert orders is not None
        redraw = False
        summary: Values | None = None
        updates: list[tuple[Values, int]] = []
        for message in messages:
            template, root, entries, _ = message
            if root[TRADING_STATUS] != self._status or root[DATE] != self._date:
                summary = self._change_status(listing, root[TRADING_STATUS], root[DATE], updates)
            flags = root[FLAGS]
            if flags & BOOK_RESET:
                orders.clear()
                redraw = True
            if template == ORDERS:
                orders.apply(entries, root[TIME])
                listing.time = root[TIME]
            elif template >= SINGLE:
                if message[3]["Symbol"] != listing.name:
                    raise Contradiction("its symbol has changed")
                self.define(message[3], entries)
                redraw = True
            elif template == SUMMARY and 0 < root[DATE] < self._day:
                changes = fields.late_summary(
                    read_lazy(message)[0], root[DATE], listing.prices, listing.scale
                )
                listing.prices |= changes
                updates.append((changes, UpdateType.UNSPECIFIED))
            elif TRADES <= template <= SUMMARY and not listing.level_one.streams:
                listing.put_off(_kind(template, entries), _price_changes, message)
            else:
                for changes, update_type in price_updates(message, listing.scale):
                    listing.prices |= changes
                    updates.append((changes, update_type))
        self.number = root[NUMBER]
        if not publish:
            return
        for changes, update_type in updates:
            if update_type in _EVENTS:
                listing.vouch_for_trades()
            listing.send_prices(changes, update_type)
        if redraw:
            self.refresh(keep_state=True)
            return
        if orders.item.streams:
            orders.publish(summary)
        listing.publish(summary)

    def _change_status(
        self, listing: Listing, status: bytes, date: int, updates: list[tuple[Values, int]]
    ) -> Values:
        if date > self._day > 0:
            updates.append((fields.new_day(listing.prices), UpdateType.CLOSING_RUN))
            listing.prices |= updates[-1][0]
        self._status, self._date, self._day = status, date, max(date, self._day)
        changes = fields.status(status, self._day)
        listing.summary |= changes
        listing.prices |= changes
        updates.append((changes.copy(), UpdateType.UNSPECIFIED))
        return changes

    def refresh(self, keep_state: bool = False) -> None:
        assert self.listing is not None
        assert self._orders is not None
        self._orders.forget_changes()
        self.listing.refresh(self.listing.by_price.state) if keep_state else self.listing.refresh()

    def discard(self) -> None:
        """Drop data that may be half applied."""
        self.number = None
        if self._orders is not None:
            self._orders.clear()


def _kind(template: int, entries: list[Any]) -> int:
    """The same number for all the messages that set the same fields."""
    if template == SUMMARY:
        return -1
    if template != TRADES and entries:  # Corrections and busts, as `fields.corrections` tells them apart.
        return 4 + any([trade.get("TradeUpdateAction", "D") == "D" for trade in entries])  # noqa: C419
    kind = 0
    for trade in entries:
        kind |= 1 if trade[0] & SYNTHETIC else 2
    return kind


def _price_changes(message: Message, prices: Scale) -> list[Values]:
    return [changes for changes, _ in price_updates(message, prices)]
