"""The link, IP and UDP layers: from a captured frame to its datagram, and back."""

import socket
import struct
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from omm.errors import UsageError
from omm_sbe.capture.checksums import UDP, Checksums, checksum, is_wrong
from omm_sbe.capture.fragments import Fragments
from omm_sbe.capture.shortcut import Datagram, Line, Shortcut

__all__ = ["Datagram", "Frames", "Line"]

ETHERNET = 1
MAX_PAYLOAD = 65_507

_MAX_CACHED = 4096
_MAX_SHORTCUT_LINK_HEADER = 64
_IPV4, _IPV6 = 0x0800, 0x86DD
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_LOOPBACK_FAMILIES = {2: _IPV4, 24: _IPV6, 28: _IPV6, 30: _IPV6}  # The BSDs disagree on AF_INET6.
_IP_VERSIONS = {4: _IPV4, 6: _IPV6}
_IPV6_OPTIONS = (0, 43, 60)  # hop-by-hop, routing, destination
_IPV6_FRAGMENT = 44

_U16 = struct.Struct(">H")
_IPV4_HEADER = struct.Struct(">BxH2sHxB2x8s")
_IPV6_HEADER = struct.Struct(">B3xHBx32s")
_IPV6_EXTENSION = struct.Struct(">BBH4x")
_UDP_HEADER = struct.Struct(">2xHH2x")
_IPV4_AND_UDP = struct.Struct(">BxH2xHBBH4s4sHHH2x")


class Link(NamedTuple):
    """A link layer: where in its header the next protocol is named, and the header's size."""

    name: str
    protocol_at: int
    size: int


LINKS = {
    ETHERNET: Link("Ethernet", 12, 14),
    113: Link("Linux cooked", 14, 16),
    276: Link("Linux cooked v2", 0, 20),
    101: Link("raw IP", 0, 0),
    228: Link("raw IPv4", 0, 0),
    229: Link("raw IPv6", 0, 0),
    0: Link("BSD loopback", 0, 4),
    108: Link("OpenBSD loopback", 0, 4),
}


class _SkipError(Exception):
    """A frame holds no datagram. The argument is the reason under which it is counted."""


class Frames:
    """Takes the frames of one capture apart, and counts in `skipped` those that give no datagram."""

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self.checksums = Checksums()
        self._fragments = Fragments(self.skipped)
        self._shortcuts: dict[tuple[Link, int], Shortcut] = {}

    def read(self, link: Link, time: int, frame: bytes, wire_size: int) -> Datagram | None:
        """The datagram that `frame` holds or completes, if any. `wire_size` is its size before capture."""
        try:
            protocol, at = network_layer(link, frame)
            if protocol == _IPV4:
                return self._ipv4(time, frame, at)
            if protocol == _IPV6:
                return self._checked(time, *_ipv6(frame, at))
            reason = "not IP"
        except _SkipError as skip:
            reason = skip.args[0]
        except (struct.error, IndexError):
            reason = "cut by snap length" if len(frame) < wire_size else "malformed"
        self.skipped[reason] += 1
        return None

    def learn(self, link: Link, frame: bytes, line: Line) -> Shortcut | None:
        """A shortcut for frames like this one, which `read` has found to be for `line`."""
        protocol, ip_at = network_layer(link, frame)
        if protocol != _IPV4 or frame[ip_at] != 0x45 or ip_at > _MAX_SHORTCUT_LINK_HEADER:
            return None
        if _U16.unpack_from(frame, ip_at + 6)[0] & 0x3FFF:  # The last of its fragments has no ports.
            return None
        if (link, ip_at) not in self._shortcuts:
            self._shortcuts[link, ip_at] = Shortcut(link.protocol_at, ip_at)
        self._shortcuts[link, ip_at].learn(frame, line, self.checksums.sender(frame[ip_at + 12 : ip_at + 16]))
        return self._shortcuts[link, ip_at]

    def finish(self) -> None:
        """Count the fragments that the capture never completed."""
        self._fragments.finish()

    def _ipv4(self, time: int, frame: bytes, at: int) -> Datagram | None:
        first, size, identification, fragment, protocol, addresses = _IPV4_HEADER.unpack_from(frame, at)
        if not 0x45 <= first <= 0x4F:
            raise _SkipError("malformed")
        if protocol != UDP:
            raise _SkipError("not UDP")
        start, end = at + (first & 0x0F) * 4, at + size
        if not fragment & 0x3FFF:
            return self._checked(time, addresses, _udp(frame, start, end))
        offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
        whole = self._fragments.add(time, addresses + identification, offset, more, _slice(frame, start, end))
        if whole is None:
            return None
        segment = _udp(whole, 0, len(whole))
        if is_wrong(
            addresses, segment
        ):  # Only this can tell that fragments of two datagrams were joined (RFC 4963).
            raise _SkipError("bad checksum after reassembly")
        return _datagram(time, addresses, segment)

    def _checked(self, time: int, addresses: bytes, segment: bytes) -> Datagram:
        datagram = _datagram(time, addresses, segment)
        self.checksums.check(datagram, addresses, segment)
        return datagram


