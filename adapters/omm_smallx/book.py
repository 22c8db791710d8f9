"""What each message does to a defined instrument: to its orders, its price levels and its MarketPrice."""

from decimal import Decimal

from omm.domains.books import BUY, ORDER_PRC, ORDER_SIDE, ORDER_SIZE, SELL
from omm.model import Domain, LazyEntries, Map, MapAction, MapEntry, UpdateType
from omm.primitives import DataType
from omm.provider import Item
from omm_sbe.market import (
    DICTIONARY,
    WAITING,
    Listing,
    Market,
    Order,
    OrderChange,
    Orders,
    Scale,
    Track,
    Values,
    date_and_time,
    field_list,
    values,
)
from omm_sbe.recovery import Contradiction
from omm_smallx import fields, protocol
from omm_smallx.decoder import decode_checked
from omm_smallx.fields import PriceUpdate
from omm_smallx.protocol import ABSENT, Message
from omm_smallx.snapshots import Snapshot
from omm_smallx.steady import context_of

_SYMBOL = DICTIONARY["SYMBOL"].fid
_ORDER_ID, _PRIORITY, _IMPLIED = (DICTIONARY[name].fid for name in ("ORDER_ID", "ORDER_PRIY", "IMPLIED"))
_TRADE_ID, _DATE, _TIME = (DICTIONARY[name].fid for name in ("TRADE_ID", "OR_DATE", "OR_TIM_NS"))
_SIDES = {b"B": DICTIONARY.enum(ORDER_SIDE, BUY), b"S": DICTIONARY.enum(ORDER_SIDE, SELL)}
_IS_IMPLIED = DICTIONARY.enum(_IMPLIED, 0), DICTIONARY.enum(_IMPLIED, 1)


class _OrderEntries(LazyEntries[MapEntry]):
    """The entries of a MarketByOrder map."""

    def __init__(self, changes: list[OrderChange], scale: Scale) -> None:
        self._changes = changes
        self._scale = scale

    def __len__(self) -> int:
        return len(self._changes)

    def expand(self) -> list[MapEntry]:
        return [self._entry(*change) for change in self._changes]

    def _entry(self, action: MapAction, order_id: int, order: Order | None) -> MapEntry:
        if order is None:
            return MapEntry(action, b"%d" % order_id)
        date, time = date_and_time(max(order.time, 0))
        row: Values = {
            _ORDER_ID: str(order_id),
            ORDER_PRC: self._scale.price(order.price),
            ORDER_SIDE: _SIDES[order.side],
            ORDER_SIZE: Decimal(order.size),
            _PRIORITY: None if order.priority == ABSENT else order.priority,
            _IMPLIED: _IS_IMPLIED[order.attributes & 1],
            _TRADE_ID: None if order.trade_id == ABSENT else str(order.trade_id),
            _DATE: date,
            _TIME: time,
        }
        return MapEntry(action, b"%d" % order_id, field_list(row))


class _Listing(Listing):
    """A listing whose `prices` catch up with its `unread` trades and summaries when somebody looks at them."""

    def __init__(self, name: str) -> None:
        self.unread: dict[int, bytes] = {}
        super().__init__(name, counts_orders=True)

    @property
    def prices(self) -> Values:
        for kind, framed in list(self.unread.items()):
            for update in fields.price_updates(decode_checked(framed), self.scale):
                self._prices |= update.fields
            del self.unread[kind]
        return self._prices

    @prices.setter
    def prices(self, prices: Values) -> None:
        self._prices = prices


