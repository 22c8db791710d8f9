"""NATS brokers on loopback, and a channel through one that moves in step with a test."""

import contextlib
import itertools
import os
import re
import select
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import pytest

import omm
from omm.channels.nats import HEARTBEAT, NatsChannel
from omm.server.publish import NatsPublisher
from tests.support.waiting import until

_prefixes = itertools.count()


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


class Node(contextlib.ExitStack):
    """`config` is in the broker's own language."""

    def __init__(self, config="", port=-1):
        super().__init__()
        program = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
        if program is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("nats-server is not installed")
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        (folder / "conf").write_text(f'host: 127.0.0.1\nport: {port}\nlog_file: "{folder}/log"\n{config}')
        self._log = folder / "log"
        self._log.touch()
        self.process = self.enter_context(subprocess.Popen([program, "-c", folder / "conf"]))
        self.callback(self.process.kill)
        self.wait_for("Server is ready")
        self.port = int(re.search(r"client connections on 127.0.0.1:(\d+)", self._log.read_text())[1])
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"nats://{self.address}"

    def wait_for(self, words, count=1):
        def has_said():
            assert self.process.poll() is None, self._log.read_text()
            return self._log.read_text().count(words) >= count

        until(has_said)

    def fresh_url(self):
        """With subjects of its own."""
        return f"{self.url}?prefix=t{next(_prefixes)}"


def cluster(stack, size=3):
    ports = free_ports(size)
    routes = ", ".join(f"nats://127.0.0.1:{port}" for port in ports)
    nodes = [
        stack.enter_context(Node(f"cluster {{ name: c, listen: 127.0.0.1:{port}, routes: [{routes}] }}"))
        for port in ports
    ]
    for node in nodes:
        node.wait_for("Route connection created", size - 1)
    return nodes


@pytest.fixture(scope="session")
def broker():
    with Node() as node:
        yield node


class Fenced:
    """A connection to the broker that hides the answers to its fences, and counts all other traffic."""

    def __init__(self, connection):
        self.connection, self.traffic, self.awaited = connection, 0, None
        self._numbers = itertools.count()

    def __getattr__(self, name):
        return getattr(self.connection, name)

    def fence(self, subject):
        self.awaited = f"{self.inbox}.fence{next(self._numbers)}"
        self.connection.publish(subject, b"", self.awaited)
        self.connection.flush()

    def publish(self, *message):
        self.traffic += 1
        self.connection.publish(*message)

    def take(self):
        while (arrival := self.connection.take()) and arrival.subject.startswith(f"{self.inbox}.fence"):
            self.awaited = None if arrival.subject == self.awaited else self.awaited
        self.traffic += arrival is not None
        return arrival


class SteppedGateway:
    """A gateway whose clock moves only by `beat`."""

    def __init__(self, stack, provider, url):
        self.now = 0.0
        self.publisher = NatsPublisher(url, clock=lambda: self.now)
        with mock.patch("omm.server.server.NatsPublisher", return_value=self.publisher):
            self.server = stack.enter_context(omm.Server(provider, nats=url))

    def beat(self):
        self.now += HEARTBEAT
        self.server.stats()


class InStep:
    """A consumer's connection whose poll returns only once the gateway has said all that it has to say.

    The fence is a request that names no item. The gateway refuses it in its turn, after all that came before.
    """

    def __init__(self, connection, pubsub, subjects, gateway, hear, now):
        self.connection, self.pubsub, self.subjects, self.gateway = connection, pubsub, subjects, gateway
        self.hear, self.now = hear, now

    def __getattr__(self, name):
        return getattr(self.connection, name)

    def send(self, message):
        if self.hear(message):
            self.connection.send(message)

    def deadline(self):
        return self.now

    def poll(self, now, read):
        self.now = now
        self.connection.poll(now, read)
        if self.ready and read:
            self.settle()
            if self.gateway.server.stats().nats.items > sum(self.facts()["gateways"].values()):
                for _ in range(2):  # The first beat probes the items, and the second lets go.
                    self.gateway.beat()
                    self.settle()

    def settle(self):
        """One quiet round is not enough: the answer to a request may follow that to the fence behind it."""
        quiet = 0
        while quiet < 2 and self.fault is None:
            before, broadcast = self.pubsub.traffic, self.gateway.publisher.broadcast
            if broadcast is None:
                self.gateway.beat()
            else:
                self.fence(broadcast)
                quiet = quiet + 1 if self.pubsub.traffic == before else 0

    def fence(self, broadcast):
        def step():
            select.select([self.reader()], [], [], 0.01)
            self.connection.poll(self.now, True)

        self.pubsub.fence(self.subjects.request("none.0.none.-", broadcast.id))
        until(
            lambda: (
                not self.pubsub.awaited or self.fault or self.gateway.publisher.broadcast is not broadcast
            ),
            step=step,
        )
        self.gateway.server.stats()


def open_in_step(stack, provider, node, hear):
    """A channel to a gateway of the provider. `hear` returns whether a message of the consumer is to go on."""
    url = node.fresh_url()
    stack.enter_context(mock.patch("omm.channels.nats.consumer.channel.GATHER_SECONDS", 0.002))
    stack.enter_context(mock.patch("omm.channels.nats.consumer.provider.DISCOVERY", 0))
    stack.enter_context(mock.patch("omm.server.publish.nats_broadcast.DESCRIPTION_GAP", 0))
    stack.enter_context(mock.patch("omm.server.publish.nats_broadcast.PROBE_BEATS", 1))
    gateway, channel, made = SteppedGateway(stack, provider, url), NatsChannel(f"{url}&silence=3600", {}), []
    connect, connect_broker = channel.connect, channel.broker.connect

    def fenced(*arguments):
        made.append(Fenced(connect_broker(*arguments)))
        return made[-1]

    def in_step(server, now, *rest):
        return InStep(connect(server, now, *rest), made[-1], channel.broker.subjects, gateway, hear, now)

    channel.connect, channel.broker.connect = in_step, fenced
    return channel
