"""Reads the records of the pcap format (draft-ietf-opsawg-pcap)."""

import struct

from omm_sbe._kernels import MAX_FRAME, ScanPlan
from omm_sbe.capture.frames import LINKS, DamageError, Frame
from omm_sbe.datagram import SECOND

# Each magic number gives the byte order, and the nanoseconds in one unit of a timestamp's fraction.
MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
HEADER_SIZE = 24
# Where a record would start with one of these, the header of another file does.
STARTS = tuple(magic + struct.pack(f"{order}HH", 2, 4) for magic, (order, _) in MAGICS.items())


class PcapSection:
    """One pcap file. Its header counts as its first record, and it has `begun` once that has been read.

    `link_types` has an entry for each interface that has been described, and `plan` tells the kernel how to scan.
    """

    def __init__(self, prefix: bytes) -> None:
        self._order, self._tick = MAGICS[prefix[:4]]
        self.begun = False
        self.link_types: list[int] = []
        self.plan = ScanPlan(False, self._order, [])

    def record_size(self, prefix: bytes) -> int:
        """Return the size of the record that starts with `prefix`. Raises DamageError."""
        if not self.begun:
            return HEADER_SIZE
        captured: int = struct.unpack_from(f"{self._order}I", prefix, 8)[0]
        # Zero is no frame either: it is what a file system leaves of data lost in a crash.
        if not 0 < captured <= MAX_FRAME:
            raise DamageError(f"a record claims {captured} bytes, outside the limits of 1 to {MAX_FRAME}")
        return 16 + captured

    def read(self, record: bytes, previous_time: int) -> Frame | None:
        """Read a whole record, and return its frame if it has one. Raises DamageError."""
        if self.begun:
            seconds, fraction, _, wire_size = struct.unpack_from(f"{self._order}4I", record)
            time = seconds * SECOND + fraction * self._tick
            return Frame(time, 0, LINKS[self.link_types[0]], record[16:], wire_size)
        major, minor, link_type = struct.unpack(f"{self._order}4xHH12xI", record)
        if major != 2:
            raise DamageError(f"pcap version {major}.{minor} is not supported, only version 2")
        link_type &= 0xFFFF  # The upper bits describe the FCS, which the UDP length cuts off anyway.
        self.link_types.append(link_type)
        if link_type not in LINKS:
            raise DamageError(f"link type {link_type} is not supported")
        self.plan.interfaces.append(LINKS[link_type].plan(self._tick))
        self.begun = True
        return None
