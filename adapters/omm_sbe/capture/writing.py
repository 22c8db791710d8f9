"""Writes datagrams as a nanosecond pcap file of Ethernet, IPv4 and UDP frames."""

import ipaddress
import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import BinaryIO

from omm.errors import UsageError
from omm_sbe._kernels import MAX_FRAME
from omm_sbe.capture.frames import ETHERNET, IPV4, UDP
from omm_sbe.datagram import SECOND, Datagram, Line

_MAX_PAYLOAD = 65_507
_SOURCE = bytes([192, 0, 2, 1])  # RFC 5737 reserves this address for documentation.
_FILE_HEADER = struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, MAX_FRAME, ETHERNET)


def write_capture(file: BinaryIO, datagrams: Iterable[Datagram]) -> int:
    """Write a capture, and return the number of its datagrams.

    Raises UsageError at a datagram whose time, line or size the format cannot hold.
    """
    file.write(_FILE_HEADER)
    count = 0
    for time, line, payload in datagrams:
        seconds, fraction = divmod(time, SECOND)
        if not 0 <= seconds <= 0xFFFFFFFF:
            raise UsageError(f"a pcap file holds times from 1970 to 2106, not {time} ns")
        frame = _headers(line, len(payload)) + payload
        file.write(struct.pack("<4I", seconds, fraction, len(frame), len(frame)) + frame)
        count += 1
    return count


@lru_cache(maxsize=4096)
def _headers(line: Line, size: int) -> bytes:
    """Return the Ethernet, IPv4 and UDP headers of a payload of `size` bytes."""
    host, port = line
    if size > _MAX_PAYLOAD:
        raise UsageError(f"a UDP payload holds at most {_MAX_PAYLOAD} bytes, not {size}")
    if not 0 <= port <= 0xFFFF:
        raise UsageError(f"a port is from 0 to 65535, not {port}")
    try:
        address = ipaddress.IPv4Address(host).packed
    except ValueError:
        raise UsageError(f"a capture is written with IPv4 addresses, and {host!r} is not one") from None
    if address[0] >> 4 == 0xE:
        # The low 23 bits of a multicast group go into its MAC address (RFC 1112, section 6.4).
        mac = bytes([0x01, 0x00, 0x5E, address[1] & 0x7F, *address[2:]])
    else:
        mac = b"\x02\x00" + address
    ip = bytearray(struct.pack(">BxH2xHBB2x4s4s", 0x45, size + 28, 0x4000, 64, UDP, _SOURCE, address))
    ip[10:12] = (-int.from_bytes(ip) % 0xFFFF).to_bytes(2)  # the header's checksum (RFC 1071)
    return mac + b"\x02\x00" + _SOURCE + IPV4.to_bytes(2) + ip + struct.pack(">HHH2x", port, port, size + 8)
