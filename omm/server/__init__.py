"""Serves sources to network clients, and publishes them to an RTDS or a NATS broker."""

from omm.server.limits import Limits
from omm.server.server import Server
