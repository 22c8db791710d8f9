"""`omm sim`, which sends a simulated venue's packets over UDP or writes them to a capture."""

import contextlib
import ipaddress
import json
import math
import select
import socket
import struct
import time
from collections.abc import Iterator
from itertools import takewhile

import click

from omm import log
from omm.channels import find_adapter, read_feeds
from omm.errors import SourceError, UsageError
from omm.model import printable
from omm.output import Output
from omm.provider import Options
from omm_sbe.adapter import SbeAdapter
from omm_sbe.capture import write_capture
from omm_sbe.datagram import SECOND, Datagram, Line, line_name
from omm_sbe.feed import NEVER
from omm_sbe.sim import Faults, Simulator, multicast_lines, transmit
from omm_sbe.sources.wiring import Endpoint, Interface, Wiring

_LOOPBACK = Interface("127.0.0.1")
_RETRANSMIT = "127.0.0.1", 30010
_CAPTURE_SECONDS = 10


@click.command()
@click.argument("venue")
@click.option("--out", type=click.Path(dir_okay=False), help="Write a capture, at full speed.")
@click.option("--replace", is_flag=True, help="Keep no old file of the name that --out gives.")
@click.option(
    "--feeds", metavar="FILE", help="Send to the addresses of this venue's first table in a feeds file."
)
@click.option("--beyond-loopback", is_flag=True, help="Let --feeds send to other machines.")
@click.option(
    "--seconds", type=click.FloatRange(0, 1e7), metavar="S", help="Until Ctrl-C by default; 10 with --out."
)
@click.option("--seed", type=int, default=1, show_default=True, help="The same seed gives the same market.")
@click.option("--loss", metavar="SHARE", help="Of each line's packets, from 0 to 1.")
@click.option("--duplicate", metavar="SHARE", help="Of packets that come twice.")
@click.option("--delay", metavar="S", help="The most by which a packet is late, and so out of order.")
@click.option("--dead-line", metavar="A|B", help="A line that carries nothing.")
@click.option("--gap", metavar="S", help="When both lines lose 0.3 seconds of packets.")
@click.option("--restart", metavar="S", help="When the venue fails and comes back unannounced.")
@click.option("--reset", metavar="S", help="When the venue begins a new week in the orderly way.")
def sim(
    venue: str,
    out: str | None,
    replace: bool,
    feeds: str | None,
    beyond_loopback: bool,
    seconds: float | None,
    seed: int,
    **faults: str | None,
) -> None:
    """Run a simulated VENUE, such as smallx, trfx or cme, over UDP on loopback, and print its feeds file."""
    if seconds is not None and math.isnan(seconds):
        raise click.UsageError("--seconds must be a number")
    venue = venue.lower().removeprefix("sim:")
    adapter = find_adapter(venue)
    if not isinstance(adapter, SbeAdapter):
        raise UsageError(f"{venue} has no simulator that sends packets")
    seconds = _CAPTURE_SECONDS if out is not None and seconds is None else seconds
    chosen, simulator = _take_faults(faults, seconds), adapter.simulator(seed, time.time_ns())
    wiring = _default_wiring(adapter) if feeds is None else _read_wiring(adapter, venue, feeds)
    lines: dict[str, list[Line]] = {}
    for each in wiring.endpoints:
        lines.setdefault(each.feed, []).append(wiring.name_of(each) if out is None else each.line)
    end = NEVER if seconds is None else simulator.now + int(seconds * SECOND)
    datagrams = takewhile(lambda datagram: datagram[0] < end, transmit(simulator, lines, chosen, seed))
    if out is not None:
        with Output(out, "sim", replace) as output:
            write_capture(output.file, (datagram for datagram in datagrams if datagram[2]))
        if output.notice:
            click.echo(printable(f"omm: {output.notice}"), err=True)
        return
    if not beyond_loopback and (remote := _beyond_loopback(wiring)):
        raise UsageError(
            f"simulated prices on {remote} could reach real listeners; if you mean it, add --beyond-loopback"
        )
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        senders = {wiring.name_of(each): (_sender(stack, each), each.line) for each in wiring.endpoints}
        server = _server(stack, wiring.retransmit) if wiring.retransmit else None
        click.echo(_feeds_file(venue, lines, wiring) if feeds is None else "", nl=False)
        _send(datagrams, senders, server, simulator)


