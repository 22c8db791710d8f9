"""A pair's items. While MarketPrice has no stream, its trades and statistics become fields only for an image."""

from collections.abc import Sequence

from omm.model import UpdateType
from omm_sbe.codec import Record
from omm_sbe.market import DeferredListing, Values
from omm_trfx import fields
from omm_trfx.protocol import TRADES


class PairListing(DeferredListing):
    def __init__(self, name: str) -> None:
        super().__init__(name, counts_orders=False)

    def publish_trades(self, entries: Sequence[Record]) -> None:
        """Send each trade of one message to MarketPrice, and the last to the book's summary."""
        if self.market_price.streams:
            for entry in entries:
                self.publish_prices(fields.trade(entry, self.scale), UpdateType.TRADE)
        else:
            self.unread[TRADES] = fields.trade, entries[-1], self.scale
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
            self.defer(fields.statistic_slot(entry), fields.statistic, entry)
