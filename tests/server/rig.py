"""A bare RSSL peer that a test drives message by message, and `omm` as a program."""

import itertools
import select
import socket
import subprocess
import sys
import time

import psutil

import omm
from omm.channels.rssl import Link
from omm.codecs.rwf import Decoder, encode
from tests.support.waiting import until

PATIENCE = 30
DICTIONARY = omm.Dictionary.builtin()


class Raw:
    def __init__(self, link):
        self.link = link
        self.got = []
        self._decoder = Decoder({1: DICTIONARY})
        self._barriers = itertools.count(2_000_000_000)

    def send(self, *messages):
        for each in messages:
            self.link.send(each if isinstance(each, bytes) else encode(each))
        self.link.flush(time.monotonic())

    def step(self):
        sock = self.link.socket
        if sock is not None and self.link.deadline() > time.monotonic():
            select.select([sock], [sock] if self.link.wants_write else [], [], 0.02)
        self.got += map(self._decoder.decode, self.link.poll(time.monotonic()))

    def until(self, condition):
        def checked():
            result = condition()
            assert result or not self.link.closed, self.link.error
            return result

        return until(checked, step=self.step)

    def on(self, stream_id, kind=omm.Message):
        return [each for each in self.got if each.stream_id == stream_id and isinstance(each, kind)]

    def nth(self, stream_id, number=0, kind=omm.Message):
        return self.until(lambda: self.on(stream_id, kind)[number : number + 1])[0]

    def ask(self, message):
        """Send it, and return the next message on its stream."""
        before = len(self.on(message.stream_id))
        self.send(message)
        return self.nth(message.stream_id, before)

    def open(self, stream_id, name="X", service_id=1, **members):
        return self.ask(omm.Request(name, service_id=service_id, stream_id=stream_id, **members))

    def log_in(self, name="desk", name_type=None, **attributes):
        given = omm.ElementList(attributes)
        return self.ask(omm.Request(name, domain="Login", stream_id=1, name_type=name_type, attributes=given))

    def services(self):
        """The names by id."""
        stream_id = next(self._barriers)
        refresh = self.ask(omm.Request(domain="Source", stream_id=stream_id, filter=1, streaming=False))
        self.got.remove(refresh)
        return {entry.key: next(iter(entry.value)).value["Name"] for entry in refresh.payload}

    def sync(self):
        """Two round trips: the server has dealt with all that was sent, and polled its sources since."""
        self.services()
        self.services()

    def wait_closed(self):
        until(lambda: self.link.closed, step=self.step)
        return self.link.error


class Net:
    def __init__(self, stack):
        self.stack = stack

    def server(self, *sources, rssl="127.0.0.1:0", **options):
        return self.stack.enter_context(omm.Server(*sources, rssl=rssl, **options))

    def connect(self, server, options=None):
        host, _, port = getattr(server, "rssl_address", server).rpartition(":")
        link = Link.connect(host, int(port), time.monotonic(), options)
        self.stack.callback(link.close)
        return Raw(link)

    def client(self, server, *login, **attributes):
        raw = self.connect(server)
        assert raw.log_in(*login, **attributes).state.ok
        return raw

    def consumer(self, server, **options):
        address = getattr(server, "rssl_address", server)
        return self.stack.enter_context(omm.Consumer(f"rssl://{address}", **options))

    def listener(self):
        made = self.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        made.settimeout(PATIENCE)
        return made, made.getsockname()[1]

    def accept(self, listener):
        link = Link.accept(listener.accept()[0], time.monotonic())
        self.stack.callback(link.close)
        return Raw(link)

    def program(self, *arguments, **options):
        command = [sys.executable, "-m", "omm", *map(str, arguments)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = self.stack.enter_context(subprocess.Popen(command, text=True, **pipes | options))
        self.stack.callback(process.kill)
        return process

    def serving(self, *arguments):
        """`omm serve` on a free port, and its address."""
        process = self.program("serve", *arguments, "--rssl", "0")
        line = process.stderr.readline()
        assert line.startswith("omm: listening on rssl://127.0.0.1:"), line
        return process, line.strip().partition("//")[2]


def shrink_send_buffer(peer):
    """Shrink the send buffer of this process's socket that is connected to `peer`."""
    (found,) = [each for each in psutil.Process().net_connections("tcp4") if each.raddr == peer]
    with socket.fromfd(found.fd, socket.AF_INET, socket.SOCK_STREAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)


def small_buffers(raw):
    """Make the kernel hide little of what a client leaves unread."""
    raw.link.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    shrink_send_buffer(raw.link.socket.getsockname())
