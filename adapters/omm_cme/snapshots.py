"""What a channel's loop of snapshots does to its books: it restores those in doubt, and checks the others."""

from collections import deque

from omm_cme.definitions import LoopCount
from omm_cme.instrument import Instrument
from omm_cme.protocol import Snapshot
from omm_cme.recovery import Books
from omm_sbe.datagram import SECOND
from omm_sbe.recovery import RecoveryState, Run

MAX_WAITING = 50_000  # This many snapshots may be ahead of the incremental feed.
_MAX_LEAD = SECOND  # A snapshot that was sent this long before a packet cannot reflect a later one.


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


class _TurnCount(LoopCount):
    """The current snapshots that one unbroken turn has had during one run."""

    def __init__(self, turn: object, run: Run) -> None:
        super().__init__()
        self.turn, self.run = turn, run
        self.is_ours = False  # It turns true at an instrument that the channel is known to have.
        self._reflects = max(run.first - 1, run.furthest_named)

    def leaves_out(self, instrument: Instrument) -> bool:
        """Whether the turn lacks the instrument, and is late enough to speak for it."""
        return instrument.id not in self.members and instrument.floor <= self._reflects


class SnapshotLoop:
    """The snapshots wait in one queue, because only their order shows what a whole turn leaves out."""

    def __init__(self, books: Books) -> None:
        self.mismatches = 0
        self._books = books
        self._definitions = books.definitions
        self.waiting: deque[Snapshot] = deque(maxlen=MAX_WAITING)
        self._count = _TurnCount(None, books.run)
        # The packet numbers started again at about this time. It is 0 once the loop has shown the new numbers.
        self._renumbered_at = 0

    def restart(self) -> None:
        """Take note that the run which has just begun has new packet numbers."""
        self.waiting.clear()
        self._renumbered_at = (self._books.lost_after + self._books.resumed) // 2

    def use(self, number: int) -> None:
        """Use the snapshots that the incremental feed has reached with this packet, unless an event is open."""
        books, waiting = self._books, self.waiting
        if not waiting or books.in_event or not books.run.started:
            return
        books.run.advance(number, books.sent)
        while waiting:
            snapshot = waiting[0]
            if books.run.has_reached(snapshot.position):
                self._use(waiting.popleft())
            elif snapshot.sent + _MAX_LEAD <= books.sent:
                waiting.popleft()
            else:
                break

    def _use(self, snapshot: Snapshot) -> None:
        books, run, security_id = self._books, self._books.run, snapshot.security_id
        instrument = self._definitions.get(security_id)
        # A deleted instrument stays in the loop, and counts towards its turn.
        if not (books.adopt(instrument) if instrument else self._definitions.is_deleted(security_id)):
            return
        # A snapshot from before the packet numbers started again may name a packet of the old numbering.
        numbered = (snapshot.changed or books.sent) >= self._renumbered_at
        if numbered:
            run.note_position(snapshot.position, snapshot.sent)
        if run.loop_is_current:
            self._renumbered_at = 0
        run.compare(security_id, snapshot)
        covered = numbered and run.covers(snapshot.position)
        # The last packet missed may have ended inside an event, so its snapshots do not count towards a turn.
        current = (covered and snapshot.position >= run.first) or snapshot.is_confirmed
        if instrument is not None:
            self._check_empty_start(instrument, snapshot)
            needed = instrument.position if instrument.is_live else instrument.floor
            if (covered or current) and snapshot.position >= needed:
                self._take(instrument, snapshot)
        if current and snapshot.turn is not None:
            self._count_towards_turn(instrument, snapshot)

    def _check_empty_start(self, instrument: Instrument, snapshot: Snapshot) -> None:
        """A snapshot with levels that no entry of the capture gave disproves an empty start."""
        predates = instrument.first_rpt_seq is None or snapshot.number < instrument.first_rpt_seq
        if instrument.presumed and predates and snapshot.levels:
            instrument.doubt("A snapshot shows that it was not empty at the start")
            self._definitions.refute_empty_start(snapshot.number + 1)

    def _take(self, instrument: Instrument, snapshot: Snapshot) -> None:
        if not instrument.is_live:
            self._check_identity(instrument, snapshot, snapshot.number < instrument.rpt_seq_at_doubt)
        self.mismatches += instrument.compare(snapshot)
        self._books.settle(instrument)

    def _check_identity(self, instrument: Instrument, snapshot: Snapshot, went_back: bool) -> None:
        """A snapshot tells when a definition of the channel last changed. A gap may have hidden that change."""
        books, updated = self._books, snapshot.definitions_updated
        if books.losses and books.lost_after < updated <= books.resumed:
            self._definitions.require_change(instrument, books.lost_after)
        if went_back or updated > instrument.proved_until:
            books.require_proof(instrument)

    def _count_towards_turn(self, instrument: Instrument | None, snapshot: Snapshot) -> None:
        count, run = self._count, self._books.run
        if count.turn is not snapshot.turn or count.run is not run or count.whole:
            count = self._count = _TurnCount(snapshot.turn, run)
        count.is_ours |= instrument is None or instrument.named or instrument.definition is not None
        if count.add(snapshot.security_id, snapshot.total) and count.is_ours:
            self._on_whole_turn(snapshot)

    def _on_whole_turn(self, last: Snapshot) -> None:
        """The loop leaves out only the instruments that have had no order since the week or the channel began."""
        books = self._books
        for instrument in list((books.instruments if books.presumes else books.recovering).values()):
            if not self._count.leaves_out(instrument):
                continue
            if instrument.presumed:
                instrument.confirm_empty_start()
            elif instrument.state is RecoveryState.WAITING:
                had_levels = bool(instrument.listing.bids or instrument.listing.asks)
                self._check_identity(instrument, last, went_back=had_levels)
                instrument.begin_empty()
            books.settle(instrument)
        books.stop_doubting()
