"""The books by security id: incrementals while they are Ok, and recovery (chapter 8) while not.

The *run* is the incremental packets since the last one that was missed.
"""

from operator import attrgetter
from typing import Any, NamedTuple

from omm import log
from omm.model.state import StateCode, suspect
from omm_sbe.market import DICTIONARY, MAX_INSTRUMENTS, Listing, Quantity
from omm_trfx.entries import Contradiction, PushedOut, apply_entries, room_for
from omm_trfx.protocol import BID, EMPTY_BOOK, OFFER

MAX_BACKLOG = 2_000_000  # entries kept for all recovering books together
_SEQ_NO = DICTIONARY["SEQ_NO"].fid
_ID = attrgetter("id")  # A capture must give its books in the same order every time.
_Kept = tuple[Any, list[Any], int, bool]  # a message as the Joiner gave it


class _Unproved(Exception):
    """A message follows the book, but does not tell which levels it leaves."""


class _Snapshot(NamedTuple):
    last_packet: int
    rpt_seq: int
    time: int
    bids: dict[int, Quantity]
    asks: dict[int, Quantity]
    cut: bool  # Earlier parts of it may have been missed.
    repeated: bool  # An earlier one of this run had the same numbers.
    current: bool  # The loop had reached this run before it came.


class Instrument:
    __slots__ = (
        "backlog",
        "confirmed",
        "deepest",
        "depth",
        "floor",
        "former",
        "id",
        "last_packet",
        "listing",
        "ok",
        "renumbered",
        "returning",
        "rpt_seq",
        "sighting",
        "snapshot",
    )

    def __init__(self, security_id: int) -> None:
        self.id = security_id
        self.listing: Listing | None = None  # None until it is defined
        self.depth = 0  # by its definition, or 0 if that gives none
        self.deepest = 0  # the most levels on a side that the definition or a snapshot has shown
        self.ok = False
        self.confirmed = False  # It has been defined since the last doubt.
        self.renumbered = False  # RptSeq has gone back since its definition, so the id may be another pair's.
        self.former: tuple[str, int, int | None] | None = (
            None  # the name, RptSeq and time of the id's last pair
        )
        self.returning: set[tuple[bytes, int]] = set()  # the levels whose fate the last message left open
        self.rpt_seq = 0
        self.last_packet = 0  # that changed the book
        self.floor = 0  # A snapshot must reach this packet, since we lack a message in it.
        self.backlog: list[_Kept] = []
        self.snapshot: _Snapshot | None = None  # that waits for the incremental feed, or for a definition
        self.sighting: tuple[int, int] | None = None

    def note_number(self, rpt_seq: int) -> None:
        """The venue has given this RptSeq for a time after the book was last Ok."""
        self.renumbered |= rpt_seq < self.rpt_seq and not self.confirmed


