"""Native code for tables. Each kernel `NAME_native.pyx` has its reference in plain Python, `NAME.py`."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.frames._kernels.columns import Columns, LevelRows
else:
    from omm.frames._kernels.columns_native import Columns, LevelRows
