"""Captures as other programs write them, from the formats' own descriptions and with true UDP checksums."""

import socket
import struct

_SENDER = socket.inet_aton("10.0.0.1")


def _checksum(data):
    return 0xFFFF - int.from_bytes(data + b"\0" * (len(data) % 2)) % 0xFFFF


def frame(line, payload):
    group, length = socket.inet_aton(line[0]), 8 + len(payload)
    udp = struct.pack(">HHH", 40000, line[1], length)
    check = _checksum(_SENDER + group + struct.pack(">HH", 17, length) + udp + payload)
    before, after = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 8, 17), _SENDER + group
    ip = before + _checksum(before + after).to_bytes(2) + after
    return b"\x01\x00\x5e" + group[1:] + b"\x02\0\0\0\0\x01\x08\x00" + ip + udp + check.to_bytes(2) + payload


def pcap(records):
    """Each record is a time, an interface and a frame."""
    return struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + b"".join(
        struct.pack("<IIII", *divmod(time, 10**9), len(data), len(data)) + data for time, _, data in records
    )


def _block(kind, body):
    body += bytes(-len(body) % 4)
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


def pcapng(records):
    section = _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    interface = _block(1, struct.pack("<HHI", 1, 0, 65535) + struct.pack("<HHB3xI", 9, 1, 9, 0))
    packets = (
        _block(6, struct.pack("<IIIII", number, *divmod(time, 2**32), len(data), len(data)) + data)
        for time, number, data in records
    )
    return section + interface * 2 + b"".join(packets)
