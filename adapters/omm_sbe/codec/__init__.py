"""Reads and writes SBE messages by their schema.

`Reader` and `Writer` deal in the raw values of chosen fields, and `MessageDecoder` gives a whole message as plain
Python values. Both ways of reading step through a message with one `plan`.
"""

from omm_sbe.codec._kernels import SBE_HEADER_SIZE, Frame, VersionReader, frames, read_packet
from omm_sbe.codec.layout import Column, Form, Given, Key, Layout, block_reader, lay_out
from omm_sbe.codec.messages import MessageDecoder
from omm_sbe.codec.reader import FormReader, Reader, Record, RecordReader, record_form
from omm_sbe.codec.writer import BlockWriter, Row, Writer
