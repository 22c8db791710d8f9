"""The IP and TCP layers: from a captured frame to its segment."""

import socket
import struct
from typing import NamedTuple

from omm_sbe.capture.frames import Datagram, Frames, Line, Link, network_layer

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10

_TCP = 6
_IPV4, _IPV6 = 0x0800, 0x86DD
_IPV6_OPTIONS = (0, 43, 60)
_IPV4_HEADER = struct.Struct(">BxH2xHxB2x8s")
_IPV6_HEADER = struct.Struct(">4xHBx32s")
_TCP_HEADER = struct.Struct(">HHIIBB6x")


class Segment(NamedTuple):
    source: str
    destination: str
    sequence: int
    acknowledged: int
    flags: int
    data: bytes
    size: int  # on the wire, which is more than `data` where the snap length cut it


class TcpFrames(Frames):
    """Gives a `Capture` TCP in place of UDP. `segment` reads each of its datagrams."""

    def read(self, link: Link, time: int, frame: bytes, wire_size: int) -> Datagram | None:
        try:
            found = _transport(link, frame, max(wire_size, len(frame)))
            if isinstance(found, str):
                self.skipped[found] += 1
                return None
            addresses, at, end = found
            if 20 <= (_TCP_HEADER.unpack_from(frame, at)[4] >> 4) * 4 <= end - at:
                if end > len(frame):
                    self.skipped["cut by snap length"] += 1
                return time, (addresses, end - at), frame[at:end]
        except (struct.error, IndexError):
            pass
        self.skipped["cut by snap length" if len(frame) < wire_size else "malformed"] += 1
        return None

    def learn(self, link: Link, frame: bytes, line: Line) -> None:
        """The shortcuts are for UDP."""


def segment(datagram: Datagram) -> Segment:
    """In place of a line, the datagram has both hosts and the size of the segment."""
    _, (addresses, size), content = datagram
    source, destination = addresses.split()
    source_port, port, sequence, acknowledged, offset, flags = _TCP_HEADER.unpack_from(content)
    start = (offset >> 4) * 4
    ends = f"{source}:{source_port}", f"{destination}:{port}"
    return Segment(*ends, sequence, acknowledged, flags, content[start:], size - start)


def _transport(link: Link, frame: bytes, wire_size: int) -> tuple[str, int, int] | str:
    """The hosts, and where TCP starts and ends in the frame; or else why it has none."""
    kind, at = network_layer(link, frame)
    if kind == _IPV4:
        first, size, fragment, protocol, addresses = _IPV4_HEADER.unpack_from(frame, at)
        if not 0x45 <= first <= 0x4F:
            return "malformed"
        if protocol == _TCP and fragment & 0x3FFF:
            return "IP fragment"
        hosts = f"{socket.inet_ntoa(addresses[:4])} {socket.inet_ntoa(addresses[4:])}"
        end, at = at + size, at + (first & 0x0F) * 4
    elif kind == _IPV6:
        size, protocol, addresses = _IPV6_HEADER.unpack_from(frame, at)
        hosts = " ".join(f"[{socket.inet_ntop(socket.AF_INET6, addresses[n : n + 16])}]" for n in (0, 16))
        at += _IPV6_HEADER.size
        end = at + size
        while protocol in _IPV6_OPTIONS:
            protocol, at = frame[at], at + 8 + frame[at + 1] * 8
    else:
        return "not IP"
    if protocol != _TCP:
        return "not TCP"
    # A sender that leaves the segmenting to its network card captures a size of zero.
    end = end if size else wire_size
    return (hosts, at, end) if end <= wire_size else "malformed"
