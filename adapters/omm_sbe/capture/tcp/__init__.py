"""Reads a capture as TCP connections, for `omm decode` of RSSL and WebSocket traffic."""

from omm_sbe.capture.tcp.streams import MAX_WAITING
from omm_sbe.capture.tcp.traffic import TcpCapture

__all__ = ["MAX_WAITING", "TcpCapture"]
