"""A captured frame, and its link and IP layers."""

import struct
from typing import NamedTuple

from omm_sbe._kernels import InterfacePlan

ETHERNET = 1
IPV4, IPV6 = 0x0800, 0x86DD
TCP, UDP = 6, 17

_VLAN_TAGS = 0x8100, 0x88A8, 0x9100
_IP_VERSIONS = {4: IPV4, 6: IPV6}
_LOOPBACK_FAMILIES = {2: IPV4, 24: IPV6, 28: IPV6, 30: IPV6}  # The BSDs disagree on AF_INET6.
_IPV6_OPTIONS = 0, 43, 60  # hop-by-hop, routing and destination
_IPV6_FRAGMENT = 44

_IPV4_HEADER = struct.Struct(">BxH2sHxB2x8s")
_IPV6_HEADER = struct.Struct(">B3xHBx32s")
_IPV6_EXTENSION = struct.Struct(">BBH4x")


class DamageError(Exception):
    """A record contradicts its file's format, so nothing after it can be trusted."""


class SkipError(Exception):
    """A frame holds nothing of use. The text is the reason under which the frame is counted."""


class Link(NamedTuple):
    """A link layer, with the size of its header and the offset of the EtherType, if the header has one."""

    name: str
    size: int
    ether_type_at: int | None = None

    def plan(self, tick: int) -> InterfacePlan | None:
        """Tell the kernel how to read this link on an interface whose timestamps count `tick` nanoseconds."""
        return None if self.ether_type_at is None else InterfacePlan(self.ether_type_at, self.size, tick)


LINKS = {
    ETHERNET: Link("Ethernet", 14, 12),
    113: Link("Linux cooked", 16, 14),
    276: Link("Linux cooked v2", 20, 0),
    101: Link("raw IP", 0),
    228: Link("raw IPv4", 0),
    229: Link("raw IPv6", 0),
    0: Link("BSD loopback", 4),
    108: Link("OpenBSD loopback", 4),
}


class Frame(NamedTuple):
    """One packet as it was captured. A snap length may have made `data` shorter than `wire_size`."""

    time: int
    interface: int
    link: Link
    data: bytes
    wire_size: int

    def take(self, start: int, size: int) -> bytes:
        """Return `size` bytes from `start`. Raises SkipError if the frame ends before them."""
        if start + size > len(self.data):
            raise SkipError("cut by snap length" if len(self.data) < self.wire_size else "malformed")
        return self.data[start : start + size]


class Fragment(NamedTuple):
    """The place of an IPv4 fragment in its datagram."""

    datagram: bytes  # the addresses and the identification, which all the fragments of a datagram share
    offset: int
    more: bool  # Other fragments have higher offsets.


class IpPacket(NamedTuple):
    """What a frame's IP header says. The payload is from `start` to `end`, which may lie past the frame's end."""

    addresses: bytes  # the source and then the destination
    protocol: int
    start: int
    end: int
    fragment: Fragment | None = None


def read_ip(frame: Frame) -> IpPacket:
    """Read a frame's link and IP headers. Raises SkipError."""
    ether_type, at = _read_link(frame)
    if ether_type == IPV4:
        return _read_ipv4(frame, at)
    if ether_type == IPV6:
        return _read_ipv6(frame, at)
    raise SkipError("not IP")


def _read_link(frame: Frame) -> tuple[int | None, int]:
    """Return the EtherType of what the link layer carries, and the offset at which that starts."""
    link, at = frame.link, frame.link.size
    if link.size == 0:
        return _IP_VERSIONS.get(frame.take(0, 1)[0] >> 4), at
    if link.ether_type_at is None:
        # The family is in the byte order of the capturing host, which need not be the file's.
        family = int.from_bytes(frame.take(0, 4), "little")
        return _LOOPBACK_FAMILIES.get(family if family & 0xFFFFFF else family >> 24), at
    ether_type = int.from_bytes(frame.take(link.ether_type_at, 2))
    while ether_type in _VLAN_TAGS:
        ether_type, at = int.from_bytes(frame.take(at + 2, 2)), at + 4
    return ether_type, at


def _read_ipv4(frame: Frame, at: int) -> IpPacket:
    header = frame.take(at, _IPV4_HEADER.size)
    first, size, identification, flags, protocol, addresses = _IPV4_HEADER.unpack(header)
    if not 0x45 <= first <= 0x4F:
        raise SkipError("malformed")
    fragment = None
    if flags & 0x3FFF:
        fragment = Fragment(addresses + identification, (flags & 0x1FFF) * 8, bool(flags & 0x2000))
    return IpPacket(addresses, protocol, at + (first & 0x0F) * 4, _end(frame, protocol, at, size), fragment)


def _read_ipv6(frame: Frame, at: int) -> IpPacket:
    first, size, protocol, addresses = _IPV6_HEADER.unpack(frame.take(at, _IPV6_HEADER.size))
    if first >> 4 != 6:
        raise SkipError("malformed")
    start = at = at + _IPV6_HEADER.size
    while protocol in _IPV6_OPTIONS or protocol == _IPV6_FRAGMENT:
        is_fragment_header = protocol == _IPV6_FRAGMENT
        protocol, units, flags = _IPV6_EXTENSION.unpack(frame.take(start, _IPV6_EXTENSION.size))
        if is_fragment_header and flags & 0xFFF9:
            raise SkipError("IPv6 fragment")
        start += 8 if is_fragment_header else 8 + units * 8
    return IpPacket(addresses, protocol, start, _end(frame, protocol, at, size))


def _end(frame: Frame, protocol: int, at: int, size: int) -> int:
    # A TCP sender that leaves the segmenting to its network card captures a size of zero.
    return max(frame.wire_size, len(frame.data)) if protocol == TCP and not size else at + size
