"""Captures of TCP, as raw IP."""

import ipaddress
import struct


class Tcp:
    """A connection from `host` to the address after it."""

    def __init__(self, host="192.0.2.1", port=50000, server_port=14002, first=1000):
        address = ipaddress.ip_address(host)
        self.ends = (address.packed, port), ((address + 1).packed, server_port)
        self.first = first

    def frame(self, sender, offset, data=b"", flags=0x10, acknowledged=0):
        (source, port), (destination, other_port) = self.ends[:: 1 if sender == "client" else -1]
        numbers = [(self.first + each) % 2**32 for each in (offset, acknowledged)]
        tcp = struct.pack(">HHIIBB6x", port, other_port, *numbers, 0x50, flags) + data
        if len(source) == 4:
            return struct.pack(">BxH4xBB2x", 0x45, 20 + len(tcp), 64, 6) + source + destination + tcp
        return struct.pack(">B3xHBB", 0x60, len(tcp), 6, 64) + source + destination + tcp

    def opening(self):
        return [self.frame("client", -1, flags=0x02), self.frame("server", -1, flags=0x12)]

    def talk(self, runs):
        frames, sent = self.opening(), {"client": 0, "server": 0}
        for sender, data in runs:
            frames.append(self.frame(sender, sent[sender], data))
            sent[sender] += len(data)
        return frames


def write(folder, frames, snap=65535):
    path = folder / "tcp.pcap"
    records = [
        struct.pack("<IIII", 1_800_000_000, number, len(frame[:snap]), len(frame)) + frame[:snap]
        for number, frame in enumerate(frames)
    ]
    path.write_bytes(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, snap, 101) + b"".join(records))
    return path
