"""One instrument's trades, statistics and statuses, on their way to its MarketPrice item."""

from collections.abc import Callable

from omm.domains.trades import book_unknown
from omm.model.quick import field_list
from omm.model.state import State, StateCode, suspect
from omm.provider import Stream
from omm_cme import fields, protocol
from omm_cme.statistic import Statistic
from omm_sbe.codec import Record
from omm_sbe.market import DICTIONARY, Listing, Values

MAX_KEPT = 10_000  # trades of an instrument that has yet to get its name
_UNPROVED_NAME = suspect("A gap may have hidden that the id is another instrument's", StateCode.GAP_DETECTED)
_TOO_MANY = suspect("Earlier trades were sent only under the security id", StateCode.GAP_DETECTED)


class Notes:
    """A trade is true whatever is known of the book. It is held only while its instrument has no proved name."""

    __slots__ = ("held", "keeps", "last_trade", "unnamed", "waiting")

    def __init__(self, keeps: Callable[[], bool] | None) -> None:
        """`keeps` says whether anybody waits for a symbol, which may prove to be this instrument's."""
        self.keeps = keeps
        self.waiting: list[Statistic | Record] = []  # of the open event
        self.held: list[Statistic | State] = []  # trades, and a state wherever some may be missing
        self.unnamed: list[Statistic | State] = []  # the same, for those that were sent under the id alone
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
        for trades in self.held, self.unnamed:
            if trades and isinstance(trades[-1], Statistic):
                trades.append(state)

    def catch_up(self, listing: Listing, streams: list[Stream]) -> list[Stream]:
        """The instrument gets its symbol. Send the trades from before to the streams that have waited for that.

        Return those streams, which need an image next.
        """
        trades, self.unnamed, self.keeps = self.unnamed, [], None
        streams = [stream for stream in streams if trades and stream.request.streaming]
        unknown = book_unknown("These trades came before the instrument's definition")
        for stream in streams:
            stream.refresh([field_list(fields.BLANK_PRICES.copy(), DICTIONARY)], unknown)
            for trade in trades:
                if not isinstance(trade, Statistic):
                    stream.status(trade)
                    stream.status(unknown)
                elif stream.flowing:
                    entry = trade.record()
                    (changes,) = fields.statistic(entry, listing.scale)
                    stream.update(field_list(changes, DICTIONARY), fields.update_type(entry))
        return streams

    def _keep(self, trade: Statistic) -> None:
        if self.keeps is not None and self.keeps():
            self.unnamed.append(trade)
            if len(self.unnamed) > MAX_KEPT:
                self.unnamed[: MAX_KEPT // 2] = [_TOO_MANY]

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
                if statistic.is_trade():
                    if named:
                        listing.vouch_for_trades()
                        self._keep(statistic)
                    else:
                        item.set_state(_UNPROVED_NAME)
                if not item.streams:
                    listing.put_off(statistic.kind(), Statistic.changes, statistic)
                    continue
                entry = statistic.record()
            else:
                entry = note
            kind = entry[protocol.ENTRY_TYPE]
            for changes in fields.statistic(entry, listing.scale):
                if updates and kind != protocol.TRADE and not updates[-1][0].keys() & changes.keys():
                    updates[-1][0].update(changes)  # So the volume comes with the event's last trade.
                else:
                    updates.append((changes, fields.update_type(entry)))
                listing.prices.update(changes)
        for changes, update_type in updates:
            listing.send_prices(changes, update_type)
