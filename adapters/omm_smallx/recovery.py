"""The instruments of one channel: which there are, and where each transaction of their messages ends."""

from omm import log
from omm_sbe.market import MAX_INSTRUMENTS, Lane, Market, Track
from omm_sbe.recovery import Recovery, Run
from omm_smallx import protocol
from omm_smallx.instrument import Instrument
from omm_smallx.protocol import Message
from omm_smallx.snapshots import Assembler, Snapshot

MAX_BACKLOG = 500_000  # The limit counts the messages of all recovering instruments, or of one transaction.
_CHANGES_BOOK = protocol.BOOK_BEGIN | protocol.BOOK_END | protocol.BOOK_RESET
_LEGACY = "The channel sends definitions of schema version 5, which cannot be read: use a version 6 channel"


class Instruments(Recovery[Instrument]):
    def __init__(self, market: Market, channel: int) -> None:
        super().__init__(MAX_BACKLOG)
        self.obstacle: str | None = None  # It says why the instruments will never be listed.
        self.assembler = Assembler(self._offer, self._end_cycle)
        self._market = market
        self._channel = channel
        self._position = 0
        self._in_transaction: list[Instrument] = []
        self._transaction_start = 0
        self._deleted_at: dict[int, int] = {}
        self._lost = 0  # The gap before this run had this many messages.
        # What the snapshot line has shown during this run: the ids, how many there should be, and the furthest
        # position that it had named when its last whole cycle ended.
        self._seen: set[int] = set()
        self._count: int | None = None
        self._named_by_last_cycle = -1
        self._listed = False

    def is_listed(self) -> bool:
        """Whether, since the run began, every instrument has been seen on the snapshot line and has been live."""
        if not self._listed and self._count is not None and not self.recovering:
            self._listed = len(self._seen) >= self._count
        return self._listed

    def needs_snapshots(self) -> bool:
        return bool(self.recovering) or not self.is_listed()

    def _check_legacy(self, message: Message) -> None:
        if message.template == protocol.LEGACY and self.obstacle is None:
            log.warn(_LEGACY)
            self.obstacle = _LEGACY

    def add(self, message: Message) -> None:
        """Take in the next incremental message."""
        root = message.root
        if message.template < 0 and not self._is_harmless(message):
            self._position = message.position
            return
        too_long = message.position - self._transaction_start > MAX_BACKLOG
        if self._in_transaction and (root.flags & protocol.TRANSACTION_BEGIN or too_long):
            self._end_unmarked_transaction()
        self._position = message.position
        instrument = self._get(root.instrument_id)
        if instrument is not None:
            if instrument.is_live and not instrument.expects(root.number):
                why = f"Message {root.number} of an instrument followed its message {instrument.heard}"
                self.interrupt(why, message.position + 1)
            if not self._in_transaction:
                self._transaction_start = message.position
            if not instrument.open_messages:
                self._in_transaction.append(instrument)
            instrument.hear(message)
        if root.flags & protocol.TRANSACTION_END:
            self._commit()

    def idle(self) -> None:
        """Act on a heartbeat, after which a transaction that lacks only its end mark need not wait for the next."""
        if self._in_transaction and self._instruments_ended():
            self._commit()

    def catch_up(self) -> None:
        """Use each snapshot that the incremental line has reached, unless a transaction is open."""
        if not self._in_transaction:
            self.advance(self._position)

    @property
    def is_steady(self) -> bool:
        """Whether most books are live and Ok, no transaction is open, and no snapshot waits for the feed."""
        if self._in_transaction or self.hold is not None or self.awaits_feed:
            return False
        # Each message of a recovering instrument closes the lane, which costs about as much as the message.
        return 4 * len(self.recovering) <= len(self.instruments)

    def lend(self, instrument_id: int) -> Track | None:
        instrument = self.instruments.get(instrument_id)
        return instrument.lend() if instrument else None

    def take_back(self, lane: Lane) -> None:
        """Catch up with the transactions that the steady-state kernel has applied."""
        for instrument_id, track in lane.tracks.items():
            self.instruments[instrument_id].take_back(track)
        if lane.position >= 0:
            self._position = lane.position
            self.catch_up()

    def _is_harmless(self, message: Message) -> bool:
        """Whether a message of an unknown template is an instrument's next, and leaves its book alone."""
        self._check_legacy(message)
        instrument = self.instruments.get(message.root.instrument_id)
        if instrument is None or not instrument.expects(message.root.number):
            return False
        if message.template == protocol.UNKNOWN and not message.root.flags & _CHANGES_BOOK:
            return True
        self._position = message.position
        self.interrupt("A message of an unknown template may have changed the book", message.position + 1)
        return False

    def _get(self, instrument_id: int) -> Instrument | None:
        instrument = self.instruments.get(instrument_id)
        if instrument is not None:
            return instrument
        if len(self.instruments) >= MAX_INSTRUMENTS:
            log.warn("too many instruments on one channel: the rest are ignored", limit=MAX_INSTRUMENTS)
            return None
        return Instrument(instrument_id, self, self._market, self._channel, self._unlist)

    def _unlist(self) -> None:
        self._listed = False

    def _end_unmarked_transaction(self) -> None:
        """A transaction is over without its end mark, which an unknown template may have carried."""
        if self._instruments_ended():
            self._commit()
        else:
            self.interrupt("A transaction had no end", self._position + 1)

    def _instruments_ended(self) -> bool:
        last_messages = (each.open_messages[-1] for each in self._in_transaction)
        return all(message.root.flags & protocol.INSTRUMENT_END for message in last_messages)

    def _commit(self) -> None:
        instruments, self._in_transaction = self._in_transaction, []
        for instrument in instruments:
            if self._add_or_delete(instrument):
                instrument.commit()
        self.catch_up()

    def _add_or_delete(self, instrument: Instrument) -> bool:
        """Act on an addition or a deletion, which need no earlier data. Return whether the instrument remains."""
        for message in instrument.open_messages:
            action = message.record["InstrumentUpdateAction"] if message.is_definition else None
            if action == "D":
                if len(self._deleted_at) < MAX_INSTRUMENTS:
                    self._deleted_at[instrument.id] = instrument.position
                instrument.delete(message)
                self._seen.discard(instrument.id)
                return False
            may_be_new = instrument.listing is None or instrument.missed
            if action == "A" and message.root.number == 1 and may_be_new:
                instrument.start_empty(message)
                self._count = None  # A count may or may not include it, until it is on the snapshot line too.
        return True

    def add_to_snapshot(self, message: Message) -> None:
        self._check_legacy(message)
        self.assembler.add(message)

    def _offer(self, snapshot: Snapshot) -> None:
        """Take in a snapshot of the current incarnation."""
        root = snapshot.definition.root
        self.run.note_position(snapshot.position)
        if self.run.covers(snapshot.position):  # It is of this incarnation, so it counts even if it is ahead.
            self.run.trust_loop()
        instrument = None if self._is_of_deleted(snapshot) else self._get(root.instrument_id)
        if instrument is None:
            return
        self._seen.add(instrument.id)
        # A count from before the run would leave out an instrument whose addition was missed.
        if self.run.loop_is_current:
            self._count = root.instrument_count
        if not instrument.is_live:
            if instrument.listing is None:
                instrument.define(snapshot.definition)
            instrument.queue_snapshot(snapshot)
            self.catch_up()

    def _end_cycle(self, ids: set[int]) -> None:
        """Act on a whole cycle that began during this run. What it lacks, and is silent, was deleted unseen."""
        silent = (each for each in self.recovering.values() if each.position < self.run.first)
        gone = [each for each in silent if each.id not in ids]
        if self._lost_only_deletions(gone):
            self.run.trust_loop()
        self._named_by_last_cycle = self.run.furthest_named
        if self._count is not None and len(ids) >= self._count:  # A shorter cycle may lack late additions.
            for instrument in gone:
                if not instrument.open_messages:
                    instrument.delete()
                    self._seen.discard(instrument.id)

    def _is_of_deleted(self, snapshot: Snapshot) -> bool:
        """A cycle never shrinks (section 7), so it may show an instrument even after its deletion."""
        instrument_id = snapshot.definition.root.instrument_id
        deleted_at = self._deleted_at.get(instrument_id)
        if deleted_at is None:
            return False
        not_added_again = deleted_at >= self.run.first and instrument_id not in self.instruments
        return not_added_again or snapshot.position <= deleted_at

    def _lost_only_deletions(self, gone: list[Instrument]) -> bool:
        """No snapshot names a deletion, but a cycle from after the gap's start may lack one id for each message."""
        if not self._lost or not self.run.covers(self._named_by_last_cycle + self._lost):
            return False
        return sum(each.missed == self._lost for each in gone) >= self._lost

    def interrupt(self, why: str, resume: int | None) -> None:
        assert resume is not None
        self._in_transaction = []
        self._lost, self._position = max(0, resume - 1 - self._position), resume - 1
        self._seen, self._count, self._named_by_last_cycle, self._listed = set(), None, -1, False
        self.assembler.abandon_cycle()
        super().interrupt(why, resume)
        for instrument in self.instruments.values():
            instrument.count_missed(self._lost)

    def start_again(self, why: str, resume: int) -> None:
        """Nothing that came before can be compared with what comes next (section 4.2, step 5)."""
        self.interrupt(why, resume)
        self.forget_positions()
        for instrument in self.instruments.values():
            instrument.count_missed(None)

    def next_incarnation(self) -> None:
        """The incarnation has ended cleanly, so the books stay live."""
        if self._in_transaction:
            self.interrupt("The incarnation ended inside a transaction", self._position + 1)
        self.run, self._position, self._lost = Run(1), 0, 0
        self.forget_positions()

    def forget_positions(self) -> None:
        super().forget_positions()
        self._deleted_at.clear()
        self.assembler.interrupt()

    def finish(self) -> None:
        for instrument in self.instruments.values():
            instrument.finish()
