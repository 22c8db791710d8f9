"""Decides whether a snapshot has every change that the incremental feed missed.

A *position* is a place in the incremental feed: the number of a packet or of a message, whichever the venue's
snapshots name. The *run* is the positions since the last one that was missed.
"""

from collections.abc import Hashable

import attrs

from omm_sbe.market import MAX_INSTRUMENTS

_NOT_STARTED = 2**64


@attrs.define(kw_only=True, eq=False)
class Snapshot:
    """What the recovery must know of a snapshot. A venue's subclass adds the book itself.

    - `position`: the last position of the incremental feed that the snapshot reflects. It may be the channel's
      last, or the last that changed this instrument.
    - `number`: the instrument's own count of changes at that point, if the venue has one.
    - `sent`: when it was sent. Give this and `changed` only if no `Sequencer` puts the loop in order.
    - `changed`: when the instrument last changed, so that an older snapshot does not pass for a newer.
    - `repeated`: set by the run. An earlier snapshot of this run had the same position and number.
    - `loop_is_current`: set by the run. The loop had shown by then that it does not lag behind the run's start.
    """

    position: int
    number: int = 0
    sent: int = 0
    changed: int = 0
    repeated: bool = attrs.field(default=False, init=False)
    loop_is_current: bool = attrs.field(default=False, init=False)

    @property
    def is_confirmed(self) -> bool:
        """Whether it was repeated by a loop that had shown that it does not lag."""
        return self.repeated and self.loop_is_current


class Run:
    """One unbroken run of the incremental feed, and what the snapshot loop has shown during it.

    With no `first`, the feed has not started, and the run reaches and proves nothing. `began` and `copy_window` serve
    a loop whose snapshots give `sent`. `began` is when the first packet was sent. Two snapshots that were sent within
    `copy_window` of each other may be copies on lines A and B.

    - `first`: the first position of the run.
    - `started`: whether the feed has had a packet since it was last interrupted.
    - `reached`: the position up to which every change has been taken in.
    - `furthest_named`: the furthest position that a snapshot has named during the run, or -1.
    """

    def __init__(self, first: int | None = None, began: int = 0, copy_window: int = 0) -> None:
        self.first = _NOT_STARTED if first is None else first
        self.started = first is not None
        self.reached = -1 if first is None else first - 1
        self.furthest_named = -1
        self._began = self._newest = began
        self._copy_window = copy_window
        self._loop_current_since: int | None = None
        # The numbers of each instrument's latest snapshot, as they were first sent.
        self._sightings: dict[Hashable, Snapshot] = {}

    @property
    def loop_is_current(self) -> bool:
        """Whether the loop has shown that it has every change from before the run."""
        return self._loop_current_since is not None

    def has_reached(self, position: int) -> bool:
        """Whether the incremental feed has got as far as this position."""
        return self.started and position <= self.reached

    def covers(self, position: int) -> bool:
        """Whether the run has every change after this position."""
        return position >= self.first - 1

    def proves(self, snapshot: Snapshot) -> bool:
        """Whether the instrument had no change between the snapshot and the start of the run.

        A quiet instrument's snapshot can name an old position, just as that of a lagging loop does. So it counts
        only when it is repeated, by a loop that has shown that it does not lag.
        """
        return self.covers(snapshot.position) or snapshot.is_confirmed

    def advance(self, position: int, sent: int = 0) -> None:
        """Move `reached` to a packet that was sent at this time. This is not part of the API."""
        self.reached, self._newest = position, sent

    def note_position(self, position: int, sent: int = 0) -> None:
        """Take note of a position that a snapshot names. This is not part of the API."""
        self.furthest_named = max(self.furthest_named, position)
        if self.covers(position) and self.has_reached(position):
            self.trust_loop(sent)

    def trust_loop(self, sent: int = 0) -> None:
        """Take the loop to be current from this sending time on, by some proof of the venue's own."""
        if self._loop_current_since is None or sent < self._loop_current_since:
            self._loop_current_since = sent

    def distrust_loop(self) -> None:
        """Ask for a new proof that the loop is current, because its sender may have changed."""
        self._loop_current_since = None

    def compare(self, instrument_id: Hashable, snapshot: Snapshot) -> None:
        """Set the snapshot's `repeated` and `loop_is_current`. This is not part of the API."""
        since = self._loop_current_since
        snapshot.loop_is_current = since is not None and snapshot.sent >= since
        last = self._sightings.get(instrument_id)
        if last is not None:
            same = (last.position, last.number) == (snapshot.position, snapshot.number)
            if same and last.sent >= self._began:
                snapshot.repeated = last.sent <= min(self._newest, snapshot.sent - self._copy_window)
                return
            if last.changed and (snapshot.changed, snapshot.position) < (last.changed, last.position):
                return
        if last is not None or len(self._sightings) < MAX_INSTRUMENTS:
            self._sightings[instrument_id] = Snapshot(  # The copy leaves out the book.
                position=snapshot.position,
                number=snapshot.number,
                sent=snapshot.sent,
                changed=snapshot.changed,
            )

    def forget(self, instrument_id: Hashable) -> None:
        """Let no earlier snapshot of this instrument count towards a repeat. This is not part of the API."""
        self._sightings.pop(instrument_id, None)
