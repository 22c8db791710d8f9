"""The simulated network between a venue's simulator and its listeners: two lines, and their faults."""

import heapq
import itertools
import random
from collections.abc import Iterator, Mapping, Sequence

import attrs

from omm.provider import Options, number
from omm_sbe.datagram import MILLISECOND, SECOND, Datagram, Line
from omm_sbe.sim.simulator import Simulator

_B_LAG = 300_000  # the nanoseconds by which line B trails line A
_GAP_LENGTH = 300 * MILLISECOND


@attrs.frozen
class Faults:
    """What goes wrong in a simulation. Shares are from 0 to 1, and moments are in seconds from the start."""

    loss: float = 0  # the share of each line's packets that is lost
    duplicate: float = 0  # the share that comes twice
    delay: float = 0  # the most seconds by which a packet is late, and so out of order
    dead_line: str | None = None
    gap: float | None = None  # the moment at which both lines lose everything for a while
    restart: float | None = None
    reset: float | None = None

    @classmethod
    def take(cls, options: Options) -> "Faults":
        share, moment = number(0, 1), number(0, 1e9)
        return cls(
            loss=options.take("loss", share, 0.0),
            duplicate=options.take("duplicate", share, 0.0),
            delay=options.take("delay", number(0, 10), 0.0),
            dead_line=options.take("dead_line", _line_letter, None),
            gap=options.take("gap", moment, None),
            restart=options.take("restart", moment, None),
            reset=options.take("reset", moment, None),
        )


def _line_letter(value: object) -> str:
    if str(value).upper() not in ("A", "B"):
        raise ValueError("it must be A or B")
    return str(value).upper()


def multicast_lines(feeds: Sequence[str]) -> dict[str, list[Line]]:
    """Put feed N on 239.255.1.N (line A) and 239.255.2.N (line B), at port 30000+N."""
    return {feed: [(f"239.255.{side}.{n}", 30000 + n) for side in (1, 2)] for n, feed in enumerate(feeds, 1)}


def transmit(
    simulator: Simulator, lines: Mapping[str, Sequence[Line]], faults: Faults, seed: int
) -> Iterator[Datagram]:
    """Yield the datagrams as they arrive, for ever. While none is on its way, empty ones mark the time."""
    chance = random.Random(f"network {seed}")
    start, order = simulator.now, itertools.count()
    in_flight: list[tuple[int, int, Line, bytes]] = []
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
                    heapq.heappush(in_flight, (now + late, next(order), line, payload))
        if not in_flight:
            yield now, ("", 0), b""
        while in_flight and in_flight[0][0] <= simulator.now:
            time, _, line, payload = heapq.heappop(in_flight)
            yield time, line, payload
