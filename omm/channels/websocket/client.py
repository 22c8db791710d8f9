"""The channel of a `ws://` or `wss://` source."""

import re
from collections.abc import Callable, Mapping, Sized
from typing import Any

from websockets.uri import WebSocketURI

from omm import log
from omm.channels.channel import Unreadable
from omm.channels.tcp.address import Address, check_login, parse_addresses, take_transport
from omm.channels.tcp.connection import TcpChannel, TcpConnection, query_options
from omm.channels.websocket.frames import PATH, ClientFrames
from omm.channels.websocket.link import WebSocketLink
from omm.codecs.errors import WireError
from omm.codecs.json import DecodedEdit, Reader, Texts, encode, parse, stream_id_of
from omm.dictionary import Dictionary, FieldDef
from omm.domains import batch
from omm.domains.login import UserType
from omm.domains.set_definitions import SetDefinitions
from omm.errors import SourceError, UsageError
from omm.model import rmtes
from omm.model.messages import (
    Ack,
    Close,
    Domain,
    Generic,
    Message,
    NakCode,
    Post,
    Refresh,
    Request,
    Status,
    Update,
)
from omm.model.state import StateCode, StreamState, closed
from omm.provider import Options

_PORTS = {"ws": 15000, "wss": 443}
_ADDED_LATER = 160  # bytes that a message may gain after its check, such as its service and a priority
_MOST_WAITING = 10_000
_POST_ID = re.compile(r'"PostID": *(\d{1,10})\b')


