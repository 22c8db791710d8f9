"""Feeds a venue's handler from live lines or from a capture. The sockets and the clocks are here.

The modules for live lines are imported by name, so that opening a capture does not load them.
"""

from omm_sbe.sources.replay import Decoding, Replay, Splitter
