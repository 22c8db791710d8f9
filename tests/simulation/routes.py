"""The ways from a source to a program: in process, over each transport, and through a gateway."""

import contextlib
import functools
import os

import omm
from tests.support import brokers

TRANSPORTS = "rssl", "ws", "nats"
QUICK = {"retry_delay": 0.002, "max_retry_delay": 0.02}
_brokers = contextlib.ExitStack()
close_broker = _brokers.close


@functools.cache
def _broker():
    _brokers.callback(_broker.cache_clear)
    return _brokers.enter_context(brokers.Node())


def _host():
    """A loopback address for this process alone, where no other socket takes the port of a stopped server."""
    return "127.{}.{}.{}".format(*(os.getpid() + (1 << 22)).to_bytes(3))


class Station(contextlib.ExitStack):
    """A place where one server after another can listen."""

    def __init__(self, transport):
        super().__init__()
        self.transport = transport
        self.address = _broker().fresh_url() if transport == "nats" else f"{_host()}:0"

    def serve(self, source, **options):
        self.close()
        server = self.enter_context(omm.Server(source, **{self.transport: self.address}, **options))
        if self.transport != "nats":
            self.address = getattr(server, f"{self.transport}_address")

    @staticmethod
    def url(*stations):
        if stations[0].transport == "nats":
            return stations[0].address
        return f"{stations[0].transport}://{','.join(each.address for each in stations)}"


def connect(stack, source, transports, **options):
    """A consumer of the source, behind one gateway for each transport."""
    for transport in transports:
        station = stack.enter_context(Station(transport))
        station.serve(source, **QUICK)
        source = Station.url(station)
    return stack.enter_context(omm.Consumer(source, **QUICK | options))


def connect_in_process(stack, source, **options):
    """With no background thread, so that a seed gives the same run every time."""
    return connect(stack, source, (), background=False, **options)
