"""What CME's entries and snapshots do to one instrument. A position is the number of an incremental packet."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol

from omm import log
from omm.domains.market_price import book_unknown
from omm.model import UpdateType
from omm_cme import fields, protocol
from omm_cme._kernels import NumberedSide, SteadyInstrument
from omm_cme.instrument.book import UNPROVED, Book, state_for
from omm_cme.instrument.listing import LazyBook, LazyListing
from omm_cme.instrument.trades import Trades
from omm_cme.protocol import UNNUMBERED, Definition, Depths, LevelEntry, Snapshot
from omm_sbe import recovery
from omm_sbe.codec import Record
from omm_sbe.market import WAITING, Scale, Values
from omm_sbe.recovery import Contradiction, Recovery, RecoveryEvent, RecoveryState

# What the user's word can say: that the books were empty at the start, or how deep one of the two is.
Word = Literal["empty", "outright", "implied"]
_Pool = Recovery["Instrument"]
_EMPTY = Snapshot()
_OUT_OF_ORDER = "An entry contradicts the book: its prices are out of order"


class Home(Protocol):
    """The channel on which an instrument's entries come. `omm_cme.recovery.Books` describes each member."""

    silence: str | None
    has_snapshots: bool
    losses: int
    sent: int
    resumed: int

    def caveat(self, instrument: "Instrument") -> str | None: ...
    def review_caveats(self) -> None: ...
    def require_proof(self, instrument: "Instrument") -> None: ...
    def adopt(self, instrument: "Instrument") -> bool: ...
    def settle(self, instrument: "Instrument") -> None: ...


class Change(NamedTuple):
    position: int
    rpt_seq: int
    entry: LevelEntry | Record


class _OutOfSequence(Contradiction):
    def __init__(self, change: Change, previous: int) -> None:
        super().__init__(f"An entry contradicts the book: RptSeq {change.rpt_seq} follows {previous}")
        self.change = change


