"""Moved."""

from omm_sbe.capture.tcp import TcpCapture

__all__ = ["TcpCapture"]
