"""OLD"""

from omm.channels.websocket import WebSocketLink

__all__ = ["WebSocketLink"]
