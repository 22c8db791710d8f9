"""Which snapshots a channel's books can begin from. The *run* is its incremental packets since the last one missed."""

from collections import deque
from typing import NamedTuple

from omm import log
from omm_cme import wire
from omm_cme.book import UNNUMBERED, Book, Image, Level
from omm_sbe.handler import MILLISECOND, SECOND
from omm_sbe.records import Record

MAX_WAITING = 50_000  # snapshots that are ahead of the incremental feed
_LEAD = SECOND  # A snapshot that is this much older than a packet cannot be of a later one.
_LOOP = 100 * MILLISECOND  # Two snapshots that were sent closer than this may be copies on lines A and B.
_SIDES = {side.decode(): side for side in (wire.BID, wire.OFFER, wire.IMPLIED_BID, wire.IMPLIED_OFFER)}


class Snapshot(NamedTuple):
    sent: int
    record: Record


class Census:
    """Tells when every member of a loop has been seen, in any order and over any number of turns."""

    def __init__(self) -> None:
        self.ids: set[int] = set()
        self._total: int | None = None

    def count(self, security_id: int, total: int | None) -> bool:
        """`total` is TotNumReports. Return whether this one makes it whole."""
        if total != self._total:
            self.ids, self._total = set(), total
        was_whole = self.whole
        self.ids.add(security_id)
        return self.whole and not was_whole

    @property
    def whole(self) -> bool:
        return 0 < (self._total or 0) <= len(self.ids)


class Run:
    def __init__(self, first: int, sent: int) -> None:
        self.first = first  # the number of its first packet
        self.census = Census()
        self._began = sent

    def accepts(self, book: Book, snapshot: Snapshot, newest: int) -> bool:
        """Whether the snapshot and the backlog leave out no change. `newest` is when the last packet was sent."""
        last, rpt_seq = snapshot.record[wire.LAST_PACKET], snapshot.record[wire.RPT_SEQ]
        if last < (book.last_packet if book.trusted else book.floor):
            return False
        # A quiet instrument's snapshot can name an old packet, and looks stale until a later one says the same.
        sighting = book.sighting
        if sighting is None or sighting[:2] != (last, rpt_seq) or sighting[2] < self._began:
            sighting = book.sighting = last, rpt_seq, snapshot.sent
        repeated = sighting[2] + _LOOP <= snapshot.sent and sighting[2] <= newest
        if repeated or last >= self.first:
            # The last packet missed may have ended inside an event, so its snapshots do not end the recovery.
            if book.ready:
                self.census.count(book.id, snapshot.record[wire.TOTAL])
            return True
        return bool(last == self.first - 1)


class Waiting:
    """Snapshots, until the incremental feed has reached them."""

    def __init__(self) -> None:
        self.snapshots: deque[Snapshot] = deque(maxlen=MAX_WAITING)

    def next_reached(self, number: int, sent: int) -> Snapshot | None:
        snapshots = self.snapshots
        while snapshots:
            if snapshots[0].record[wire.LAST_PACKET] <= number:
                return snapshots.popleft()
            if snapshots[0].sent + _LEAD > sent:
                break
            snapshots.popleft()
        return None


def image_of(record: Record) -> Image:
    levels: list[Level] = []
    others: list[Record] = [
        record | {wire.ENTRY_TYPE: wire.LIMITS},
        record | {wire.ENTRY_TYPE: wire.STATUS_TYPE, wire.TRADING_STATUS: record.get(wire.SNAPSHOT_STATUS)},
    ]
    for entry in record[wire.ENTRIES]:
        side, size = _SIDES.get(entry[wire.ENTRY_TYPE]), entry.get(wire.SIZE)
        if side is None:
            others.append(entry)
        else:
            quantity = None if size is None else (size, entry.get(wire.ORDERS))
            levels.append((side, wire.NEW, entry.get(wire.LEVEL) or 0, entry.get(wire.PRICE), quantity))
    levels.sort(key=lambda level: level[2])
    return Image(record[wire.RPT_SEQ], (*levels, *others))


def agrees(book: Book, image: Image) -> bool:
    """Check a trusted book by a snapshot that is no older than it."""
    if book.rpt_seq in (UNNUMBERED, image.rpt_seq) and not book.differs_from(image):
        return True
    log.warn("a book differed from its snapshot, and was refreshed", item=book.listing.name)
    return False
