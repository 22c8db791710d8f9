"""FX Matching's kernel. It is native code if it has been compiled, and otherwise its reference in plain Python."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain
from omm_trfx._kernels.lane import Route, Shapes

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm_trfx._kernels.lane import Lanes
    from omm_trfx._kernels.levels import has_levels, take_steady
else:
    from omm_trfx._kernels.lane_native import Lanes, has_levels, take_steady
