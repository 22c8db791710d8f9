"""Captures for the benchmarks, made by the simulators."""

from itertools import takewhile
from pathlib import Path

from omm.channels import find_adapter
from omm_sbe.capture import write_capture
from omm_sbe.sim import Faults, multicast_lines, transmit

START = 1_800_000_000 * 10**9


def make_capture(venue: str, seconds: float, path: Path) -> Path:
    """Lines A and B of every feed, with no faults."""
    adapter = find_adapter(venue)
    datagrams = transmit(adapter.simulator(1, START), multicast_lines(adapter.feeds), Faults(), 1)
    with path.open("wb") as file:
        write_capture(file, takewhile(lambda datagram: datagram[0] < START + seconds * 10**9, datagrams))
    return path
