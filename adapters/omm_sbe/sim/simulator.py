"""What the kit asks of a venue's simulator, and the base that the built-in simulators share."""

import random
from abc import abstractmethod
from collections.abc import Callable
from typing import Protocol

from omm_sbe.sim.book import Levels


class Simulator(Protocol):
    """A seeded market that speaks a venue's protocol. It does no I/O and reads no clock."""

    now: int  # when its next step is due, in nanoseconds since the epoch

    def step(self) -> list[tuple[str, bytes]]:
        """Return the packets of this moment, each with the name of its feed, and move `now` on."""

    def restart(self) -> None:
        """Fail, and come back with no warning to the listeners."""

    def reset(self) -> None:
        """Begin a new week in the orderly way."""

    def answer(self, request: bytes, now: int) -> bytes | None:
        """Answer a request to the retransmission service. It is asked only of a venue that has one."""
        return None


class SeededSimulator(Simulator):
    """Keeps the time, the random numbers and the outgoing packets of a `Simulator`.

    A seed must always give the same packets, so the order in which `chance` is drawn from must not change. To learn
    the truth, set `on_book(item, bids, asks)` and `on_trade(item, price, size)`.
    """

    def __init__(self, seed: int, start: int, interval: int, activity: float) -> None:
        self.now = start
        self.steps = 0
        self.activity = activity  # a factor from 0 to 1 on the chance that an instrument moves in a step
        self.chance = random.Random(seed)
        self.outbox: list[tuple[str, bytes]] = []  # the packets of this step, each with its feed
        self.on_book: Callable[[str, Levels, Levels], None] = lambda *_: None
        self.on_trade: Callable[[str, int, int | None], None] = lambda *_: None
        self._interval = interval

    @abstractmethod
    def act(self) -> None:
        """Move the market by one step, and put its packets in `outbox`."""

    def step(self) -> list[tuple[str, bytes]]:
        self.act()
        self.steps += 1
        self.now += self._interval
        packets, self.outbox = self.outbox, []
        return packets
