"""RIPC, the transport under RSSL, with no I/O and no clock. docs/internals/ripc.md describes the wire."""

from omm.channels.rssl.ripc.connection import Connection
from omm.channels.rssl.ripc.handshake import Acceptance, Refusal, Request
from omm.channels.rssl.ripc.observer import Key, Observer, Seen
from omm.channels.rssl.ripc.settings import RWF_MINOR, Compression, Settings
