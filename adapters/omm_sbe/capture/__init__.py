"""Reads and writes packet captures."""

from omm_sbe.capture.datagrams import Capture, CaptureError, read_capture, write_capture

__all__ = ["Capture", "CaptureError", "read_capture", "write_capture"]
