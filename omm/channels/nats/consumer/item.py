"""What the two ways to serve an item share: its service's gateways, the retries, and its reported state."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable

import attrs

from omm.channels.channel import Dictionaries
from omm.channels.nats.consumer.gateway_stream import GatewayStream
from omm.channels.nats.consumer.gateways import Gateway
from omm.channels.nats.consumer.router import Router
from omm.channels.nats.subjects import ItemKey
from omm.channels.reconnector import BackOff
from omm.model import MapKey, Message, Payload
from omm.primitives import State, suspect
from omm.provider import Stream

BACK_OFF = BackOff(first=0.5, longest=4.0)
# For so many seconds after a gateway is lost, an item that the others lack may still be one of its own.
GRACE = 30.0
NO_GATEWAY = suspect("No gateway has the item now")

Entries = dict[MapKey, Payload]


@attrs.define
class History:
    """What outlives a connection to the broker. Items are known by the path of their key.

    Attributes:
        served: The open items that some gateway has had.
        lists: For each open list, a function that gives the entries that it has from each gateway.
        dictionaries: The gateways' dictionaries, by their digest.
        service_ids: The id that the consumer was given for each service.
    """

    served: set[str] = attrs.Factory(set)
    lists: dict[str, Callable[[], list[Entries]]] = attrs.Factory(dict)
    dictionaries: dict[str, Dictionaries] = attrs.Factory(dict)
    service_ids: dict[str, int] = attrs.Factory(dict)


@attrs.define
class Offer:
    """The gateways that offer one service.

    Attributes:
        discovered_at: When every gateway that is alive will have been heard.
        lost_at: When one of the service's gateways was last lost.
    """

    router: Router
    history: History
    discovered_at: float
    gateways: list[Gateway] = attrs.Factory(list)
    lost_at: float = -math.inf


class Item(ABC):
    """One stream that the consumer has open, and the gateways that could serve it.

    Attributes:
        reported: The state that the consumer was last given, or None before the first.
        retries: How many retries there have been since the item was last Ok.
    """

    def __init__(self, stream: Stream, key: ItemKey, has_usual_qos: bool, offer: Offer) -> None:
        self.stream, self.key = stream, key
        self.service = stream.request.service or ""
        self.history, self.timers = offer.history, offer.router.timers
        self.reported: State | None = None
        self.retries = 0
        self.closed = False
        self._has_usual_qos = has_usual_qos
        self._offer = offer

    @abstractmethod
    def refresh(self) -> None:
        """The consumer has asked for a refresh."""

    @abstractmethod
    def try_gateways(self) -> None:
        """A gateway has come, or it is time to try again."""

    @abstractmethod
    def on_message(self, source: GatewayStream, message: Message) -> None: ...

    @abstractmethod
    def on_lost(self, source: GatewayStream, why: State) -> None: ...

    @property
    def undiscovered_for(self) -> float:
        """The seconds for which a gateway that is alive may still be unheard. It may be negative."""
        return self._offer.discovered_at - self.timers.now

    def gateways(self) -> list[Gateway]:
        """The usable gateways that give the stream's QoS, with the preferred one first.

        The order is the same for every consumer, so that only one gateway publishes the item. It differs from
        item to item, so that the items spread over the gateways.
        """

        def rank(gateway: Gateway) -> tuple[bool, int]:
            spread = zlib.crc32((gateway.id + self.key.path).encode()) * 2654435761 % 2**32
            return not gateway.services[self.service].up, spread

        return sorted(filter(self._can_serve, self._offer.gateways), key=rank)

    def open(self, gateway: Gateway) -> GatewayStream:
        return GatewayStream(
            gateway, self._offer.router, self.service, self.key, self.on_message, self.on_lost
        )

    def retry_in(self, seconds: float) -> None:
        """This takes the place of any retry that is planned."""
        if not self.closed:
            self.timers.set(self, seconds, self.try_gateways)

    def retry_later(self) -> None:
        self.retries += 1
        self.retry_in(BACK_OFF(self.retries))

    def report(self, state: State) -> None:
        """Send a status, unless the consumer has this state already."""
        if state != self.reported:
            self.reported = state
            self.stream.status(state)

    def refuse(self, refusal: State) -> None:
        """Every gateway has refused the item. It is closed, unless a gateway that has it may yet appear."""
        if self.undiscovered_for > 0:
            self.retry_in(self.undiscovered_for)
        elif self.key.path in self.history.served or self.timers.now < self._offer.lost_at + GRACE:
            self.report(NO_GATEWAY)
            self.retry_later()
        else:
            self.stream.status(refusal, exactly=True)

    def close(self) -> None:
        self.closed = True
        self.timers.cancel(self)
        self.history.served.discard(self.key.path)

    def _can_serve(self, gateway: Gateway) -> bool:
        service = gateway.services.get(self.service)
        if service is None or gateway.dictionaries is None:
            return False
        # A key leaves out the usual QoS, so then that must be the gateway's first too.
        return self.stream.qos in (service.qos[:1] if self._has_usual_qos else service.qos)
