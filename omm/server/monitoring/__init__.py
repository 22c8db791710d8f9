"""A server's `/metrics` and `/health`."""

from omm.server.monitoring.http_server import MonitoringServer

__all__ = ["MonitoringServer"]
