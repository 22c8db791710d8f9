"""The step from an item's change to an update on each stream. `updates.py` is the reference."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.provider._kernels.updates import offer, update
else:
    from omm.provider._kernels.updates_native import offer, update
