"""NATS brokers on loopback, and a channel through one that moves in step with a test."""

import asyncio
import contextlib
import itertools
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import pytest

import omm
from omm.channels.nats import client, mirror

PATIENCE = 20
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
        give_up = time.monotonic() + PATIENCE
        while self._log.read_text().count(words) < count:
            assert self.process.poll() is None, self._log.read_text()
            assert time.monotonic() < give_up, self._log.read_text()
            time.sleep(0.005)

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


def _drain(pipe):
    """Return once the broker has had all that was flushed, and the pipe has all that the broker had for it."""

    async def round_trip():
        # The ping of nats-py's flush goes ahead of whatever is still in that library's own buffer.
        while pipe._batches or pipe._work.is_set() or pipe.unsent or pipe._client._pending:
            await asyncio.sleep(0)
        await pipe._client.flush()
        for _ in range(3):
            await asyncio.sleep(0)

    asyncio.run_coroutine_threadsafe(round_trip(), pipe._loop).result(PATIENCE)


def open_in_step(stack, provider, node, hear):
    """A pump returns only once the gateway has said all that it has to say, and let go of what nobody follows.

    `hear` is given the consumer's messages, and returns whether they are to go on.
    """
    url = node.fresh_url()
    stack.enter_context(mock.patch.object(client, "GATHERING", 0.002))
    stack.enter_context(mock.patch.object(mirror, "SETTLING", 0))
    stack.enter_context(mock.patch("omm.server.publish.broadcast._GREETING", 0))

    stack.enter_context(mock.patch("omm.server.publish.broadcast.PROBE_BEATS", 1))
    server = stack.enter_context(omm.Server(provider, nats=url))

    class InStep(client.NatsConnection):
        def send(self, message):
            if hear(message):
                super().send(message)

        def pump(self, now, read):
            super().pump(now, read)
            if self.ready and read:
                self.settle(now)
                if server._loop.call(self.is_behind, PATIENCE):
                    for _ in range(2):  # one to probe, and one to let go
                        server._loop.call(self.beat, PATIENCE)
                        self.settle(now)

        def is_behind(self, loop):
            return loop.bridge.broadcast and len(loop.bridge.broadcast.items) > sum(
                self.facts()["gateways"].values()
            )

        def beat(self, loop):
            loop.bridge.broadcast._after_beat()
            loop.bridge.flush()

        def settle(self, now):
            """One quiet round is not enough: a request may be taken only as that round ends."""
            quiet = 0
            while self.fault is None:
                _drain(self.pipe)
                if (theirs := server._loop.bridge.pipe) is None or not theirs.ready:
                    continue
                _drain(theirs)
                server._idle()
                _drain(theirs)
                _drain(self.pipe)
                quiet = 0 if theirs.waiting or self.pipe.waiting else quiet + 1
                if quiet == 2:
                    break
                super().pump(now, True)

        def deadline(self):
            return self._now

    channel = client.NatsChannel(f"{url}&silence=60", {})
    channel.connect = lambda number, now: InStep(channel.broker.addresses[number], now, channel)
    return channel
