"""What FX Matching's protocol says of recovery (chapter 8). A position is the number of an incremental packet."""

from collections.abc import Iterable
from typing import NamedTuple

import attrs

from omm import log
from omm_sbe.market import DICTIONARY, MAX_INSTRUMENTS, Listing, Quantity
from omm_sbe.recovery import Contradiction, Instrument, Recovery, Snapshot
from omm_trfx._kernels import has_levels
from omm_trfx.book import BookEdit, Place
from omm_trfx.listing import PairListing
from omm_trfx.protocol import BID, EMPTY_BOOK, OFFER, BookMessage

MAX_BACKLOG = 2_000_000  # The limit counts the entries of all recovering books together.
_SEQ_NO = DICTIONARY["SEQ_NO"].fid


@attrs.define(kw_only=True, eq=False)
class TrfxSnapshot(Snapshot):
    """Its `position` is tag 369, and its `number` the RptSeq."""

    time: int
    sides: dict[bytes, dict[int, Quantity]]
    may_lack_start: bool

    @classmethod
    def of(cls, message: BookMessage) -> "TrfxSnapshot":
        root, entries = message.root, message.entries
        sides: dict[bytes, dict[int, Quantity]] = {BID: {}, OFFER: {}}
        for _, entry_type, price, size in entries:
            if entry_type in sides and price is not None and size > 0:
                sides[entry_type][price] = size, None
        is_empty = len(entries) == 1 and entries[0][1] == EMPTY_BOOK
        return cls(
            position=root.last_packet,
            number=root.rpt_seq,
            time=root.time,
            sides=sides,
            may_lack_start=message.may_lack_start and not is_empty,
        )


class _FormerPair(NamedTuple):
    """The last book of the pair that had an id before, by which its late snapshots are known."""

    name: str = ""
    rpt_seq: int = -1
    time: int = -1


class _Unproved(Contradiction):
    """A message follows the book, but does not tell whether it leaves these levels."""

    def __init__(self, why: str, levels: Iterable[Place] = ()) -> None:
        super().__init__(why)
        self.levels = set(levels)


