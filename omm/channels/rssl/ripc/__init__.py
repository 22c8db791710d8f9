"""RIPC, the transport under RSSL, with no I/O and no clock. docs/internals/ripc.md describes the wire."""

from omm.channels.rssl.ripc.connection import Connection
from omm.channels.rssl.ripc.settings import VERSIONS, Compression, Settings

__all__ = ["VERSIONS", "Compression", "Connection", "Settings"]