class Books:
    def __init__(self, null_price: Any) -> None:
        self.by_id: dict[int, Instrument] = {}
        self.hold: str | None = None  # while set, no item is Ok, for this reason
        self.recoveries = self.mismatches = 0
        self._null_price = null_price
        self._run_start: int | None = None
        self._done = -1  # the last packet whose messages have all been taken in
        self._waiting: set[Instrument] = set()  # those that have a `snapshot`
        self._backlog = 0
        self._current = False  # A snapshot has reached this run, so the loop does not lag behind its start.
        self._levels_return = False  # The venue is known to keep a pushed-out level that has room again.
        self._former: dict[int, tuple[int, tuple[str, int, int | None] | None]] = {}  # see `drop`

    def get(self, security_id: int) -> Instrument:
        instrument = self.by_id.get(security_id)
        if instrument is None:
            instrument = Instrument(security_id)
            if len(self.by_id) < MAX_INSTRUMENTS:
                self.by_id[security_id] = instrument
                instrument.floor, instrument.former = self._former.pop(security_id, (0, None))
        return instrument

    def drop(self, instrument: Instrument) -> None:
        """Free the id, but keep its old snapshots, which may still come, from the pair that gets it next."""
        self.by_id.pop(instrument.id, None)
        self._discard_backlog(instrument)
        self._waiting.discard(instrument)
        listing, former = instrument.listing, instrument.former
        if listing is not None and listing.time is not None:
            former = listing.name, instrument.rpt_seq, listing.time
        if len(self._former) < MAX_INSTRUMENTS:
            self._former[instrument.id] = max(instrument.floor, instrument.last_packet), former

    def forget(self, why: str) -> None:
        """The ids mean nothing any more."""
        self.interrupt(why, None)
        self.by_id.clear()

    def interrupt(self, why: str, resume: int | None) -> None:
        """The packets before `resume` are missing."""
        renumbered = resume is None or resume <= self._done
        self._run_start, self._done = resume, -1 if resume is None else resume - 1
        self._current = False
        if renumbered:
            self._former.clear()
            self._waiting.clear()
        for instrument in self.by_id.values():
            self._discard_backlog(instrument)
            instrument.sighting, instrument.confirmed = None, False
            if instrument.snapshot is not None:
                instrument.snapshot = instrument.snapshot._replace(repeated=False, current=False)
            if renumbered:
                instrument.floor = instrument.last_packet = 0
                instrument.snapshot = None
            if instrument.ok:
                self.doubt(instrument, why)

    def interrupt_loop(self) -> None:
        """Snapshot packets are missing. If the sender has changed, the new one may lag."""
        self._current = False

    def doubt(self, instrument: Instrument, why: str) -> None:
        instrument.ok, instrument.confirmed, instrument.sighting = False, False, None
        instrument.floor = max(instrument.floor, instrument.last_packet)
        if instrument.listing is not None:
            instrument.listing.set_state(suspect(why, StateCode.GAP_DETECTED))

    def set_hold(self, why: str | None) -> None:
        self.hold = why
        for instrument in self.by_id.values():
            if instrument.listing is None:
                continue
            if why is None and instrument.ok:
                instrument.listing.refresh()
            else:
                instrument.listing.set_state(suspect(why or "Waiting for a snapshot"))

    def on_incremental(self, root: Any, entries: list[Any], packet: int, cut: bool) -> None:
        instrument = self.by_id.get(root[0]) or self.get(root[0])
        if not instrument.ok:
            instrument.note_number(root[1])
            self._set_aside(instrument, root, entries, packet, cut)
            return
        reset = self._apply(instrument, root, entries, packet)
        listing = instrument.listing
        assert listing is not None
        if reset:
            listing.summary[_SEQ_NO] = root[1]
            listing.refresh(listing.by_price.state)
        elif instrument.ok:
            listing.publish({_SEQ_NO: root[1]})

    def _set_aside(
        self, instrument: Instrument, root: Any, entries: list[Any], packet: int, cut: bool
    ) -> None:
        if self._backlog > MAX_BACKLOG:
            log.warn("the recovery buffer is full, so recovery waits for later snapshots")
            for each in self.by_id.values():
                self._discard_backlog(each)
            self._backlog = 0
        instrument.backlog.append((root, entries, packet, cut))
        self._backlog += len(entries) + 1

    def _take_backlog(self, instrument: Instrument) -> list[_Kept]:
        backlog, instrument.backlog = instrument.backlog, []
        self._backlog -= sum(len(message[1]) + 1 for message in backlog)
        return backlog

    def _discard_backlog(self, instrument: Instrument) -> None:
        instrument.returning = set()
        if instrument.backlog:
            root, _, packet, _ = self._take_backlog(instrument)[-1]
            instrument.floor, instrument.rpt_seq = max(instrument.floor, packet), root[1]

    def _apply(self, instrument: Instrument, root: Any, entries: list[Any], packet: int) -> bool:
        """Return whether the book was reset. If the message contradicts it, it is no longer `ok`."""
        listing = instrument.listing
        assert listing is not None
        instrument.last_packet = packet
        pushed_out: PushedOut = {}
        try:
            # The specification allows a count of messages or of entries.
            if root[1] - instrument.rpt_seq not in (1, len(entries)):
                raise Contradiction(f"RptSeq {root[1]} follows {instrument.rpt_seq}")
            reset = apply_entries(listing, entries, instrument.deepest, self._null_price, pushed_out)
            if pushed_out:
                self._settle(instrument, pushed_out)
        except Contradiction as error:
            log.warn("a message contradicts the book", item=listing.name, cause=str(error))
            why = f"A message contradicts the book: {error}"
        except _Unproved as error:
            why = str(error)
        else:
            instrument.rpt_seq, listing.time = root[1], root[2]
            return reset
        listing.bids.undo()
        listing.asks.undo()
        self.doubt(instrument, why)
        instrument.note_number(root[1])
        return False

    def _settle(self, instrument: Instrument, pushed_out: PushedOut) -> None:
        """Decide on the levels that a message has pushed out and never deleted."""
        if instrument.deepest != instrument.depth or not instrument.depth:
            raise _Unproved(
                "The depth of the book is not known, and it has more levels than any snapshot had"
            )
        returning = room_for(pushed_out, instrument.depth)
        # Section 6.6 calls a message a final set of changes, yet chapter 7 applies its entries one by one.
        if returning and not self._levels_return:
            instrument.returning = {(BID if side.is_bid else OFFER, price) for side, price in returning}
            raise _Unproved(
                "A message pushed a level out and made room for it again, so it may be gone or not"
            )
        for side, price in returning:
            side.put(price, *pushed_out[side, price])

    def on_snapshot(self, root: Any, entries: list[Any], _packet: int, cut: bool) -> None:
        security_id, rpt_seq, time, last_packet = root
        instrument = self.get(security_id)
        if self._run_start is not None and self._run_start - 1 <= last_packet <= self._done:
            self._current = True
        if instrument.ok and last_packet < instrument.last_packet:
            return
        sides: dict[bytes, dict[int, Quantity]] = {BID: {}, OFFER: {}}
        for kind, price, size in entries:
            if kind in sides and price != self._null_price and size > 0:
                sides[kind][price] = size, None
            elif kind == EMPTY_BOOK and len(entries) == 1:
                cut = False
        repeated = instrument.sighting == (last_packet, rpt_seq)
        snapshot = _Snapshot(
            last_packet, rpt_seq, time, sides[BID], sides[OFFER], cut, repeated, self._current
        )
        instrument.sighting = (last_packet, rpt_seq) if self._run_start is not None else None
        waiting = instrument.snapshot
        # Keep one that the incremental feed is about to reach, or a feed that always lags would never catch up.
        if waiting is None or not self._done < waiting.last_packet < last_packet or self._run_start is None:
            instrument.snapshot = snapshot
            self._waiting.add(instrument)
        self.use_snapshot(instrument)

    def advance(self, packet: int) -> None:
        """Every message up to and including this packet has been taken in."""
        self._done = packet
        if self._waiting:
            for instrument in sorted(self._waiting, key=_ID):
                self.use_snapshot(instrument)

    def use_snapshot(self, instrument: Instrument) -> None:
        """Once the incremental feed has reached the waiting snapshot, check the book by it, or recover."""
        snapshot, listing = instrument.snapshot, instrument.listing
        if snapshot is None or self._run_start is None or snapshot.last_packet > self._done:
            return
        self._waiting.discard(instrument)
        self._current |= snapshot.last_packet >= self._run_start - 1
        if listing is None:  # Its definition will call again.
            return
        instrument.snapshot, former = None, instrument.former
        if (
            former is not None
            and former[0] != listing.name
            and former[1:] == (snapshot.rpt_seq, snapshot.time)
        ):
            return
        behind = _is_behind(instrument, snapshot)
        if instrument.ok:
            self._verify(instrument, listing, snapshot)
        if instrument.ok or behind or not _is_usable(instrument, snapshot, self._run_start):
            return
        instrument.note_number(snapshot.rpt_seq)
        if (
            instrument.renumbered
        ):  # A restart and a new deal of ids look alike, until the definition calls again.
            instrument.snapshot = snapshot
        else:
            self._recover(instrument, listing, snapshot)

    def _verify(self, instrument: Instrument, listing: Listing, snapshot: _Snapshot) -> None:
        if snapshot.last_packet < instrument.last_packet:  # The book has moved on.
            return
        if snapshot.rpt_seq != instrument.rpt_seq:
            log.warn("a snapshot contradicts the book's RptSeq", item=listing.name)
            self.mismatches += 1
            why = f"it has RptSeq {snapshot.rpt_seq}, not {instrument.rpt_seq}"
            self.doubt(instrument, f"A snapshot contradicts the book: {why}")
        elif not _is_whole(instrument, snapshot):
            if (
                snapshot.bids.items() - listing.bids.levels().items()
                or snapshot.asks.items() - listing.asks.levels().items()
            ):
                self.mismatches += 1
                why = "it has other levels"
                self.doubt(instrument, f"A snapshot contradicts the book: {why}")
        elif (listing.bids.levels(), listing.asks.levels()) != snapshot[3:5]:
            log.warn("a book differed from its snapshot, and was refreshed", item=listing.name)
            self.mismatches += 1
            _load(instrument, listing, snapshot)
            listing.refresh(listing.by_price.state)

    def _recover(self, instrument: Instrument, listing: Listing, snapshot: _Snapshot) -> None:
        if instrument.returning:
            self._levels_return |= _shows_return(instrument, snapshot)
            instrument.returning = set()
        backlog = self._take_backlog(instrument)
        _load(instrument, listing, snapshot)
        instrument.rpt_seq, instrument.last_packet = snapshot.rpt_seq, snapshot.last_packet
        instrument.ok = True
        for root, entries, packet, cut in backlog:
            if not instrument.ok:
                self._set_aside(instrument, root, entries, packet, cut)
            elif packet > snapshot.last_packet and root[1] != snapshot.rpt_seq:
                self._apply(instrument, root, entries, packet)
        if instrument.ok:
            self.recoveries += listing.by_price.has_image
            listing.summary[_SEQ_NO] = instrument.rpt_seq
            if self.hold is None:
                listing.refresh()


