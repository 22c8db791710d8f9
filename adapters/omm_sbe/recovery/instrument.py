"""The recovery of one instrument. A venue's subclass adds what its own protocol says."""

from typing import Any, Generic, Protocol, TypeVar

from omm import log
from omm.model import StateCode, suspect
from omm_sbe.market import WAITING, Listing
from omm_sbe.recovery.channel import Recovery
from omm_sbe.recovery.run import Snapshot
from omm_sbe.recovery.states import TRANSITIONS, RecoveryEvent, RecoveryState


class Change(Protocol):
    """A venue's message or entry that changes one instrument."""

    @property
    def position(self) -> int:
        """Its place in the incremental feed."""


C = TypeVar("C", bound=Change)
S = TypeVar("S", bound=Snapshot)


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
    - `backlog`: the changes that have come while it was not live.
    - `position`: the position of its latest change.
    - `floor`: the position that a snapshot must reach, because the backlog lacks a change there.
    """

    def __init__(self, id: int | str, recovery: Recovery[Any], listing: Listing | None = None) -> None:
        self.id = id
        self.recovery = recovery
        self.listing = listing
        self.state = RecoveryState.WAITING
        self.backlog: list[C] = []
        self.position = self.floor = 0
        self._snapshot: S | None = None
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
    def is_live(self) -> bool:
        """Whether the book has every change."""
        return self.state is RecoveryState.LIVE

    @property
    def is_removed(self) -> bool:
        """Whether `remove` has been called."""
        return self.state is RecoveryState.REMOVED

    def take(self, change: C) -> bool:
        """Apply a change if the book is live, or else keep it in the backlog. Return whether it was applied.

        Publishing is left to the caller, who knows where a transaction ends.
        """
        if self.state is RecoveryState.LIVE:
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
        run, waiting = self.recovery.run, self._snapshot
        run.note_position(snapshot.position, snapshot.sent)
        run.compare(self.id, snapshot)
        # Keep a snapshot that the feed is about to reach, or a feed that always lags would never reach any.
        if waiting is None or not (run.started and run.reached < waiting.position < snapshot.position):
            self.keep_snapshot(snapshot)
            self.recovery.schedule(snapshot.position, self, waits=True)

    def keep_snapshot(self, snapshot: S | None) -> None:
        """Keep this snapshot for the next `use_snapshot`, in place of any other."""
        if self._snapshot is not None:
            self.recovery.schedule(self._snapshot.position, self, waits=False)
        self._snapshot = snapshot

    def use_snapshot(self) -> None:
        """Pass the waiting snapshot to `on_snapshot`, if the incremental feed has reached it."""
        run, snapshot = self.recovery.run, self._snapshot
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
        self._leave()
        self.move(RecoveryEvent.REMOVE)

    def transfer(self, recovery: Recovery[Any]) -> None:
        """Move to another channel, and wait for a snapshot there."""
        self._leave()
        self.recovery = recovery
        self.move(RecoveryEvent.DOUBT)

    def move(self, event: RecoveryEvent) -> None:
        """Change the state by the table, or raise `RuntimeError`. This is not part of the API."""
        state = TRANSITIONS[self.state].get(event)
        if state is None:
            raise RuntimeError(f"instrument {self.id} cannot {event.name} while it is {self.state.name}")
        self.state = state
        if state is not RecoveryState.REMOVED:
            self.recovery.enrol(self)

    def discard_backlog(self) -> None:
        """Drop the backlog, so that only a snapshot which has those changes is usable."""
        if self.backlog:
            self.floor = max(self.floor, self.position)
            self._clear_backlog()

    # What the recovery calls. A venue may override these.

    def interrupt(self, why: str) -> None:
        """Take note of a new run, and call `on_gap`. This is not part of the API."""
        if self._snapshot is not None:  # What the loop showed during the last run says nothing of this one.
            self._snapshot.repeated = self._snapshot.loop_is_current = False
        self.on_gap(why)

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

    def _leave(self) -> None:
        self.discard_backlog()
        self.keep_snapshot(None)
        self.recovery.withdraw(self)
