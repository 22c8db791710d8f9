"""The pcap file format (draft-ietf-opsawg-pcap), and what its reader shares with pcapng's. No I/O."""

import struct
from abc import ABC, abstractmethod

from omm.errors import UsageError
from omm_sbe.capture.frames import ETHERNET, LINKS, Datagram, Frames, Link, ethernet_frame
from omm_sbe.capture.shortcut import Shortcut

MAX_FRAME = 256 * 1024  # the largest snap length that tcpdump uses

MAGICS = {  # the byte order, and the nanoseconds in one unit of a timestamp's fraction
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
FILE_HEADER = struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, MAX_FRAME, ETHERNET)
PCAPNG_MAGIC = b"\n\r\r\n"
PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_PCAP_STARTS = tuple(magic + struct.pack(f"{order}HH", 2, 4) for magic, (order, _) in MAGICS.items())
_RECORD = struct.Struct("<IIII")


class Reader(ABC):
    """Turns the bytes of a capture into datagrams."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.begun = False  # whether the file's header has been read
        self.link_types: set[int] = set()  # those declared so far
        self.wanted = 0  # the size of the record at which `read` stopped, if known
        self.joined = False  # `read` stopped at the header of another file.
        self.interfaces = 1  # those described so far
        self.sources: list[int] = []  # the interface of each datagram read, if the format has several
        self.fault: str | None = None  # why no more can be read

    @abstractmethod
    def read(self, buffer: bytes, size: int, datagrams: list[Datagram]) -> int:
        """Append the datagrams of the whole records in `buffer[:size]`, and return the bytes used.

        At a damaged record, set `fault` and stop before it. At the header of another file, set `joined`.
        """


class PcapReader(Reader):
    """Reads a file that starts with one of `MAGICS`."""

    _header: struct.Struct
    _link: Link
    _scale: int
    _shortcut = Shortcut(0, 0)  # It knows no frame.

    def read(self, buffer: bytes, size: int, datagrams: list[Datagram]) -> int:
        if self.begun:
            return self._records(buffer, 0, size, datagrams)
        if size < len(FILE_HEADER):
            return 0
        order, self._scale = MAGICS[buffer[:4]]
        major, minor, link_type = struct.unpack_from(f"{order}4xHH12xI", buffer)
        if major != 2:
            self.fault = f"pcap version {major}.{minor} is not supported, only version 2"
            return 0
        link_type &= 0xFFFF  # The upper bits describe the FCS, which the UDP length cuts off anyway.
        self.link_types.add(link_type)
        self.begun = True
        if link_type not in LINKS:
            self.fault = f"link type {link_type} is not supported"
            return 0
        self._header = struct.Struct(f"{order}IIII")
        self._link = LINKS[link_type]
        return self._records(buffer, len(FILE_HEADER), size, datagrams)

    def _records(self, buffer: bytes, at: int, size: int, datagrams: list[Datagram]) -> int:
        self.wanted = 0
        while (at := self._usual_records(buffer, at, size, datagrams)) + 16 <= size:
            if starts_file(buffer, at):
                self.joined = True
                break
            seconds, fraction, captured, wire_size = self._header.unpack_from(buffer, at)
            if not 0 < captured <= MAX_FRAME:
                # Zero is no frame either: it is what a file system leaves of data lost in a crash.
                self.fault = f"a record claims {captured} bytes, outside the limits of 1 to {MAX_FRAME}"
                break
            end = at + 16 + captured
            if end > size:
                self.wanted = end - at
                break
            frame, time = buffer[at + 16 : end], seconds * 1_000_000_000 + fraction * self._scale
            if datagram := self.frames.read(self._link, time, frame, wire_size):
                datagrams.append(datagram)
                self._shortcut = self.frames.learn(self._link, frame, datagram[1]) or self._shortcut
            at = end
        return at

    def _usual_records(self, buffer: bytes, at: int, size: int, datagrams: list[Datagram]) -> int:
        unpack = self._header.unpack_from
        return self._shortcut.pcap_records(buffer, at, size, datagrams, unpack, self._scale, MAX_FRAME)


def starts_file(buffer: bytes, at: int) -> bool:
    """Whether a file of either format begins here, as where `cat` has joined two. It looks at 12 bytes."""
    return buffer.startswith(_PCAP_STARTS, at) or (
        buffer.startswith(PCAPNG_MAGIC, at) and buffer[at + 8 : at + 12] in PCAPNG_ORDERS
    )


def pack_record(datagram: Datagram) -> bytes:
    """The record for a file that starts with `FILE_HEADER`. Raises UsageError if the format has none."""
    time, line, payload = datagram
    seconds, fraction = divmod(time, 1_000_000_000)
    if not 0 <= seconds <= 0xFFFFFFFF:
        raise UsageError(f"a pcap file holds times from 1970 to 2106, not {time} ns")
    frame = ethernet_frame(line, payload)
    return _RECORD.pack(seconds, fraction, len(frame), len(frame)) + frame
