"""The items of one defined instrument, and what each message does to them."""

from omm.model import UpdateType
from omm_sbe.market import DICTIONARY, Listing, Market, Values, values
from omm_sbe.recovery import Contradiction
from omm_smallx import fields, protocol
from omm_smallx.book import OrderBook
from omm_smallx.fields import PriceUpdate
from omm_smallx.protocol import Message
from omm_smallx.snapshots import Snapshot

_SYMBOL = DICTIONARY["SYMBOL"].fid


class Items:
    """`apply` changes the data, and subscribers see nothing of that until `publish` ends the transaction."""

    def __init__(self, market: Market, channel: int, definition: Message) -> None:
        self.listing = Listing(definition.record["Symbol"], counts_orders=True)
        self._market = market
        self._orders = OrderBook(self.listing)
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
        listing.scale = fields.scale_of(record)
        listing.summary |= fields.identity(record)
        listing.prices |= fields.identity(record)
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
        for order in snapshot.orders:
            self._orders.apply(order)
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
            for order in message.orders:
                self._orders.apply(order)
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
            listing.refresh(listing.by_price.state)
        else:
            self._orders.publish(self._summary_changes)
            listing.publish(self._summary_changes)
        self.forget_changes()

    def forget_changes(self) -> None:
        """Send no update for what has been applied, because a refresh will show it."""
        self._orders.forget_changes()
        self._summary_changes, self._price_updates, self._needs_refresh = {}, [], False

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
