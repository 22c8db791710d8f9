"""RWF, the binary form of OMM messages. docs/rwf.md describes the format."""

from omm.channels.rssl.rwf.decoder import Decoder
from omm.channels.rssl.rwf.encoder import encode
from omm.channels.rssl.rwf.headers import stream_id_of, with_stream_id

__all__ = ["Decoder", "encode", "stream_id_of", "with_stream_id"]
