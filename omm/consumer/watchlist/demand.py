"""What the subscriptions of one stream ask for together."""

from collections import Counter

from omm.consumer.watchlist.subscription import Subscription

DEFAULT_PRIORITY = 1, 1
_IN_UPDATES = "key_in_updates", "conflation_in_updates"


def has_options(subscription: Subscription) -> bool:
    """Whether it wants anything but every update of every field, at the default priority."""
    request = subscription.request
    options = request.pause or request.priority or request.key_in_updates or request.conflation_in_updates
    return bool(options) or subscription.view is not None or not request.streaming


class Demand:
    """Sums over the subscriptions that have options, so that adding one costs the same however many there are."""

    __slots__ = ("_fields", "_in_updates", "_named", "_priorities", "_viewed", "paused", "size", "snapshots")

    def __init__(self) -> None:
        self.size = self.paused = self.snapshots = self._viewed = self._named = 0
        self._fields: Counter[int | str] = Counter()
        self._in_updates: Counter[str] = Counter()
        # For each priority class, this has the number of subscriptions and the sum of their counts.
        self._priorities: dict[int, list[int]] = {}

    def count(self, subscription: Subscription, sign: int) -> None:
        """Add a subscription to the sums with a `sign` of 1, or take it out with -1."""
        request, view = subscription.request, subscription.view
        self.size += sign
        self.paused += sign * subscription.paused
        self.snapshots += sign * (not request.streaming)
        for member in _IN_UPDATES:
            self._in_updates[member] += sign * getattr(request, member)
        if view is not None:
            self._viewed += sign
            self._named += sign * isinstance(next(iter(view)), str)
            for field in view:
                self._fields[field] += sign
                if not self._fields[field]:
                    del self._fields[field]
        rank, count = request.priority or DEFAULT_PRIORITY
        sums = self._priorities.setdefault(rank, [0, 0])
        sums[0] += sign
        sums[1] += sign * count
        if not sums[0]:
            del self._priorities[rank]

    def view(self, total: int) -> tuple[int | str, ...] | None:
        """The view that covers all of a stream's `total` subscriptions. One view cannot mix ids and names."""
        if self._viewed < total or 0 < self._named < total:
            return None
        return tuple(sorted(self._fields))

    def priority(self, total: int) -> tuple[int, int]:
        """The highest class, with the sum of its counts. Subscriptions without options have the default."""
        plain = total - self.size
        rank = max(*self._priorities, 1 if plain else 0)
        return rank, self._priorities.get(rank, (0, 0))[1] + (plain if rank == 1 else 0)

    def in_updates(self) -> list[str]:
        """The flags of a request that ask for more in updates, where any subscription has them set."""
        return [member for member in _IN_UPDATES if self._in_updates[member]]
