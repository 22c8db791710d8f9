"""A service of a source, offered again. Each client's stream is a handle on the source's consumer session."""

import itertools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeVar

import attrs

from omm import log
from omm.consumer import Event, Handle
from omm.dictionary import Dictionary
from omm.domains import symbol_list
from omm.domains.directory import Service
from omm.errors import OmmError
from omm.model.containers import ElementList
from omm.model.messages import Ack, Generic, Message, NakCode, Post, Refresh, Request, Status, Update
from omm.model.state import StateCode, closed, recoverable
from omm.provider import Catalog, Stream
from omm.server.gateway.foreign import Foreign
from omm.server.gateway.unanswered import Unanswered

if TYPE_CHECKING:
    from omm.consumer import Session

M = TypeVar("M", bound=Message)
_POST_IDS = 2**32 - 1
_UNFINISHED_POSTS = 4096


class Poster:
    """Sends posts to one source under ids of its own, since those of different clients collide."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self._ids = itertools.count()
        self._unfinished: dict[tuple[object, int, int], int] = {}

    def submit(
        self, handle: Handle, post: Post, sender: object, reply: Callable[[Ack], None], service: Service
    ) -> None:
        """`reply` is left in the handle's closure, so that it goes when the handle does."""
        own_id = None
        if post.post_id is not None or post.ack:
            key = sender, post.stream_id, post.post_id or 0
            own_id = self._unfinished.pop(key, None) or next(self._ids) % _POST_IDS + 1
            if not post.complete:
                self._unfinished[key] = own_id
            if len(self._unfinished) > _UNFINISHED_POSTS:
                del self._unfinished[next(iter(self._unfinished))]
        if post.ack and (own_id, post.seq_num) in handle._closure:
            reply(Ack(nak_code=NakCode.DENIED_BY_SRC, text="Each part of a post needs a seq_num of its own"))
            return
        sent = attrs.evolve(_readdressed(post, service), post_id=own_id, service=service.name)
        try:
            self._session.perform(lambda engine: engine.submit(handle, sent))
        except OmmError as error:
            reply(Ack(nak_code=NakCode.DENIED_BY_SRC, text=str(error)))
        else:
            if post.ack:
                handle._closure[own_id, post.seq_num] = reply


def acknowledge(event: Event) -> None:
    ack, awaited = event.message, event.closure
    if isinstance(ack, Ack):
        reply = awaited.pop((ack.ack_id, ack.seq_num), None) or awaited.pop((ack.ack_id, None), None)
        if reply is not None:
            reply(Ack(nak_code=ack.nak_code, text=ack.text))


def _readdressed(message: M, service: Service) -> M:
    """With the source's id for the service, also in a message within it."""
    payload = (
        _readdressed(message.payload, service) if isinstance(message.payload, Message) else message.payload
    )
    named = message.service_id is not None or message.service is not None
    return attrs.evolve(message, service_id=service.id if named else None, payload=payload)


class RelayCatalog(Catalog):
    """It keeps no data. Views and pauses are left to each stream, so that all get the same message object."""

    def __init__(self, service: Service, session: "Session", poster: Poster, login: Handle) -> None:
        super().__init__(service)
        self.relays: dict[Stream, _Relay] = {}
        self._session = session
        self.unanswered = Unanswered()
        self._poster = poster
        self._login = login
        self.foreign = Foreign({}, {}, False, False)

    def serve_under(self, served: Mapping[int, Dictionary]) -> None:
        """Note the dictionaries, by id, by which clients will read this service's items."""
        engine, name = self._session.engine, self.service.name
        lacking = name in engine.dictionaries.lacking
        basis = served, engine.context.dictionaries_of(name), lacking, engine.context.remote
        if basis != self.foreign.basis:
            before, self.foreign = self.foreign, Foreign(*basis)
            # An image that a client holds may have such a field, which it would soon call by the other's name.
            for relay in list(self.relays.values()) if self.foreign.fields - before.fields else ():
                relay.ask_again()

    def serve(self, stream: Stream) -> None:
        request = stream.request
        try:
            if stream in self.relays:
                self.relays[stream].ask_again()
            elif not isinstance(request.attributes, ElementList | None):
                stream.status(closed("A request's attributes are an element list", StateCode.USAGE_ERROR))
            else:
                self.relays[stream] = _Relay(stream, self._session, self._onward(stream), self)
                self.unanswered.add(stream)
        except OmmError as error:
            stream.status(closed(str(error), StateCode.USAGE_ERROR))

    def _onward(self, stream: Stream) -> Request:
        names = "name_type", "filter", "identifier", "attributes", "streaming", "priority", "private"
        options = "extended_header", "qualified", "conflation_in_updates"
        request = symbol_list.list_only(stream.request)
        members = {name: getattr(request, name) for name in (*names, *options)}
        payload = None if request.keep_view else request.payload  # It would hold a view that we cannot read.
        return Request(
            request.name,
            domain=request.domain,
            service=self.service.name,
            qos=stream.qos,
            payload=payload,
            **members,
        )

    def submit(
        self, message: Post | Generic, stream: Stream | None, sender: object, reply: Callable[[Ack], None]
    ) -> None:
        relay = None if stream is None else self.relays.get(stream)
        service = self._session.directory.services.get(self.service.name)
        if service is None or (stream is not None and relay is None):
            if isinstance(message, Post):
                reply(Ack(nak_code=NakCode.SOURCE_DOWN, text="The source cannot take it now"))
        elif isinstance(message, Post):
            self._poster.submit(relay.handle if relay else self._login, message, sender, reply, service)
        elif relay is not None:
            relay.send(_readdressed(message, service))