class TrfxInstrument(Instrument[BookMessage, TrfxSnapshot]):
    """The book of one security id. It has no listing until a definition says which pair that is."""

    id: int
    listing: PairListing | None

    def __init__(self, security_id: int, books: "Books", floor: int, former: _FormerPair) -> None:
        super().__init__(security_id, books)
        self.floor = floor
        # The RptSeq has gone back since the last definition, so the id may be another pair's.
        self.renumbered = False
        self._books = books
        self._former = former
        self.rpt_seq = 0
        self._defined_since_doubt = False
        self.depth = 0  # It stays 0 if the definition gives none.
        self.deepest = 0  # The definition or a snapshot has shown this many levels on a side.
        self._unproved_levels: set[Place] = set()
        self._emptied = False

    def confirm(self) -> None:
        """Take note that a definition has just named the pair of this id."""
        self._defined_since_doubt, self.renumbered = True, False
        self.use_snapshot()

    def set_depth(self, depth: int) -> None:
        if depth != self.depth:
            self.depth = self.deepest = depth
            if self.is_live:
                self.doubt("The depth of the book has changed")

    def former_pair(self) -> _FormerPair:
        """Return what the id's next pair must know of this one."""
        if self.listing is None or self.listing.time is None:
            return self._former
        return _FormerPair(self.listing.name, self.rpt_seq, self.listing.time)

    def on_incremental(self, message: BookMessage) -> None:
        if not self.is_live:
            self._note_rpt_seq(message.root.rpt_seq)
        if not self.take(message):
            return
        listing = self._defined_listing()
        if self._emptied:
            listing.refresh(listing.by_price.state)
        else:
            listing.publish({_SEQ_NO: self.rpt_seq})

    def cost(self, change: BookMessage) -> int:
        return len(change.entries) + 1

    def apply(self, change: BookMessage) -> None:
        listing, rpt_seq = self._defined_listing(), change.root.rpt_seq
        edit = BookEdit(listing, self.deepest)
        try:
            # The specification allows a count of messages or of entries.
            if rpt_seq - self.rpt_seq not in (1, len(change.entries)):
                raise Contradiction(f"RptSeq {rpt_seq} follows {self.rpt_seq}")
            edit.apply(change.entries)
            if edit.pushed_out:
                self._settle_pushed_out(edit)
        except Contradiction:
            listing.bids.undo()
            listing.asks.undo()
            self.renumbered |= rpt_seq < self.rpt_seq
            raise
        self.rpt_seq, self._emptied, listing.time = rpt_seq, edit.emptied, change.root.time
        listing.summary[_SEQ_NO] = rpt_seq

    def _settle_pushed_out(self, edit: BookEdit) -> None:
        if self.deepest != self.depth or not self.depth:
            why = "The depth of the book is not known, and it has more levels than any snapshot had"
            raise _Unproved(why)
        levels = edit.room_for()
        # Section 6.6 calls a message a final set of changes, yet chapter 7 applies its entries one by one.
        if levels and not self._books.keeps_pushed_out_levels:
            why = "A message pushed a level out and made room for it again, so it may be gone or not"
            raise _Unproved(why, levels)
        edit.put_back(levels)

    def on_contradiction(self, error: Contradiction) -> None:
        if isinstance(error, _Unproved):
            self.doubt(str(error))
            self._unproved_levels = error.levels
        else:
            super().on_contradiction(error)

    def discard_backlog(self) -> None:
        self._unproved_levels, self._defined_since_doubt = set(), False
        if self.backlog:
            self.rpt_seq = self.backlog[-1].root.rpt_seq
        super().discard_backlog()

    def on_snapshot(self, snapshot: TrfxSnapshot) -> None:
        """Check a live book by the snapshot, or recover from it."""
        if self.listing is None:
            self.keep_snapshot(snapshot)
            return
        name, rpt_seq, time = self._former
        if name != self.listing.name and (rpt_seq, time) == (snapshot.number, snapshot.time):
            return
        behind = self._is_behind(snapshot)
        if self.is_live and snapshot.position >= self.position:
            self._verify(self.listing, snapshot)
        if self.is_live or behind or not self.is_usable(snapshot):
            return
        self._note_rpt_seq(snapshot.number)
        if self.renumbered:
            # A restart of the venue and a new deal of ids look alike, until the id's next definition.
            self.keep_snapshot(snapshot)
        else:
            self._learn_of_pushed_out(snapshot)
            self.restore(snapshot)

    def agrees_with(self, snapshot: BookMessage) -> bool:
        """Whether the book is live, has no snapshot waiting, and has just this one's RptSeq and levels, in order."""
        if not self.is_live or self.waiting_snapshot is not None or snapshot.root.rpt_seq != self.rpt_seq:
            return False
        listing = self._defined_listing()
        return has_levels(snapshot.entries, listing.bids, listing.asks)

    def is_usable(self, snapshot: TrfxSnapshot) -> bool:
        run = self.recovery.run
        if not self._is_whole(snapshot) or not run.proves(snapshot):
            return False
        if run.covers(snapshot.position):
            return snapshot.position >= self.floor
        if self.backlog and self.backlog[0].may_lack_start:
            return False
        # A restarted venue that has sent nothing for the instrument has no packet to name.
        return snapshot.position >= self.floor or (snapshot.position == 0 and self.floor < run.first)

    def changes_after(self, snapshot: TrfxSnapshot) -> list[BookMessage]:
        # A snapshot may name the first packet of a split message that it reflects in full.
        return [each for each in super().changes_after(snapshot) if each.root.rpt_seq != snapshot.number]

    def load(self, snapshot: TrfxSnapshot) -> None:
        listing = self._defined_listing()
        listing.bids.replace(snapshot.sides[BID])
        listing.asks.replace(snapshot.sides[OFFER])
        listing.time, listing.summary[_SEQ_NO] = snapshot.time or None, snapshot.number
        self.deepest = max(self.deepest, len(listing.bids), len(listing.asks))
        self.rpt_seq, self.position = snapshot.number, snapshot.position

    def _defined_listing(self) -> Listing:
        assert self.listing is not None  # No book is restored before its definition.
        return self.listing

    def _note_rpt_seq(self, rpt_seq: int) -> None:
        self.renumbered |= rpt_seq < self.rpt_seq and not self._defined_since_doubt

    def _is_whole(self, snapshot: TrfxSnapshot) -> bool:
        """The first snapshot after a gap can be a last part, unless it has every level that the book can hold."""
        is_full = all(0 < self.depth == len(side) for side in snapshot.sides.values())
        return is_full or not snapshot.may_lack_start

    def _is_behind(self, snapshot: TrfxSnapshot) -> bool:
        """Whether its RptSeq falls short of the packet that it names, so that chapter 8 waits for the next."""
        if snapshot.repeated:  # Then it was the incremental's number that was wrong.
            return False
        if self.is_live:
            return snapshot.number < self.rpt_seq
        reflected = (each for each in reversed(self.backlog) if each.position <= snapshot.position)
        latest = next(reflected, None)
        return latest is not None and snapshot.number < latest.root.rpt_seq

    def _verify(self, listing: Listing, snapshot: TrfxSnapshot) -> None:
        own = {BID: listing.bids.quantities(), OFFER: listing.asks.quantities()}
        if snapshot.number != self.rpt_seq:
            log.warn("a snapshot contradicts the book's RptSeq", item=listing.name)
            self._mismatch(f"it has RptSeq {snapshot.number}, not {self.rpt_seq}")
        elif not self._is_whole(snapshot):
            if any(side.items() - own[entry_type].items() for entry_type, side in snapshot.sides.items()):
                self._mismatch("it has other levels")
        elif own != snapshot.sides:
            log.warn("a book differed from its snapshot, and was refreshed", item=listing.name)
            self._books.mismatches += 1
            self.load(snapshot)
            listing.refresh(listing.by_price.state)

    def _mismatch(self, cause: str) -> None:
        self._books.mismatches += 1
        self.doubt(f"A snapshot contradicts the book: {cause}")

    def _learn_of_pushed_out(self, snapshot: TrfxSnapshot) -> None:
        """A snapshot that has an unproved level, which no entry has named since, shows that the venue keeps them."""
        levels, self._unproved_levels = self._unproved_levels, set()
        if levels:
            levels -= {each[1:3] for message in self.backlog for each in message.entries}
            if any(price in snapshot.sides[entry_type] for entry_type, price in levels):
                self._books.keeps_pushed_out_levels = True


