"""Connections joined in memory, links joined on loopback with a fake clock, and recorded conversations."""

import gzip
import json
import select
import socket
import time

from omm.channels.rssl import Link, LinkOptions
from omm.channels.rssl.ripc import Connection, Settings
from omm_sbe.capture.tcp import TcpCapture


def carry(source, sink, now=0.0):
    messages = []
    if data := source.output(now):
        sink.receive(data, now, messages)
    while sink.behind:
        sink.receive(b"", now, messages)
    return messages


def new_client(settings):
    connection = Connection(settings, is_client=True)
    connection.connected(host="", address="")
    return connection


def new_server(settings, refuse=None):
    return Connection(settings, is_client=False, refuse=refuse)


def pair(client=None, server=None, refuse=None):
    """Two connections after their handshake, from the keywords of each one's settings."""
    one = new_client(Settings(**client or {}))
    other = new_server(Settings(**server or {}), refuse)
    for source, sink in (one, other), (other, one), (one, other):
        carry(source, sink)
    return one, other


def frame(flags, body):
    return (len(body) + 3).to_bytes(2) + bytes([flags]) + body


def pieces(path):
    """Each run of bytes in a recording, after who sent it."""
    capture = TcpCapture(path)
    return [
        ("server" if piece.ends[piece.end].endswith(":14002") else "client", piece.data)
        for piece in capture
        if piece.data
    ]


def listed(path):
    """The messages of a recording, by who sent them."""
    messages = {"client": [], "server": []}
    with gzip.open(path.with_suffix(".jsonl.gz")) as lines:
        for row in map(json.loads, lines):
            sender = "client" if row["from"] in ("client", "consumer") else "server"
            messages[sender].append(bytes.fromhex(row["hex"]))
    return messages


class Net:
    """Polls links at the time `now`, which only the test moves. `got` has what each has received."""

    def __init__(self, stack):
        self.now = 100.0
        self.got = {}
        self.accepted = []
        self.deaf = set()  # links that are polled without reading
        self._stack = stack
        self._listeners = {}

    def listen(self, on_accept=None, refuse=None, **options):
        """The port of a server, whose sockets go to `on_accept` or else become links."""
        listener = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))

        def serve(sock):
            self.accepted.append(self._add(Link.accept(sock, self.now, LinkOptions(**options), refuse)))

        self._listeners[listener] = on_accept or serve
        return listener.getsockname()[1]

    def connect(self, port, host="127.0.0.1", **options):
        return self._add(Link.connect(host, port, self.now, LinkOptions(**options)))

    def pair(self, client=None, server=None):
        link = self.connect(self.listen(**server or {}), **client or {})
        self.until(lambda: link.ready and self.accepted and self.accepted[-1].ready)
        return link, self.accepted[-1]

    def step(self):
        for link, got in list(self.got.items()):
            got += link.poll(self.now, link not in self.deaf)
        links = [link for link in self.got if link.socket]
        readers = [*self._listeners, *(link.socket for link in links if link not in self.deaf)]
        for sock in select.select(readers, [link.socket for link in links if link.wants_write], [], 0.002)[0]:
            if sock in self._listeners:
                self._listeners[sock](self._stack.enter_context(sock.accept()[0]))

    def until(self, condition):
        limit = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < limit, [link.error for link in self.got]
            self.step()

    def failure(self, link):
        self.until(lambda: link.error)
        assert link.error.text.startswith(f"{link.peer}: ")
        assert link.error.text.isprintable()
        assert (link.socket, link.ready, link.deadline()) == (None, False, None)
        return link.error

    def _add(self, link):
        self._stack.callback(link.close)
        self.got[link] = []
        return link
