"""A broker in memory, and gateways and a consumer on it that move only with a fake clock."""

import random
from collections import defaultdict, deque
from fnmatch import fnmatchcase

import omm
from omm.channels.nats import BrokerMessage, NatsChannel, Subjects
from omm.server.publish import Broadcast
from tests.support.sessions import opening_channels_with

SUBJECTS = Subjects("omm")
STEP = 0.05


class Port:
    """A stand-in for a `BrokerConnection`, which reaches all the others in `ports`."""

    max_payload = 100

    def __init__(self, ports):
        self.inbox, self.ports, self.subjects = f"_INBOX.{len(ports)}", ports, set()
        self.queues, self.loses = defaultdict(deque), lambda subject: False
        self.subscribe, self.unsubscribe = self.subjects.add, self.subjects.remove
        ports.append(self)

    def publish(self, subject, data, reply=""):
        assert len(data) <= self.max_payload
        heard = [(port, each) for port in self.ports for each in port.subjects if fnmatchcase(subject, each)]
        for port, pattern in heard:
            if not port.loses(subject):
                port.queues[pattern].append((subject, reply, data))
        if reply and not heard:
            self.queues[reply].append((reply, "", b""))

    def arrivals(self, chance):
        """Only the order within a subscription is kept, as by nats-py."""
        while waiting := sorted(name for name, each in self.queues.items() if each):
            yield self.queues[chance.choice(waiting)].popleft()


class FakeConnection(Port):
    """What a consumer needs of a `BrokerConnection`."""

    max_payload, ready, error = 10_000, True, None

    def __init__(self, site):
        super().__init__(site.ports)
        self.site = site

    @property
    def waiting(self):
        return sum(map(len, self.queues.values()))

    def take(self):
        return next((BrokerMessage(*each) for each in self.arrivals(self.site.chance)), None)

    def flush(self):
        if self.site.consumer is None:  # Time must pass by itself while the constructor waits.
            self.site.step()

    def close(self):
        self.ports.remove(self)


class Site:
    def __init__(self, stack):
        self.now, self.ports, self.chance, self.consumer = 0.0, [], random.Random(1), None
        self.stack, self.gateways = stack, {}

    def serve(self, provider):
        port = Port(self.ports)
        port.max_payload = FakeConnection.max_payload
        self.gateways[provider] = (
            Broadcast(provider.runtime.registry, port, SUBJECTS, 100, lambda *_: True),
            port,
        )
        return provider

    def stop(self, provider):
        self.gateways.pop(provider)[0].close()

    def connect(self, **options):
        channel = NatsChannel("nats://127.0.0.1:1", {}, clock=lambda: self.now)
        channel.broker.connect = lambda *_: FakeConnection(self)
        with opening_channels_with(lambda *_: channel):
            consumer = omm.Consumer("nats://127.0.0.1:1", clock=lambda: self.now, background=False, **options)
        self.consumer = self.stack.enter_context(consumer)
        return consumer

    def step(self):
        self.now += STEP
        for broadcast, port in self.gateways.values():
            for arrival in port.arrivals(self.chance):
                broadcast.receive(*arrival)
            broadcast.request_refreshes()
            broadcast.tick(self.now)

    def run(self, seconds=5):
        """The default is longer than the longest back-off, so all that is going to happen has."""
        for _ in range(round(seconds / STEP)):
            self.step()
            while self.consumer.dispatch(0):
                pass