class _Relay:
    __slots__ = ("_catalog", "_cleared", "_in_parts", "_on_end", "_session", "_stream", "_view", "handle")

    def __init__(self, stream: Stream, session: "Session", request: Request, catalog: RelayCatalog) -> None:
        self._stream = stream
        self._session = session
        self._catalog = catalog
        self._cleared: Foreign | None = None  # While that is the catalog's, updates need no check.
        self._in_parts = False
        self._view = stream.view  # that the refresh under way began with
        self.handle = session.register(request, self._on_event, {})
        self._on_end, stream.on_end = stream.on_end, self._end

    def ask_again(self) -> None:
        self._session.reissue([self.handle], {"priority": self._stream.request.priority}, refresh=True)

    def send(self, message: Generic) -> None:
        try:
            self._session.perform(lambda engine: engine.submit(self.handle, message))
        except OmmError as error:
            log.warn("a client's generic message could not be passed on", why=str(error))

    def _end(self, stream: Stream) -> None:
        del self._catalog.relays[stream]
        self._catalog.unanswered.discard(stream)
        self._session.unregister(self.handle)
        for reply in self.handle._closure.values():
            reply(Ack(nak_code=NakCode.NO_RESPONSE, text="The stream ended first"))
        self._on_end(stream)

    def _on_event(self, event: Event) -> None:
        message, stream = event.message, self._stream
        if not stream.has_image:
            self._catalog.unanswered.discard(stream)
        is_clear = type(message) is Update and self._cleared is self._catalog.foreign
        if not is_clear and (wrong := self._misreading(message)):
            # The client asks again, since the source's next dictionary may settle it.
            stream.status(recoverable(wrong, StateCode.ERROR), exactly=True)
        elif type(message) is Update:
            # A pause waits for the last part, or the image would lack the updates between them.
            if stream.flowing or (self._in_parts and not stream.terms.standby):
                stream.forward(message)
        elif isinstance(message, Refresh):
            self._on_refresh(message)
        elif isinstance(message, Status):
            self._on_status(message)
        elif isinstance(message, Generic):
            stream.forward(attrs.evolve(message, service_id=None))
        else:
            acknowledge(event)

    def _misreading(self, message: Message) -> str | None:
        foreign = self._catalog.foreign
        self._cleared = foreign if foreign.clears(message) else None
        return None if self._cleared else foreign.misreading(message)

    def _on_refresh(self, message: Refresh) -> None:
        stream = self._stream
        if message.clear_cache:
            self._view = stream.view
        # No image is made by two views.
        elif self._in_parts and self._view != stream.view and self.handle._open:
            self._in_parts = not message.complete
            if message.complete:
                self.ask_again()
            return
        self._in_parts = not message.complete
        if message.state.closed:
            stream.status(message.state, exactly=True)
        elif (
            stream.part(attrs.evolve(message, service_id=None)) and message.complete and stream.wants_refresh
        ):
            self.ask_again()  # That was a new image, which crossed the client's request.

    def _on_status(self, message: Status) -> None:
        stream, state = self._stream, message.state
        names = "clear_cache", "group_id", "permission_data", "post_user"
        members = {name: getattr(message, name) for name in names}
        if state is None:
            stream.send(Status(private=stream.request.private, **stream.key(), **members))
        else:  # The watchlist recovers all that it can, so a closed state is final.
            stream.status(state, exactly=state.closed, **members)
