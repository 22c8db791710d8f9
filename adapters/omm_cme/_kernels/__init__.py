"""CME's kernel. It is native code if it has been compiled, and otherwise its reference in plain Python."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain
from omm_cme._kernels.lane import Lane

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm_cme._kernels.lane import Events, Lanes, SteadyBooks
    from omm_cme._kernels.levels import NumberedSide, SteadyInstrument, publish_steady
else:
    from omm_cme._kernels.levels_native import (
        Events,
        Lanes,
        NumberedSide,
        SteadyBooks,
        SteadyInstrument,
        publish_steady,
    )
