"""A feed's time limits, and the timer by which a handler asks for a tick."""

import attrs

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
