"""The kit's kernels. Each is native code if it has been compiled, and otherwise its reference in plain Python."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain
from omm_sbe._kernels.capture import (
    JITTER,
    MAX_FRAME,
    WINDOW,
    InterfaceClock,
    InterfacePlan,
    Run,
    ScanPlan,
    Timeline,
)

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm_sbe._kernels.capture import Player, hold, is_checksum_wrong, scan, while_on
else:
    from omm_sbe._kernels.capture_native import Player, hold, is_checksum_wrong, scan, while_on