class Books(Recovery[TrfxInstrument]):
    """The books of one market data group, by security id."""

    def __init__(self) -> None:
        super().__init__(MAX_BACKLOG)
        self.mismatches = 0
        # Whether the venue is known to keep a pushed-out level for which the same message makes room again.
        self.keeps_pushed_out_levels = False
        self._freed_ids: dict[int, tuple[int, _FormerPair]] = {}  # Each has a floor and a pair.

    def get(self, security_id: int) -> TrfxInstrument:
        """Return the instrument of this id, which is added if it is new. One past the limit never recovers."""
        instrument = self.instruments.get(security_id)
        if instrument is not None:
            return instrument
        books = self if len(self.instruments) < MAX_INSTRUMENTS else Books()
        return TrfxInstrument(security_id, books, *self._freed_ids.pop(security_id, (0, _FormerPair())))

    def drop(self, instrument: TrfxInstrument) -> None:
        """Free the id, and keep its old snapshots, which may still come, from the pair that gets it next."""
        instrument.remove()
        if len(self._freed_ids) < MAX_INSTRUMENTS:
            floor = max(instrument.floor, instrument.position)
            self._freed_ids[instrument.id] = floor, instrument.former_pair()

    def drop_all(self, why: str) -> None:
        """Forget every id, because the venue deals them anew."""
        self.interrupt(why, None)
        for instrument in list(self.instruments.values()):
            instrument.remove()
        self.forget_positions()

    def forget_positions(self) -> None:
        super().forget_positions()
        self._freed_ids.clear()

    def all_defined(self) -> bool:
        """Whether every id that has had a message has a pair."""
        return all(each.listing is not None for each in self.instruments.values())

    def on_incremental(self, message: BookMessage) -> None:
        self.get(message.root.security_id).on_incremental(message)

    def on_snapshot(self, message: BookMessage) -> None:
        instrument = self.get(message.root.security_id)
        position = message.root.last_packet
        if instrument.is_live and position < instrument.position:  # The book has moved on.
            self.run.note_position(position)
        elif self.run.has_reached(position) and instrument.agrees_with(message):
            # Only the run learns from it.
            self.run.note_position(position)
            self.run.compare(instrument.id, Snapshot(position=position, number=message.root.rpt_seq))
        else:
            instrument.offer(TrfxSnapshot.of(message))
