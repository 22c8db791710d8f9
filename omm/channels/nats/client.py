"""The channel of a `nats://` source. Gateways are timed by the real clock, whatever the consumer's is."""

import contextlib
import socket
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sized
from typing import Any

from omm.channels.channel import Fault, Remote
from omm.channels.nats.frames import BEAT
from omm.channels.nats.mirror import Memory, Mirror
from omm.channels.nats.pipe import DENIED, EXCESS, Pipe
from omm.channels.nats.source import Broker
from omm.channels.nats.subjects import key_of
from omm.channels.tcp.address import Address, spell
from omm.dictionary import Dictionary
from omm.domains import login
from omm.domains.set_definitions import SetDefinitions
from omm.errors import UsageError
from omm.model.messages import Domain, Generic, Message, Request, Update, replaced

GATHERING = 0.05  # seconds after the first gateway is heard in which others answer too
_SEARCH = 2.0  # seconds for a first gateway to be heard
_READ = 500  # messages in one pump


class NatsConnection:
    unsent = 0
    standard_of: Callable[[int | None], Dictionary | None] | None = None

    def __init__(self, address: Address, now: float, channel: "NatsChannel") -> None:
        self.ready = False
        self._channel = channel
        self._now = now
        self._reading = True
        self._pumped = time.monotonic()
        self._outbox: deque[Message] = deque()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._mirror: Mirror | None = None
        self._ready_at: float | None = None
        self._give_up_at = 0.0
        self.pipe = Pipe(address, channel.broker.connecting(*login.credentials(channel.login())), self._ring)

    def _ring(self) -> None:
        with contextlib.suppress(OSError):
            self._ringer.send(b"!")

    @property
    def fault(self) -> Fault | None:
        error = self.pipe.error
        return None if error is None else Fault(error, self.ready, "authorization violation" in error.lower())

    @property
    def waiting(self) -> int:
        return len(self._outbox)

    def use(
        self,
        dictionaries: Mapping[int, Dictionary],
        sets: Mapping[str, SetDefinitions],
        standard_of: Any = None,
    ) -> None:
        """Each gateway's messages are decoded by that gateway's dictionaries."""

    def send(self, message: Message) -> None:
        if self._mirror is not None:
            self._mirror.exchange.timers.now = time.monotonic()
            self._mirror.send(message)

    def flush(self, now: float) -> None:
        self._now = now
        if self._mirror is not None:
            self._mirror.exchange.timers.now = time.monotonic()
            self._mirror.exchange.send()
        self.pipe.flush()

    def poll(self, now: float, read: bool) -> None:
        self.pump(now, read)

    def pump(self, now: float, read: bool) -> None:
        with contextlib.suppress(OSError):
            self._bell.recv(4096)
        channel, pipe, real = self._channel, self.pipe, time.monotonic()
        if self._mirror is None and pipe.ready:
            self._mirror = Mirror(
                pipe, channel.broker.subjects, channel.silence, channel.memory, self._outbox.append, real
            )
            self._mirror.use(channel.own_dictionaries)
            self._give_up_at = real + _SEARCH
        if (mirror := self._mirror) is not None:
            mirror.exchange.timers.now = real
            if not self._reading:
                mirror.roster.excuse()
            elif real - self._pumped > 2 * BEAT:
                mirror.roster.allow_for(real - self._pumped)
            if read:
                self._read(mirror)
            if not self.ready:
                self._gather(mirror, real)
        self._reading, self._pumped = read, real
        self.flush(now)

    def _read(self, mirror: Mirror) -> None:
        pipe, counts = self.pipe, self._channel.counts
        for _ in range(_READ):
            if (arrival := pipe.take()) is None:
                break
            subject, _, data = arrival
            counts["messages_in"] += 1
            counts["bytes_in"] += len(data)
            if subject not in (DENIED, EXCESS):
                mirror.receive(subject, data)
            elif subject == EXCESS and data.endswith(b".*"):
                pipe.fail(
                    "the broker's max_subscriptions leaves no room for a consumer, which needs 2 and its items"
                )
            elif subject == EXCESS:
                mirror.exchange.refuse_excess(data.decode())
            elif data.startswith(b"_inbox.") or data.endswith(b".beat.*") or not self.ready:
                pipe.fail(f"the broker does not permit the subject {data.decode()}")
            else:
                mirror.exchange.deny(data.decode())
        mirror.exchange.timers.fire()

    def _gather(self, mirror: Mirror, real: float) -> None:
        """Once a gateway has been heard, the consumer waits for gateways for as long as it takes."""
        gateways, channel = mirror.roster.gateways.values(), self._channel
        if self._ready_at is None and gateways:
            self._ready_at, self._give_up_at = real + GATHERING, real + 5 * _SEARCH
        loaded = [each for each in gateways if each.dictionaries is not None]
        if loaded and real >= (self._ready_at or 0 if len(loaded) == len(gateways) else self._give_up_at):
            self.ready = channel.started = True
        elif real >= self._give_up_at and not channel.started:
            self.pipe.fail(f"no gateway answers under the prefix {channel.broker.subjects.prefix!r}")

    def take(self) -> Message | None:
        return self._outbox.popleft() if self._outbox else None

    def take_past(self, offer: Callable[[Update], bool], queue: Sized, limit: int) -> Message | None:
        outbox = self._outbox
        while outbox and len(queue) < limit:
            message = outbox.popleft()
            if type(message) is not Update or not offer(message):
                return message
        return None

    def reader(self) -> socket.socket:
        return self._bell

    def deadline(self) -> float:
        if self.pipe.error or (self._reading and (self._outbox or self.pipe.waiting)):
            return self._now
        due = self._mirror.exchange.timers.due() if self._mirror and self.ready and self._reading else None
        wait = BEAT if self.ready else GATHERING
        return self._now + (wait if due is None else max(0.0, due - time.monotonic()))

    def facts(self) -> dict[str, Any]:
        gateways = {} if self._mirror is None else self._mirror.roster.gateways
        return {"gateways": {name: len(each.taps) for name, each in gateways.items()}}

    def close(self) -> None:
        self.pipe.close()
        self._outbox.clear()
        self._mirror = None
        self._bell.close()
        self._ringer.close()


class NatsChannel(Remote):
    warm_standby = False

    def __init__(self, url: str, keywords: Mapping[str, Any]) -> None:
        self.broker = broker = Broker(url, keywords)
        self.silence = broker.silence
        own = {"request_timeout": broker.request_timeout}
        self.keywords = {name: value for name, value in (broker.keywords | own).items() if value is not None}
        self.keywords["max_retry_delay"] = 2.0
        self.servers = [spell(each) for each in broker.addresses]
        self.own_dictionaries = {}
        self.memory = Memory()
        self.counts = Counter(messages_in=0, bytes_in=0)
        self.started = False

    def connect(
        self, server: int, now: float, login: Any = None, own_dictionaries: Any = None
    ) -> NatsConnection:
        if login is not None:
            self.login, self.own_dictionaries = lambda: login, own_dictionaries
        return NatsConnection(self.broker.addresses[server], now, self)

    def check(self, message: Message) -> None:
        self.broker.transport.check_login(message, self.broker.addresses)
        if isinstance(message, Generic):
            raise UsageError("a broker carries no generic messages to a source")
        if isinstance(message, Request) and message.domain > Domain.DICTIONARY:
            key_of(replaced(message, name=message.name or "?", service=message.service or "?"), False)

    def counters(self) -> dict[str, int]:
        return dict(self.counts)
