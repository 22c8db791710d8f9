"""Native code for books. Each kernel `NAME_native.pyx` has its reference in plain Python, `NAME.py`."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.domains._kernels.levels import Levels, with_shortcut
else:
    from omm.domains._kernels.levels_native import Levels, with_shortcut
