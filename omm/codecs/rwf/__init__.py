"""RWF, the binary form of OMM messages. docs/internals/rwf.md describes the format and these modules."""

from omm.codecs.rwf._kernels import DecodedFields, original_bytes
from omm.codecs.rwf.decoder import Decoder
from omm.codecs.rwf.encoder import encode, update_encoder
from omm.codecs.rwf.headers import stream_id_of, with_stream_id
from omm.codecs.rwf.primitives import PRIMITIVES, read_primitive
