"""The books by security id: incrementals while they are Ok, and recovery (chapter 8) while not.

The *run* is the incremental packets since the last one that was missed.
"""

from typing import Any, NamedTuple

from omm import log
from omm.model.state import StateCode, suspect
from omm_sbe.book import Quantity, Side
from omm_sbe.fields import DICTIONARY
from omm_sbe.listing import Listing
from omm_sbe.market import MAX_INSTRUMENTS
from omm_trfx.wire import BID, CHANGE, DELETE, EMPTY_BOOK, NEW, OFFER

MAX_BACKLOG = 2_000_000  # entries kept for all recovering books together
_SEQ_NO = DICTIONARY["SEQ_NO"].fid


class Contradiction(Exception):
    """A message cannot follow the book, which proves one of them wrong."""


class _Snapshot(NamedTuple):
    last_packet: int
    rpt_seq: int
    time: int
    bids: dict[int, Quantity]
    asks: dict[int, Quantity]
    room: int | None  # see Joiner
    repeated: bool  # An earlier one of this run had the same numbers.


class Instrument:
    __slots__ = (
        "backlog",
        "depth",
        "floor",
        "id",
        "last_packet",
        "listing",
        "ok",
        "rpt_seq",
        "sighting",
        "snapshot",
    )

    def __init__(self, security_id: int) -> None:
        self.id = security_id
        self.listing: Listing | None = None  # None until it is defined
        self.depth = 0
        self.ok = False
        self.rpt_seq = 0
        self.last_packet = 0  # that changed the book
        self.floor = 0  # A snapshot must reach this packet, since we lack a message in it.
        self.backlog: list[tuple[Any, list[Any], int, int | None]] = []  # as the Joiner gave them
        self.snapshot: _Snapshot | None = None  # that waits for the incremental feed, or for a definition
        self.sighting: tuple[int, int] | None = None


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

    def get(self, security_id: int) -> Instrument:
        instrument = self.by_id.get(security_id)
        if instrument is None:
            instrument = Instrument(security_id)
            if len(self.by_id) < MAX_INSTRUMENTS:
                self.by_id[security_id] = instrument
        return instrument

    def drop(self, instrument: Instrument) -> None:
        self.by_id.pop(instrument.id, None)
        self._take_backlog(instrument)
        self._waiting.discard(instrument)

    def forget(self, why: str) -> None:
        """The ids mean nothing any more."""
        self.interrupt(why, None)
        self.by_id.clear()
        self._waiting.clear()

    def interrupt(self, why: str, resume: int | None) -> None:
        """The packets before `resume` are missing."""
        renumbered = resume is None or resume <= self._done
        self._run_start, self._done = resume, -1 if resume is None else resume - 1
        for instrument in self.by_id.values():
            self._discard_backlog(instrument)
            instrument.sighting = None
            if instrument.snapshot is not None:
                instrument.snapshot = instrument.snapshot._replace(repeated=False)
            if renumbered:
                instrument.floor = instrument.last_packet = 0
            if instrument.ok:
                self.doubt(instrument, why)

    def doubt(self, instrument: Instrument, why: str) -> None:
        instrument.ok, instrument.sighting = False, None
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

    def on_incremental(self, root: Any, entries: list[Any], packet: int, room: int | None) -> None:
        instrument = self.by_id.get(root[0]) or self.get(root[0])
        if not instrument.ok:
            self._set_aside(instrument, root, entries, packet, room)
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
        self, instrument: Instrument, root: Any, entries: list[Any], packet: int, room: int | None
    ) -> None:
        if self._backlog > MAX_BACKLOG:
            log.warn("the recovery buffer is full, so recovery waits for later snapshots")
            for each in self.by_id.values():
                self._discard_backlog(each)
            self._backlog = 0
        instrument.backlog.append((root, entries, packet, room))
        self._backlog += len(entries) + 1

    def _take_backlog(self, instrument: Instrument) -> list[tuple[Any, list[Any], int, int | None]]:
        backlog, instrument.backlog = instrument.backlog, []
        self._backlog -= sum(len(message[1]) + 1 for message in backlog)
        return backlog

    def _discard_backlog(self, instrument: Instrument) -> None:
        if instrument.backlog:
            instrument.floor = max(instrument.floor, self._take_backlog(instrument)[-1][2])

    def _apply(self, instrument: Instrument, root: Any, entries: list[Any], packet: int) -> bool:
        """Return whether the book was reset. If the message contradicts it, it is no longer `ok`."""
        listing = instrument.listing
        assert listing is not None
        instrument.last_packet = packet
        try:
            # The specification allows a count of messages or of entries.
            if root[1] - instrument.rpt_seq not in (1, len(entries)):
                raise Contradiction(f"RptSeq {root[1]} follows {instrument.rpt_seq}")
            reset = apply_entries(listing, entries, instrument.depth, self._null_price)
        except Contradiction as error:
            log.warn("a message contradicts the book", item=listing.name, cause=str(error))
            listing.bids.undo()
            listing.asks.undo()
            self.doubt(instrument, f"A message contradicts the book: {error}")
            return False
        instrument.rpt_seq, listing.time = root[1], root[2]
        return reset

    def on_snapshot(self, root: Any, entries: list[Any], _packet: int, room: int | None) -> None:
        security_id, rpt_seq, time, last_packet = root
        instrument = self.get(security_id)
        if instrument.ok and last_packet < instrument.last_packet:
            return
        sides: dict[bytes, dict[int, Quantity]] = {BID: {}, OFFER: {}}
        for kind, price, size in entries:
            if kind in sides and price != self._null_price and size > 0:
                sides[kind][price] = size, None
        repeated = instrument.sighting == (last_packet, rpt_seq)
        snapshot = _Snapshot(last_packet, rpt_seq, time, sides[BID], sides[OFFER], room, repeated)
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
            for instrument in list(self._waiting):
                self.use_snapshot(instrument)

    def use_snapshot(self, instrument: Instrument) -> None:
        """Once the incremental feed has reached the waiting snapshot, check the book by it, or recover."""
        snapshot, listing = instrument.snapshot, instrument.listing
        if snapshot is None or self._run_start is None or snapshot.last_packet > self._done:
            return
        self._waiting.discard(instrument)
        if listing is None:  # Its definition will call again.
            return
        instrument.snapshot = None
        behind = _is_behind(instrument, snapshot)
        if instrument.ok:
            self._verify(instrument, listing, snapshot)
        if not instrument.ok and not behind and _is_usable(instrument, snapshot, self._run_start):
            self._recover(instrument, listing, snapshot)

    def _verify(self, instrument: Instrument, listing: Listing, snapshot: _Snapshot) -> None:
        if snapshot.last_packet < instrument.last_packet:  # The book has moved on.
            return
        if snapshot.rpt_seq != instrument.rpt_seq:
            log.warn("a snapshot contradicts the book's RptSeq", item=listing.name)
            self.mismatches += 1
            why = f"it has RptSeq {snapshot.rpt_seq}, not {instrument.rpt_seq}"
            self.doubt(instrument, f"A snapshot contradicts the book: {why}")
        elif (
            _is_whole(instrument, snapshot)
            and (listing.bids.levels(), listing.asks.levels()) != snapshot[3:5]
        ):
            log.warn("a book differed from its snapshot, and was refreshed", item=listing.name)
            self.mismatches += 1
            listing.bids.replace(snapshot.bids)
            listing.asks.replace(snapshot.asks)
            listing.refresh(listing.by_price.state)

    def _recover(self, instrument: Instrument, listing: Listing, snapshot: _Snapshot) -> None:
        backlog = self._take_backlog(instrument)
        listing.bids.replace(snapshot.bids)
        listing.asks.replace(snapshot.asks)
        listing.time = snapshot.time or None
        instrument.rpt_seq, instrument.last_packet = snapshot.rpt_seq, snapshot.last_packet
        instrument.ok = True
        for root, entries, packet, room in backlog:
            if not instrument.ok:
                self._set_aside(instrument, root, entries, packet, room)
            elif packet > snapshot.last_packet and root[1] != snapshot.rpt_seq:
                self._apply(instrument, root, entries, packet)
        if instrument.ok:
            self.recoveries += listing.by_price.has_image
            listing.summary[_SEQ_NO] = instrument.rpt_seq
            if self.hold is None:
                listing.refresh()


