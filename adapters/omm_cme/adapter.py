"""The entry point of the CME adapter."""

import contextlib
import os
from itertools import islice

from omm.errors import OmmError
from omm.provider import Hub, Options, integer
from omm_cme import protocol
from omm_cme.book import Depths
from omm_cme.channel_file import take_lines
from omm_cme.decoder import Decoder, splitter
from omm_cme.depth import MAX_DEPTH
from omm_cme.handler import CmeHandler
from omm_cme.sim.simulator import CmeSimulator
from omm_sbe.adapter import SbeAdapter
from omm_sbe.capture.datagrams import Capture
from omm_sbe.feed import SECOND, Timing
from omm_sbe.market import one_service
from omm_sbe.schema.loading import load_schema
from omm_sbe.sources import Decoding, Replay, Wiring

_SAMPLE = 200  # datagrams
_IMPLIED_DEPTH = 2  # unless `implied_depth` says otherwise


class CmeAdapter(SbeAdapter):
    def replay(self, hub: Hub, path: str, options: Options) -> Replay:
        _need_schema(path, options)
        market = self.make_market(hub)
        market.follow_capture()
        timing, schema = self.timing.take(options), protocol.take_schema(options)
        handler = CmeHandler(
            market, timing, schema, _take_depths(options), options.take("start", _start, False)
        )
        options.finish()
        return Replay(path, self.title, handler)

    def decode(self, path: str, options: Options) -> Decoding:
        _need_schema(path, options)
        return super().decode(path, options)

    def wiring(self, options: Options) -> Wiring:
        return Wiring.take(options, take_lines(options), retransmits=False)


def _take_depths(options: Options) -> Depths:
    """The user's word for the books that have no definition."""
    outright = options.take("book_depth", integer(1, MAX_DEPTH), None)
    return outright, options.take(
        "implied_depth", integer(1, MAX_DEPTH), _IMPLIED_DEPTH if outright else None
    )


def _start(value: str) -> bool:
    if str(value).lower() != "empty":
        raise ValueError("its only value is empty")
    return True


def _need_schema(path: str, options: Options) -> None:
    """Our own schema does for a capture that begins with none but its templates, as those of `omm sim` do."""
    if "schema" in options:
        return
    if os.path.isfile(path):  # A pipe can be read only once.
        decoder = Decoder(load_schema(protocol.OWN_SCHEMA))
        with contextlib.suppress(OmmError), Capture(path) as capture:
            kinds = {
                kind for *_, payload in islice(capture, _SAMPLE) for kind, _, _ in decoder.decode(payload)
            }
            if protocol.UNKNOWN not in kinds and protocol.DEFINITION in kinds:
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
