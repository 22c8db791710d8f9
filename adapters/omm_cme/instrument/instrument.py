"""What CME's entries and snapshots do to one instrument. A position is the number of an incremental packet."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import attrs

from omm.domains.market_price import book_unknown
from omm.model import OK, State, StateCode, UpdateType, suspect
from omm_cme import fields, protocol
from omm_cme.instrument.book import UNPROVED, Book
from omm_cme.instrument.trades import Trades
from omm_cme.protocol import UNNUMBERED, Definition, Depths, LevelEntry, Snapshot
from omm_sbe import recovery
from omm_sbe.codec import Record
from omm_sbe.market import WAITING, Listing, PriceBook, Scale, Values
from omm_sbe.recovery import Contradiction, Recovery, RecoveryEvent, RecoveryState

_OUT_OF_ORDER = "An entry contradicts the book: its prices are out of order"


class Home(Protocol):
    """The channel on which an instrument's entries come. `omm_cme.recovery.Books` describes each member."""

    silence: str | None
    losses: int
    resumed: int

    def caveat(self, instrument: "Instrument") -> str | None: ...
    def review_caveats(self) -> None: ...
    def adopt(self, instrument: "Instrument") -> bool: ...
    def settle(self, instrument: "Instrument") -> None: ...


class Change(NamedTuple):
    position: int
    rpt_seq: int
    entry: LevelEntry | Record


@attrs.define
class Findings:
    """What an instrument's entries have shown that matters beyond it. Its channel acts on that between events."""

    was_not_empty: bool = False  # This contradicts start=empty.
    went_back: bool = False  # Its RptSeq has gone back, so the id may be another instrument's.
    too_deep: str | None = None  # An entry lay past the depth that this member of `Depths` gives.


class _OutOfSequence(Contradiction):
    def __init__(self, change: Change, previous: int) -> None:
        super().__init__(f"An entry contradicts the book: RptSeq {change.rpt_seq} follows {previous}")
        self.change = change


