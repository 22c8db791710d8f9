"""The way of an ordinary update into the queue and out of it. `NAME.py` is the reference of `NAME_native.pyx`."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.consumer._kernels.playback import Guard
from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.consumer._kernels.deliver import Call, Delivery, UpdateRouter
    from omm.consumer._kernels.locks import RLock
    from omm.consumer._kernels.playback import Collector, Playback, changes
else:
    from omm.consumer._kernels.deliver_native import Call, Delivery, UpdateRouter
    from omm.consumer._kernels.locks_native import RLock
    from omm.consumer._kernels.playback_native import Collector, Playback, changes
