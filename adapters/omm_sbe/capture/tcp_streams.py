"""Moved."""

import sys

from omm_sbe.capture.tcp import streams

sys.modules[__name__] = streams