class Instrument(recovery.Instrument[Change, Snapshot]):
    """Subscribers see nothing of an entry or a snapshot before `end_event`.

    A live instrument is Ok unless the depth of its book is in doubt, or its channel has a caveat for it.
    """

    id: int
    listing: Listing

    def __init__(
        self, security_id: int, pool: Recovery["Instrument"], prices: Scale, depths: Depths, trades: Trades
    ) -> None:
        """It belongs to `pool` until a channel adopts it."""
        super().__init__(security_id, pool)
        self.trades = trades
        self.channel: Home | None = None
        self.findings = Findings()
        # What is known of whose the id is.
        self.definition: Definition | None = None
        self.named = True  # It need not wait for a definition.
        self.proved_until = 0  # The id is known to have been this instrument's up to this sending time.
        # What is known of how it began.
        self.has_past = False  # Entries for its id may have been passed over, so it cannot begin empty.
        self.presumed = False  # It began empty on the user's word alone.
        self.first_rpt_seq: int | None = None
        # Its books.
        self.rpt_seq = UNNUMBERED
        self.rpt_seq_at_doubt = UNNUMBERED
        self.implied_doubt: str | None = None  # It says why the implied book alone is wrong.
        self._outright = Book(protocol.BID, protocol.OFFER, depths.outright)
        self._implied = Book(protocol.IMPLIED_BID, protocol.IMPLIED_OFFER, depths.implied)
        self._start = Snapshot()  # It is being restored from this, or last was.
        self._caveat: str | None = None
        self._shown_doubts: dict[Book, str | None] = {}
        # What the end of the open event must do.
        self._needs_review = self._needs_refresh = self._has_queued_levels = False
        self._backlog_time: int | None = None  # It is that of the last event that put levels in the backlog.
        self.rename(str(security_id), prices)

    @property
    def channel_id(self) -> int | None:
        return self.definition.channel_id if self.definition else None

    def rename(self, name: str, prices: Scale) -> None:
        """Begin new items, which nobody has seen yet."""
        self.listing, self.implied = Listing(name, counts_orders=True), PriceBook()
        self.listing.blanks, self.implied.summary = fields.BLANK_PRICES, self.listing.summary
        self.listing.scale = self.implied.scale = prices

    def publish_identity(self, changes: Values) -> None:
        self.listing.publish(changes)
        self.implied.publish(changes)
        self.listing.publish_prices(changes, UpdateType.UNSPECIFIED)

    def reshape(self, depths: Depths, inverted: bool) -> None:
        """Take its depths and its order of prices. A live book that does not fit them is in doubt."""
        self._needs_review = True
        why = self._outright.reshape(depths.outright, inverted)
        implied_why = self._implied.reshape(depths.implied, inverted)
        self.listing.invert(inverted)
        self.implied.invert(inverted)
        if implied_why is not None and self.is_live:
            self._doubt_implied(implied_why, contradicts=False)
        if why is not None and self.is_live:
            self.doubt(why)

    # Entries.

    def take_level(self, entry: LevelEntry) -> None:
        self._has_queued_levels |= not self.take(Change(self.position, entry.rpt_seq, entry))

    def take_statistic(self, rpt_seq: int, entry: Record) -> None:
        """A trade or a statistic is news, whether or not the book is known."""
        self.take(Change(self.position, rpt_seq, entry))
        if self.trades.add(rpt_seq, entry):
            self.send_trades()

    def send_trades(self) -> None:
        self.trades.send(self.listing, self.named)

    def take(self, change: Change) -> bool:
        if change.rpt_seq != UNNUMBERED:
            if self.first_rpt_seq is None:
                self.first_rpt_seq, self._needs_review = change.rpt_seq, True
            if not self.is_live:
                self.findings.went_back |= change.rpt_seq < self.rpt_seq_at_doubt
                self.rpt_seq = change.rpt_seq
        return super().take(change)

    def apply(self, change: Change) -> None:
        if change.rpt_seq != UNNUMBERED:
            # A number that stands still shows no loss, but after a snapshot it may be an entry which that had.
            steps = (1,) if self._start.number != UNNUMBERED else (0, 1)
            if self.rpt_seq != UNNUMBERED and change.rpt_seq - self.rpt_seq not in steps:
                raise _OutOfSequence(change, self.rpt_seq)
            self.rpt_seq = change.rpt_seq
        if isinstance(change.entry, LevelEntry):
            self._apply_level(change.entry)
        elif not self.is_live:  # While it is live, `trades` changes the prices as it sends them.
            self.listing.prices.update(fields.statistic(change.entry, self.listing.scale))

    def _apply_level(self, entry: LevelEntry) -> None:
        if self._outright.takes(entry):
            book, which = self._outright, "outright"
        elif self._implied.takes(entry) and self.implied_doubt is None:
            book, which = self._implied, "implied"
        else:
            return
        if book.apply(entry):
            return
        why = f"An entry contradicts the book: action {entry.action} cannot apply to level {entry.number}"
        too_deep = book.depth is not None and entry.number > book.depth
        if too_deep:
            self.findings.too_deep = which
            why = f"An entry contradicts the book: level {entry.number} is past its depth of {book.depth}"
        if book is self._implied:
            self._doubt_implied(why, contradicts=not too_deep)
            return
        self.findings.was_not_empty |= self.presumed and not too_deep
        raise Contradiction(why)

    # Starting points.

    def begin_from(self, start: Snapshot) -> None:
        """Restore it from this at the end of the event, or once it is named."""
        self._start = start
        self.move(RecoveryEvent.RESTORE)

    def empty(self, kept_fields: Iterable[int], time: int | None) -> None:
        """The venue has emptied it, so nothing from before matters but these MarketPrice fields, if they are known."""
        self.send_trades()
        kept = frozenset(kept_fields)
        if not self.is_live:
            kept &= self._start.kept_fields if self.state is RecoveryState.RESTORING else frozenset()
        self.discard_backlog()
        self.floor, self.presumed = self.position, False
        self.rpt_seq = self.rpt_seq_at_doubt = UNNUMBERED
        self.begin_from(Snapshot(kept_fields=kept, changed=time or 0))

    def is_usable(self, snapshot: Snapshot) -> bool:
        """Whether its RptSeq meets the backlog. The channel has already checked its packet number."""
        numbers = [change.rpt_seq for change in self.backlog if change.rpt_seq != UNNUMBERED]
        meets = not numbers or numbers[0] - 1 <= snapshot.number <= numbers[-1]
        return meets or snapshot.number == UNNUMBERED

    def changes_after(self, snapshot: Snapshot) -> list[Change]:
        # A status has no number. One that the snapshot has already does no harm a second time.
        numbers = [change.rpt_seq for change in self.backlog]
        if snapshot.number == UNNUMBERED or snapshot.number not in numbers:
            return self.backlog
        return self.backlog[numbers.index(snapshot.number) + 1 :]

    def load(self, snapshot: Snapshot) -> None:
        self._outright.clear()
        self._implied.clear()
        prices = self.listing.prices
        for fid in (prices.keys() & fields.BLANK_PRICES.keys()) - snapshot.kept_fields:
            del prices[fid]
        self.rpt_seq, self.rpt_seq_at_doubt, self.implied_doubt = snapshot.number, UNNUMBERED, None
        for entry in snapshot.levels:
            self._apply_level(entry)
        for statistic in snapshot.statistics:
            prices.update(fields.statistic(statistic, self.listing.scale))

    def on_live(self) -> None:
        self._needs_refresh = self._needs_review = True

    def contradicts(self, snapshot: Snapshot) -> bool:
        """Whether a snapshot that is no older than the live books shows them to be wrong."""
        if self._outright.doubt or self._implied.doubt:
            return False
        return (
            self.rpt_seq not in (UNNUMBERED, snapshot.number)
            or self._outright.differs_from(snapshot.levels)
            or (self.implied_doubt is None and self._implied.differs_from(snapshot.levels))
        )

    def is_proved(self) -> bool:
        """Whether it is live with a known RptSeq, and nothing casts doubt on it, so that no snapshot can help."""
        doubts = self._caveat, self.implied_doubt, self._outright.doubt, self._implied.doubt
        return self.is_live and self.rpt_seq != UNNUMBERED and not any(doubts)

    # Doubts.

    def doubt(self, why: str, lost: bool = False) -> None:
        """`lost` says that entries, and so trades, may be missing."""
        self.invalidate()
        self.presumed = False
        self.rpt_seq_at_doubt = max(self.rpt_seq_at_doubt, self.rpt_seq)
        self._outright.forget_bounds()
        self._implied.forget_bounds()
        self.show_doubt(why, lost)

    def show_doubt(self, why: str, lost: bool = False) -> None:
        state = _state(why)
        if lost:
            self.trades.mark_loss(self.listing, state, self.named)
        self.listing.by_price.set_state(state)
        self.listing.market_price.set_state(state if lost else book_unknown(why))
        self.implied.by_price.set_state(state)

    def on_gap(self, why: str) -> None:
        self.doubt(why, lost=True)

    def on_contradiction(self, error: Contradiction) -> None:
        self.doubt(str(error), lost=isinstance(error, _OutOfSequence))
        if isinstance(error, _OutOfSequence):  # The entry itself is sound, and may follow a snapshot.
            self.rpt_seq = error.change.rpt_seq
            super().take(error.change)

    def on_overflow(self) -> None:
        if self.backlog:
            self.invalidate()
            self.presumed = False
            if self.listing.by_price.state.ok:
                self.show_doubt(WAITING)

    def review_caveat(self, in_event: bool) -> None:
        """Take the channel's caveat anew at the end of the event. Show a new one at once if that may never come."""
        caveat = self.channel.caveat(self) if self.channel else None
        if caveat is not None and (in_event or not self.is_live):
            self.show_doubt(caveat, lost=self._is_silence(caveat))
            self._shown_doubts = dict.fromkeys((self._outright, self._implied), caveat)
        self._needs_review = True

    def _doubt_implied(self, why: str, contradicts: bool) -> None:
        """The outright book is none the worse, unless this shows that the instrument was not empty at the start."""
        self.implied_doubt = why
        self.implied.by_price.set_state(_state(why))
        self.findings.was_not_empty = contradicts and self.presumed and (self.first_rpt_seq or 0) > 1

    def _is_silence(self, why: str) -> bool:
        return self.channel is not None and why == self.channel.silence

    # Publishing.

    def end_event(self, time: int | None) -> None:
        """Publish what has changed. `time` is that of the event, or None for a change that no event made."""
        if self._has_queued_levels:
            self._has_queued_levels, self._backlog_time = False, time
        if self.state is RecoveryState.RESTORING and self.named:
            time = self._restore_start()
        if self.is_live:
            self._publish_books(time)
        self._needs_refresh = False
        self.send_trades()

    def _restore_start(self) -> int | None:
        """Return the time of the last event that changed the levels."""
        if not self.is_usable(self._start):
            self.move(RecoveryEvent.DOUBT)
            return None
        has_later_levels = any(isinstance(each.entry, LevelEntry) for each in self.changes_after(self._start))
        self.restore(self._start)
        return self._backlog_time if has_later_levels else self._start.changed or None

    def _publish_books(self, time: int | None) -> None:
        reviewing, self._needs_review = self._needs_review, False
        if reviewing and self.channel is not None:
            self._caveat = self.channel.caveat(self)
        if self._outright.moved or reviewing:
            if not self._outright.is_sorted():
                self.findings.was_not_empty |= self.presumed
                self.doubt(_OUT_OF_ORDER)
                return
            if self._publish(self._outright, self.listing, time):
                self._refresh_market_price()
        if self._implied.moved or reviewing:
            if self.implied_doubt is not None:
                self.implied.by_price.set_state(_state(self.implied_doubt))
            elif not self._implied.is_sorted():
                self._doubt_implied(_OUT_OF_ORDER, contradicts=True)
            else:
                self._publish(self._implied, self.implied, time)

    def _publish(self, book: Book, published: PriceBook, time: int | None) -> bool:
        """Send an update, or a refresh if the book is new or its state has changed. Return whether it was that."""
        if self._needs_refresh or (book.moved and time is not None):
            published.time = time
        book.copy_to(published)
        why = self._caveat or book.doubt
        if not self._needs_refresh and why == self._shown_doubts.get(book):
            published.publish()
            return False
        self._shown_doubts[book] = why
        published.refresh_book(_state(why))
        return True

    def _refresh_market_price(self) -> None:
        why = self._shown_doubts[self._outright]
        if why is None or why == UNPROVED:  # MarketPrice has only the top of the book.
            self.listing.market_price.refresh()
        else:  # Only in a silence may trades be missing too.
            self.listing.market_price.refresh(_state(why) if self._is_silence(why) else book_unknown(why))


def _state(why: str | None) -> State:
    return OK if why is None else suspect(why, StateCode.GAP_DETECTED)
