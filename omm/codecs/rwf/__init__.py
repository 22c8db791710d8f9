"""RWF, the binary form of OMM messages. docs/internals/rwf.md describes the format."""

from omm.codecs.rwf.decoder import Decoder
from omm.codecs.rwf.encoder import encode
from omm.codecs.rwf.headers import stream_id_of, with_stream_id

__all__ = ["Decoder", "encode", "stream_id_of", "with_stream_id"]
