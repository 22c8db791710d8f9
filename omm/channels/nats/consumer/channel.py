"""The channel of a `nats://` source."""

import socket
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from enum import Enum, auto

from omm.channels.address import Address, format_address
from omm.channels.channel import Connection, Dictionaries, Fault, Remote, StandardOf
from omm.channels.nats.broker import Broker
from omm.channels.nats.connection import Credentials
from omm.channels.nats.consumer.item import History
from omm.channels.nats.consumer.provider import GatewayProvider
from omm.channels.nats.consumer.router import Router
from omm.channels.nats.frames import HEARTBEAT
from omm.channels.nats.pubsub import BrokerMessage, Denied, OverLimit
from omm.channels.nats.subjects import key_of
from omm.channels.waiting import Wakeup
from omm.domains import SetDefinitions
from omm.domains.login import credentials
from omm.errors import UsageError
from omm.lifecycle import next_state
from omm.model import Domain, Generic, Message, Request, replaced
from omm.timers import Timers

# The seconds to wait for a first gateway, then for the others to answer too, and for all their dictionaries.
SEARCH_SECONDS, GATHER_SECONDS, LOAD_SECONDS = 2.0, 0.05, 10.0
_ARRIVALS_A_POLL = 500


class Stage(Enum):
    CONNECTING = auto()
    SEARCHING = auto()
    GATHERING = auto()
    READY = auto()


class StageEvent(Enum):
    CONNECT = auto()
    HEAR_GATEWAY = auto()
    LOAD_DICTIONARIES = auto()


TRANSITIONS: dict[Stage, dict[StageEvent, Stage]] = {
    Stage.CONNECTING: {StageEvent.CONNECT: Stage.SEARCHING},
    Stage.SEARCHING: {StageEvent.HEAR_GATEWAY: Stage.GATHERING},
    Stage.GATHERING: {StageEvent.LOAD_DICTIONARIES: Stage.READY},
    Stage.READY: {},
}


