"""The protocols that a server speaks to its clients. Each turns messages into the bytes of one link."""

from omm.server.protocols.endpoint import Accept, Endpoint, drain, flush_bytes
from omm.server.protocols.http_handler import HttpHandler
from omm.server.protocols.rssl import RsslEndpoint, RsslProtocol
from omm.server.protocols.websocket import WebSocketProtocol
