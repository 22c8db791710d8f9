"""The recovery of one channel: its run, its instruments, and the bound on their backlogs."""

from collections.abc import Hashable
from typing import Generic, Protocol, TypeVar

from sortedcontainers import SortedDict

from omm import log
from omm_sbe.market import Listing
from omm_sbe.recovery.run import Run
from omm_sbe.recovery.states import RecoveryState


class _Member(Protocol):
    """What a channel needs of an `Instrument`."""

    state: RecoveryState

    @property
    def id(self) -> Hashable: ...
    @property
    def listing(self) -> Listing | None: ...
    def interrupt(self, why: str) -> None: ...
    def forget_positions(self) -> None: ...
    def use_snapshot(self) -> None: ...
    def on_overflow(self) -> None: ...
    def on_hold(self, why: str | None, before: str | None) -> None: ...


M = TypeVar("M", bound=_Member)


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
            instrument.interrupt(why)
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
