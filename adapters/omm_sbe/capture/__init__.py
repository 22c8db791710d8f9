"""Reads and writes packet captures.

From the disk up, the layers are `chunks` (bytes, gzip), `file` with `pcap` and `pcapng` (records), `frames` (link and
IP), `udp` with `fragments` (datagrams), and `ordering` (time). `datagrams.Capture` joins them, and `tcp`
reads the same frames as connections.
"""

from omm_sbe.capture.datagrams import Capture, read_capture
from omm_sbe.capture.file import CaptureError
from omm_sbe.capture.writing import write_capture
