"""Reads and writes SBE messages by their schema."""

from omm_sbe.codec.keys import Key
from omm_sbe.codec.messages import Codec
from omm_sbe.codec.plans import Reader, Shape, shape_of
from omm_sbe.codec.records import Record, RecordReader, present, record_of
from omm_sbe.codec.writer import Writer

__all__ = [
    "Codec",
    "Key",
    "Reader",
    "Record",
    "RecordReader",
    "Shape",
    "Writer",
    "present",
    "record_of",
    "shape_of",
]
