"""Reads the blocks of the pcapng format (draft-ietf-opsawg-pcapng)."""

import struct
from typing import NamedTuple

from omm_sbe._kernels import ScanPlan
from omm_sbe.capture.frames import LINKS, DamageError, Frame, SkipError
from omm_sbe.datagram import SECOND

MAGIC = b"\n\r\r\n"
MAX_BLOCK = 16 * 1024 * 1024
MAX_INTERFACES = 4096

_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_SECTION, _INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_LEAST_SIZES = {_SECTION: 28, _INTERFACE: 20, _OBSOLETE_PACKET: 32, _SIMPLE_PACKET: 16, _ENHANCED_PACKET: 32}
_END_OF_OPTIONS, _IF_TSRESOL, _IF_TSOFFSET = 0, 9, 14


class _Interface(NamedTuple):
    snap_length: int
    ticks_a_second: int
    offset: int  # the seconds to add to each timestamp


def starts_file(prefix: bytes) -> bool:
    """Say whether a record's first bytes are the header of a pcapng section."""
    return prefix.startswith(MAGIC) and prefix[8:12] in _ORDERS


class PcapngSection:
    """One section of a pcapng file, with its own byte order and interfaces. It is used as a `PcapSection` is."""

    def __init__(self, prefix: bytes) -> None:
        self._order = _ORDERS.get(prefix[8:12], "<")
        self._interfaces: list[_Interface] = []
        self.begun = False
        self.link_types: list[int] = []
        self.plan = ScanPlan(True, self._order, [])

    def record_size(self, prefix: bytes) -> int:
        if prefix.startswith(MAGIC) and not starts_file(prefix):
            raise DamageError("a pcapng section header has no byte-order mark")
        kind, size = self._unpack("II", prefix)
        if size > MAX_BLOCK:
            raise DamageError(f"a block claims {size} bytes, over the limit of {MAX_BLOCK}")
        if size % 4 or size < _LEAST_SIZES.get(kind, 12):
            raise DamageError(f"a block of type {kind} cannot have {size} bytes")
        return size

    def read(self, record: bytes, previous_time: int) -> Frame | None:
        if record[-4:] != record[4:8]:
            raise DamageError("the two lengths of a block differ")
        (kind,), body = self._unpack("I", record), record[8:-4]
        if kind in (_ENHANCED_PACKET, _SIMPLE_PACKET, _OBSOLETE_PACKET):
            return self._read_packet(kind, body, previous_time)
        if kind == _INTERFACE:
            self._read_interface(body)
        elif kind == _SECTION:
            major, minor = self._unpack("4xHH", body)
            if major != 1:
                raise DamageError(f"pcapng version {major}.{minor} is not supported, only version 1")
            self.begun = True
        return None

    def _read_interface(self, body: bytes) -> None:
        if len(self._interfaces) >= MAX_INTERFACES:
            raise DamageError(f"a section has more interfaces than the limit of {MAX_INTERFACES}")
        link_type, snap_length = self._unpack("H2xI", body)
        ticks_a_second, offset, at = 1_000_000, 0, 8
        while at < len(body):
            code, length = self._unpack("HH", body[at : at + 4])
            if code == _END_OF_OPTIONS:
                break
            value = body[at + 4 : at + 4 + length]
            if len(value) != length or length != {_IF_TSRESOL: 1, _IF_TSOFFSET: 8}.get(code, length):
                raise DamageError(f"option {code} of an interface cannot have {length} bytes")
            if code == _IF_TSRESOL:
                ticks_a_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _IF_TSOFFSET:
                (offset,) = self._unpack("q", value)
            at += 4 + length + -length % 4
        self._interfaces.append(_Interface(snap_length, ticks_a_second, offset))
        self.link_types.append(link_type)
        is_ordinary = link_type in LINKS and not offset and not SECOND % ticks_a_second
        self.plan.interfaces.append(LINKS[link_type].plan(SECOND // ticks_a_second) if is_ordinary else None)

    def _read_packet(self, kind: int, body: bytes, previous_time: int) -> Frame:
        if kind == _SIMPLE_PACKET:
            (wire_size,) = self._unpack("I", body)
            index, start, time = 0, 4, previous_time
            captured = min(wire_size, self._interface(0).snap_length or wire_size)
        else:
            layout = "5I" if kind == _ENHANCED_PACKET else "H2x4I"
            index, upper, lower, captured, wire_size = self._unpack(layout, body)
            interface, start = self._interface(index), 20
            time = (upper << 32 | lower) * SECOND // interface.ticks_a_second + interface.offset * SECOND
        if start + captured > len(body):
            raise DamageError(f"a packet of {captured} bytes overruns its block")
        if self.link_types[index] not in LINKS:
            raise SkipError(f"unsupported link type {self.link_types[index]}")
        if not 0 <= time < 2**63:
            raise SkipError("time out of range")
        return Frame(time, index, LINKS[self.link_types[index]], body[start : start + captured], wire_size)

    def _interface(self, index: int) -> _Interface:
        if index >= len(self._interfaces):
            raise DamageError(f"a packet is from interface {index}, which its section does not describe")
        return self._interfaces[index]

    def _unpack(self, layout: str, data: bytes) -> tuple[int, ...]:
        return struct.unpack_from(self._order + layout, data)