def _take_faults(flags: dict[str, str | None], seconds: float | None) -> Faults:
    try:
        faults = Faults.take(Options({name: text for name, text in flags.items() if text}, lambda _: "sim"))
    except SourceError as error:
        raise click.UsageError(str(error)) from None
    for name, moment in ("gap", faults.gap), ("restart", faults.restart), ("reset", faults.reset):
        if seconds is not None and (moment or 0) > seconds:
            log.warn("a fault is set for after the end", fault=name, seconds=seconds)
    return faults


def _default_wiring(adapter: SbeAdapter) -> Wiring:
    lines = multicast_lines(adapter.feeds)
    endpoints = [Endpoint(feed, line, _LOOPBACK) for feed in lines for line in lines[feed]]
    return Wiring(endpoints, _RETRANSMIT if adapter.retransmits else None)


def _read_wiring(adapter: SbeAdapter, venue: str, path: str) -> Wiring:
    tables = read_feeds(path, {}).get(venue)
    if not tables:
        raise UsageError(f"{path} has no feed of the venue {venue}")
    wiring = adapter.wiring(tables[0])
    wiring.check(tables[0], adapter.needed_feeds, set())
    return wiring


def _beyond_loopback(wiring: Wiring) -> str | None:
    """Name an interface or an address by which packets would leave this machine, if there is one."""
    ways = [
        each.interface if each.is_multicast and each.interface else Interface(each.line[0])
        for each in wiring.endpoints
    ]
    ways += [Interface(wiring.retransmit[0])] if wiring.retransmit else []
    return next((str(way) for way in ways if not ipaddress.IPv4Address(way.address).is_loopback), None)


def _feeds_file(venue: str, lines: dict[str, list[Line]], wiring: Wiring) -> str:
    keys: dict[str, object] = {"venue": venue, "interface": _LOOPBACK.address}
    keys |= {feed: list(map(line_name, addresses)) for feed, addresses in lines.items()}
    if wiring.retransmit:
        keys["retransmit"] = line_name(wiring.retransmit)
    return "[[feed]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def _sender(stack: contextlib.ExitStack, endpoint: Endpoint) -> socket.socket:
    sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    if endpoint.is_multicast and endpoint.interface is not None:
        way, index = socket.inet_aton(endpoint.interface.address), endpoint.interface.index
        if index:
            # This is an ip_mreqn. By address alone, an interface that has none would mean the default route.
            way = bytes(4) + way + struct.pack("i", index)
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, way)
        try:
            # A source-specific listener hears only packets from its source.
            sender.bind((endpoint.source or "", 0))
        except OSError as error:
            raise UsageError(f"cannot send from the source {endpoint.source}: {error.strerror}") from None
    return sender


def _server(stack: contextlib.ExitStack, line: Line) -> socket.socket:
    server = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    try:
        server.bind(line)
    except OSError as error:
        cause = f"the retransmission service cannot use {line_name(line)}: {error.strerror}"
        raise UsageError(cause) from None
    return server


def _send(
    datagrams: Iterator[Datagram],
    senders: dict[Line, tuple[socket.socket, Line]],
    server: socket.socket | None,
    simulator: Simulator,
) -> None:
    """Send each datagram at its time, and meanwhile answer the requests for retransmission."""
    offset = simulator.now - time.monotonic_ns()
    for due, line, payload in datagrams:
        while True:
            wait = max(due - offset - time.monotonic_ns(), 0) / SECOND
            if server is None:
                time.sleep(wait)
            elif select.select([server], [], [], wait)[0]:
                with contextlib.suppress(OSError):  # The client has gone.
                    request, client = server.recvfrom(2048)
                    if answer := simulator.answer(request, time.monotonic_ns() + offset):
                        server.sendto(answer, client)
            if server is None or not wait:
                break
        if payload:
            sender, address = senders[line]
            sender.sendto(payload, address)