class WebSocketConnection(TcpConnection[WebSocketLink]):
    def __init__(self, address: Address, now: float, channel: "WebSocketChannel") -> None:
        frames = ClientFrames(WebSocketURI(channel.transport.tls is not None, *address, channel.path, ""))
        super().__init__(WebSocketLink(frames, channel.transport, now).dial(*address), now, channel._counts)
        self._channel = channel
        self._reader = Reader(self._on_unknown, self._on_misfit)
        self._texts = Texts(_without_bytes)
        self._dictionaries = self._reader.dictionaries
        self._usual: dict[int | None, set[int]] = {}  # if there are several dictionaries, those of each image
        self._largest: int | None = None
        # The streams that have had a post or a generic message, with the posts that wait. None is one with no answer.
        self._submitted: dict[int, set[int | None]] = {}
        self._domains: dict[int, int] = {}  # of the streams that are not MarketPrice

    def use(self, dictionaries: Mapping[int, Dictionary], sets: Mapping[str, SetDefinitions]) -> None:
        self._dictionaries = self._reader.dictionaries = dictionaries

    def send(self, message: Message) -> None:
        """A server answers a batch of reissues by closing the first stream's id, so those go one by one."""
        stream_id = message.stream_id
        if isinstance(message, Request) and message.stream_ids:
            return self._send_each(message)
        if isinstance(message, Post | Generic):
            waiting = self._submitted.setdefault(stream_id, set())
            is_answered = isinstance(message, Post) and message.ack and len(waiting) < _MOST_WAITING
            waiting.add(getattr(message, "post_id", None) if is_answered else None)
        elif isinstance(message, Close):
            for each in stream_id, *message.stream_ids:
                self._submitted.pop(each, None)
                self._domains.pop(each, None)
                self._texts.forget(each)
                self._usual.pop(each, None)
        elif isinstance(message, Request) and message.domain != Domain.MARKET_PRICE:
            self._domains[stream_id] = message.domain
        try:
            data = encode(message)
            if self._largest is None or len(data) <= self._largest:
                return self._write(data)
            if isinstance(message, Request | Close) and (message.stream_ids or getattr(message, "batch", ())):
                return self._send_each(message)
            cause = f"it has {len(data)} bytes, and the server's MaxMsgSize is {self._largest}"
        except UsageError as error:
            cause = str(error)
        log.warn("a message could not be sent", stream=stream_id, why=cause)
        if isinstance(message, Post) and message.ack:
            self._answered(stream_id, message.post_id or 0)
            self._inbox.append(_nak(stream_id, message.post_id or 0, f"The post was not sent: {cause}"))
        elif isinstance(message, Request):
            self._inbox.append(self._refused(stream_id, f"The request was not sent: {cause}"))
        return None

    def _send_each(self, message: Request | Close) -> None:
        for each in batch.split(message):
            self.send(each)

    def take(self) -> Message | Unreadable | None:
        if not self._inbox:
            return None
        data, form = self._inbox.popleft(), {}
        if isinstance(data, Message):
            return data
        try:
            form = parse(data)
            if form.get("Type") == "Error":
                return self._on_error(form)
            if form.get("Domain") in ("Login", Domain.LOGIN) and form.get("Type") in ("Refresh", 2):
                self._take_limits(form.pop("Elements", None))
            if self.standard_of is not None:
                own, known = self.standard_of(stream_id_of(form)), self._dictionaries
                self._reader.dictionaries = known if own is None else {**known, 1: own}
            message = self._texts.followed(self._read(form))
        except WireError as error:
            self._counts["undecodable"] += 1
            return Unreadable(stream_id_of(form), str(error))
        if isinstance(message, Update):  # The stream's own key is filled in, as over RSSL.
            message.service = None
        elif isinstance(message, Ack):
            self._answered(message.stream_id, message.ack_id)
        elif "Type" not in form and message.payload is not None:  # That reads as a request, but it had data.
            return Unreadable(message.stream_id, "it has no Type")
        elif (state := getattr(message, "state", None)) and state.stream is not StreamState.OPEN:
            self._domains.pop(message.stream_id, None)
            if state.closed or getattr(message, "complete", False):
                self._usual.pop(message.stream_id, None)
        return message

    def _read(self, form: dict[str, Any]) -> Message:
        """An update has too few names to tell dictionaries apart, so it keeps to those of its image."""
        reader = self._reader
        if len(reader.dictionaries) < 2:
            return reader.message(form)
        stream_id, is_refresh = stream_id_of(form), form.get("Type") in ("Refresh", 2)
        starts = is_refresh and form.get("ClearCache") is not False
        follows = not starts and (is_refresh or form.get("Type") in ("Update", 4))
        reader.chosen = self._usual.get(stream_id, set()) if follows else set()
        reader.usual = frozenset(reader.chosen)
        message = reader.message(form)
        if reader.chosen and isinstance(message, Refresh | Update):
            self._usual[stream_id] = reader.chosen
        elif starts:
            self._usual.pop(stream_id, None)
        return message

    def _answered(self, stream_id: int, post_id: int) -> None:
        waiting = self._submitted.get(stream_id, set())
        waiting.discard(post_id)
        if not waiting:
            self._submitted.pop(stream_id, None)

    def take_past(
        self, offer: Callable[[Update], bool], queue: Sized, limit: int
    ) -> Message | Unreadable | None:
        while len(queue) < limit:
            message = self.take()
            if type(message) is not Update or not offer(message):
                return message
        return None

    def _take_limits(self, said: object) -> None:
        frames = self.link.framing
        size, seconds = (
            (said.get("MaxMsgSize"), said.get("PingTimeout")) if isinstance(said, dict) else (0, 0)
        )
        if type(size) is int and size > 0:
            self._largest = self._channel.granted = size
            frames.packed = min(frames.packed, size)
        if type(seconds) is int and 0 < seconds <= 86_400:
            frames.ping_timeout = seconds

    def _on_error(self, form: dict[str, Any]) -> Message | Unreadable:
        """Section 22: the server could not read a message of ours. `Debug` quotes that, so it goes no further."""
        self._counts["server_errors"] += 1
        stream_id, text, debug = stream_id_of(form), str(form.get("Text", ""))[:500], form.get("Debug")
        if stream_id and stream_id not in self._submitted:
            return self._refused(stream_id, f"The server could not read the request: {text}")
        quoted = _POST_ID.findall(str(debug.get("Message"))) if isinstance(debug, dict) else []
        waiting = [*map(int, quoted)] if len(quoted) == 1 else [*self._submitted.get(stream_id or 0, ())]
        post_id = waiting[0] if len(waiting) == 1 else None
        if not stream_id or post_id is None:
            return Unreadable(stream_id, text, ours=True)
        self._answered(stream_id, post_id)
        return _nak(stream_id, post_id, text)

    def _refused(self, stream_id: int, text: str) -> Status:
        domain = self._domains.pop(stream_id, Domain.MARKET_PRICE)
        # A reissue's stream is still open there.
        self._write(encode(Close(stream_id=stream_id, domain=domain)))
        return Status(stream_id=stream_id, domain=domain, state=closed(text, StateCode.USAGE_ERROR))

    def _on_unknown(self, name: str) -> None:
        self._counts["unknown_fields"] += 1
        if self._is_news(name):
            log.warn("a field is not in the dictionary, so it has no id or type", field=name[:80])

    def _on_misfit(self, name: str, expected: str) -> None:
        if self._is_news(name):
            log.warn(
                "a value does not fit its field's type, and is kept as bytes", field=name, expected=expected
            )

    def _is_news(self, name: str) -> bool:
        logged = self._channel.logged
        is_news = name[:80] not in logged and len(logged) < 1000
        if is_news:
            logged.add(name[:80])
        return is_news

    def facts(self) -> dict[str, Any]:
        return {"unsent_bytes": self.link.unsent, "max_message_size": self._largest}


