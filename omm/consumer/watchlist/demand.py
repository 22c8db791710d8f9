"""What the subscriptions of one stream ask for together."""

from collections import Counter
from collections.abc import Iterable
from typing import TypeVar

from omm.consumer.watchlist.subscription import Subscription

T = TypeVar("T")
DEFAULT_PRIORITY = 1, 1
_IN_UPDATES = "key_in_updates", "conflation_in_updates"


def has_options(subscription: Subscription) -> bool:
    """Whether it wants anything but every update of every field, at the default priority."""
    request = subscription.request
    options = request.pause or request.priority or request.key_in_updates or request.conflation_in_updates
    return bool(options) or subscription.view is not None or not request.streaming


class Demand:
    """Sums over the subscriptions that have options, so that adding one costs the same however many there are."""

    def __init__(self) -> None:
        self.size = self.paused = self.snapshots = self._viewed = 0
        self.in_updates: Counter[str] = Counter()  # These flags of a request ask for more in updates.
        self._fields: Counter[int | str] = Counter()
        self._priorities: Counter[tuple[int, int]] = Counter()

    def count(self, subscription: Subscription, sign: int) -> None:
        """Add a subscription to the sums with a `sign` of 1, or take it out with -1."""
        request = subscription.request
        self.size += sign
        self.paused += sign * subscription.paused
        self.snapshots += sign * (not request.streaming)
        self._viewed += sign * (subscription.view is not None)
        _tally(self.in_updates, [flag for flag in _IN_UPDATES if getattr(request, flag)], sign)
        _tally(self._fields, subscription.view or (), sign)
        _tally(self._priorities, [request.priority or DEFAULT_PRIORITY], sign)

    def view(self, total: int) -> tuple[int | str, ...] | None:
        """The view that covers all of a stream's `total` subscriptions. One view cannot mix ids and names."""
        if self._viewed < total or len({isinstance(field, str) for field in self._fields}) > 1:
            return None
        return tuple(sorted(self._fields))

    def priority(self, total: int) -> tuple[int, int]:
        """The highest class, with the sum of its counts. Subscriptions without options have the default."""
        priorities = self._priorities + Counter({DEFAULT_PRIORITY: total - self.size})
        highest, _ = max(priorities)
        return highest, sum(count * times for (rank, count), times in priorities.items() if rank == highest)


def _tally(counter: Counter[T], keys: Iterable[T], sign: int) -> None:
    for key in keys:
        counter[key] += sign
        if not counter[key]:
            del counter[key]
