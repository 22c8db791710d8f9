"""The way of an ordinary update into the queue and out of it. `deliver.py` is the reference."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.consumer._kernels.deliver import Call, Delivery, UpdateRouter
else:
    from omm.consumer._kernels.deliver_native import Call, Delivery, UpdateRouter
