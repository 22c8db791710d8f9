"""The server's WebSocket API: a link for each client, and the JSON that they share."""

from collections.abc import Iterable
from functools import lru_cache, partial
from socket import socket as Socket
from typing import Any

from omm.channels.tcp.link import Transport
from omm.channels.websocket.frames import PING_TIMEOUT, ServerFrames
from omm.channels.websocket.link import WebSocketLink
from omm.codecs.errors import WireError
from omm.codecs.json import (
    Reader,
    Texts,
    Written,
    encode,
    has_inexact_text,
    parse,
    stream_id_of,
    to_bytes,
    to_form,
)
from omm.dictionary import Dictionary, FieldDef
from omm.domains import dictionary
from omm.model.containers import Series
from omm.model.messages import Domain, Message, Refresh, Request, Update, replaced
from omm.model.rmtes import Rmtes
from omm.provider import Hub, Stream
from omm.server.protocols.site import Site
from omm.server.protocols.wire import DICTIONARIES_KEPT, Key, LinkWire, Shared

_OWN = b"?"  # in place of shared bytes: each client's `Texts` must see this update


def _unknown(name: str) -> None:
    raise WireError(f"the dictionary has no field {name[:80]!r}")


class WebSocket:
    def __init__(self, hub: Hub, transport: Transport, largest: int, site: Site) -> None:
        self.largest = largest
        self.shared = Shared()
        self._hub = hub
        self._transport = transport
        self._site = site
        self._reader = Reader(_unknown)
        self.dictionary_parts = lru_cache(DICTIONARIES_KEPT)(_written_parts)

    def accept(self, sock: Socket, now: float, refuse: str | None) -> "WebSocketWire":
        frames = ServerFrames(partial(self._site.answer, refusal=refuse), self.largest)
        return WebSocketWire(WebSocketLink(frames, self._transport, now).adopt(sock), self)

    def read(self, form: dict[str, Any]) -> Message:
        self._reader.dictionaries = self._hub.field_dictionaries()
        message = self._reader.message(form)
        if isinstance(message, Request) and message.view is not None:
            message.view = _by_id(message.view, self._hub.dictionary, message.domain)
        return message


def _by_id(view: tuple[int | str, ...], known: Dictionary, domain: int) -> tuple[int | str, ...]:
    """In a custom domain, a view with a name that is no field's is one of elements.

    Elsewhere such a name matches a field that has no id. No field has the id 0, which marks a view of fields.
    """
    names = tuple(each for each in view if isinstance(each, str))
    if domain >= 128 and not all(each in known for each in names):
        return names
    ids = tuple(known[each].fid if isinstance(each, str) and each in known else each for each in view)
    return ids if any(isinstance(each, int) for each in ids) else (*ids, 0)


def _written_parts(served: Dictionary, half: str, verbosity: int) -> list[Series]:
    return [Written.of(each) for each in dictionary.parts(served, half, verbosity)]


def _whole(text: Rmtes | None, edit: Rmtes, _field: FieldDef | None) -> Rmtes:
    """An edit of a text whose bytes the client cannot know is applied here, and goes as the whole text."""
    return edit if text is None else text.apply(edit)


def _after_id(update: Message) -> bytes:
    return _OWN if has_inexact_text(update) else encode(update).partition(b",")[2]


class WebSocketWire(LinkWire[WebSocketLink]):
    implies_service = True

    def __init__(self, link: WebSocketLink, shared: WebSocket) -> None:
        super().__init__(link)
        self._format = shared
        self._texts = Texts(_whole)

    def decode(self, data: bytes) -> Message | None:
        """What cannot be read is answered by an error message (section 22), which quotes none of it."""
        form: dict[str, Any] = {}
        try:
            form = parse(data)
            message = self._format.read(form)
        except WireError as error:
            self._link.send(
                to_bytes({"ID": stream_id_of(form) or 0, "Type": "Error", "Text": f"JSON: {error}"})
            )
            return None
        return message

    def forget(self, stream_id: int) -> None:
        super().forget(stream_id)
        self._texts.forget(stream_id)

    def send(self, message: Message) -> None:
        super().send(self._texts.followed(message))

    def _encode(self, message: Message) -> bytes:
        form = to_form(message)
        if message.domain == Domain.LOGIN and isinstance(message, Refresh):
            own = {"MaxMsgSize": self._format.largest, "PingTimeout": PING_TIMEOUT}
            form["Elements"] = form.get("Elements", {}) | own
        return to_bytes(form)

    def share(self, stream: Stream, update: Update, key: Key) -> None:
        stream_id, domain = stream.request.stream_id, stream.request.domain
        rest = self._format.shared.encoded(stream, update, key, _after_id)
        if (rest is _OWN or stream_id in self._texts) and (seen := stream.seen(update)) is not None:
            own = replaced(seen, stream_id=stream_id, domain=domain, **key.members())
            if (followed := self._texts.followed(own)) is not own or rest is _OWN:
                self._link.send(self._encode(followed))
                return
        if rest:
            self._link.send(b'{"ID":%d,%b' % (stream_id, rest))

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> Iterable[Series]:
        return self._format.dictionary_parts(served, half, dictionary.nearest(verbosity))
