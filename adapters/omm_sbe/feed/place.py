"""Where a packet belongs in its feed."""

from collections.abc import Callable, Hashable
from typing import NamedTuple


class Place(NamedTuple):
    """Where a packet belongs. `feed` is None for a heartbeat that does not say, and `sent` is 0 if not given."""

    feed: Hashable
    number: int
    sent: int = 0

    def precedes(self, other: "Place") -> bool:
        """A lower number that was sent later belongs to a new start of the numbers."""
        return self.number < other.number and self.sent <= other.sent


Locate = Callable[[bytes], Place | None]
"""Gives the place of a payload, or None if it is not one of the venue's packets."""