def apply_entries(listing: Listing, entries: list[Any], depth: int, null_price: Any) -> bool:
    """Apply one message's entries in their order (section 6.6 and chapter 7). Return whether it was a reset.

    A depth of 0 is no limit. A Contradiction leaves the book half changed.
    """
    reset = False
    # A level past the depth leaves at once, but a later entry may still name it, or make room for it again.
    pushed_out: dict[tuple[Side, int], Any] = {}
    for action, kind, price, size in entries:
        side = listing.bids if kind == BID else listing.asks if kind == OFFER else None
        if side is None:
            if kind == EMPTY_BOOK:
                listing.bids.replace({})
                listing.asks.replace({})
                pushed_out.clear()
                reset = True
        elif price == null_price or action not in (NEW, CHANGE, DELETE) or (size < 0 and action != DELETE):
            raise Contradiction("an entry has no valid action, price or size")
        elif side.get(price) is not None:
            side.remove(price) if action == DELETE or not size else side.put(price, size, None)
        elif (pushed_out and pushed_out.pop((side, price), None) is not None) or action == NEW:
            if size and action != DELETE:
                side.put(price, size, None)
                while len(side.prices()) > depth > 0:
                    worst = side.worst()
                    pushed_out[side, worst] = side.get(worst)
                    side.remove(worst)
        elif action == CHANGE or not side.is_beyond(price):
            raise Contradiction(f"there is no level at {listing.scale.price(price)}")
    if pushed_out:
        _refill(listing, pushed_out, depth)
    return reset


def _refill(listing: Listing, pushed_out: dict[tuple[Side, int], Any], depth: int) -> None:
    """A message is a final set of changes, so a level that it never deleted stays if there is room."""
    for side in listing.bids, listing.asks:
        if len(side.prices()) < depth:
            for (owner, price), quantity in pushed_out.items():
                if owner is side:
                    side.put(price, *quantity)
            side.trim(depth)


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
    # A quiet instrument's snapshot looks just like a stale one, until a later one says the same.
    if not snapshot.repeated:
        return False
    if instrument.backlog:
        room = instrument.backlog[0][3]
        # The run may open with a last part. A message can delete and add every level of both sides.
        if room is not None and not 0 < 4 * instrument.depth <= room:
            return False
    # A restarted venue that has sent nothing for the instrument has no packet to name.
    return snapshot.last_packet >= instrument.floor or (
        snapshot.last_packet == 0 and instrument.floor < run_start
    )


def _is_whole(instrument: Instrument, snapshot: _Snapshot) -> bool:
    """The first message after a gap can be a last part, if the book is deep enough to be split."""
    return snapshot.room is None or 0 < 2 * instrument.depth <= snapshot.room
