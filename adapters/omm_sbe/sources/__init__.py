"""Feeds a venue's handler from live lines or from a capture. The sockets and the clocks are here."""

from omm_sbe.sources.health import Health
from omm_sbe.sources.live import LiveFeed
from omm_sbe.sources.replay import Decoding, Replay, Splitter
from omm_sbe.sources.wiring import Endpoint, Interface, Wiring, address
