"""The entry point of the FX Matching adapter."""

from omm.provider.adapter import Options, integer
from omm_sbe.adapter import SbeAdapter
from omm_sbe.handler import Timing
from omm_trfx import wire
from omm_trfx.definitions import TrfxMarket
from omm_trfx.handler import TrfxHandler
from omm_trfx.simulator import TrfxSimulator


def _handler(market: TrfxMarket, timing: Timing, options: Options) -> TrfxHandler:
    return TrfxHandler(
        market, timing, wire.take_schema(options), options.take("split", integer(100, 65536), 1200)
    )


ADAPTER = SbeAdapter(
    title="FX Matching",
    feeds=wire.FEEDS,
    needed_feeds=(wire.INCREMENTAL, wire.SNAPSHOT, wire.DEFINITIONS),
    make_market=TrfxMarket,
    make_handler=_handler,
    make_splitter=wire.splitter,
    make_simulator=TrfxSimulator,
)
