"""One instrument's trades, statistics and statuses, on their way to its MarketPrice item."""

from omm.domains.trades import book_unknown
from omm.model.state import State, StateCode
from omm_cme import fields, wire
from omm_cme.statistic import Statistic
from omm_sbe.fields import Values
from omm_sbe.listing import Listing
from omm_sbe.records import Record


class Notes:
    """A trade is true whatever is known of the book. It is held only while its instrument has no proved name."""

    __slots__ = ("held", "last_trade", "waiting")

    def __init__(self) -> None:
        self.waiting: list[Statistic | Record] = []  # of the open event
        self.held: list[Statistic | State] = []  # trades, and a state wherever some may be missing
        self.last_trade = -1  # its RptSeq

    def add(self, rpt_seq: int, note: Statistic | Record) -> int:
        """Return how many wait."""
        if isinstance(note, Statistic):
            statistic = note
            if statistic.is_trade():
                self.last_trade = rpt_seq
        self.waiting.append(note)
        return len(self.waiting)

    def mark_loss(self, listing: Listing, state: State, named: bool) -> None:
        """Send what came before the loss, so that it has its true place among the trades."""
        if self.waiting:
            self.send(listing, named)
        if self.held and isinstance(self.held[-1], Statistic):
            self.held.append(state)

    def release(self, listing: Listing, named: bool) -> None:
        """Send the held trades. Unless the instrument is `named` by now, they leave it Suspect."""
        held, self.held = self.held, []
        for note in held:
            if isinstance(note, Statistic):
                self._send(listing, [note], named)
            else:
                listing.level_one.set_state(note)

    def send(self, listing: Listing, named: bool) -> None:
        notes, self.waiting = self.waiting, []
        if not named:
            trades = [note for note in notes if isinstance(note, Statistic) and note.is_trade()]
            self.held.extend(trades)
            notes = [note for note in notes if not (isinstance(note, Statistic) and note.is_trade())]
        self._send(listing, notes, named)

    def _send(self, listing: Listing, notes: list[Statistic | Record], named: bool) -> None:
        item = listing.level_one
        if not item.has_image:
            item.refresh(
                item.state if item.state.code == StateCode.GAP_DETECTED else book_unknown(item.state.text)
            )
        updates: list[tuple[Values, int]] = []
        for note in notes:
            if isinstance(note, Statistic):
                statistic = note
                if named and statistic.is_trade():
                    listing.vouch_for_trades()
                if not item.streams:
                    listing.put_off(statistic.kind(), Statistic.changes, statistic)
                    continue
                entry = statistic.record()
            else:
                entry = note
            kind = entry[wire.ENTRY_TYPE]
            for changes in fields.statistic(entry, listing.scale):
                if updates and kind != wire.TRADE and not updates[-1][0].keys() & changes.keys():
                    updates[-1][0].update(changes)  # So the volume comes with the event's last trade.
                else:
                    updates.append((changes, fields.update_type(entry)))
                listing.prices.update(changes)
        for changes, update_type in updates:
            listing.send_prices(changes, update_type)
