"""A pair's items. While MarketPrice has no stream, its trades and statistics become fields only for an image."""

from collections.abc import Callable, Hashable, Sequence

from omm.model import UpdateType
from omm_sbe.codec import Record
from omm_sbe.market import Listing, Scale, Values
from omm_trfx import fields
from omm_trfx.protocol import TRADES


class PairListing(Listing):
    def __init__(self, name: str) -> None:
        # The entries that `prices` has yet to take, oldest first. Each is the latest to give its set of fields.
        self._unread: dict[Hashable, tuple[Callable[[Record, Scale], Values], Record, Scale]] = {}
        super().__init__(name, counts_orders=False)

    @property
    def prices(self) -> Values:
        if self._unread:
            for make, entry, scale in self._unread.values():
                self._prices.update(make(entry, scale))
            self._unread.clear()
        return self._prices

    @prices.setter
    def prices(self, prices: Values) -> None:
        self._prices = prices
        self._unread.clear()

    def publish_trades(self, entries: Sequence[Record]) -> None:
        """Send each trade of one message to MarketPrice, and the last to the book's summary."""
        if self.market_price.streams:
            for entry in entries:
                self.publish_prices(fields.trade(entry, self.scale), UpdateType.TRADE)
        else:
            self._unread[TRADES] = fields.trade, entries[-1], self.scale
        self.publish(fields.last_trade(entries[-1], self.scale))

    def publish_statistics(self, entries: Sequence[Record]) -> None:
        """Send the statistics of one message as one update."""
        if self.market_price.streams:
            changes: Values = {}
            for entry in entries:
                changes |= fields.statistic(entry, self.scale)
            self.publish_prices(changes, UpdateType.UNSPECIFIED)
            return
        for entry in entries:
            slot = fields.statistic_slot(entry)
            self._unread.pop(slot, None)
            self._unread[slot] = fields.statistic, entry, self.scale
