"""The recovery of one instrument, to which a venue's subclass adds its own protocol, and that of its channel."""

from collections.abc import Hashable
from typing import Any, Generic, Protocol, TypeVar

from sortedcontainers import SortedDict

from omm import log
from omm.lifecycle import next_state
from omm.primitives import StateCode, suspect
from omm_sbe.market import WAITING, Listing
from omm_sbe.recovery.run import Run, Snapshot
from omm_sbe.recovery.states import TRANSITIONS, RecoveryEvent, RecoveryState


class Change(Protocol):
    """A venue's message or entry that changes one instrument."""

    @property
    def position(self) -> int:
        """Its place in the incremental feed."""


C = TypeVar("C", bound=Change)
S = TypeVar("S", bound=Snapshot)
M = TypeVar("M", bound="Instrument[Any, Any]")


class Contradiction(Exception):
    """Raise this from `Instrument.apply` or `load` if a message cannot be true of the book. Its text says why."""


class Instrument(Generic[C, S]):
    """One instrument's way from Suspect to Ok, for changes of type `C` and snapshots of type `S`.

    A handler gives it each change with `take`, and each snapshot with `offer`. A change is any object with a
    `position`. A subclass must write `load` and `apply`. It overrides `is_usable` and `changes_after` if its
    snapshots are placed by something other than their position.

    - `id`: the venue's id or name for it. The ids of one channel must be of one type, which can be sorted.
    - `recovery`: the `Recovery` of its channel.
    - `listing`: its items, or None until the venue has defined it.
    - `state`: its `RecoveryState`.
    - `is_live`: whether the book has every change.
    - `backlog`: the changes that have come while it was not live.
    - `position`: the position of its latest change.
    - `floor`: the position that a snapshot must reach, because the backlog lacks a change there.
    """

    def __init__(self, id: int | str, recovery: "Recovery[Any]", listing: Listing | None = None) -> None:
        self.id = id
        self.recovery = recovery
        self.listing = listing
        self.state, self.is_live = RecoveryState.WAITING, False
        self.backlog: list[C] = []
        self.position = self.floor = 0
        self.waiting_snapshot: S | None = None
        recovery.enrol(self)

    # What a venue's protocol says.

    def load(self, snapshot: S) -> None:
        """Make the book that of the snapshot. Publish nothing."""
        raise NotImplementedError

    def apply(self, change: C) -> None:
        """Change the book, or raise `Contradiction` if the change does not follow it. Publish nothing."""
        raise NotImplementedError

    def is_usable(self, snapshot: S) -> bool:
        """Whether the snapshot and the backlog together leave out no change. The feed has reached the snapshot."""
        return snapshot.position >= self.floor and self.recovery.run.proves(snapshot)

    def changes_after(self, snapshot: S) -> list[C]:
        """Return the changes in the backlog that the snapshot does not reflect."""
        return [change for change in self.backlog if change.position > snapshot.position]

    def cost(self, change: C) -> int:
        """Return what a change counts for against the bound on the backlogs."""
        return 1

    # What a handler calls.

    @property
    def is_removed(self) -> bool:
        """Whether `remove` has been called."""
        return self.state is RecoveryState.REMOVED

    def take(self, change: C) -> bool:
        """Apply a change if the book is live, or else keep it in the backlog. Return whether it was applied.

        Publishing is left to the caller, who knows where a transaction ends.
        """
        if self.is_live:
            return self._apply_or_doubt(change)
        self.recovery.charge(self.cost(change))
        self.backlog.append(change)
        self.position = change.position
        return False

    def offer(self, snapshot: S) -> None:
        """Take in a snapshot. It is used now, or as soon as the incremental feed reaches its position."""
        self.queue_snapshot(snapshot)
        self.use_snapshot()

    def queue_snapshot(self, snapshot: S) -> None:
        """Like `offer`, but use the snapshot no sooner than the next `Recovery.advance`."""
        run, waiting = self.recovery.run, self.waiting_snapshot
        run.note_position(snapshot.position, snapshot.sent)
        run.compare(self.id, snapshot)
        # Keep a snapshot that the feed is about to reach, or a feed that always lags would never reach any.
        if waiting is None or not (run.started and run.reached < waiting.position < snapshot.position):
            self.keep_snapshot(snapshot)
            self.recovery.schedule(snapshot.position, self, waits=True)

    def keep_snapshot(self, snapshot: S | None) -> None:
        """Keep this snapshot for the next `use_snapshot`, in place of any other."""
        if self.waiting_snapshot is not None:
            self.recovery.schedule(self.waiting_snapshot.position, self, waits=False)
        self.waiting_snapshot = snapshot

    def use_snapshot(self) -> None:
        """Pass the waiting snapshot to `on_snapshot`, if the incremental feed has reached it."""
        run, snapshot = self.recovery.run, self.waiting_snapshot
        if snapshot is not None and run.has_reached(snapshot.position):
            self.keep_snapshot(None)
            run.note_position(snapshot.position, snapshot.sent)
            self.on_snapshot(snapshot)

    def doubt(self, why: str) -> None:
        """Turn Suspect with this text, and wait for a snapshot that has every change so far."""
        self.invalidate()
        self.show_doubt(why)

    def invalidate(self) -> None:
        """Like `doubt`, but tell the subscribers nothing."""
        self.move(RecoveryEvent.DOUBT)
        self.discard_backlog()
        self.floor = max(self.floor, self.position)
        self.recovery.run.forget(self.id)

    def restore(self, snapshot: S) -> None:
        """Load the snapshot, apply the changes that follow it, and turn live unless one is a contradiction."""
        self.move(RecoveryEvent.RESTORE)
        changes = self.changes_after(snapshot)
        try:
            self.load(snapshot)
        except Contradiction as error:
            self.on_contradiction(error)
        else:
            self._catch_up(changes)

    def resume(self) -> None:
        """Apply the whole backlog to the book as it is, which the venue's numbers prove to have missed nothing."""
        self.move(RecoveryEvent.RESTORE)
        self._catch_up(self.backlog)

    def remove(self) -> None:
        """Leave the channel for good. To close the items is left to the caller."""
        self.recovery.withdraw(self)
        self.move(RecoveryEvent.REMOVE)

    def transfer(self, recovery: "Recovery[Any]") -> None:
        """Move to another channel, and wait for a snapshot there."""
        self.recovery.withdraw(self)
        self.recovery = recovery
        self.move(RecoveryEvent.DOUBT)

    def move(self, event: RecoveryEvent) -> None:
        """Change the state by the table, or raise `RuntimeError`. This is not part of the API."""
        self.state = next_state(TRANSITIONS, self.state, event)
        self.is_live = self.state is RecoveryState.LIVE
        if not self.is_removed:
            self.recovery.enrol(self)

    def discard_backlog(self) -> None:
        """Drop the backlog, so that only a snapshot which has those changes is usable."""
        if self.backlog:
            self.floor = max(self.floor, self.position)
            self._clear_backlog()

    # What the recovery calls. A venue may override these.

    def on_gap(self, why: str) -> None:
        """Act on a gap in the incremental feed, which may have held a change of this instrument."""
        if self.is_live:
            self.doubt(why)
        else:
            self.discard_backlog()

    def forget_positions(self) -> None:
        """Drop all that has a position, because the feed's numbers have started again. This is not part of the API."""
        self.discard_backlog()
        self.keep_snapshot(None)
        self.position = self.floor = 0

    def on_snapshot(self, snapshot: S) -> None:
        """Act on a snapshot that the incremental feed has reached. By default a live book ignores it."""
        if not self.is_live and self.is_usable(snapshot):
            self.restore(snapshot)

    def on_contradiction(self, error: Contradiction) -> None:
        """Act on a `Contradiction`. An override must call `doubt`."""
        name = self.listing.name if self.listing else self.id
        log.warn("a message contradicts the book", item=name, cause=str(error))
        self.doubt(f"A message contradicts the book: {error}")

    def on_overflow(self) -> None:
        """Make room, because the channel's backlogs have passed their bound."""
        self.discard_backlog()

    def on_live(self) -> None:
        """Tell the subscribers that the book has been recovered."""
        if self.recovery.hold is None and self.listing is not None:
            self.listing.refresh()

    def on_hold(self, why: str | None, before: str | None) -> None:
        """Show the start or the end of a hold. This is not part of the API."""
        if self.listing is None:
            return
        if why is not None:
            self.listing.set_state(suspect(why))
        elif self.is_live:
            self.listing.refresh()
        elif self.listing.by_price.state.text == before:
            self.show_doubt(WAITING)

    def show_doubt(self, why: str) -> None:
        """Send the subscribers a Suspect state."""
        if self.listing is not None:
            self.listing.set_state(suspect(why, StateCode.GAP_DETECTED))

    def _apply_or_doubt(self, change: C) -> bool:
        self.position = change.position
        try:
            self.apply(change)
        except Contradiction as error:
            self.on_contradiction(error)
            return False
        return True

    def _catch_up(self, changes: list[C]) -> None:
        self._clear_backlog()
        for count, change in enumerate(changes, 1):
            if not self._apply_or_doubt(change):
                for later in changes[count:]:  # They may still follow a later snapshot.
                    self.take(later)
                return
        self.move(RecoveryEvent.CATCH_UP)
        self.on_live()

    def _clear_backlog(self) -> None:
        self.recovery.charge(-sum(map(self.cost, self.backlog)))
        self.backlog = []


