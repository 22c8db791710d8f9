"""The entry point of the FX Matching adapter."""

import re
from collections.abc import Sequence
from typing import Any

from omm.provider import Hub, Options, integer
from omm_sbe.adapter import SbeAdapter
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import Timing
from omm_sbe.market import Market
from omm_sbe.schema.model import Schema
from omm_sbe.sources import Replay, address
from omm_trfx import protocol
from omm_trfx.definitions import SERVICE, TrfxMarket
from omm_trfx.groups import OneGroup
from omm_trfx.handler import TrfxHandler
from omm_trfx.sim.simulator import TrfxSimulator


class TrfxAdapter(SbeAdapter):
    def replay(self, hub: Hub, path: str, options: Options) -> Replay:
        timing, schema = self.timing.take(options), _schema(options)
        group = OneGroup(path, schema, timing.silence, options.take("lines", _lines, frozenset[Line]()))
        options.finish()
        handler = TrfxHandler(TrfxMarket(hub), timing, schema)
        return Replay(path, self.title, handler, group.screen, handler.locate)

    def markets(self, hub: Hub, tables: Sequence[Options]) -> list[Market]:
        markets: dict[str, Market] = {}
        for number, options in enumerate(tables, 1):
            service = options.take("service", _service, SERVICE if number == 1 else f"{SERVICE}{number}")
            if service in markets:
                raise options.error(
                    "service", f"an earlier table has the service {service}: give this one another"
                )
            markets[service] = TrfxMarket(hub, service)
        return list(markets.values())


def _handler(market: TrfxMarket, timing: Timing, options: Options) -> TrfxHandler:
    return TrfxHandler(market, timing, _schema(options))


def _schema(options: Options) -> Schema:
    if "split" in options:  # Stored feeds files may have it, though no size of packet is assumed.
        options.take("split", integer(100, 65536), 0)
    return protocol.take_schema(options)


def _lines(value: Any) -> frozenset[Line]:
    return frozenset(map(address, value if isinstance(value, list | tuple) else str(value).split(",")))


def _service(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z0-9_]{1,32}", value):
        raise ValueError("it must be up to 32 letters, digits and underscores, in quotes")
    return value


ADAPTER = TrfxAdapter(
    title="FX Matching",
    feeds=protocol.FEEDS,
    needed_feeds=(protocol.INCREMENTAL, protocol.SNAPSHOT, protocol.DEFINITIONS),
    make_market=TrfxMarket,
    make_handler=_handler,
    make_splitter=protocol.splitter,
    make_simulator=TrfxSimulator,
)
