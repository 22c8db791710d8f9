"""One instrument's trades, statistics and statuses, on their way to its MarketPrice item."""

from collections.abc import Callable

from omm.domains.market_price import book_unknown
from omm.primitives import State, StateCode, suspect
from omm.provider import Stream
from omm_cme import fields
from omm_cme.fields import is_trade
from omm_cme.instrument.listing import LazyListing
from omm_sbe.codec import Record
from omm_sbe.market import Values, field_list

MAX_HELD = 10_000  # This many trades may wait for their instrument's name, or for the end of an event.
_UNPROVED_NAME = suspect("A gap may have hidden that the id is another instrument's", StateCode.GAP_DETECTED)
_TOO_MANY = suspect("Earlier trades were sent only under the security id", StateCode.GAP_DETECTED)
_BEFORE_DEFINITION = book_unknown("These trades came before the instrument's definition")


class Trades:
    """A trade is true whatever is known of the book. It is held only while its instrument has no proved name.

    In each method, `named` says whether the listing's name is proved. In the lists of trades, a state marks a place
    where some may be missing.
    """

    def __init__(self, symbol_is_awaited: Callable[[], bool]) -> None:
        """`symbol_is_awaited` says whether any request waits for a symbol, which may prove to be this one's."""
        self.last_rpt_seq = -1  # It is that of the latest trade.
        self._symbol_is_awaited: Callable[[], bool] | None = symbol_is_awaited
        self.open_event: list[Record] = []
        self.held: list[Record | State] = []
        self._sent_under_id: list[Record | State] = []

    def add(self, rpt_seq: int, entry: Record) -> bool:
        """Keep an entry of the open event. Return whether so many wait that they must be sent."""
        if is_trade(entry):
            self.last_rpt_seq = rpt_seq
        self.open_event.append(entry)
        return len(self.open_event) >= MAX_HELD

    def send(self, listing: LazyListing, named: bool) -> None:
        """Send the entries of the open event."""
        if not self.open_event:
            return
        entries, self.open_event = self.open_event, []
        item, awaited = listing.market_price, self._symbol_is_awaited
        if named and not item.streams and item.state.ok and not (awaited and awaited()):
            for entry in entries:  # There is nobody to tell, and no state to set.
                listing.note_statistic(entry)
            return
        if not named:
            self.held += [entry for entry in entries if is_trade(entry)]
            entries = [entry for entry in entries if not is_trade(entry)]
        self._publish(listing, entries, named)

    def mark_loss(self, listing: LazyListing, state: State, named: bool) -> None:
        """Send what came before a loss, so that the loss has its true place among the trades."""
        self.send(listing, named)
        for trades in self.held, self._sent_under_id:
            if trades and not isinstance(trades[-1], State):
                trades.append(state)

    def release(self, listing: LazyListing, named: bool) -> None:
        """Send the held trades. Unless the instrument is `named` by now, they leave it Suspect."""
        held, self.held = self.held, []
        for trade in held:
            if isinstance(trade, State):
                listing.market_price.set_state(trade)
            else:
                self._publish(listing, [trade], named)

    def replay_to(self, listing: LazyListing, streams: list[Stream]) -> list[Stream]:
        """Send the trades that went out under the id to the streams that have waited for the symbol.

        Return those streams, which need an image next.
        """
        trades, self._sent_under_id, self._symbol_is_awaited = self._sent_under_id, [], None
        streams = [stream for stream in streams if trades and stream.request.streaming]
        for stream in streams:
            stream.refresh([field_list(fields.BLANK_PRICES.copy())], _BEFORE_DEFINITION)
            for trade in trades:
                if isinstance(trade, State):
                    stream.status(trade)
                    stream.status(_BEFORE_DEFINITION)
                elif stream.flowing:
                    changes = fields.statistic(trade, listing.scale)
                    stream.update(field_list(changes), fields.update_type(trade))
        return streams

    def _publish(self, listing: LazyListing, entries: list[Record], named: bool) -> None:
        item = listing.market_price
        if not item.has_image:
            after_loss = item.state.code == StateCode.GAP_DETECTED
            item.refresh(item.state if after_loss else book_unknown(item.state.text))
        updates: list[tuple[Values, int]] = []
        for entry in entries:
            traded = is_trade(entry)
            if traded and named:
                listing.vouch_for_trades()
                self._keep_for_symbol(entry)
            elif traded:
                item.set_state(_UNPROVED_NAME)
            if not item.streams:
                listing.note_statistic(entry)
                continue
            changes = fields.statistic(entry, listing.scale)
            listing.prices.update(changes)
            if updates and not traded and updates[-1][0].keys().isdisjoint(changes):
                updates[-1][0].update(changes)  # In this way the volume comes with the event's last trade.
            else:
                updates.append((changes, fields.update_type(entry)))
        for changes, update_type in updates:
            listing.send_prices(changes, update_type)

    def _keep_for_symbol(self, trade: Record) -> None:
        if self._symbol_is_awaited is not None and self._symbol_is_awaited():
            self._sent_under_id.append(trade)
            if len(self._sent_under_id) > MAX_HELD:
                self._sent_under_id[: MAX_HELD // 2] = [_TOO_MANY]
