"""RSSL or WebSocket on loopback, in step with a test: a poll returns once the server has said all it has to say.

After its own messages, the client sends a fence and reads up to the answer. TCP keeps order, so nothing is
then under way in either direction. The consumer sees neither the fence nor the answer.
"""

import contextlib
import select
import socket
import struct
import time
from unittest import mock

import attrs

import omm
from omm.channels import open_channel
from omm.channels.rssl import Link, LinkOptions
from omm.channels.tcp import TcpChannel
from omm.channels.websocket import ServerFrames, WebSocketLink
from omm.codecs import json
from omm.codecs.rwf import Decoder, encode, stream_id_of

FENCE_ID = 2**31 - 1
FENCE = omm.Request(domain="Source", stream_id=FENCE_ID, streaming=False, filter=0)
PATIENCE = 20


class Rssl:
    scheme = "rssl"
    encode, stream_id_of = staticmethod(encode), staticmethod(stream_id_of)
    decode = Decoder({1: omm.Dictionary.builtin()}).decode

    @staticmethod
    def accept(sock, now, options):
        return Link.accept(sock, now, options)


class WebSocket:
    scheme = "ws"
    encode = staticmethod(json.encode)

    @staticmethod
    def stream_id_of(data):
        return json.parse(data).get("ID")

    @staticmethod
    def decode(data):
        return json.Reader(print).message(json.parse(data))

    @staticmethod
    def accept(sock, now, options):
        return WebSocketLink(ServerFrames(lambda _: None, 1 << 20), options, now).adopt(sock)


WIRES = {"rssl": Rssl, "ws": WebSocket}


class Relay:
    """A server on the test's own thread, with a channel from `open_channel` behind each connection.

    Unlike `omm.Server`, it passes on whatever that channel says, bytes included. `heard` has the client's
    messages. The connection is reset at the first message in either direction for which `cut_at` is true.
    """

    def __init__(self, open_channel, provider=None, wire="rssl", **link_options):
        self.wire = WIRES[wire]
        self.heard, self.accepted, self.pairs = [], 0, {}
        self.cut_at, self.cut_handshakes, self.mute, self.now = lambda message: False, 0, False, 0.0
        self._open_channel, self._provider = open_channel, provider
        self._options = LinkOptions(**link_options)
        self.port, self._listener = 0, None
        self.start()

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    @property
    def listening(self):
        return self._listener is not None

    def start(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]

    def close(self):
        """As if it had been killed. `start` brings it back on the same port."""
        self.cut()
        if self._listener is not None:
            self._listener.close()
            self._listener = None

    def cut(self):
        for link in list(self.pairs):
            self._end(link, reset=True)

    def say(self, *messages):
        for link in self.pairs:
            for message in messages:
                link.send(message if isinstance(message, bytes) else self.wire.encode(message))
            link.flush(self.now)

    def step(self):
        with contextlib.suppress(BlockingIOError):
            while self._listener is not None:
                link = self.wire.accept(self._listener.accept()[0], self.now, self._options)
                self.accepted += 1
                self.pairs[link] = self._open_channel()
                if self.cut_handshakes:
                    self.cut_handshakes -= 1
                    self.close()
        for link, channel in list(self.pairs.items()):
            if not self._serve(link, channel) or link.closed:
                self._end(link, reset=not link.closed)

    def _serve(self, link, channel):
        for data in link.poll(self.now):
            if self.wire.stream_id_of(data) == FENCE_ID:
                if not self._answer(link, channel):
                    return False
                link.send(data)
                continue
            message = self._named(self.wire.decode(data))
            self.heard.append(message)
            if self.cut_at(message):
                return False
            channel.send(message)
        return not link.ready or self._answer(link, channel)

    def _answer(self, link, channel):
        for message in channel.poll():
            if self.cut_at(message):
                link.flush(self.now)
                return False
            link.send(message if isinstance(message, bytes) else self.wire.encode(self._numbered(message)))
        link.flush(self.now)
        return True

    def _services(self):
        return (
            [each.service for each in self._provider.runtime.registry.catalogs.values()]
            if self._provider
            else []
        )

    def _named(self, message):
        if message.domain != omm.Domain.SOURCE and message.service is None:
            message.service = next(
                (each.name for each in self._services() if each.id == message.service_id), None
            )
        elif message.service is not None:
            message.service_id = next(
                (each.id for each in self._services() if each.name == message.service), None
            )
        return message

    def _numbered(self, message):
        """Like a vendor's server, it gives a service only by id, and an update no key."""
        if isinstance(message, omm.Update):
            return attrs.evolve(message, name=None)
        number = next((each.id for each in self._services() if each.name == message.service), None)
        return message if number is None else attrs.evolve(message, service_id=number)

    def _end(self, link, reset):
        if reset and link.socket is not None:
            link.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        link.close()
        self.pairs.pop(link).close()


