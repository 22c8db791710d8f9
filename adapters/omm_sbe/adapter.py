"""Makes an omm adapter out of a venue's parts."""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from omm.errors import SourceError
from omm.provider import Hub, Options, integer
from omm_sbe.feed import Handler, Locate, Timing
from omm_sbe.market import Market
from omm_sbe.sim import Faults, Simulation, Simulator, multicast_lines, transmit
from omm_sbe.sources import Decoding, LiveFeed, Replay, Wiring

SEED = integer(0, 2**63)


@attrs.frozen(kw_only=True)
class SbeAdapter:
    title: str
    # The names of the venue's live feeds, the incremental one first.
    feeds: tuple[str, ...] = ("incremental",)
    needed_feeds: tuple[str, ...] = ("incremental",)  # without which no book can be Ok
    lone_feeds: tuple[str, ...] = ()  # that have no books, so a table may name only these
    retransmits: bool = False
    timing: Timing = attrs.Factory(Timing)  # unless the options say otherwise
    make_market: Callable[[Hub], Market]
    make_handler: Callable[[Any, Timing, Options], Handler]  # given the market; takes the venue's own options
    make_splitter: Callable[[Options], Callable[[bytes], list[dict[str, Any]]]] | None = (
        None  # for `omm decode`
    )
    make_simulator: Callable[[int, int], Simulator] | None = None  # given a seed and the time
    locate: Locate | None = None  # a packet's feed and number, so that a capture begins at its oldest

    def replay(self, hub: Hub, path: str, options: Options) -> Replay:
        handler = self.make_handler(self.make_market(hub), self.timing.take(options), options)
        options.finish()
        return Replay(path, self.title, handler, locate=self.locate)

    def simulate(self, hub: Hub, options: Options) -> Simulation:
        seed = options.take("seed", SEED, 1)
        simulator, faults = self.simulator(seed, time.time_ns()), Faults.take(options)
        market = self.make_market(hub)
        handler = self.make_handler(market, self.timing.take(options), options)
        options.finish()
        lines = multicast_lines(self.feeds)
        for feed, addresses in lines.items():
            for line in addresses:
                handler.assign(line, feed)
        return Simulation(transmit(simulator, lines, faults, seed), handler, market)

    def listen(self, hub: Hub, tables: Sequence[Options]) -> list[LiveFeed]:
        taken: set[object] = set()
        parts = []
        for options, market in zip(tables, self.markets(hub, tables), strict=True):
            wiring = self.wiring(options)
            parts.append(
                (options, wiring, self.make_handler(market, self.timing.take(options), options), market)
            )
            options.finish()
            named = {endpoint.feed for endpoint in wiring.endpoints}
            wiring.check(options, () if named and named <= set(self.lone_feeds) else self.needed_feeds, taken)
        with contextlib.ExitStack() as opened:
            alone = len(parts) == 1
            feeds = [opened.enter_context(contextlib.closing(LiveFeed(*each, alone))) for each in parts]
            opened.pop_all()
        return feeds

    def markets(self, hub: Hub, tables: Sequence[Options]) -> list[Market]:
        """The market of each `[[feed]]` table."""
        return [self.make_market(hub)] * len(tables)

    def wiring(self, options: Options) -> Wiring:
        return Wiring.take(options, {feed: [] for feed in self.feeds}, self.retransmits)

    def simulator(self, seed: int, start: int) -> Simulator:
        if self.make_simulator is None:
            raise SourceError(f"there is no simulator of {self.title}")
        return self.make_simulator(seed, start)

    def decode(self, path: str, options: Options) -> Decoding:
        if self.make_splitter is None:
            raise SourceError(f"the adapter of {self.title} cannot show raw messages")
        split = self.make_splitter(options)
        options.finish()
        return Decoding(path, self.title, split)
