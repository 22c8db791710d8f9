"""Reads and writes SBE messages by their schema.

`Reader` and `Writer` deal in the raw values of chosen fields, and serve the steady state. `Codec` converts whole
messages to and from plain Python values. All three follow a `plan`, and both readers step by one `cursor`.
"""

from omm_sbe.codec.going import Shape as Shape
from omm_sbe.codec.going import present as present
from omm_sbe.codec.going import record_of as record_of
from omm_sbe.codec.going import shape_of as shape_of
from omm_sbe.codec.layout import Key, Values
from omm_sbe.codec.messages import Codec, Decoded
from omm_sbe.codec.reader import Reader
from omm_sbe.codec.records import Record, RecordReader
from omm_sbe.codec.writer import Writer

__all__ = ["Codec", "Decoded", "Key", "Reader", "Record", "RecordReader", "Values", "Writer"]
