"""Builds frames and capture files byte by byte."""

import socket
import struct

import pytest

from omm import log
from omm_sbe.capture import Capture

LINE = ("239.255.1.1", 30001)
LINE6 = ("ff05::1", 30001)
SOURCE = bytes([10, 0, 0, 1])
both_orders = pytest.mark.parametrize("order", "<>")


def udp(payload, port=30001, size=None, checksum=0):
    return struct.pack(">HHHH", 4000, port, len(payload) + 8 if size is None else size, checksum) + payload


def ipv4(body, protocol=17, options=b"", fragment=0x4000, identification=0, host=LINE[0]):
    size = 20 + len(options)
    header = struct.pack(
        ">BxHHHBB2x", 0x40 + size // 4, size + len(body), identification, fragment, 9, protocol
    )
    return header + SOURCE + socket.inet_aton(host) + options + body


def ipv6(body, protocol=17):
    address = socket.inet_pton(socket.AF_INET6, LINE6[0])
    return struct.pack(">B3xHBB16x", 0x60, len(body), protocol, 9) + address + body


def tagged(packet, tags, protocol):
    return b"".join(struct.pack(">HH", tag, 100) for tag in tags) + struct.pack(">H", protocol) + packet


def ethernet(packet, tags=(), protocol=0x0800):
    return bytes(12) + tagged(packet, tags, protocol)


def cooked(packet, tags=(), protocol=0x0800):
    return struct.pack(">HHH8x", 2, 1, 6) + tagged(packet, tags, protocol)


def cooked2(packet, tags=(), protocol=0x0800):
    rest = tagged(packet, tags, protocol)
    return rest[:2] + struct.pack(">2xIHBB8x", 3, 1, 2, 6) + rest[2:]


def frame(payload):
    return ethernet(ipv4(udp(payload)))


def record(data, order="<", seconds=0, fraction=0, snap=None):
    return struct.pack(f"{order}IIII", seconds, fraction, len(data[:snap]), len(data)) + data[:snap]


def pcap(*frames, order="<", link=1, magic=0xA1B23C4D, major=2):
    header = struct.pack(f"{order}IHH8xII", magic, major, 4, 65535, link)
    return header + b"".join(record(data, order) for data in frames)


def padded(data):
    return data + bytes(-len(data) % 4)


def block(kind, body, order="<"):
    size = struct.pack(f"{order}I", len(padded(body)) + 12)
    return struct.pack(f"{order}I", kind) + size + padded(body) + size


def option(code, value, order="<"):
    return struct.pack(f"{order}HH", code, len(value)) + padded(value)


def section(order="<", major=1):
    return block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, major, 0, -1), order)


def interface(link=1, order="<", options=b"", snap=0):
    return block(1, struct.pack(f"{order}H2xI", link, snap) + options, order)


def enhanced(data, order="<", index=0, ticks=0, options=b"", snap=None):
    header = struct.pack(f"{order}5I", index, *divmod(ticks, 2**32), len(data[:snap]), len(data))
    return block(6, header + padded(data[:snap]) + options, order)


def pcapng_of(*frames, order="<", link=1):
    return section(order) + interface(link, order) + b"".join(enhanced(data, order) for data in frames)


def pieces(body, size=16, identification=7):
    """The frames of one UDP datagram, in fragments of `size` bytes."""
    return [
        ethernet(
            ipv4(
                body[at : at + size],
                fragment=at // 8 | (0x2000 if at + size < len(body) else 0),
                identification=identification,
            )
        )
        for at in range(0, len(body), size)
    ]


def word_sum(data):
    total = sum(struct.unpack(f">{(len(data) + 1) // 2}H", data + bytes(len(data) % 2)))
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total


both_formats = pytest.mark.parametrize("form", [pcap, pcapng_of])


class Reading:
    """All that comes of reading `content` from a file."""

    def __init__(self, path, content):
        path.unlink(missing_ok=True)  # Some file systems flush a file that is overwritten.
        path.write_bytes(content)
        self.warnings = []
        with pytest.MonkeyPatch.context() as patch, Capture(path) as capture:
            patch.setattr(log, "warn", lambda _, **facts: self.warnings.append(facts))
            self.datagrams = list(capture)
        self.skipped = capture.file.skipped
        self.times = [time for time, _, _ in self.datagrams]
        self.payloads = [payload for _, _, payload in self.datagrams]


def summed(payload, six=False, finished=True):
    """A frame whose UDP checksum is right, or is as a host leaves it for its network card."""
    packet = ipv6(udp(payload)) if six else ipv4(udp(payload))
    pseudo_header = (packet[8:40] if six else packet[12:20]) + struct.pack(">HH", 17, len(payload) + 8)
    field = 0xFFFF - word_sum(pseudo_header + udp(payload)) or 0xFFFF if finished else word_sum(pseudo_header)
    body = udp(payload, checksum=field)
    return ethernet(ipv6(body), (), 0x86DD) if six else ethernet(ipv4(body))


PAYLOADS = [b"one", b"two", b"three"]
PCAP_PARTS = [pcap(), *(record(frame(payload)) for payload in PAYLOADS)]
PCAPNG_PARTS = [section(), interface(), *(enhanced(frame(payload)) for payload in PAYLOADS)]
both_parts = pytest.mark.parametrize("parts", [PCAP_PARTS, PCAPNG_PARTS], ids=["pcap", "pcapng"])


MIXED = [frame(b"one")] * 3 + [ethernet(ipv4(udp(b"two")), (0x8100,))] * 3 + pieces(udp(bytes(20)))
MIXED.append(ethernet(ipv6(udp(b"six")), (), 0x86DD))
