"""The TCP layer: from a captured frame to its segment."""

import struct
from typing import NamedTuple

from omm_sbe.capture.frames import TCP, Frame, SkipError, read_ip
from omm_sbe.datagram import line_at

SYN, RST, ACK = 0x02, 0x04, 0x10

_HEADER = struct.Struct(">HHIIBB6x")


class Segment(NamedTuple):
    """A TCP segment. Each end is spelt as `HOST:PORT`."""

    source: str
    destination: str
    sequence: int
    acknowledged: int
    flags: int
    data: bytes
    size: int  # the size of the data on the wire, which is greater if the snap length cut it


def read_segment(frame: Frame) -> Segment:
    """Raises SkipError if the frame holds no TCP segment."""
    addresses, protocol, start, end, fragment = read_ip(frame)
    if protocol != TCP:
        raise SkipError("not TCP")
    if fragment:
        raise SkipError("IP fragment")
    if end > max(frame.wire_size, len(frame.data)):
        raise SkipError("malformed")
    source_port, port, sequence, acknowledged, offset, flags = _HEADER.unpack(frame.take(start, _HEADER.size))
    data_at = start + (offset >> 4) * 4
    if not start + _HEADER.size <= data_at <= end:
        raise SkipError("malformed")
    half = len(addresses) // 2
    ends = _end_name(addresses[:half], source_port), _end_name(addresses[half:], port)
    return Segment(*ends, sequence, acknowledged, flags, frame.data[data_at:end], end - data_at)


def _end_name(address: bytes, port: int) -> str:
    host, _ = line_at(address, port)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