class Served:
    """`omm.Server`, which has a thread of its own."""

    mute = False

    def __init__(self, provider, wire="rssl"):
        self.wire, self._server = WIRES[wire], omm.Server(provider, **{wire: "127.0.0.1:0"})
        self.address, self.close = getattr(self._server, f"{wire}_address"), self._server.close

    def step(self):
        self._server.stats()


class FencedLink:
    """A link that hides the answers to its fences."""

    def __init__(self, link, wire):
        self.link, self.wire, self.fenced = link, wire, False

    def __getattr__(self, name):
        return getattr(self.link, name)

    def fence(self, now):
        self.fenced = True
        self.link.send(self.wire.encode(FENCE))
        self.link.flush(now)

    def poll(self, now, read):
        came = self.link.poll(now, read)
        messages = [each for each in came if self.wire.stream_id_of(each) != FENCE_ID]
        self.fenced &= len(messages) == len(came)
        return messages


class InStep:
    """A connection that moves in step with its server."""

    def __init__(self, server, connection, now):
        self.server, self.connection, self.now, self.spoken = server, connection, now, False
        connection.link = FencedLink(connection.link, server.wire)

    def __getattr__(self, name):
        return getattr(self.connection, name)

    def send(self, message):
        self.spoken = True
        self.connection.send(message)

    def flush(self, now):
        self.now = now
        self.connection.flush(now)
        if self.spoken:  # A provider in the same process has a request as soon as it is made.
            self.poll(now, True)

    def close(self):
        self.flush(self.now)
        self.connection.close()

    def poll(self, now, read):
        server, link, self.now = self.server, self.link, now
        if server.mute or not read:
            self.connection.poll(now, read)
            return
        give_up = time.monotonic() + PATIENCE
        server.step()
        self.spoken = False
        if link.ready:
            link.fence(now)
        while not link.closed and (link.fenced or not link.ready):
            assert time.monotonic() < give_up, "the server did not answer"
            server.step()
            if link.socket is not None:
                select.select([link.socket], [link.socket] if link.wants_write else [], [], 0.001)
            self.connection.poll(now, True)


def in_step(*servers):
    """While this is entered, connections to these servers move in step. Any other address is left alone."""
    by_address = {server.address: server for server in servers}

    def connect(channel, index, now, *_):
        server, connection = (
            by_address.get(channel.servers[index]),
            channel.dial(channel.addresses[index], now),
        )
        return connection if server is None else InStep(server, connection, now)

    connect.by_address = by_address
    return mock.patch.object(TcpChannel, "connect", connect)


def open_in_step(stack, server):
    """A channel to a server that the stack will close."""
    stack.callback(server.close)
    if hasattr(TcpChannel.connect, "by_address"):
        TcpChannel.connect.by_address[server.address] = server
    else:
        stack.enter_context(in_step(server))
    channel = open_channel(f"{server.wire.scheme}://{server.address}", {})
    channel.token_type = None  # so that a token has one type on every channel
    return channel


def every_channel(metafunc, exceptions, more=()):
    """For `pytest_generate_tests`: a test that has the fixture `channel` runs over each.

    `exceptions` has, by reason, the channels that it concerns and the tests or modules that they are spared.
    """
    if "channel" in metafunc.fixturenames:
        names = {metafunc.module.__name__.rpartition(".")[2], metafunc.function.__name__}
        spared = " ".join(wires for wires, *tests in exceptions.values() if names & set(tests)).split()
        metafunc.parametrize("channel", [each for each in ("local", *WIRES, *more) if each not in spared])
