"""The channel of a `ws://` or `wss://` source. Sections are those of the WebSocket API's specification."""

import math
import re
from collections.abc import Mapping

from websockets.uri import WebSocketURI

from omm import log
from omm.channels.address import Address, parse_addresses
from omm.channels.channel import Dictionaries, StandardOf, Unreadable
from omm.channels.tcp import TcpChannel, TcpConnection, TcpLink, take_transport
from omm.channels.urls import split_url
from omm.channels.websocket.frames import PATH, ClientFrames
from omm.codecs import WireError
from omm.codecs.json import DecodedEdit, JsonObject, Reader, Texts, encode, parse, stream_id_of
from omm.dictionary import FieldDef
from omm.domains import SetDefinitions, UserType
from omm.errors import SourceError, UsageError
from omm.model import (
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
    batch,
    ends_stream,
)
from omm.primitives import StateCode, closed, rmtes

_MAX_AWAITED_POSTS = 10_000
_MAX_LOGGED_FIELDS = 1000
_POST_ID = re.compile(r'"PostID": *(\d{1,10})\b')
# A message's type may come as its name or as its number.
_REFRESH, _UPDATE = ("Refresh", 2), ("Update", 4)
_PORTS = {"ws": 15000, "wss": 443}
# A message may gain so many bytes after its check, such as its service and a priority.
_ADDED_LATER = 160


class WebSocketChannel(TcpChannel):
    """It keeps what outlives a connection: the latest server's `MaxMsgSize`, and the fields that were logged."""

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
        self.max_message_size: int | None = None
        self._logged: set[str] = set()

    def dial(self, address: Address, now: float) -> "WebSocketConnection":
        frames = ClientFrames(WebSocketURI(self._transport.tls is not None, *address, self._path, ""))
        return WebSocketConnection(TcpLink(frames, self._transport, now).dial(*address), self, now)

    def check(self, message: Message) -> None:
        self._transport.check_login(message, self.addresses)
        size = len(encode(message))
        most = min(self.largest or math.inf, self.max_message_size or math.inf) - _ADDED_LATER
        if size > most:
            raise UsageError(f"the message has {size} bytes of JSON, and the server takes {most}")

    def note_unknown_field(self, name: str) -> None:
        self.counts["unknown_fields"] += 1
        self._log_once("a field is not in the dictionary, so it has no id or type", name[:80])

    def note_misfit(self, name: str, expected: str) -> None:
        event = "a value does not fit its field's type, and is kept as bytes"
        self._log_once(event, name[:80], expected=expected)

    def _log_once(self, event: str, field: str, **details: str) -> None:
        if field not in self._logged and len(self._logged) < _MAX_LOGGED_FIELDS:
            self._logged.add(field)
            log.warn(event, field=field, **details)