class Instrument(recovery.Instrument[Change, Snapshot], SteadyInstrument):
    """Subscribers see nothing of an entry or a snapshot before `end_event`.

    A live instrument is Ok unless the depth of its book is in doubt, or its channel has a caveat for it.
    """

    id: int
    listing: LazyListing
    trades: Trades

    def __init__(
        self, id: int, pool: _Pool, prices: Scale, depths: Depths, trades: Trades, has_past: bool
    ) -> None:
        """It belongs to `pool` until it joins a channel."""
        super().__init__(id, pool)
        self.trades = trades
        self.channel: Home | None = None
        # What is known of whose the id is.
        self.definition: Definition | None = None
        self.named = True  # It need not wait for a definition.
        self.proved_until = 0  # The id is known to have been this instrument's up to this sending time.
        # What is known of how it began.
        self.has_past = has_past  # Entries for its id may have been passed over, so it cannot begin empty.
        self.presumed = False  # It began empty on the user's word alone.
        self.first_rpt_seq: int | None = None
        self._disproved: set[Word] = set()
        # Its books.
        self.rpt_seq = UNNUMBERED
        self.rpt_seq_at_doubt = UNNUMBERED
        self._implied_doubt: str | None = None  # It says why the implied book alone is wrong.
        self._outright = Book(protocol.BID, protocol.OFFER, depths.outright)
        self._implied = Book(protocol.IMPLIED_BID, protocol.IMPLIED_OFFER, depths.implied)
        self._both_books = self._outright, self._implied
        # The instrument is *steady* while it is live and subscribers have its state. Then this has, by entry type,
        # the sides whose depth is known: an entry that is next by its RptSeq needs only to be applied and copied out.
        self.steady_sides: dict[bytes, NumberedSide] = {}
        self._start = _EMPTY  # It is being restored from this, or last was.
        self._caveat: str | None = None
        self._group_status_at = 0  # This packet had the latest status of its group.
        # What the end of the open event must do.
        self._needs_review = self._needs_refresh = self._has_queued_levels = False
        self._backlog_time: int | None = None  # It is that of the last event that put levels in the backlog.
        self.rename(str(id), prices)

    @property
    def channel_id(self) -> int | None:
        return self.definition.channel_id if self.definition else None

    def define(self, definition: Definition, sent: int) -> None:
        self.definition, self.named = definition, True
        self.prove_name(sent)

    def set_named(self, named: bool) -> None:
        """Say whether its name is proved. Until it is, its trades are held and its books are not restored."""
        self.named, self.steady_sides = named, {}

    def prove_name(self, until: int) -> None:
        self.proved_until = max(self.proved_until, until)

    def rename(self, name: str, prices: Scale) -> None:
        """Begin new items, which nobody has seen yet."""
        self.listing, self.implied = LazyListing(name), LazyBook(self._implied.catch_up)
        self.implied.summary = self.listing.summary
        self.listing.scale = self.implied.scale = prices
        self._outright.publish_to(self.listing)
        self._implied.publish_to(self.implied, lazily=True)

    def publish_identity(self, changes: Values) -> None:
        self.listing.publish(changes)
        self.implied.publish(changes)
        self.listing.publish_prices(changes, UpdateType.UNSPECIFIED)

    def reshape(self, depths: Depths, inverted: bool) -> None:
        """Take its depths and its order of prices. A live book that does not fit them is in doubt."""
        self._needs_review, self.steady_sides = True, {}
        why = self._outright.reshape(depths.outright, inverted)
        implied_why = self._implied.reshape(depths.implied, inverted)
        self.listing.invert(inverted)
        self.implied.invert(inverted)
        if implied_why is not None and self.is_live:
            self._doubt_implied(implied_why, contradicts=False)
        if why is not None and self.is_live:
            self.doubt(why)

    def move(self, event: RecoveryEvent) -> None:
        self.steady_sides = {}
        super().move(event)

    # Entries.

    def take_level(self, position: int, entry: LevelEntry) -> None:
        self._has_queued_levels |= not self.take(Change(position, entry.rpt_seq, entry))

    def take_statistic(self, position: int, rpt_seq: int, entry: Record) -> None:
        """A trade or a statistic is news, whether or not the book is known."""
        if self.steady_sides and rpt_seq == self.rpt_seq + 1:
            self.rpt_seq, self.position = rpt_seq, position
        else:
            self.take(Change(position, rpt_seq, entry))
        if self.trades.add(rpt_seq, entry):
            self.send_trades()

    def take_group_status(self, packet: int, status: Record) -> None:
        """Its position stays, since a snapshot need not name a packet that has no entry for it."""
        self._group_status_at = packet
        self.take_statistic(self.position, UNNUMBERED, status)

    def send_trades(self) -> None:
        self.trades.send(self.listing, self.named)

    def take(self, change: Change) -> bool:
        if change.rpt_seq != UNNUMBERED:
            if self.first_rpt_seq is None:
                self.first_rpt_seq, self._needs_review = change.rpt_seq, True
            if not self.is_live:
                # An RptSeq that has gone back may be that of another instrument, which got the id in a gap.
                if change.rpt_seq < self.rpt_seq_at_doubt and self.channel is not None:
                    self.channel.require_proof(self)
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
            self.listing.note_statistic(change.entry)

    def _apply_level(self, entry: LevelEntry) -> None:
        if entry.entry_type in (protocol.BID, protocol.OFFER):
            book = self._outright
        elif (
            entry.entry_type in (protocol.IMPLIED_BID, protocol.IMPLIED_OFFER) and self._implied_doubt is None
        ):
            book = self._implied
        else:
            return
        if book.apply(entry):
            if entry.entry_type not in self.steady_sides:
                self.steady_sides = {}
            return
        why = f"An entry contradicts the book: action {entry.action} cannot apply to level {entry.number}"
        too_deep = book.depth is not None and entry.number > book.depth
        if too_deep:
            self._disproved.add("implied" if book is self._implied else "outright")
            why = f"An entry contradicts the book: level {entry.number} is past its depth of {book.depth}"
        if book is self._implied:
            self._doubt_implied(why, contradicts=not too_deep)
            return
        if not too_deep:
            self._disprove_empty_start()
        raise Contradiction(why)

    # Starting points.

    def join(self, channel: Home, position: int) -> None:
        """Become this channel's, with no change known before this position."""
        self.channel, self.presumed = channel, False
        self.position = self.floor = position

    def begin_empty(self, presumed: bool = False) -> None:
        """Take it to have been empty before its backlog. If that is `presumed`, only the user's word says so."""
        self.presumed = presumed
        self._begin_from(_EMPTY)

    def confirm_empty_start(self) -> None:
        """Let a proof take the place of the user's word."""
        self.presumed = False
        self.review_caveat(in_event=False)

    def compare(self, snapshot: Snapshot) -> bool:
        """Begin from a snapshot, unless the books are proved without it. Return whether live books differed."""
        if self.is_live and (snapshot.number < self.rpt_seq or snapshot.position < self._group_status_at):
            return False
        levels_are_proved = self.is_live and not (self._outright.doubt or self._implied.doubt)
        differs = levels_are_proved and self._differs_from(snapshot)
        if differs:
            log.warn("a book differed from its snapshot, and was refreshed", item=self.listing.name)
            self._disprove_empty_start()
        self.presumed = False
        if (
            differs
            or not levels_are_proved
            or self.rpt_seq == UNNUMBERED
            or self._caveat
            or self._implied_doubt
        ):
            self._begin_from(snapshot)
        return differs

    def _differs_from(self, snapshot: Snapshot) -> bool:
        if self.rpt_seq not in (UNNUMBERED, snapshot.number) or self._outright.differs_from(snapshot.levels):
            return True
        return self._implied_doubt is None and self._implied.differs_from(snapshot.levels)

    def _begin_from(self, start: Snapshot) -> None:
        """Restore it from this at the end of the event, or once it is named."""
        self._start = start
        self.move(RecoveryEvent.RESTORE)

    def empty(self, position: int, kept_fields: Iterable[int], time: int | None) -> None:
        """The venue has emptied it, so nothing from before matters but these MarketPrice fields, if they are known."""
        self.send_trades()
        kept = frozenset(kept_fields)
        if not self.is_live:
            kept &= self._start.kept_fields if self.state is RecoveryState.RESTORING else frozenset()
        self.discard_backlog()
        self.position, self.floor, self.presumed = position, position, False
        self.rpt_seq = self.rpt_seq_at_doubt = UNNUMBERED
        self._begin_from(Snapshot(kept_fields=kept, changed=time or 0))

    def is_usable(self, snapshot: Snapshot) -> bool:
        """Whether its RptSeq meets the backlog. The channel has already checked its packet number."""
        if snapshot.number == UNNUMBERED:
            return True
        numbers = [change.rpt_seq for change in self.backlog if change.rpt_seq != UNNUMBERED]
        return not numbers or numbers[0] - 1 <= snapshot.number <= numbers[-1]

    def changes_after(self, snapshot: Snapshot) -> list[Change]:
        # A status has no number. One that the snapshot has already does no harm a second time.
        numbers = [] if snapshot.number == UNNUMBERED else [change.rpt_seq for change in self.backlog]
        if snapshot.number not in numbers:
            return self.backlog
        return self.backlog[numbers.index(snapshot.number) + 1 :]

    def load(self, snapshot: Snapshot) -> None:
        self._outright.clear()
        self._implied.clear()
        prices = self.listing.prices
        for fid in (prices.keys() & fields.BLANK_PRICES.keys()) - snapshot.kept_fields:
            del prices[fid]
        self.rpt_seq, self.rpt_seq_at_doubt, self._implied_doubt = snapshot.number, UNNUMBERED, None
        for entry in snapshot.levels:
            self._apply_level(entry)
        for statistic in snapshot.read_statistics():
            self.listing.note_statistic(statistic)

    def on_live(self) -> None:
        self._needs_refresh = self._needs_review = True

    # Doubts.

    def doubt(self, why: str, lost: bool = False) -> None:
        """`lost` says that entries, and so trades, may be missing."""
        self.invalidate()
        if not lost:  # After a loss, the run already asks for a snapshot that has the status.
            self.floor = max(self.floor, self._group_status_at)
        self.presumed, self._group_status_at = False, 0
        self.rpt_seq_at_doubt = max(self.rpt_seq_at_doubt, self.rpt_seq)
        self._outright.forget_bounds()
        self._implied.forget_bounds()
        self.show_doubt(why, lost)

    def show_doubt(self, why: str, lost: bool = False) -> None:
        state = state_for(why)
        if lost:
            self.trades.mark_loss(self.listing, state, self.named)
        self.listing.by_price.set_state(state)
        self.listing.market_price.set_state(state if lost else book_unknown(why))
        self.implied.by_price.set_state(state)

    def on_gap(self, why: str) -> None:
        if self.channel is not None and self.proved_until >= self.channel.resumed:
            self.prove_name(self.channel.sent)  # Nothing was lost between the proof and this gap.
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
            self._outright.note_shown(caveat)
            self._implied.note_shown(caveat)
        self._needs_review, self.steady_sides = True, {}

    def _doubt_implied(self, why: str, contradicts: bool) -> None:
        """The outright book is none the worse, unless this shows that the instrument was not empty at the start."""
        self._implied_doubt, self.steady_sides = why, {}
        self.implied.by_price.set_state(state_for(why))
        if contradicts and (self.first_rpt_seq or 0) > 1:
            self._disprove_empty_start()

    def _disprove_empty_start(self) -> None:
        if self.presumed:
            self._disproved.add("empty")

    def _is_silence(self, why: str) -> bool:
        return self.channel is not None and why == self.channel.silence

    # Publishing.

    def end_event(self, channel: Home, time: int | None) -> set[Word]:
        """Publish what has changed, and return what the changes have disproved of the user's word.

        `time` is that of the event, or None for a change that no event made.
        """
        if self._has_queued_levels:
            self._has_queued_levels, self._backlog_time = False, time
        if self.state is RecoveryState.RESTORING and self.named:
            time = self._restore_start()
        if self.is_live:
            self._publish_books(channel, time)
        if self.is_live and self._needs_refresh:  # The snapshot that restored it has proved the name too.
            self.prove_name(channel.resumed)
        self._needs_refresh = False
        self.send_trades()
        # Without snapshots the outright book could never recover, so it goes on while the implied one is wrong.
        if self._implied_doubt and self.is_live and (channel.has_snapshots or "empty" in self._disproved):
            self.doubt(self._implied_doubt)
        if self.is_live and not self.steady_sides and self._is_steady():
            self.steady_sides = {
                kind: side for book in self._both_books if book.has_depth for kind, side in book.sides.items()
            }
        disproved, self._disproved = self._disproved, set()
        return disproved

    def _is_steady(self) -> bool:
        if not self.named or self.first_rpt_seq is None:
            return False
        if self._needs_review or self._implied_doubt is not None:
            return False
        return all(book.shown_doubt == (self._caveat or book.doubt) for book in self._both_books)

    def _restore_start(self) -> int | None:
        """Return the time of the last event that changed the levels."""
        if not self.is_usable(self._start):
            self.move(RecoveryEvent.DOUBT)
            return None
        has_later_levels = any(isinstance(each.entry, LevelEntry) for each in self.changes_after(self._start))
        self.restore(self._start)
        return self._backlog_time if has_later_levels else self._start.changed or None

    def _publish_books(self, channel: Home, time: int | None) -> None:
        reviewing, self._needs_review = self._needs_review, False
        if reviewing:
            self._caveat = channel.caveat(self)
        if self._outright.moved or reviewing:
            if not self._outright.is_sorted():
                self._disprove_empty_start()
                self.doubt(_OUT_OF_ORDER)
                return
            if self._outright.publish(time, self._caveat, self._needs_refresh):
                self._refresh_market_price()
        if self._implied.moved or reviewing:
            if self._implied_doubt is not None:
                self.implied.by_price.set_state(state_for(self._implied_doubt))
            elif not self._implied.is_sorted():
                self._doubt_implied(_OUT_OF_ORDER, contradicts=True)
            else:
                self._implied.publish(time, self._caveat, self._needs_refresh)

    def _refresh_market_price(self) -> None:
        why = self._outright.shown_doubt
        if why is None or why == UNPROVED:  # MarketPrice has only the top of the book.
            self.listing.market_price.refresh()
        else:  # Only in a silence may trades be missing too.
            self.listing.market_price.refresh(state_for(why) if self._is_silence(why) else book_unknown(why))
