"""The pcapng file format (draft-ietf-opsawg-pcapng). No I/O."""

import struct
from math import gcd

from omm_sbe.capture.frames import LINKS, Datagram, Frames
from omm_sbe.capture.pcap import PCAPNG_MAGIC, PCAPNG_ORDERS, Reader, starts_file
from omm_sbe.capture.shortcut import Clock, Shortcut

MAGIC = PCAPNG_MAGIC
MAX_BLOCK = 16 * 1024 * 1024
MAX_INTERFACES = 4096

_SECTION, _INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_LEAST_SIZES = {_SECTION: 28, _INTERFACE: 20, _OBSOLETE_PACKET: 32, _SIMPLE_PACKET: 16, _ENHANCED_PACKET: 32}
_END_OF_OPTIONS, _IF_TSRESOL, _IF_TSOFFSET = 0, 9, 14


class _DamageError(Exception):
    """A block contradicts the format, so nothing after it can be trusted."""


class _Interface:
    __slots__ = ("clock", "link", "link_type", "snap_length")

    def __init__(self, link_type: int, snap_length: int, ticks_a_second: int, offset_seconds: int) -> None:
        self.link_type = link_type
        self.link = LINKS.get(link_type)
        self.snap_length = snap_length
        common = gcd(1_000_000_000, ticks_a_second)
        self.clock = Clock(1_000_000_000 // common, ticks_a_second // common, offset_seconds * 1_000_000_000)


class PcapngReader(Reader):
    """Reads one section, which starts with `MAGIC`."""

    def __init__(self, frames: Frames) -> None:
        super().__init__(frames)
        self._time = 0  # of the latest packet
        self._start_section("<")

    def read(self, buffer: bytes, size: int, datagrams: list[Datagram]) -> int:
        at = self.wanted = 0
        try:
            while True:
                at = self._usual_packets(buffer, at, size, datagrams)
                length = self._block(buffer, at, size, datagrams)
                if not length:
                    break
                at += length
        except _DamageError as damage:
            self.fault = str(damage)
        return at

    def _start_section(self, order: str) -> None:
        self._order = order
        # The end of a block, and an enhanced packet block up to its frame's size.
        self._unpack = struct.Struct(f"{order}7I").unpack_from
        self._u32 = struct.Struct(f"{order}I")
        self._interfaces: dict[int, _Interface] = {}
        self._shortcut = Shortcut(0, 0)  # It knows no frame.
        self._clocks: dict[int, Clock] = {}  # of the interfaces that are known to have the shortcut's link

    def _usual_packets(self, buffer: bytes, at: int, size: int, datagrams: list[Datagram]) -> int:
        end = self._shortcut.pcapng_blocks(
            buffer, at, size, datagrams, self.sources, self._unpack, self._clocks
        )
        if end > at:
            self._time = datagrams[-1][0]
        return end

    def _block(self, buffer: bytes, at: int, size: int, datagrams: list[Datagram]) -> int:
        """Read any one block and return its size, or 0 if it is not yet whole."""
        if at + 12 > size:
            return 0
        if self.begun and starts_file(buffer, at):
            self.joined = True
            return 0
        order = self._order
        if buffer.startswith(MAGIC, at) and not (order := PCAPNG_ORDERS.get(buffer[at + 8 : at + 12], "")):
            raise _DamageError("a pcapng section header has no byte-order mark")
        kind, length = struct.unpack_from(f"{order}II", buffer, at)
        if length > MAX_BLOCK:
            raise _DamageError(f"a block claims {length} bytes, over the limit of {MAX_BLOCK}")
        if length % 4 or length < _LEAST_SIZES.get(kind, 12):
            raise _DamageError(f"a block of type {kind} cannot have {length} bytes")
        end = at + length
        if end > size:
            self.wanted = length
            return 0
        if buffer[end - 4 : end] != buffer[at + 4 : at + 8]:
            raise _DamageError("the two lengths of a block differ")
        if kind in (_ENHANCED_PACKET, _SIMPLE_PACKET, _OBSOLETE_PACKET):
            self._packet(kind, buffer, at, end - 4, datagrams)
        elif kind == _INTERFACE:
            self._describe_interface(buffer[at + 8 : end - 4])
        elif kind == _SECTION:
            major, minor = struct.unpack_from(f"{order}HH", buffer, at + 12)
            if major != 1:
                raise _DamageError(f"pcapng version {major}.{minor} is not supported, only version 1")
            self._start_section(order)
            self.begun = True
        return int(length)

    def _describe_interface(self, body: bytes) -> None:
        if len(self._interfaces) >= MAX_INTERFACES:
            raise _DamageError(f"a section has more interfaces than the limit of {MAX_INTERFACES}")
        link_type, snap_length = struct.unpack_from(f"{self._order}H2xI", body)
        ticks_a_second, offset = 1_000_000, 0
        at = 8
        while at < len(body):
            code, length = struct.unpack_from(f"{self._order}HH", body, at)
            if code == _END_OF_OPTIONS:
                break
            value = body[at + 4 : at + 4 + length]
            if len(value) != length or length != {_IF_TSRESOL: 1, _IF_TSOFFSET: 8}.get(code, length):
                raise _DamageError(f"option {code} of an interface cannot have {length} bytes")
            if code == _IF_TSRESOL:
                ticks_a_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _IF_TSOFFSET:
                (offset,) = struct.unpack(f"{self._order}q", value)
            at += 4 + length + -length % 4
        self._interfaces[len(self._interfaces)] = _Interface(link_type, snap_length, ticks_a_second, offset)
        self.interfaces = len(self._interfaces)
        self.link_types.add(link_type)

    def _packet(self, kind: int, buffer: bytes, at: int, end: int, datagrams: list[Datagram]) -> None:
        if kind == _SIMPLE_PACKET:  # It has no timestamp, and takes that of the packet before it.
            index, interface, start = 0, self._interface(0), at + 12
            (wire_size,) = self._u32.unpack_from(buffer, at + 8)
            captured = min(wire_size, interface.snap_length or wire_size)
            time = self._time
        else:
            layout = self._order + ("IIIII" if kind == _ENHANCED_PACKET else "H2xIIII")
            index, upper, lower, captured, wire_size = struct.unpack_from(layout, buffer, at + 8)
            interface, start = self._interface(index), at + 28
            time = interface.clock.time(upper, lower)
        if start + captured > end:
            raise _DamageError(f"a packet of {captured} bytes overruns its block")
        if interface.link is None:
            self.frames.skipped[f"unsupported link type {interface.link_type}"] += 1
            return
        if time < 0:
            self.frames.skipped["time out of range"] += 1
            return
        self._time = time
        frame = buffer[start : start + captured]
        if datagram := self.frames.read(interface.link, time, frame, wire_size):
            datagrams.append(datagram)
            self.sources.append(index)
            if kind == _ENHANCED_PACKET and (learnt := self.frames.learn(interface.link, frame, datagram[1])):
                if learnt is not self._shortcut:
                    self._shortcut, self._clocks = learnt, {}
                self._clocks[index] = interface.clock

    def _interface(self, index: int) -> _Interface:
        if index not in self._interfaces:
            raise _DamageError(f"a packet is from interface {index}, which its section does not describe")
        return self._interfaces[index]