class Items:
    """`apply` changes the data, and subscribers see nothing of that until `publish` ends the transaction."""

    def __init__(self, market: Market, channel: int, definition: Message) -> None:
        self.listing = _Listing(definition.record["Symbol"])
        self._market = market
        by_order = self.listing.items[Domain.MARKET_BY_ORDER] = Item(self._order_image, WAITING)
        self._orders = Orders(self.listing, by_order, _OrderEntries, _ORDER_ID)
        self._reference_key = definition.root.instrument_id
        row = market.reference.get(self._reference_key)
        if row is not None and row[_SYMBOL] != self.listing.name:  # Another channel has the same id.
            self._reference_key = (channel + 1) << 32 | self._reference_key & 0xFFFFFFFF
        self._status = b""
        self._message_date = 0
        self._session_date = 0  # Today's prices belong to this date.
        # What the open transaction has changed, apart from the book.
        self._summary_changes: Values = {}
        self._price_updates: list[PriceUpdate] = []
        self._needs_refresh = False

    def define(self, definition: Message) -> None:
        listing, record = self.listing, definition.record
        identity = fields.identity(record)
        listing.prices |= identity  # The unread messages are read here, on the scale that they had.
        listing.summary |= identity
        listing.scale = fields.scale_of(record)
        reference = self._reference_key, fields.reference(record, definition.entries)
        self._market.define(listing, fields.list_row(record), reference)

    def reset(self) -> None:
        """Take the state that an instrument has before its first message."""
        self.discard_book()
        self.listing.prices |= fields.BLANK_PRICES
        self.listing.summary |= values(PR_RNK_RUL=1, OR_RNK_RUL=5)
        self._status, self._message_date, self._session_date = b"", 0, 0

    def discard_book(self) -> None:
        self._orders.clear()
        self.forget_changes()

    def load(self, snapshot: Snapshot) -> None:
        listing, root = self.listing, snapshot.definition.root
        self.reset()
        self._apply_orders(snapshot.orders)
        days = [fields.day_snapshot(summary, listing.scale) for summary in snapshot.summaries]
        if len(days) > 1:
            listing.prices |= fields.previous_day(days[-2])
        if days:
            listing.prices |= days[-1]
        listing.time = root.time if root.time > 0 else None
        # The definition has the date of the instrument's last message (section 7.1), which may be days old.
        dates = [summary["TradingSessionDate"] or 0 for summary in snapshot.summaries]
        self._change_status(root.status, max([root.date, *dates]))

    def apply(self, message: Message) -> None:
        listing, root = self.listing, message.root
        if root.status != self._status or root.date != self._message_date:
            self._change_status(root.status, root.date)
        if root.flags & protocol.BOOK_RESET:
            self._orders.clear()
            self._needs_refresh = True
        if message.template == protocol.ORDERS:
            self._apply_orders(message.orders)
            listing.time = root.time
        elif message.is_definition:
            if message.record["Symbol"] != listing.name:
                raise Contradiction("its symbol has changed")
            self.define(message)
            self._needs_refresh = True
        elif message.template == protocol.SUMMARY and 0 < root.date < self._session_date:
            changes = fields.late_summary(message.record, root.date, listing.prices, listing.scale)
            self._change_prices(PriceUpdate(changes, UpdateType.UNSPECIFIED))
        else:
            for update in fields.price_updates(message, listing.scale):
                self._change_prices(update)

    def publish(self) -> None:
        listing = self.listing
        for changes, update_type in self._price_updates:
            if update_type in (UpdateType.TRADE, UpdateType.CORRECTION):
                listing.vouch_for_trades()
            listing.send_prices(changes, update_type)
        if self._needs_refresh:
            self._refresh()
        else:
            self._orders.publish(self._summary_changes)
            listing.publish(self._summary_changes)
        self.forget_changes()

    def forget_changes(self) -> None:
        """Send no update for what has been applied, because a refresh will show it."""
        self._orders.forget_changes()
        self._summary_changes, self._price_updates, self._needs_refresh = {}, [], False

    def track(self, number: int, position: int) -> Track | None:
        """Return what the steady-state kernel needs, unless a trade or a summary would call for more than it does."""
        listing = self.listing
        if not self._status or self._message_date != self._session_date or not listing.market_price.state.ok:
            return None
        context = context_of(self._message_date, self._status)
        senders = self._send_prices, self._refresh
        return Track(listing, self._orders, number, position, context, listing.unread, *senders)

    def _refresh(self) -> None:
        self.listing.refresh(self.listing.by_price.state)
        self._orders.forget_changes()

    def _send_prices(self, framed: bytes) -> None:
        listing = self.listing
        for changes, update_type in fields.price_updates(decode_checked(framed), listing.scale):
            listing.prices |= changes
            listing.send_prices(changes, update_type)

    def _apply_orders(self, orders: list[Order]) -> None:
        if fault := self._orders.apply(orders):
            raise Contradiction(fault)

    def _order_image(self) -> Map:
        entries = _OrderEntries(self._orders.shown(), self.listing.scale)
        return Map(entries, self.listing.summary_image(), DataType.BUFFER, None, _ORDER_ID)

    def _change_status(self, status: bytes, date: int) -> None:
        if date > self._session_date > 0:
            self._change_prices(PriceUpdate(fields.new_day(self.listing.prices), UpdateType.CLOSING_RUN))
        self._status, self._message_date, self._session_date = status, date, max(date, self._session_date)
        self._summary_changes = fields.status(status, self._session_date)
        self.listing.summary |= self._summary_changes
        self._change_prices(PriceUpdate(self._summary_changes, UpdateType.UNSPECIFIED))

    def _change_prices(self, update: PriceUpdate) -> None:
        self.listing.prices |= update.fields
        self._price_updates.append(update)