class WebSocketConnection(TcpConnection):
    def __init__(self, link: TcpLink[ClientFrames], channel: WebSocketChannel, now: float) -> None:
        super().__init__(link, channel.counts, now)
        self._frames = link.framing
        self._channel = channel
        self._reader = Reader(channel.note_unknown_field, channel.note_misfit)
        self._texts = Texts(_apply_without_bytes)
        self._dictionaries: Dictionaries = self._reader.dictionaries
        self._standard_of: StandardOf | None = None
        self._max_message_size: int | None = None
        # By stream, the ids of the dictionaries that its image uses, while there are several dictionaries.
        self._dictionary_ids: dict[int | None, set[int]] = {}
        # By stream, the ids of the posts that await an answer. None stands for messages that will get none.
        self._submitted: dict[int, set[int | None]] = {}
        # The domains of the streams that are not MarketPrice.
        self._domains: dict[int, int] = {}

    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None:
        self._dictionaries = self._reader.dictionaries = dictionaries
        self._standard_of = standard_of

    def facts(self) -> dict[str, object]:
        return super().facts() | {"max_message_size": self._max_message_size}

    # To the server

    def send(self, message: Message) -> None:
        # A server answers a batch of reissues by closing the first stream's id, so those go one by one.
        if isinstance(message, Request) and message.stream_ids:
            self._send_each(message)
            return
        self._note_sent(message)
        try:
            data = encode(message)
        except UsageError as error:
            self._answer_unsent(message, str(error))
            return
        most = self._max_message_size
        if most is None or len(data) <= most:
            self.write(data)
        elif isinstance(message, Request | Close) and (message.stream_ids or getattr(message, "batch", ())):
            self._send_each(message)
        else:
            self._answer_unsent(message, f"it has {len(data)} bytes, and the server's MaxMsgSize is {most}")

    def _send_each(self, message: Request | Close) -> None:
        for each in batch.split(message):
            self.send(each)

    def _note_sent(self, message: Message) -> None:
        """Keep what is needed to act on an `Error`, which gives little more than a stream's id."""
        if isinstance(message, Post | Generic):
            awaited = self._submitted.setdefault(message.stream_id, set())
            if isinstance(message, Post) and message.ack and len(awaited) < _MAX_AWAITED_POSTS:
                awaited.add(message.post_id)
            else:
                awaited.add(None)
        elif isinstance(message, Close):
            for stream_id in message.stream_id, *message.stream_ids:
                self._forget(stream_id)
        elif isinstance(message, Request) and message.domain != Domain.MARKET_PRICE:
            self._domains[message.stream_id] = message.domain

    def _forget(self, stream_id: int) -> None:
        self._submitted.pop(stream_id, None)
        self._domains.pop(stream_id, None)
        self._dictionary_ids.pop(stream_id, None)
        self._texts.forget(stream_id)

    def _answer_unsent(self, message: Message, cause: str) -> None:
        """Give the consumer a refusal in the server's place, after the messages that have come."""
        stream_id = message.stream_id
        log.warn("a message could not be sent", stream=stream_id, why=cause)
        if isinstance(message, Post) and message.ack:
            refusal = self._refuse_post(stream_id, message.post_id or 0, f"The post was not sent: {cause}")
            self.inbox.append(refusal)
        elif isinstance(message, Request):
            self.inbox.append(self._refuse_request(stream_id, f"The request was not sent: {cause}"))

    # From the server

    def decode(self, data: bytes) -> Message | Unreadable:
        form: JsonObject = {}
        try:
            form = parse(data)
            if form.get("Type") == "Error":
                return self._read_error(form)
            if form.get("Domain") in ("Login", Domain.LOGIN) and form.get("Type") in _REFRESH:
                self._adopt_limits(form.pop("Elements", None))
            message = self._texts.followed(self._read(form))
        except WireError as error:
            return Unreadable(stream_id_of(form), str(error))
        if isinstance(message, Update):
            # The consumer fills in the stream's own key, as it does over RSSL.
            message.service = None
        elif isinstance(message, Ack):
            self._note_answered(message.stream_id, message.ack_id)
        elif "Type" not in form and message.payload is not None:
            # A message with no type reads as a request, but this one had data.
            return Unreadable(message.stream_id, "it has no Type")
        elif ends_stream(message):
            self._forget(message.stream_id)
        return message

    def _read(self, form: JsonObject) -> Message:
        """An update has too few names to tell dictionaries apart, so it keeps to those of its image."""
        reader = self._reader
        if self._standard_of is not None:
            own = self._standard_of(stream_id_of(form))
            reader.dictionaries = self._dictionaries if own is None else {**self._dictionaries, 1: own}
        if len(reader.dictionaries) < 2:
            return reader.message(form)
        stream_id = stream_id_of(form)
        starts_image = form.get("Type") in _REFRESH and form.get("ClearCache") is not False
        follows_image = not starts_image and form.get("Type") in _REFRESH + _UPDATE
        reader.chosen = self._dictionary_ids.get(stream_id, set()) if follows_image else set()
        reader.usual = frozenset(reader.chosen)
        message = reader.message(form)
        if reader.chosen and isinstance(message, Refresh | Update):
            self._dictionary_ids[stream_id] = reader.chosen
        elif starts_image:
            self._dictionary_ids.pop(stream_id, None)
        return message

    def _adopt_limits(self, elements: object) -> None:
        """Obey the `MaxMsgSize` and the `PingTimeout` of a login's refresh."""
        if not isinstance(elements, dict):
            return
        size, seconds = elements.get("MaxMsgSize"), elements.get("PingTimeout")
        if type(size) is int and size > 0:
            self._max_message_size = self._channel.max_message_size = size
            self._frames.frame_size = min(self._frames.frame_size, size)
        if type(seconds) is int and 0 < seconds <= 86_400:
            self._frames.ping_timeout = seconds

    def _read_error(self, form: JsonObject) -> Message | Unreadable:
        """The server could not read a message of ours (section 22). `Debug` quotes that, so it is not passed on."""
        self.counts["server_errors"] += 1
        stream_id, text, debug = stream_id_of(form), str(form.get("Text", ""))[:500], form.get("Debug")
        if stream_id and stream_id not in self._submitted:
            return self._refuse_request(stream_id, f"The server could not read the request: {text}")
        quoted = _POST_ID.findall(str(debug.get("Message"))) if isinstance(debug, dict) else []
        suspects = [*map(int, quoted)] if len(quoted) == 1 else [*self._submitted.get(stream_id or 0, ())]
        post_id = suspects[0] if len(suspects) == 1 else None
        if not stream_id or post_id is None:
            return Unreadable(stream_id, text, ours=True)
        return self._refuse_post(stream_id, post_id, text)

    def _note_answered(self, stream_id: int, post_id: int) -> None:
        awaited = self._submitted.get(stream_id, set())
        awaited.discard(post_id)
        if not awaited:
            self._submitted.pop(stream_id, None)

    def _refuse_post(self, stream_id: int, post_id: int, text: str) -> Ack:
        self._note_answered(stream_id, post_id)
        return Ack(stream_id=stream_id, ack_id=post_id, nak_code=NakCode.INVALID_CONTENT, text=text)

    def _refuse_request(self, stream_id: int, text: str) -> Status:
        domain = self._domains.pop(stream_id, Domain.MARKET_PRICE)
        # If the request was a reissue, its stream is still open at the server.
        self.write(encode(Close(stream_id=stream_id, domain=domain)))
        return Status(stream_id=stream_id, domain=domain, state=closed(text, StateCode.USAGE_ERROR))


def _apply_without_bytes(text: rmtes.Rmtes | None, edit: rmtes.Rmtes, field: FieldDef | None) -> rmtes.Rmtes:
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
