"""A feed's time limits, the timer by which a handler asks for a tick, and the watchdog that notices silence."""

import attrs

from omm import log
from omm.provider import Options, number
from omm_sbe.datagram import MILLISECOND, SECOND

NEVER = 2**63 - 1


@attrs.frozen
class Timing:
    """A feed's time limits, in nanoseconds. A user's options of the same names replace an adapter's defaults.

    - `reorder`: how long a missing packet may be late before it counts as lost.
    - `silence`: how long a feed may send nothing before its items turn Suspect.
    """

    reorder: int = 50 * MILLISECOND
    silence: int = 15 * SECOND

    def take(self, options: Options) -> "Timing":
        """Return these limits, with any that the options give in their place."""
        reorder = options.take("reorder", number(0, 60), self.reorder / SECOND)
        silence = options.take("silence", number(0.01, 1e6), self.silence / SECOND)
        return Timing(round(reorder * SECOND), round(silence * SECOND))


@attrs.define(eq=False)
class Timer:
    """Holds in `due` the earliest time at which any part of a handler wants a tick."""

    due: int = NEVER

    def wake_at(self, time: int) -> None:
        """Ask for a tick at this time. Each tick clears the timer, so a part that still waits must ask again."""
        if time < self.due:
            self.due = time


class Watchdog:
    """Notices when a feed has sent nothing for `limit` nanoseconds. Call `hear` at each of its packets.

    `name` is the feed's name in the log, and `feed` is its word in the status text.

    - `alarm`: the status text while the feed is silent, and otherwise `None`.
    - `heard`: the time of the latest packet. Setting it, and calling `revive` at an alarm, is the same as `hear`.
    """

    heard: int | None = None
    alarm: str | None = None

    def __init__(self, name: str, limit: int, timer: Timer, feed: str = "incremental") -> None:
        self._name = name
        self._feed = feed
        self._limit = limit
        self._timer = timer
        timer.wake_at(0)

    def hear(self, now: int) -> bool:
        """Note a packet, and say whether it ends a silence."""
        self.heard = now
        if self.alarm is None:
            return False
        self.revive(now)
        return True

    def tick(self, now: int) -> bool:
        """Say whether a silence begins now. With no packet yet, the time counts from the first tick."""
        if self.heard is None:
            self.heard = now
        if self.alarm is not None:
            return False
        if now < self.heard + self._limit:
            self._timer.wake_at(self.heard + self._limit)
            return False
        self.alarm = f"No packet on any {self._feed} line for {self._limit / SECOND:g} seconds"
        log.warn("the feed is silent", feed=self._name)
        return True

    def revive(self, now: int) -> None:
        """End a silence, and watch for the next one."""
        self.alarm = None
        self._timer.wake_at(now + self._limit)