class Recovery(Generic[M]):
    """The snapshot recovery of one channel, which is a set of instruments that share an incremental feed.

    A handler calls `interrupt` at each gap, and `advance` after each packet. It gives the changes and the
    snapshots to each `Instrument`. When the backlogs together cost more than `backlog_limit`, they are all dropped
    with a warning, and the instruments wait for later snapshots.

    - `instruments`: the instruments, by id.
    - `recovering`: those that wait for a proof of their books, by id. Without any, the loop can be left.
    - `run`: the current `Run` of the incremental feed.
    - `hold`: the text that `set_hold` was last given.
    - `recoveries`: how many times a book that subscribers could have seen has been recovered.
    """

    def __init__(self, backlog_limit: int = 1_000_000) -> None:
        self.instruments: dict[Hashable, M] = {}
        self.recovering: dict[Hashable, M] = {}
        self.run = Run()
        self.hold: str | None = None
        self.recoveries = 0
        self.backlog_limit = backlog_limit
        self._backlog_cost = 0
        self._reached = -1  # Unlike the run, this outlasts a gap.
        # The instruments whose snapshots wait for the incremental feed, by position and id.
        self._ahead: SortedDict[tuple[int, Hashable], M] = SortedDict()

    def interrupt(self, why: str, resume: int | None) -> None:
        """Begin a new run at `resume`, because the positions before it are missing. Every book turns Suspect.

        A `resume` that the feed has passed already means that the numbers have started again. With None, nothing
        recovers until the next call.
        """
        self.run = Run(resume)
        for instrument in self.instruments.values():
            # What the loop showed during the last run says nothing of this one.
            if (snapshot := instrument.waiting_snapshot) is not None:
                snapshot.repeated = snapshot.loop_is_current = False
            instrument.on_gap(why)
        if resume is not None and resume <= self._reached:
            self.forget_positions()

    def forget_positions(self) -> None:
        """Drop the backlogs and the waiting snapshots, whose positions are of a numbering that has ended."""
        self._reached = -1
        for instrument in self.instruments.values():
            instrument.forget_positions()

    def advance(self, position: int) -> None:
        """Say that every change up to this position has been taken, and use the snapshots that waited for it.

        Call this only between transactions.
        """
        self._reached = position
        self.run.advance(position)
        while self._ahead and self.run.has_reached(self._ahead.peekitem(0)[0][0]):
            self._ahead.popitem(0)[1].use_snapshot()

    @property
    def awaits_feed(self) -> bool:
        """Whether a snapshot waits for `advance` to reach it. This is not part of the API."""
        return bool(self._ahead)

    def set_hold(self, why: str | None) -> None:
        """Show every book as Suspect while the feed is silent or behind, though nothing is known to be lost.

        None ends the hold, and refreshes the books that are still live.
        """
        before, self.hold = self.hold, why
        for instrument in self.instruments.values():
            instrument.on_hold(why, before)

    def on_overflow(self) -> None:
        """Drop every backlog, because they have passed their bound."""
        log.warn("the recovery buffer is full, so recovery waits for later snapshots")
        for instrument in self.instruments.values():
            instrument.on_overflow()

    def enrol(self, instrument: M) -> None:
        """Add an instrument, or take note of its new state. This is not part of the API."""
        self.instruments[instrument.id] = instrument
        if instrument.state is RecoveryState.LIVE:
            if self.recovering.pop(instrument.id, None) and instrument.listing:
                self.recoveries += instrument.listing.by_price.has_image
        elif instrument.state is not RecoveryState.RESTORING:
            self.recovering[instrument.id] = instrument

    def withdraw(self, instrument: M) -> None:
        """Take an instrument out. This is not part of the API."""
        instrument.discard_backlog()
        instrument.keep_snapshot(None)
        del self.instruments[instrument.id]
        self.recovering.pop(instrument.id, None)

    def charge(self, cost: int) -> None:
        """Count changes that enter a backlog, or with a negative cost leave it. This is not part of the API."""
        if cost > 0 and self._backlog_cost > self.backlog_limit:
            self.on_overflow()
        self._backlog_cost += cost

    def schedule(self, position: int, instrument: M, waits: bool) -> None:
        """Say whether an instrument has a snapshot that waits for this position. This is not part of the API."""
        if waits:
            self._ahead[position, instrument.id] = instrument
        else:
            self._ahead.pop((position, instrument.id), None)
