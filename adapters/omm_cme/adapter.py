"""The entry point of the CME adapter."""

from omm.provider.adapter import Options
from omm_cme import wire
from omm_cme.decoder import splitter
from omm_cme.handler import CmeHandler
from omm_cme.instruments import CmeMarket
from omm_sbe.adapter import SbeAdapter
from omm_sbe.handler import Timing


def _start(value: str) -> bool:
    if str(value).lower() != "empty":
        raise ValueError("its only value is empty")
    return True


def _handler(market: CmeMarket, timing: Timing, options: Options) -> CmeHandler:
    return CmeHandler(market, timing, wire.take_schema(options), options.take("start", _start, False))


ADAPTER = SbeAdapter(
    title="CME MDP 3.0",
    make_market=CmeMarket,
    make_handler=_handler,
    make_splitter=splitter,
)
