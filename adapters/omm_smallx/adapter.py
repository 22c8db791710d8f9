"""The entry point of the Small Exchange adapter."""

from typing import TYPE_CHECKING

from omm_sbe.adapter import SbeAdapter
from omm_smallx import decoder
from omm_smallx.handler import SmallxHandler, SmallxMarket

if TYPE_CHECKING:
    from omm_sbe.sim import Simulator


def _simulator(seed: int, start: int) -> "Simulator":
    from omm_smallx.sim import SmallxSimulator  # A capture does not need it.

    return SmallxSimulator(seed, start)


ADAPTER = SbeAdapter(
    title="Small Exchange",
    feeds=("incremental", "snapshot", "index"),
    needed_feeds=("incremental", "snapshot"),
    lone_feeds=("index",),
    retransmits=True,
    make_market=SmallxMarket,
    make_handler=lambda market, timing, _options: SmallxHandler(market, timing),
    locate=decoder.locate,
    make_splitter=decoder.splitter,
    make_simulator=_simulator,
)