def _without_bytes(text: rmtes.Rmtes | None, edit: rmtes.Rmtes, field: FieldDef | None) -> rmtes.Rmtes:
    """A partial update counts the source's bytes, which JSON does not give for a text beyond ASCII."""
    if type(edit) is not DecodedEdit:
        if text is None:
            return edit
        if field is not None and len(text) <= field.rwf_length and rmtes.covers(edit, field.rwf_length):
            return rmtes.Rmtes().apply(edit)
    name = "a text" if field is None else field.acronym
    raise WireError(
        f"a partial update of {name} cannot be placed, since JSON does not give that text's bytes"
    )


def _nak(stream_id: int, post_id: int, text: str) -> Ack:
    return Ack(stream_id=stream_id, ack_id=post_id, nak_code=NakCode.INVALID_CONTENT, text=text)


class WebSocketChannel(TcpChannel):
    sends_names = True
    refreshes_on_renewal = False  # as in the vendor's samples
    token_type = UserType.AUTHN_TOKEN  # section 5

    def __init__(self, scheme: str, target: str, options: Options) -> None:
        hosts, slash, path = target.partition("/")
        addresses = parse_addresses(hosts, _PORTS[scheme])
        self.path = slash + path if path else PATH
        if not re.fullmatch("[!-~]+", self.path):
            raise options.error("", "a path is printable ASCII, with no spaces")
        self.transport = take_transport(options, scheme == "wss")
        self.granted: int | None = None  # the latest server's MaxMsgSize
        self.logged: set[str] = set()  # fields that have been logged
        super().__init__(addresses, options)
        self._counts.update(unknown_fields=0, server_errors=0)

    def connect(self, server: int, now: float) -> WebSocketConnection:
        return WebSocketConnection(self._addresses[server], now, self)

    def check(self, message: Message) -> None:
        check_login(message, self.transport, self._addresses)
        size, most = len(encode(message)), min(filter(None, (self.largest, self.granted)), default=None)
        if most is not None and size > most - _ADDED_LATER:
            raise UsageError(
                f"the message has {size} bytes of JSON, and the server takes {most - _ADDED_LATER}"
            )


def open_websocket(source: str, keywords: Mapping[str, Any]) -> WebSocketChannel:
    place, _, query = source.partition("?")
    scheme, mark, target = place.partition("://")
    if not mark:
        raise SourceError("a WebSocket server is ws://HOST:PORT or wss://HOST:PORT")
    return WebSocketChannel(scheme.lower(), target, query_options(place, query, keywords))