def network_layer(link: Link, frame: bytes) -> tuple[int | None, int]:
    """The EtherType of what the link layer carries, and where that starts."""
    at = link.size
    if at == 0:
        return _IP_VERSIONS.get(frame[0] >> 4), at
    if at == 4:
        # The family is in the byte order of the capturing host, which need not be the file's.
        (family,) = struct.unpack_from("<I", frame)
        return _LOOPBACK_FAMILIES.get(family if family & 0xFFFFFF else family >> 24), at
    (protocol,) = _U16.unpack_from(frame, link.protocol_at)
    while protocol in _VLAN_TAGS:
        (protocol,) = _U16.unpack_from(frame, at + 2)
        at += 4
    return protocol, at


def _ipv6(frame: bytes, at: int) -> tuple[bytes, bytes]:
    """Both addresses, and the UDP header and payload."""
    first, size, protocol, addresses = _IPV6_HEADER.unpack_from(frame, at)
    if first >> 4 != 6:
        raise _SkipError("malformed")
    at += _IPV6_HEADER.size
    end = at + size
    while protocol != UDP:
        if protocol in _IPV6_OPTIONS:
            protocol, units, _ = _IPV6_EXTENSION.unpack_from(frame, at)
            at += 8 + units * 8
        elif protocol == _IPV6_FRAGMENT:
            protocol, _, fragment = _IPV6_EXTENSION.unpack_from(frame, at)
            if fragment & 0xFFF9:
                raise _SkipError("IPv6 fragment")
            at += 8
        else:
            raise _SkipError("not UDP")
    return addresses, _udp(frame, at, end)


def _udp(frame: bytes, at: int, end: int) -> bytes:
    """The UDP header and payload."""
    if end - at < 8:
        raise _SkipError("malformed")
    _, size = _UDP_HEADER.unpack_from(frame, at)
    if not 8 <= size <= end - at:
        raise _SkipError("malformed")
    return _slice(frame, at, at + size)


def _datagram(time: int, addresses: bytes, segment: bytes) -> Datagram:
    return time, _line(addresses[len(addresses) // 2 :], _UDP_HEADER.unpack_from(segment)[0]), segment[8:]


def _slice(frame: bytes, start: int, end: int) -> bytes:
    if end > len(frame):
        raise IndexError(end)
    return frame[start:end]


@lru_cache(maxsize=_MAX_CACHED)
def _line(address: bytes, port: int) -> Line:
    return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address), port


def ethernet_frame(line: Line, payload: bytes) -> bytes:
    """An Ethernet, IPv4 and UDP frame that carries `payload` to `line`. Raises UsageError if none can."""
    if len(payload) > MAX_PAYLOAD:
        raise UsageError(f"a UDP payload holds at most {MAX_PAYLOAD} bytes, not {len(payload)}")
    return _headers(line, len(payload)) + payload


@lru_cache(maxsize=_MAX_CACHED)
def _headers(line: Line, size: int) -> bytes:
    host, port = line
    try:
        address = socket.inet_pton(socket.AF_INET, host)
    except (OSError, ValueError):
        raise UsageError(f"a capture is written with IPv4 addresses, and {host!r} is not one") from None
    if not 0 <= port <= 0xFFFF:
        raise UsageError(f"a port is from 0 to 65535, not {port}")
    if address[0] >> 4 == 0xE:  # RFC 1112, section 6.4: the low 23 bits of the group go into the MAC.
        mac = bytes([0x01, 0x00, 0x5E, address[1] & 0x7F, *address[2:]])
    else:
        mac = b"\x02\x00" + address
    source = bytes([192, 0, 2, 1])  # reserved for documentation (RFC 5737)

    def pack(header_sum: int) -> bytes:
        return _IPV4_AND_UDP.pack(
            0x45, size + 28, 0x4000, 64, UDP, header_sum, source, address, port, port, size + 8
        )

    return mac + b"\x02\x00" + source + _U16.pack(_IPV4) + pack(checksum(pack(0)[:20]))
