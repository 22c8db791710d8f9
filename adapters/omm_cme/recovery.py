"""Which snapshots a channel's books can begin from. The *run* is its incremental packets since the last one missed."""

from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

from omm import log
from omm_cme import fields, protocol
from omm_cme.book import UNNUMBERED, Book, Entry, Image
from omm_sbe.codec import Record
from omm_sbe.feed import MILLISECOND, SECOND
from omm_sbe.market import MAX_INSTRUMENTS

MAX_WAITING = 50_000  # snapshots that are ahead of the incremental feed
_LEAD = SECOND  # A snapshot that is this much older than a packet cannot be of a later one.
_LOOP = 100 * MILLISECOND  # Two snapshots that were sent closer than this may be copies on lines A and B.
_SIDES = {
    side.decode(): side
    for side in (protocol.BID, protocol.OFFER, protocol.IMPLIED_BID, protocol.IMPLIED_OFFER)
}


class Snapshot(NamedTuple):
    sent: int
    record: Record
    turn: object  # the same for an unbroken stretch of the loop's packets, or None for one out of place


class Turns:
    """Tells the unbroken stretches of a loop, whose packet numbers begin again with each turn."""

    def __init__(self) -> None:
        self._next = -1
        self._turn = object()

    def of(self, number: int) -> object:
        if 1 < number < self._next:
            return None
        if number != self._next:
            self._turn = object()
        self._next = number + 1
        return self._turn


class Census:
    """Tells when every member of a loop has been seen."""

    def __init__(self) -> None:
        self.members: set[Hashable] = set()
        self._total: int | None = None

    def count(self, member: Hashable, total: int | None) -> bool:
        """`total` is TotNumReports. Return whether this one makes it whole."""
        if total != self._total:
            self.members, self._total = set(), total
        was_whole = self.whole
        self.members.add(member)
        return self.whole and not was_whole

    @property
    def whole(self) -> bool:
        return 0 < (self._total or 0) <= len(self.members)


class _Sighting(NamedTuple):
    """What an instrument's latest snapshot said, and when that was first sent."""

    time: int
    last: int
    rpt_seq: int
    sent: int


class Run:
    def __init__(self, first: int, sent: int) -> None:
        self.first = first  # the number of its first packet
        self._began = sent
        self._reach = -1  # the furthest packet that any snapshot has named
        self._caught_up: int | None = None  # when the first snapshot was sent that has all the packets missed
        self._sightings: dict[int, _Sighting] = {}  # by security id
        self._turn: object = None
        self._census = Census()  # of that turn
        self._turn_reach = -1  # as that turn began
        self._turn_is_ours = False  # It has an instrument that the channel defines.

    @property
    def has_caught_up(self) -> bool:
        return self._caught_up is not None

    def is_current(self, snapshot: Snapshot, numbered: bool, newest: int) -> bool:
        """Whether it has all that came before the run. `newest` is when the run's last packet was sent.

        Unless it is `numbered` as the run is, the packet that it names proves nothing.
        """
        record = snapshot.record
        seen = _Sighting(
            record.get(protocol.TIME) or 0,
            record[protocol.LAST_PACKET],
            record[protocol.RPT_SEQ],
            snapshot.sent,
        )
        if numbered:
            self._reach = max(self._reach, seen.last)
            if seen.last >= self.first - 1 and (self._caught_up is None or seen.sent < self._caught_up):
                self._caught_up = seen.sent
        # A quiet instrument's snapshot can name an old packet, just as one of a loop that lags does. It is believed
        # only when it is repeated by a loop that has shown that it does not lag.
        before = self._sightings.get(record[protocol.SECURITY_ID])
        repeats = before is not None and before.sent >= self._began and before[1:3] == seen[1:3]
        if (
            not repeats
            and (before is None or seen[:2] >= before[:2])
            and len(self._sightings) < MAX_INSTRUMENTS
        ):
            self._sightings[record[protocol.SECURITY_ID]] = seen
        if numbered and seen.last >= self.first:
            return True
        if not repeats or before is None or self._caught_up is None:
            return False
        return seen.sent >= max(self._caught_up, before.sent + _LOOP) and before.sent <= newest

    def count(self, snapshot: Snapshot, defined: bool) -> bool:
        """Count a current snapshot, and return whether it completes a turn of them."""
        if snapshot.turn is None:
            return False
        if snapshot.turn is not self._turn or self._census.whole:
            self._turn, self._census = snapshot.turn, Census()
            self._turn_reach, self._turn_is_ours = self._reach, False
        self._turn_is_ours |= defined
        record = snapshot.record
        return self._census.count(record[protocol.SECURITY_ID], record[protocol.TOTAL]) and self._turn_is_ours

    def leaves_out(self, book: Book) -> bool:
        """Whether the turn that was just completed lacks the book, and is late enough to speak for it."""
        return book.id not in self._census.members and book.floor <= max(self.first - 1, self._turn_reach)


def next_reached(waiting: deque[Snapshot], number: int, sent: int) -> Snapshot | None:
    """Take the next snapshot that the incremental feed has reached with this packet."""
    while waiting:
        if waiting[0].record[protocol.LAST_PACKET] <= number:
            return waiting.popleft()
        if waiting[0].sent + _LEAD > sent:
            break
        waiting.popleft()
    return None


def image_of(record: Record) -> Image:
    levels: list[Entry] = []
    others: list[Record] = [
        record | {protocol.ENTRY_TYPE: protocol.LIMITS},
        record
        | {
            protocol.ENTRY_TYPE: protocol.STATUS_TYPE,
            protocol.TRADING_STATUS: record.get(protocol.SNAPSHOT_STATUS),
        },
    ]
    for entry in record[protocol.ENTRIES]:
        side = _SIDES.get(entry[protocol.ENTRY_TYPE])
        if side is None:
            others.append(entry)
        else:
            level = entry.get(protocol.PRICE), entry.get(protocol.SIZE), entry.get(protocol.ORDERS)
            levels.append((side, protocol.NEW, entry.get(protocol.LEVEL) or 0, level))
    levels.sort(key=lambda each: each[2])
    others.sort(key=fields.age_order)
    return Image(record[protocol.RPT_SEQ], (*levels, *others), time=record.get(protocol.TIME) or None)


def agrees(book: Book, image: Image) -> bool:
    """Check a trusted book by a snapshot that is no older than it."""
    if book.rpt_seq in (UNNUMBERED, image.rpt_seq) and not book.differs_from(image):
        return True
    log.warn("a book differed from its snapshot, and was refreshed", item=book.listing.name)
    return False
