"""The entry point of the FX Matching adapter."""

import re
from collections.abc import Sequence

from omm.provider import Options, Registry, integer
from omm_sbe.adapter import SbeAdapter
from omm_sbe.datagram import Line
from omm_sbe.market import Market
from omm_sbe.sources import Replay
from omm_sbe.sources.wiring import address
from omm_trfx import protocol
from omm_trfx.decoder import Decoder, splitter
from omm_trfx.definitions import SERVICE, TrfxMarket
from omm_trfx.groups import OneGroup
from omm_trfx.handler import TrfxHandler
from omm_trfx.sim import TrfxSimulator


class TrfxAdapter(SbeAdapter):
    """A capture must hold one market data group, and each table of a feeds file is a group of its own."""

    def replay(self, registry: Registry, path: str, options: Options) -> Replay:
        timing, decoder = self.timing.take(options), _take_decoder(options)
        group = OneGroup(path, decoder, timing.silence, options.take("lines", _lines, frozenset[Line]()))
        options.finish()
        handler = TrfxHandler(TrfxMarket(registry), timing, decoder)
        return Replay(path, self.title, handler, group.screen, decoder.locate)

    def markets(self, registry: Registry, tables: Sequence[Options]) -> list[Market]:
        markets: dict[str, Market] = {}
        for number, options in enumerate(tables, 1):
            service = options.take("service", _service, SERVICE if number == 1 else f"{SERVICE}{number}")
            if service in markets:
                why = f"an earlier table has the service {service}: give this one another"
                raise options.error("service", why)
            markets[service] = TrfxMarket(registry, service)
        return list(markets.values())


def _take_decoder(options: Options) -> Decoder:
    if "split" in options:  # Stored feeds files may have this option, though no size of packet is assumed.
        options.take("split", integer(100, 65536), 0)
    return Decoder(protocol.take_schema(options))


def _lines(value: object) -> frozenset[Line]:
    return frozenset(map(address, value if isinstance(value, list | tuple) else str(value).split(",")))


def _service(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z0-9_]{1,32}", value):
        raise ValueError("it must be up to 32 letters, digits and underscores, in quotes")
    return value


ADAPTER = TrfxAdapter(
    title="FX Matching",
    feeds=protocol.FEEDS,
    needed_feeds=(protocol.INCREMENTAL, protocol.SNAPSHOT, protocol.DEFINITIONS),
    make_market=TrfxMarket,
    make_handler=lambda market, timing, options: TrfxHandler(market, timing, _take_decoder(options)),
    make_splitter=splitter,
    make_simulator=TrfxSimulator,
)