def _load(instrument: Instrument, listing: Listing, snapshot: _Snapshot) -> None:
    listing.bids.replace(snapshot.bids)
    listing.asks.replace(snapshot.asks)
    listing.time = snapshot.time or None
    instrument.deepest = max(instrument.deepest, len(snapshot.bids), len(snapshot.asks))


def _is_behind(instrument: Instrument, snapshot: _Snapshot) -> bool:
    """Whether its RptSeq falls short of the packet that it names, so that chapter 8 waits for the next."""
    if snapshot.repeated:  # Then it was the incremental's number that was wrong.
        return False
    if instrument.ok:
        return snapshot.rpt_seq < instrument.rpt_seq
    for root, _, packet, _ in reversed(instrument.backlog):
        if packet <= snapshot.last_packet:
            return bool(snapshot.rpt_seq < root[1])
    return False


def _is_usable(instrument: Instrument, snapshot: _Snapshot, run_start: int) -> bool:
    """Whether the snapshot and the backlog together leave out no change to the book."""
    if not _is_whole(instrument, snapshot):
        return False
    if snapshot.last_packet >= run_start - 1:
        return snapshot.last_packet >= instrument.floor
    # A quiet instrument's snapshot looks just like a stale one. The backlog may open with a last part.
    if not (snapshot.current and snapshot.repeated) or (instrument.backlog and instrument.backlog[0][3]):
        return False
    # A restarted venue that has sent nothing for the instrument has no packet to name.
    return snapshot.last_packet >= instrument.floor or (
        snapshot.last_packet == 0 and instrument.floor < run_start
    )


def _is_whole(instrument: Instrument, snapshot: _Snapshot) -> bool:
    """The first message after a gap can be a last part, unless it has every level that the book can hold."""
    return not snapshot.cut or 0 < instrument.depth == len(snapshot.bids) == len(snapshot.asks)


def _shows_return(instrument: Instrument, snapshot: _Snapshot) -> bool:
    """Whether the snapshot has a level that was pushed out and made room for, though nothing has added it since."""
    named = {entry[1:3] for message in instrument.backlog for entry in message[1]}
    return any(
        price in (snapshot.bids if kind == BID else snapshot.asks)
        for kind, price in instrument.returning - named
    )
