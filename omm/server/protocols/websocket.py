"""The server's WebSocket API."""

from collections.abc import Mapping
from functools import partial
from socket import socket as Socket

from omm.channels.tcp import Transport
from omm.channels.websocket import PING_TIMEOUT, ServerFrames, WebSocketLink
from omm.codecs import WireError, json
from omm.dictionary import Dictionary
from omm.model import Domain, Message, Refresh, Request, Update, replaced
from omm.provider import Registry, Stream
from omm.server._kernels import Fanout
from omm.server._kernels.fanout import UpdateKey
from omm.server.protocols.endpoint import Endpoint, cache_parts
from omm.server.protocols.http_handler import HttpHandler

_FIRST_CUSTOM_DOMAIN = 128


class WebSocketProtocol:
    """What the WebSocket endpoints of one registry share."""

    def __init__(self, registry: Registry, transport: Transport, max_message: int, http: HttpHandler) -> None:
        self.max_message = max_message
        self.fanout = Fanout(_encode_after_id)
        self.dictionary_parts = cache_parts(lambda _served, part: json.Written.of(part))
        self._registry = registry
        self._transport = transport
        self._http = http
        self._reader = json.Reader(_refuse_unknown_field)
        self._checked: tuple[Update | None, bool] = None, False

    def accept(self, sock: Socket, now: float, refusal: str | None) -> "WebSocketEndpoint":
        frames = ServerFrames(partial(self._http.answer, refusal=refusal), self.max_message)
        return WebSocketEndpoint(WebSocketLink(frames, self._transport, now).adopt(sock), now, self)

    def read(self, form: json.JsonObject) -> Message:
        self._reader.dictionaries = self._registry.field_dictionaries()
        message = self._reader.message(form)
        if isinstance(message, Request) and message.view is not None:
            message.view = _view_by_id(message.view, self._registry.dictionary, message.domain)
        return message

    def has_inexact_text(self, update: Update) -> bool:
        """Search an update only once, however many streams it goes to."""
        if update is not self._checked[0]:
            self._checked = update, json.has_inexact_text(update)
        return self._checked[1]


class WebSocketEndpoint(Endpoint):
    """A partial update counts bytes, which a JSON client cannot know, so the endpoint follows such texts itself."""

    implies_service = True

    def __init__(self, link: WebSocketLink, now: float, protocol: WebSocketProtocol) -> None:
        super().__init__(link, now, protocol.dictionary_parts)
        self._protocol = protocol
        self._texts = json.Texts(lambda text, edit, _field: edit if text is None else text.apply(edit))

    def decode(self, data: bytes) -> Message | None:
        """Answer what cannot be read with an error message (section 22), which quotes none of it."""
        stream_id = None
        try:
            form = json.parse(data)
            stream_id = json.stream_id_of(form)
            return self._protocol.read(form)
        except WireError as error:
            self.link.send(json.to_bytes({"ID": stream_id or 0, "Type": "Error", "Text": f"JSON: {error}"}))
            return None

    def encode(self, message: Message) -> bytes:
        form = json.to_form(message)
        if message.domain == Domain.LOGIN and isinstance(message, Refresh):
            given = form.get("Elements")
            own = {"MaxMsgSize": self._protocol.max_message, "PingTimeout": PING_TIMEOUT}
            form["Elements"] = {**given, **own} if isinstance(given, Mapping) else own
        return json.to_bytes(form)

    def send(self, message: Message) -> None:
        super().send(self._texts.followed(message))

    def share(self, stream: Stream, update: Update, key: UpdateKey) -> None:
        has_texts = stream.request.stream_id in self._texts or self._protocol.has_inexact_text(update)
        if has_texts and (seen := stream.seen(update)) is not None:
            own = key.applied_to(seen, stream)
            if (rewritten := self._texts.followed(own)) is not own:
                self.link.send(self.encode(rewritten))
                return
        if rest := self._protocol.fanout.shared(stream, update, key):
            self.link.send(b'{"ID":%d,%b' % (stream.request.stream_id, rest))

    def forget(self, stream_id: int) -> None:
        super().forget(stream_id)
        self._texts.forget(stream_id)


def _encode_after_id(update: Update, domain: int, key: UpdateKey) -> bytes:
    """The id is a message's first member, so streams share all that follows the first comma."""
    own = replaced(update, domain=domain, filter=None)
    own.name, own.service, own.service_id, own.name_type = key
    return json.encode(own).partition(b",")[2]


def _refuse_unknown_field(name: str) -> None:
    raise WireError(f"the dictionary has no field {name[:80]!r}")


def _view_by_id(view: tuple[int | str, ...], known: Dictionary, domain: int) -> tuple[int | str, ...]:
    """Replace the names of known fields by their ids.

    In a custom domain, an unknown name makes it a view of elements. In any other, the name matches a field
    that has no id. A view of fields needs at least one id, so it may be given 0, which no field has.
    """
    names = tuple(each for each in view if isinstance(each, str))
    if domain >= _FIRST_CUSTOM_DOMAIN and not all(each in known for each in names):
        return names
    ids = tuple(known[each].fid if isinstance(each, str) and each in known else each for each in view)
    return ids if any(isinstance(each, int) for each in ids) else (*ids, 0)
