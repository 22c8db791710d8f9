"""Native code for the busiest loops. Each kernel `NAME_native.pyx` has its reference in plain Python, `NAME.py`."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm._kernels.ripc import pack_frame, split_plain
else:
    from omm._kernels.ripc_native import pack_frame, split_plain
