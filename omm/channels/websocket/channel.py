"""The channel of a `ws://` or `wss://` source. Sections are those of the WebSocket API's specification."""

import math
import re
from collections.abc import Mapping

from websockets.uri import WebSocketURI

from omm.channels.address import Address, parse_addresses
from omm.channels.tcp import TcpChannel, TcpLink, take_transport
from omm.channels.urls import split_url
from omm.channels.websocket.connection import History, WebSocketConnection
from omm.channels.websocket.frames import PATH, ClientFrames
from omm.codecs.json import encode
from omm.domains import UserType
from omm.errors import SourceError, UsageError
from omm.model import Message

_PORTS = {"ws": 15000, "wss": 443}
# A message may gain so many bytes after its check, such as its service and a priority.
_ADDED_LATER = 160


class WebSocketChannel(TcpChannel):
    sends_names = True
    # The vendor's samples renew a token without asking for a refresh.
    refreshes_on_renewal = False
    # Section 5 has a token go as `AuthnToken`.
    token_type = UserType.AUTHN_TOKEN

    def __init__(self, url: str, keywords: Mapping[str, object]) -> None:
        scheme, target, _ = parts = split_url(url)
        if not target.startswith("//"):
            raise SourceError("a WebSocket server is ws://HOST:PORT or wss://HOST:PORT")
        hosts, _, path = target[2:].partition("/")
        addresses = parse_addresses(hosts, _PORTS[scheme])
        options = parts.options(f"{scheme}:{target}", keywords)
        self._path = f"/{path}" if path else PATH
        if not re.fullmatch("[!-~]+", self._path):
            raise options.error("", "a path is printable ASCII, with no spaces")
        self._transport = take_transport(options, secure=scheme == "wss")
        super().__init__(addresses, options)
        self.counts.update(unknown_fields=0, server_errors=0)
        self._history = History()

    def dial(self, address: Address, now: float) -> WebSocketConnection:
        frames = ClientFrames(WebSocketURI(self._transport.tls is not None, *address, self._path, ""))
        link = TcpLink(frames, self._transport, now).dial(*address)
        return WebSocketConnection(link, self.counts, now, self._history)

    def check(self, message: Message) -> None:
        self._transport.check_login(message, self.addresses)
        size = len(encode(message))
        most = min(self.largest or math.inf, self._history.max_message_size or math.inf) - _ADDED_LATER
        if size > most:
            raise UsageError(f"the message has {size} bytes of JSON, and the server takes {most}")
