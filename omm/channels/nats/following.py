"""What the two ways to serve a stream from gateways have in common."""

import zlib
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from omm.channels.nats.exchange import Exchange
from omm.channels.nats.roster import Gateway
from omm.channels.nats.subjects import ItemKey
from omm.model.state import State, suspect
from omm.provider import Stream

RETRY = 0.5  # seconds, doubling
MAX_RETRY = 4.0
GRACE = 30.0  # seconds after the loss of a gateway in which an item that the others lack may still be its own
NO_GATEWAY = suspect("No gateway has the item now")


class Scope(NamedTuple):
    """One service's gateways, as a stream sees them."""

    exchange: Exchange
    gateways: Callable[[], Collection[Gateway]]
    served: set[str]  # the open items that a gateway has had, on this connection or an earlier one
    # What each open list has from each gateway, likewise.
    lists: dict[str, Callable[[], list[dict[Any, Any]]]]
    lost_at: Callable[[], float]  # when a gateway of the service was last lost
    settled_at: float  # when every gateway that is alive will have been heard


class Following:
    def __init__(self, stream: Stream, key: ItemKey, scope: Scope) -> None:
        self._stream = stream
        self._key = key
        self._scope = scope
        self._timers = scope.exchange.timers
        self._told: State | None = None
        self._failures = 0

    def refresh(self) -> None:
        raise NotImplementedError

    def review(self) -> None:
        """The gateways have changed, or it is time to try them again."""
        raise NotImplementedError

    def close(self) -> None:
        self._timers.cancel(self)
        self._scope.served.discard(self._key.path)

    def _ranked(self) -> list[Gateway]:
        """The same for every consumer, so that one gateway publishes the item. Items spread over the gateways."""
        path = self._key.path.encode()

        def rank(gateway: Gateway) -> tuple[bool, int]:
            service = gateway.services[self._stream.request.service or ""]
            return not service.up, zlib.crc32(gateway.id.encode() + path) * 2654435761 % 2**32

        return sorted(self._scope.gateways(), key=rank)

    def _retry_later(self) -> None:
        self._timers.set(self, min(RETRY * 2 ** min(self._failures, 10), MAX_RETRY), self.review)
        self._failures += 1

    def _doubt(self, why: State) -> None:
        state = suspect(why.text, why.code)
        if state != self._told:
            self._told = state
            self._stream.status(state)

    def _refuse(self, refusal: State) -> None:
        """All have said no. If one had the item before, that one may be down, and come back."""
        wait = self._scope.settled_at - self._timers.now
        if wait > 0:
            self._timers.set(self, wait, self.review)
        elif self._key.path in self._scope.served or self._timers.now < self._scope.lost_at() + GRACE:
            self._doubt(NO_GATEWAY)
            self._retry_later()
        else:
            self._stream.status(refusal, exactly=True)
