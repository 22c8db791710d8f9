"""The simulated network between a venue's simulator and its listeners: two lines, and their faults."""

import heapq
import itertools
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import attrs

from omm.provider import Options, number
from omm_sbe.capture.datagrams import Datagram, Line
from omm_sbe.feed import MILLISECOND, SECOND

_B_LAG = 300_000
_GAP_LENGTH = 300 * MILLISECOND
Levels = list[tuple[int, int]]  # price mantissa and size, best first


class Simulator(Protocol):
    """A seeded market that speaks a venue's protocol. It does no I/O and reads no clock."""

    now: int  # when its next step is due, in nanoseconds since the epoch
    on_book: Callable[[str, Levels, Levels], None] | None  # told of each book that the venue has

    def step(self) -> list[tuple[str, bytes]]:
        """The packets of this moment, each with the name of its feed. `now` moves on."""

    def restart(self) -> None:
        """Fail, and come back with no warning to the listeners."""

    def reset(self) -> None:
        """Begin a new week in the orderly way."""

    def answer(self, request: bytes, now: int) -> bytes | None:
        """The retransmission service's answer. It is asked only of a venue that has one."""


@attrs.frozen
class Faults:
    """Shares are from 0 to 1, and times are seconds from the start."""

    loss: float = 0  # of each line's packets
    duplicate: float = 0
    delay: float = 0  # the most by which a packet is late, and so out of order
    dead_line: str | None = None
    gap: float | None = None  # when both lines lose everything for a moment
    restart: float | None = None
    reset: float | None = None

    @classmethod
    def take(cls, options: Options) -> "Faults":
        shares: dict[str, Any] = {
            name: options.take(name, number(0, 1), 0.0) for name in ("loss", "duplicate")
        }
        times: dict[str, Any] = {
            name: options.take(name, number(0, 1e9), None) for name in ("gap", "restart", "reset")
        }
        delay = options.take("delay", number(0, 10), 0.0)
        return cls(**shares, **times, delay=delay, dead_line=options.take("dead_line", _line_letter, None))


def _line_letter(value: Any) -> str:
    if str(value).upper() not in ("A", "B"):
        raise ValueError("it must be A or B")
    return str(value).upper()


def multicast_lines(feeds: Sequence[str]) -> dict[str, list[Line]]:
    """Feed N is on 239.255.1.N (line A) and 239.255.2.N (line B), port 30000+N."""
    return {feed: [(f"239.255.{side}.{n}", 30000 + n) for side in (1, 2)] for n, feed in enumerate(feeds, 1)}


def transmit(
    simulator: Simulator, lines: Mapping[str, Sequence[Line]], faults: Faults, seed: int
) -> Iterator[Datagram]:
    """The datagrams as they arrive, for ever. With every packet lost, it yields empty ones to mark the time."""
    chance = random.Random(f"network {seed}")
    start, order = simulator.now, itertools.count()
    flying: list[tuple[int, int, Line, bytes]] = []
    planned = (faults.restart, simulator.restart), (faults.reset, simulator.reset)
    events = {action: start + int(time * SECOND) for time, action in planned if time is not None}
    gap = None if faults.gap is None else start + int(faults.gap * SECOND)
    while True:
        now = simulator.now
        for action in [action for action, time in events.items() if time <= now]:
            del events[action]
            action()
        for feed, payload in simulator.step():
            for side, line in enumerate(lines.get(feed, ())):
                if "AB"[side % 2] == faults.dead_line or chance.random() < faults.loss:
                    continue
                if gap is not None and gap <= now < gap + _GAP_LENGTH:
                    continue
                for _ in range(1 + (chance.random() < faults.duplicate)):
                    late = side * _B_LAG + int(chance.random() * faults.delay * SECOND)
                    heapq.heappush(flying, (now + late, next(order), line, payload))
        if not flying:
            yield now, ("", 0), b""
        while flying and flying[0][0] <= simulator.now:
            time, _, line, payload = heapq.heappop(flying)
            yield time, line, payload
