"""Native code for serving. Each kernel `NAME_native.pyx` has its reference in plain Python, `NAME.py`."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.server._kernels.fanout import Fanout, Forwarder, Outlet
else:
    from omm.server._kernels.fanout_native import Fanout, Forwarder, Outlet