class NatsChannel(Remote):
    """Gateways are timed by `clock`, and not by the consumer's, because their heartbeats come in real time.

    Attributes:
        was_ready: Some connection has found a gateway. After that, each waits for one as long as it takes.
    """

    def __init__(
        self, url: str, keywords: Mapping[str, object], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.broker = broker = Broker(url, keywords)
        self.clock = clock
        self.servers = [format_address(each) for each in broker.addresses]
        given = broker.credentials._asdict() | {
            "request_timeout": broker.request_timeout,
            "max_retry_delay": 2.0,
        }
        self.keywords = {name: value for name, value in given.items() if value is not None}
        self.history = History()
        self.counts = Counter(messages_in=0, bytes_in=0)
        self.was_ready = False

    def connect(self, server: int, now: float, login: Request, own_dictionaries: Dictionaries) -> Connection:
        return NatsConnection(self, self.broker.addresses[server], now, login, own_dictionaries)

    def check(self, message: Message) -> None:
        self.broker.transport.check_login(message, self.broker.addresses)
        if isinstance(message, Generic):
            raise UsageError("a broker carries no generic messages to a source")
        if isinstance(message, Request) and message.domain > Domain.DICTIONARY:
            # Making the key raises if a name is too long, or the rest cannot be encoded.
            key_of(
                replaced(message, name=message.name or "?", service=message.service or "?"), usual_qos=False
            )

    def counters(self) -> dict[str, int]:
        return dict(self.counts)


class NatsConnection:
    """A `Connection` to one node of the broker, with a `GatewayProvider` in place of a server."""

    unsent = 0

    def __init__(
        self,
        channel: NatsChannel,
        address: Address,
        now: float,
        login: Request,
        own_dictionaries: Dictionaries,
    ) -> None:
        broker = channel.broker
        self._channel = channel
        self._own_dictionaries = own_dictionaries
        self._now = now
        self._reading = True
        self._inbox: deque[Message] = deque()
        self._timers = Timers(True)
        self._stage = Stage.CONNECTING
        self._stage_began = self._polled_at = self._timers.now = channel.clock()
        self._wakeup = Wakeup()
        self._pubsub = broker.connect(address, self._wakeup.wake, Credentials(*credentials(login)))
        self._router = Router(self._pubsub, broker.subjects, self._timers)
        self._provider: GatewayProvider | None = None

    @property
    def ready(self) -> bool:
        return self._stage is Stage.READY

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
        if self._provider is not None:
            self._timers.now = self._channel.clock()
            self._provider.send(message)

    def flush(self, now: float) -> None:
        self._now = now
        if self._provider is not None:
            self._timers.now = self._channel.clock()
            self._router.send_requests()
            self._pubsub.flush()

    def poll(self, now: float, read: bool) -> None:
        self._wakeup.clear()
        channel = self._channel
        self._timers.now = polled_at = channel.clock()
        if self._stage is Stage.CONNECTING and self._pubsub.ready:
            self._move(StageEvent.CONNECT)
            self._provider = GatewayProvider(
                self._router,
                channel.broker.silence,
                channel.history,
                self._own_dictionaries,
                self._inbox.append,
            )
        if (provider := self._provider) is not None:
            if not self._reading:
                provider.monitor.restart_silence()
            elif (pause := polled_at - self._polled_at) > 2 * HEARTBEAT:
                provider.monitor.allow_for(pause)
            if read:
                self._read(provider)
                self._timers.fire()
            if not self.ready:
                self._look_for_gateways(provider)
        self._reading, self._polled_at = read, polled_at
        self.flush(now)

    def take(self) -> Message | None:
        return self._inbox.popleft() if self._inbox else None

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
        gateways = {} if self._provider is None else self._provider.monitor.gateways
        return {"gateways": {name: len(each.streams) for name, each in gateways.items()}}

    def close(self) -> None:
        self._pubsub.close()
        self._inbox.clear()
        self._provider = None
        self._wakeup.close()

    def _move(self, event: StageEvent) -> None:
        self._stage, self._stage_began = next_state(TRANSITIONS, self._stage, event), self._timers.now

    def _read(self, provider: GatewayProvider) -> None:
        counts = self._channel.counts
        for _ in range(_ARRIVALS_A_POLL):
            if (arrival := self._pubsub.take()) is None:
                break
            if isinstance(arrival, BrokerMessage):
                counts["messages_in"] += 1
                counts["bytes_in"] += len(arrival.data)
                provider.receive(arrival.subject, arrival.data)
            else:
                self._on_refusal(arrival)

    def _on_refusal(self, refusal: Denied | OverLimit) -> None:
        """The connection is of no use without its inbox or the heartbeats. Any other subject costs one item."""
        subject = refusal.subject
        if isinstance(refusal, OverLimit):
            if subject.endswith(".*"):
                self._pubsub.fail(
                    "the broker's max_subscriptions leaves no room for a consumer, which needs 2 and its items"
                )
            else:
                self._router.on_over_limit(subject)
        elif subject.startswith("_inbox.") or subject.endswith(".beat.*") or not self.ready:
            self._pubsub.fail(f"the broker does not permit the subject {subject}")
        else:
            self._router.on_denied(subject)

    def _look_for_gateways(self, provider: GatewayProvider) -> None:
        loaded = [each.dictionaries is not None for each in provider.monitor.gateways.values()]
        if self._stage is Stage.SEARCHING and loaded:
            self._move(StageEvent.HEAR_GATEWAY)
        waited = self._timers.now - self._stage_began
        longest = SEARCH_SECONDS if self._stage is Stage.SEARCHING else LOAD_SECONDS
        if any(loaded) and waited >= (GATHER_SECONDS if all(loaded) else longest):
            self._move(StageEvent.LOAD_DICTIONARIES)
            self._channel.was_ready = True
        elif waited >= longest and not self._channel.was_ready:
            self._pubsub.fail(f"no gateway answers under the prefix {self._channel.broker.subjects.prefix!r}")
