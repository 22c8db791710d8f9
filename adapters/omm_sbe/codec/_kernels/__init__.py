"""The codec's kernel. It is native code if it has been compiled, and otherwise its reference in plain Python."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain
from omm_sbe.codec._kernels.reading import SBE_HEADER_SIZE, Frame

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm_sbe.codec._kernels.reading import VersionReader, frames, read_packet
else:
    from omm_sbe.codec._kernels.reading_native import VersionReader, frames, read_packet
