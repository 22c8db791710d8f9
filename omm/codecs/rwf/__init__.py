"""RWF, the binary form of OMM messages. docs/internals/rwf.md describes the format."""

from omm.codecs.rwf.decoder import Decoder
from omm.codecs.rwf.encoder import encode
from omm.codecs.rwf.headers import stream_id_of, with_stream_id
from omm.codecs.rwf.in_place import InPlace
from omm.codecs.rwf.lazy import WireFields
from omm.codecs.rwf.primitives import PRIMITIVES, READERS, read_primitive

__all__ = [
    "PRIMITIVES",
    "READERS",
    "Decoder",
    "InPlace",
    "WireFields",
    "encode",
    "read_primitive",
    "stream_id_of",
    "with_stream_id",
]
