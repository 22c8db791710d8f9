"""The kernels of RWF. Each kernel `NAME_native.pyx` has its reference in plain Python, `NAME.py`."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.codecs.rwf._kernels.fields import entries_of
from omm.native import why_plain

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm.codecs.rwf._kernels.fields import DecodedFields, FieldReader
    from omm.codecs.rwf._kernels.updates import original_bytes, read_map, read_update, take_updates
    from omm.codecs.rwf._kernels.writer import RwfWriter
else:
    from omm.codecs.rwf._kernels.fields_native import DecodedFields, FieldReader
    from omm.codecs.rwf._kernels.updates_native import original_bytes, read_map, read_update, take_updates
    from omm.codecs.rwf._kernels.writer_native import RwfWriter
