"""The channel of a `nats://` source."""

import socket
import time
from collections import deque
from collections.abc import Callable, Mapping

from omm.channels.address import Address
from omm.channels.channel import Connection, Dictionaries, Fault, Remote, StandardOf
from omm.channels.nats.broker import Broker, Credentials
from omm.channels.nats.connection import BrokerMessage, Denied, OverLimit
from omm.channels.nats.consumer.item import History
from omm.channels.nats.consumer.provider import GatewayProvider
from omm.channels.nats.consumer.router import Router
from omm.channels.nats.frames import HEARTBEAT
from omm.channels.nats.subjects import key_of
from omm.channels.waiting import Wakeup
from omm.domains import SetDefinitions
from omm.domains.login import credentials
from omm.errors import UsageError
from omm.model import Domain, Generic, Message, Request, Update, replaced
from omm.timers import Timers

# The seconds to wait for a first gateway, then for the others to answer too, and for all their dictionaries.
SEARCH_SECONDS, GATHER_SECONDS, LOAD_SECONDS = 2.0, 0.05, 10.0
_ARRIVALS_A_POLL = 500
_NO_ROOM = "the broker's max_subscriptions leaves no room for a consumer, which needs 2 and its items"


class NatsChannel(Remote):
    """Gateways are timed by `clock`, and not by the consumer's, because their heartbeats come in real time.

    Attributes:
        was_ready: Some connection has found a gateway. After that, each waits for one as long as it takes.
    """

    def __init__(
        self, url: str, keywords: Mapping[str, object], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.broker = broker = Broker(url, keywords)
        delays = {"request_timeout": broker.request_timeout, "max_retry_delay": 2.0}
        super().__init__(broker.addresses, broker.credentials._asdict() | delays)
        self.clock = clock
        self.history = History()
        self.was_ready = False

    def connect(self, server: int, now: float, login: Request, own_dictionaries: Dictionaries) -> Connection:
        return NatsConnection(self, self.addresses[server], now, login, own_dictionaries)

    def check(self, message: Message) -> None:
        self.broker.transport.check_login(message, self.addresses)
        if isinstance(message, Generic):
            raise UsageError("a broker carries no generic messages to a source")
        if isinstance(message, Request) and message.domain > Domain.DICTIONARY:
            # Making the key raises if a name is too long, or the rest cannot be encoded.
            named = replaced(message, name=message.name or "?", service=message.service or "?")
            key_of(named, usual_qos=False)


class NatsConnection:
    """A `Connection` to one node of the broker, with a `GatewayProvider` in place of a server."""

    unsent = 0

    def __init__(
        self, channel: NatsChannel, address: Address, now: float, login: Request, own: Dictionaries
    ) -> None:
        broker = channel.broker
        self.ready = False
        self._channel = channel
        self._now = now
        self._reading = True
        self._inbox: deque[Message] = deque()
        self._timers = Timers(True)
        self._connected_at: float | None = None
        self._polled_at = self._timers.now = channel.clock()
        self._wakeup = Wakeup()
        self._pubsub = broker.connect(address, self._wakeup.wake, Credentials(*credentials(login)))
        self._router = router = Router(self._pubsub, broker.subjects, self._timers)
        self._provider = GatewayProvider(router, broker.silence, channel.history, own, self._inbox.append)
        self._monitor = self._provider.monitor

    @property
    def fault(self) -> Fault | None:
        if (error := self._pubsub.error) is None:
            return None
        return Fault(error, cut=self.ready, refused="authorization violation" in error.lower())

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None:
        """Each gateway's messages are decoded by that gateway's dictionaries instead."""

    def send(self, message: Message) -> None:
        self._timers.now = self._channel.clock()
        self._provider.send(message)

    def flush(self, now: float) -> None:
        self._now, self._timers.now = now, self._channel.clock()
        self._router.send_requests()
        self._pubsub.flush()

    def poll(self, now: float, read: bool) -> None:
        self._wakeup.clear()
        self._timers.now = polled_at = self._channel.clock()
        if not self._reading:
            self._monitor.restart_silence()
        elif (pause := polled_at - self._polled_at) > 2 * HEARTBEAT:
            self._monitor.allow_for(pause)
        if read:
            self._read()
            self._timers.fire()
        if self._pubsub.ready and not self.ready:
            self._look_for_gateways(polled_at)
        self._reading, self._polled_at = read, polled_at
        self.flush(now)

    def take(self) -> Message | None:
        return self._inbox.popleft() if self._inbox else None

    def take_updates(self, limit: int) -> list[Update]:
        return []

    def reader(self) -> socket.socket:
        return self._wakeup.reader

    def deadline(self) -> float:
        if self._pubsub.error or (self._reading and (self._inbox or self._pubsub.waiting)):
            return self._now
        if not self.ready:
            return self._now + GATHER_SECONDS
        due = self._timers.due() if self._reading else None
        return self._now + (HEARTBEAT if due is None else max(0.0, due - self._channel.clock()))

    def facts(self) -> dict[str, object]:
        return {"gateways": {name: len(each.streams) for name, each in self._monitor.gateways.items()}}

    def close(self) -> None:
        self._pubsub.close()
        self._inbox.clear()
        self._wakeup.close()

    def _read(self) -> None:
        counts = self._channel.counts
        for _ in range(_ARRIVALS_A_POLL):
            if (arrival := self._pubsub.take()) is None:
                break
            if isinstance(arrival, BrokerMessage):
                counts["messages_in"] += 1
                counts["bytes_in"] += len(arrival.data)
                self._provider.receive(arrival.subject, arrival.data)
            else:
                self._on_refusal(arrival)

    def _on_refusal(self, refusal: Denied | OverLimit) -> None:
        """The connection is of no use without its inbox or the heartbeats. Any other subject costs one item."""
        subject = refusal.subject
        if isinstance(refusal, OverLimit):
            if subject.endswith(".*"):
                self._pubsub.fail(_NO_ROOM)
            else:
                self._router.on_over_limit(subject)
        elif subject.startswith("_inbox.") or subject.endswith(".beat.*") or not self.ready:
            self._pubsub.fail(f"the broker does not permit the subject {subject}")
        else:
            self._router.on_denied(subject)

    def _look_for_gateways(self, now: float) -> None:
        """Become ready once the gateways have answered and their dictionaries are loaded, or give up."""
        channel, heard_at = self._channel, self._monitor.first_heard_at
        if self._connected_at is None:
            self._connected_at = now
        give_up_at = self._connected_at + SEARCH_SECONDS if heard_at is None else heard_at + LOAD_SECONDS
        loaded = [each.dictionaries is not None for each in self._monitor.gateways.values()]
        if heard_at is not None and any(loaded):
            self.ready = now >= (heard_at + GATHER_SECONDS if all(loaded) else give_up_at)
            channel.was_ready |= self.ready
        elif now >= give_up_at and not channel.was_ready:
            self._pubsub.fail(f"no gateway answers under the prefix {channel.broker.subjects.prefix!r}")
