"""Makes an omm adapter out of a venue's parts."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from omm.errors import SourceError
from omm.provider import Options, Registry, integer
from omm_sbe.datagram import Line
from omm_sbe.feed import Handler, Locate, Timing
from omm_sbe.market import Market
from omm_sbe.sources import Decoding, Replay, Splitter

if TYPE_CHECKING:  # A capture needs none of these, so each is imported at its first use.
    from omm_sbe.sim import Simulation, Simulator
    from omm_sbe.sources.live import LiveFeed
    from omm_sbe.sources.wiring import Wiring


@attrs.frozen(kw_only=True)
class SbeAdapter:
    """A venue's adapter, which its entry point in the group `omm.adapters` names.

    - `title`: the venue's name in messages.
    - `make_market`: makes the venue's services, as the result of `one_service(name, vendor)` does.
    - `make_handler(market, timing, options)`: returns a `Handler`, for a capture, a simulator or one `[[feed]]` table.
      It takes the venue's own options, and any option that nothing takes is refused.
    - `feeds`: the keys of a [`[[feed]]` table](feeds-file.md) that name lines, with the incremental feed first.
    - `needed_feeds`: the feeds that a table must have, because no book can be Ok without them.
    - `lone_feeds`: feeds that carry no books, so that a table may have only these.
    - `retransmits`: whether a table may name a retransmission service, to which the handler's `outbox` is sent.
    - `timing`: the default `Timing`.
    - `make_simulator(seed, start)`: optional, for `sim:VENUE` and `omm sim`. It returns an object with the time `now`;
      `step()`, which returns `(feed, payload)` pairs and moves `now` on; and `restart()` and `reset()`, for those
      faults.
    - `make_splitter(options)`: optional, for `omm decode`. It returns a function from a datagram's payload to a list
      of dicts, each with `sequence`, `template`, `name` and `fields`. That function raises `DecodeError`.
    - `locate(payload)`: optional. It gives a packet's feed and number, so that each feed of a capture begins at its
      oldest packet on any line.
    """

    title: str
    make_market: Callable[[Registry], Market]
    make_handler: Callable[[Any, Timing, Options], Handler]  # It may expect the venue's own kind of market.
    feeds: tuple[str, ...] = ("incremental",)
    needed_feeds: tuple[str, ...] = ("incremental",)
    lone_feeds: tuple[str, ...] = ()
    retransmits: bool = False
    timing: Timing = attrs.Factory(Timing)
    make_simulator: Callable[[int, int], Simulator] | None = None
    make_splitter: Callable[[Options], Splitter] | None = None
    locate: Locate | None = None

    def replay(self, registry: Registry, path: str, options: Options) -> Replay:
        """Open the source `VENUE:FILE`. This is not part of the API."""
        handler = self._handler(self.make_market(registry), options)
        return Replay(path, self.title, handler, locate=self.locate)

    def simulate(self, registry: Registry, options: Options) -> Simulation:
        """Open the source `sim:VENUE`. This is not part of the API."""
        from omm_sbe.sim import Faults, Simulation, multicast_lines, transmit

        seed = options.take("seed", integer(0, 2**63), 1)
        simulator, faults = self.simulator(seed, time.time_ns()), Faults.take(options)
        market, lines = self.make_market(registry), multicast_lines(self.feeds)
        handler = self._handler(market, options)
        for feed, addresses in lines.items():
            for line in addresses:
                handler.assign(line, feed)
        return Simulation(transmit(simulator, lines, faults, seed), handler, market)

    def listen(self, registry: Registry, tables: Sequence[Options]) -> list[LiveFeed]:
        """Check all the venue's `[[feed]]` tables, and then open them. This is not part of the API."""
        from omm_sbe.sources.live import LiveFeed

        taken: set[tuple[Line, str]] = set()
        checked = []
        for options, market in zip(tables, self.markets(registry, tables), strict=True):
            wiring = self.wiring(options)
            checked.append((options, wiring, self._handler(market, options), market))
            named = {endpoint.feed for endpoint in wiring.endpoints}
            wiring.check(options, () if named and named <= set(self.lone_feeds) else self.needed_feeds, taken)
        with contextlib.ExitStack() as opened:
            alone = len(checked) == 1
            feeds = [opened.enter_context(contextlib.closing(LiveFeed(*each, alone))) for each in checked]
            opened.pop_all()
        return feeds

    def decode(self, path: str, options: Options) -> Decoding:
        """Open a capture for `omm decode`. This is not part of the API."""
        if self.make_splitter is None:
            raise SourceError(f"the adapter of {self.title} cannot show raw messages")
        split = self.make_splitter(options)
        options.finish()
        return Decoding(path, self.title, split)

    def markets(self, registry: Registry, tables: Sequence[Options]) -> list[Market]:
        """Return the market of each `[[feed]]` table. By default they share one. This is not part of the API."""
        return [self.make_market(registry)] * len(tables)

    def wiring(self, options: Options) -> Wiring:
        """Take the network keys of a `[[feed]]` table. This is not part of the API."""
        from omm_sbe.sources.wiring import Wiring

        return Wiring.take(options, {feed: [] for feed in self.feeds}, self.retransmits)

    def simulator(self, seed: int, start: int) -> Simulator:
        """Make the venue's simulator, or raise SourceError if it has none. This is not part of the API."""
        if self.make_simulator is None:
            raise SourceError(f"there is no simulator of {self.title}")
        return self.make_simulator(seed, start)

    def _handler(self, market: Market, options: Options) -> Handler:
        handler = self.make_handler(market, self.timing.take(options), options)
        options.finish()
        return handler
