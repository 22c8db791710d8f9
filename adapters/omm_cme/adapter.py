"""The entry point of the CME adapter."""

import contextlib
import os
from itertools import islice

from omm.errors import OmmError
from omm.provider import Options, Registry, integer
from omm_cme import protocol
from omm_cme.channel_file import take_lines
from omm_cme.decoder import Decoder, splitter
from omm_cme.handler import CmeHandler
from omm_cme.protocol import MAX_DEPTH, Definition, Depths, Unknown
from omm_cme.sim import CmeSimulator
from omm_sbe.adapter import SbeAdapter
from omm_sbe.capture import Capture
from omm_sbe.datagram import SECOND
from omm_sbe.feed import Timing
from omm_sbe.market import one_service
from omm_sbe.schema import load_schema
from omm_sbe.sources import Decoding, Replay
from omm_sbe.sources.wiring import Wiring

_SAMPLE = 200  # This many datagrams show whether a capture is in the built-in schema.
_USUAL_IMPLIED_DEPTH = 2


class CmeAdapter(SbeAdapter):
    """A capture needs CME's own schema and may hold many channels, and a table may name its lines by channel id."""

    def replay(self, registry: Registry, path: str, options: Options) -> Replay:
        _need_schema(path, options)
        market = self.make_market(registry)
        market.follow_capture()
        timing, schema = self.timing.take(options), protocol.take_schema(options)
        depths, start_empty = _take_depths(options), options.take("start", _start, False)
        handler = CmeHandler(market, timing, schema, depths, start_empty)
        options.finish()
        return Replay(path, self.title, handler)

    def decode(self, path: str, options: Options) -> Decoding:
        _need_schema(path, options)
        return super().decode(path, options)

    def wiring(self, options: Options) -> Wiring:
        return Wiring.take(options, take_lines(options), retransmits=False)


def _take_depths(options: Options) -> Depths:
    """Return the user's word for the books that have no definition."""
    outright = options.take("book_depth", integer(1, MAX_DEPTH), None)
    implied = options.take("implied_depth", integer(1, MAX_DEPTH), _USUAL_IMPLIED_DEPTH if outright else None)
    return Depths(outright, implied)


def _start(value: object) -> bool:
    if str(value).lower() != "empty":
        raise ValueError("its only value is empty")
    return True


def _need_schema(path: str, options: Options) -> None:
    """Refuse a capture with no `schema`, unless it begins with only built-in templates, as those of `omm sim` do."""
    if "schema" in options:
        return
    if os.path.isfile(path):  # A pipe can be read only once.
        decoder = Decoder(load_schema(protocol.OWN_SCHEMA))
        with contextlib.suppress(OmmError), Capture(path) as capture:
            kinds = {type(each) for *_, data in islice(capture, _SAMPLE) for each in decoder.decode(data)}
            if Unknown not in kinds and Definition in kinds:
                return
    raise options.error("schema", "name CME's template file for the capture's date, as ?schema=FILE.xml")


ADAPTER = CmeAdapter(
    title="CME MDP 3.0",
    feeds=protocol.FEEDS,
    needed_feeds=protocol.FEEDS,
    timing=Timing(silence=45 * SECOND),  # A quiet channel has a heartbeat every 30 seconds.
    make_market=one_service("CME", "CME Group"),
    make_handler=lambda market, timing, options: CmeHandler(
        market, timing, protocol.take_schema(options), _take_depths(options)
    ),
    make_splitter=splitter,
    make_simulator=CmeSimulator,
)
