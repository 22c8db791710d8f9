"""The WebSocket API (`tr_json2`): its frames at either end, and a consumer's channel."""

from omm.channels.tcp import TcpLink
from omm.channels.websocket.channel import WebSocketChannel
from omm.channels.websocket.frames import PATH, PING_TIMEOUT, Frames, ServerFrames

WebSocketLink = TcpLink[Frames]
