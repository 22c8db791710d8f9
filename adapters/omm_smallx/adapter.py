"""The entry point of the Small Exchange adapter."""

from omm_sbe.adapter import SbeAdapter
from omm_smallx import decoder
from omm_smallx.handler import SmallxHandler, SmallxMarket
from omm_smallx.sim import SmallxSimulator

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
    make_simulator=SmallxSimulator,
)
