"""A channel's instruments: whole transactions while they are Ok, and recovery (section 10) while not.

Positions are message sequence numbers within the current incarnation. The *run* is the messages since the
last one that was missed.
"""

from operator import attrgetter

from omm import log
from omm.model.state import StateCode, suspect
from omm_sbe.market import MAX_INSTRUMENTS, Market
from omm_smallx import protocol
from omm_smallx.instrument import UNKNOWN, Instrument
from omm_smallx.orders import Contradiction
from omm_smallx.protocol import (
    FLAGS,
    ID,
    INSTRUMENT_END,
    NUMBER,
    SINGLE,
    TRANSACTION_BEGIN,
    TRANSACTION_END,
    Message,
)
from omm_smallx.snapshots import Snapshot

MAX_BACKLOG = 500_000  # messages kept for all recovering instruments together; also the longest transaction
_ID = attrgetter("id")  # A capture must give its books in the same order every time.
_DELETED = "The venue deleted the instrument"
_LEGACY = "The channel sends definitions of schema version 5, which cannot be read: use a version 6 channel"


class Instruments:
    def __init__(self, market: Market, channel: int) -> None:
        self.position = 0  # of the last message taken in
        self.recoveries = 0
        self.hold: str | None = None  # while set, no item is Ok, for this reason
        self.obstacle: str | None = None  # why the instruments will never be listed
        self.interruptions = 0
        self._market = market
        self._channel = channel
        self._all: dict[int, Instrument] = {}
        self._recovering: set[Instrument] = set()
        self._ahead: set[Instrument] = set()  # with a snapshot that the incremental line has not reached
        self._touched: list[Instrument] = []  # by the open transaction
        self._began = 0  # the position at which it did
        self._run_start = 1
        self._backlog = 0
        self._deleted: dict[int, int] = {}  # the position of each deletion, by id
        self._seen: set[int] = set()  # on the snapshot line during this run
        self._count: int | None = None  # of instruments, by the latest snapshot of this run
        self._fresh = False  # The snapshot line is known to have got as far as this run.
        self._lost = 0  # messages in the gap before this run
        self._reach = -1  # the furthest position that a snapshot has named during this run
        self._cycle_reach = -1  # the same, when the last whole cycle ended
        self._listed = False

    @property
    def listed(self) -> bool:
        """Since the run began, every instrument has been seen on the snapshot line and has been Ok."""
        if not self._listed and self._count is not None and not self._recovering:
            self._listed = len(self._seen) >= self._count
        return self._listed

    def is_whole(self) -> bool:
        """The snapshot line has nothing to add."""
        return not self._recovering and (self._listed or self.listed)

    def add(self, message: Message) -> None:
        """Take in the next incremental message."""
        self.position = position = self.position + 1
        template, root = message[0], message[1]
        if template < 0 and not self._believe(message):
            return
        flags, number = root[FLAGS], root[NUMBER]
        if not self._touched:
            self._began = position
        elif flags & TRANSACTION_BEGIN or position - self._began > MAX_BACKLOG:
            self._end_unmarked()
        instrument = self._all.get(root[ID])
        if instrument is None:
            instrument = self._new(root[ID])
        if instrument is not None:
            if (
                instrument.ok
                and number != instrument.heard + 1
                and not (instrument.may_renumber and number == 1)
            ):
                self.interrupt(f"Message {number} of an instrument followed its message {instrument.heard}")
            if not instrument.ok:
                self._identify(instrument, number)
            if instrument.may_renumber:
                self._renumber(instrument, number)
            instrument.heard, instrument.backlog_end = number, position
            if not instrument.pending:
                self._touched.append(instrument)
            instrument.pending.append(message)
        if flags & TRANSACTION_END:
            self._commit()

    def _believe(self, message: Message) -> bool:
        """Whether a message of an unknown template is an instrument's next, and harmless to its book."""
        template, root = message[:2]
        if template == protocol.LEGACY:
            self.meet_legacy()
        instrument = self._all.get(root[ID]) if root else None
        if instrument is None:
            return False
        if root[NUMBER] != instrument.heard + 1 and not (instrument.may_renumber and root[NUMBER] == 1):
            return False
        if template == protocol.UNKNOWN and not root[FLAGS] & (
            protocol.BOOK_BEGIN | protocol.BOOK_END | protocol.BOOK_RESET
        ):
            return True
        self.interrupt("A message of an unknown template may have changed the book")
        return False

    def meet_legacy(self) -> None:
        if self.obstacle is None:
            log.warn(_LEGACY)
        self.obstacle = _LEGACY

    def _identify(self, instrument: Instrument, number: int) -> None:
        """A gap can hide the deletion of an instrument, and the first messages of another that has its id."""
        if number <= instrument.heard and not instrument.may_renumber:
            self._forget_messages(instrument)
        if instrument.missed:  # That takes as many messages as this one's number.
            instrument.missed = 0 if number > instrument.missed else instrument.missed + 1

    def _forget_messages(self, instrument: Instrument) -> None:
        """Its numbers have gone back, so what came before may be another instrument's."""
        self._backlog -= len(instrument.backlog)
        instrument.backlog, instrument.number = [], None
        instrument.trades.doubt()

    def _renumber(self, instrument: Instrument, number: int) -> None:
        instrument.may_renumber = False
        if number == 1 and instrument.number is not None:
            instrument.number = 0
        elif not instrument.ok:  # With messages lost, the old number could follow by chance.
            instrument.number = None

    def _new(self, instrument_id: int) -> Instrument | None:
        if len(self._all) >= MAX_INSTRUMENTS:
            log.warn("too many instruments on one channel: the rest are ignored", limit=MAX_INSTRUMENTS)
            return None
        instrument = self._all[instrument_id] = Instrument(instrument_id, self._market, self._channel)
        self._recovering.add(instrument)
        return instrument

    def _end_unmarked(self) -> None:
        """A transaction is over without its end mark, which an unknown template may have carried."""
        self.position -= 1
        if self._instruments_ended():
            self._commit()
        else:
            self.interrupt("A transaction had no end")
        self.position = self._began = self.position + 1

    def idle(self) -> None:
        """A heartbeat has come, so a transaction that lacks only its end mark need not wait for the next."""
        if self._touched and self._instruments_ended():
            self._commit()

    def _instruments_ended(self) -> bool:
        return all(each.pending[-1][1][FLAGS] & INSTRUMENT_END for each in self._touched)

    def _commit(self) -> None:
        touched, self._touched = self._touched, []
        for instrument in touched:
            messages, instrument.pending = instrument.pending, []
            if self._take_listing(instrument, messages):
                continue
            if instrument.ok:
                self._apply(instrument, messages, publish=True)
            else:
                self._queue(instrument, messages)
        if self._ahead:
            self.catch_up()

    def _take_listing(self, instrument: Instrument, messages: list[Message]) -> bool:
        """Act on an addition or a deletion, which need no earlier data. Return whether it is gone."""
        for message in messages:
            template = message[0]
            if template < SINGLE:
                continue
            action = message[3]["InstrumentUpdateAction"]
            if action == "D":
                instrument.trades.add(messages)
                if instrument.trades.events:  # The message itself says whose they are.
                    instrument.define(message[3], message[2])
                    instrument.missed = 0
                self._remove(instrument)
                if len(self._deleted) < MAX_INSTRUMENTS:
                    self._deleted[instrument.id] = instrument.backlog_end
                return True
            if (
                action == "A"
                and message[1][NUMBER] == 1
                and (instrument.listing is None or instrument.missed)
            ):
                instrument.flush_trades(_DELETED)  # Any that wait are of the id's last instrument.
                instrument.start_empty(message)
                self._count = None  # A count may or may not include it, until it is on the snapshot line too.
        return False

    def _remove(self, instrument: Instrument) -> None:
        instrument.flush_trades(_DELETED)
        instrument.delist(_DELETED)
        self._backlog -= len(instrument.backlog)
        del self._all[instrument.id]
        self._seen.discard(instrument.id)
        self._recovering.discard(instrument)
        self._ahead.discard(instrument)

    def _apply(self, instrument: Instrument, messages: list[Message], publish: bool) -> bool:
        try:
            instrument.apply(messages, publish)
        except Contradiction as error:
            self._contradicted(instrument, error)
            if publish:
                instrument.trades.add(messages)
                instrument.publish_trades()
            return False
        return True

    def _contradicted(self, instrument: Instrument, error: Contradiction) -> None:
        log.warn("a message contradicts the book", instrument=instrument.id, cause=str(error))
        instrument.discard()
        instrument.doubt(f"A message contradicts the book: {error}")
        instrument.sighting = None
        self._recovering.add(instrument)
        self._listed = False  # A change of its definition would go unseen.

    def _queue(self, instrument: Instrument, messages: list[Message]) -> None:
        in_run = instrument.backlog_end >= self._run_start and not instrument.missed
        untouched = in_run and not instrument.backlog and instrument.number == messages[0][1][NUMBER] - 1
        if untouched and messages[0][0] < SINGLE and _in_order(instrument.number, messages):
            self._recovered(instrument)  # The gap passed it by, so subscribers get these trades too.
            self._apply(instrument, messages, publish=True)
            return
        if instrument.listing is None:
            self._listed = False
        self._set_aside(instrument, messages)
        if in_run:
            self._replay(instrument)

    def _set_aside(self, instrument: Instrument, messages: list[Message]) -> None:
        if self._backlog > MAX_BACKLOG:
            log.warn("the recovery buffer is full, so recovery waits for later snapshots")
            for each in self._recovering:
                each.backlog = []
                each.trades.drop()
            self._backlog = 0
        instrument.backlog += messages
        self._backlog += len(messages)
        instrument.trades.add(messages)
        instrument.publish_trades()

    def _replay(self, instrument: Instrument) -> None:
        """Turn Ok if the backlog, which must reach into the run, follows the data with nothing missing."""
        backlog = instrument.backlog
        if _in_order(instrument.number, backlog):
            self._backlog -= len(backlog)
            instrument.backlog = []
            if self._apply(instrument, backlog, publish=False):
                self._recovered(instrument)
        elif instrument.number is not None:
            instrument.number = None  # Only a snapshot can help, so do not look again.

    def _recovered(self, instrument: Instrument) -> None:
        self.recoveries += instrument.listing is not None and instrument.listing.by_price.has_image
        instrument.ok, instrument.snapshot = True, None
        self._recovering.discard(instrument)
        self._ahead.discard(instrument)
        instrument.publish_trades()
        if self.hold is None:
            instrument.refresh()

    def offer(self, snapshot: Snapshot) -> None:
        """Take in a snapshot of the current incarnation."""
        instrument_id = snapshot.root[ID]
        # However often the loop comes round, only a snapshot that reaches this run shows that it does not lag.
        self._fresh = snapshot.fresh = self._fresh or snapshot.last_sequence >= self._run_start - 1
        self._reach = max(self._reach, snapshot.last_sequence)
        if self._is_of_deleted(snapshot):
            return
        instrument = self._all.get(instrument_id) or self._new(instrument_id)
        if instrument is None:
            return
        self._seen.add(instrument_id)
        # A count from before the run would leave out an instrument whose addition was missed.
        if self._fresh:
            self._count = snapshot.root[protocol.INSTRUMENT_COUNT]
        if instrument.ok:
            return
        if instrument.listing is None:
            instrument.define(snapshot.definition, snapshot.legs)
        waiting = instrument.snapshot
        if waiting is None or snapshot.last_sequence <= waiting.last_sequence:
            instrument.snapshot, snapshot.run = snapshot, self.interruptions
            self._ahead.add(instrument)
        self.catch_up()

    def _is_of_deleted(self, snapshot: Snapshot) -> bool:
        """A cycle never shrinks (section 7), so it may show an instrument even after its deletion."""
        deleted = self._deleted.get(snapshot.root[ID])
        if deleted is None:
            return False
        not_added_again = deleted >= self._run_start and snapshot.root[ID] not in self._all
        return not_added_again or snapshot.last_sequence <= deleted

    def catch_up(self) -> None:
        """Between transactions, use each snapshot that the incremental line has reached."""
        if self._touched:
            return
        for instrument in sorted(self._ahead, key=_ID):
            snapshot = instrument.snapshot
            assert snapshot is not None
            if snapshot.last_sequence <= self.position:
                self._ahead.remove(instrument)
                instrument.snapshot = None
                self._use(instrument, snapshot)

    def _use(self, instrument: Instrument, snapshot: Snapshot) -> None:
        unseen = self._run_start - 1 - snapshot.last_sequence  # the most messages since it that were missed
        fresh = unseen <= 0 or (snapshot.fresh and snapshot.run == self.interruptions)
        if unseen <= 0 < instrument.backlog_end < self._run_start and snapshot.number < instrument.heard:
            self._forget_messages(instrument)
        # With no message in this incarnation yet, its number can still be the old incarnation's.
        unnumbered = snapshot.last_sequence <= 0
        number = (
            0
            if unnumbered and instrument.backlog and instrument.backlog[0][1][NUMBER] == 1
            else snapshot.number
        )
        later = [message for message in instrument.backlog if message[1][NUMBER] > number]
        # A quiet instrument's snapshot looks just like a stale one, until a loop that is fresh repeats it.
        sighting = snapshot.last_sequence, snapshot.number
        repeated = instrument.sighting == sighting
        instrument.sighting = sighting if snapshot.run == self.interruptions else None
        if later:
            # With messages lost, new numbers could follow the old incarnation's by chance.
            comparable = not (unnumbered and number and self._run_start > 1)
            # So could those of another instrument with the same id, if enough were missed.
            comparable = comparable and (fresh or number >= unseen)
            current = comparable and instrument.backlog_end >= self._run_start and _in_order(number, later)
        elif instrument.backlog_end > snapshot.last_sequence and (unnumbered or number < instrument.heard):
            current = False  # We have heard a later message, though we no longer have it.
        else:
            current = unseen <= 0 or (fresh and repeated)
        if not current:
            return
        try:
            instrument.load(snapshot)
        except Contradiction as error:
            self._contradicted(instrument, error)
            return
        instrument.number, instrument.may_renumber = number, unnumbered and not later
        self._backlog -= len(instrument.backlog)
        instrument.backlog = []
        instrument.heard = later[-1][1][NUMBER] if later else number
        if not later or self._apply(instrument, later, publish=False):
            self._recovered(instrument)

    def end_cycle(self, ids: set[int]) -> None:
        """A whole cycle began during this run. What it lacks, and has not been heard of, was deleted unseen."""
        self._fresh = self._fresh or self._lost_only_deletions(ids)
        self._cycle_reach = self._reach
        if self._count is None or len(ids) < self._count:  # It may be from before the latest additions.
            return
        for instrument in sorted(self._recovering, key=_ID):
            if (
                instrument.id not in ids
                and instrument.backlog_end < self._run_start
                and not instrument.pending
            ):
                self._remove(instrument)

    def _lost_only_deletions(self, ids: set[int]) -> bool:
        """No snapshot names a deletion, but a cycle from after the gap's start may lack one id for each message."""
        if not self._lost or self._cycle_reach < self._run_start - 1 - self._lost:
            return False
        gone = [
            each for each in self._recovering if each.id not in ids and each.backlog_end < self._run_start
        ]
        return bool(sum(each.missed == self._lost for each in gone) >= self._lost)

    def interrupt(self, why: str, resume: int | None = None) -> None:
        """Messages are missing up to `resume`, or else up to and including the last one taken in."""
        touched, self._touched = self._touched, []
        for instrument in touched:
            self._set_aside(instrument, instrument.pending)
            instrument.pending = []
        lost = 0 if resume is None else max(0, resume - 1 - self.position)
        if resume is not None:
            self.position = resume - 1
        self._run_start = self.position + 1
        self.interruptions += 1
        self._seen, self._count, self._fresh, self._listed = set(), None, False, False
        self._lost, self._reach, self._cycle_reach = lost, -1, -1
        for instrument in self._all.values():
            instrument.sighting = None
            instrument.missed += lost
            instrument.trades.note_loss(why)
            if instrument.ok:
                instrument.doubt(why)
                self._recovering.add(instrument)
            elif instrument.listing is not None:  # Its trades may have been vouched for.
                instrument.listing.level_one.set_state(suspect(why, StateCode.GAP_DETECTED))

    def start_again(self, why: str, resume: int) -> None:
        """Nothing that came before can be compared with what comes next (section 4.2, step 5)."""
        self.interrupt(why, resume)
        self._forget_positions()
        for instrument in self._all.values():
            instrument.missed = UNKNOWN
            instrument.trades.doubt()

    def finish(self) -> None:
        """The capture has ended. The trades of an open transaction are true, though its book is never shown."""
        for instrument in self._all.values():
            instrument.trades.add(instrument.pending)
            instrument.flush_trades("The capture ended inside a transaction")

    def next_incarnation(self) -> None:
        """The incarnation has ended cleanly, so the books stay Ok."""
        if self._touched:
            self.interrupt("The incarnation ended inside a transaction")
        self.position, self._run_start = 0, 1
        self._forget_positions()

    def _forget_positions(self) -> None:
        self._deleted.clear()
        self._ahead.clear()
        self._backlog = 0
        for instrument in self._all.values():
            instrument.backlog, instrument.backlog_end = [], 0
            instrument.snapshot = instrument.sighting = None
            instrument.may_renumber = instrument.ok
            if not instrument.ok:
                instrument.number, instrument.heard = None, 0

    def set_hold(self, why: str | None) -> None:
        """Show every item as Suspect while the line is behind or silent, though nothing is known to be lost."""
        before, self.hold = self.hold, why
        for instrument in self._all.values():
            if instrument.listing is None:
                continue
            if why is not None:
                instrument.listing.set_state(suspect(why))
            elif instrument.ok:
                instrument.refresh()
            elif instrument.listing.by_price.state.text == before:
                instrument.doubt("Waiting for a snapshot")


def _in_order(number: int | None, messages: list[Message]) -> bool:
    """Whether these are exactly the messages that come after `number`."""
    return number is not None and all(each[1][NUMBER] == at for at, each in enumerate(messages, number + 1))
