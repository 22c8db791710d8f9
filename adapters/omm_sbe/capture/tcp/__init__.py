"""Reads a capture as TCP connections, for `omm decode`."""

from omm_sbe.capture.tcp.traffic import TcpCapture

__all__ = ["TcpCapture"]
