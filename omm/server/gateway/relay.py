"""Offers one service of a source again. Each client's stream is a handle on the source's consumer session."""

from collections import OrderedDict
from collections.abc import Mapping

from omm import log, model
from omm.consumer import Event, Session
from omm.dictionary import Dictionary
from omm.domains import Service, symbol_list
from omm.errors import OmmError, UsageError
from omm.model import Generic, Message, Post, Refresh, Request, Status, Update, replaced
from omm.primitives import StateCode, closed, recoverable, suspect
from omm.provider import Catalog, Stream
from omm.server._kernels import Forwarder
from omm.server.gateway.dictionary_guard import DictionaryGuard
from omm.server.gateway.posts import PostForwarder, Reply, readdressed

_REQUEST_KEY = "name", "domain", "name_type", "filter", "identifier", "attributes"
_REQUEST_OPTIONS = "streaming", "priority", "private", "extended_header", "qualified", "conflation_in_updates"
_STATUS_MEMBERS = "clear_cache", "group_id", "permission_data", "post_user"
# Twice this many seconds is well within the 15 that consumers usually allow a request.
REASSURE_EVERY = 4.0
_WAITING = suspect("Waiting for the source, which has earlier requests to answer")
_NO_REQUEST = Request()


class RelayCatalog(Catalog):
    """Keeps no data. Views and pauses are left to each stream, so that all get the same message object."""

    def __init__(self, service: Service, session: Session, posts: PostForwarder) -> None:
        super().__init__(service)
        self.session = session
        self.posts = posts
        self.pending = PendingRequests()
        self.guard = DictionaryGuard({}, {}, lacking=False, remote=False)
        self.relays: dict[Stream, Relay] = {}

    def serve_under(self, served: Mapping[int, Dictionary]) -> None:
        """Take the dictionaries, by id, by which clients will read this service's items."""
        own, name = self.session.dictionaries, self.service.name
        basis = served, own.of_service(name), name in own.lacking, self.session.remote
        if basis != self.guard.basis:
            before, self.guard = self.guard, DictionaryGuard(*basis)
            # A client's image may hold such a field, which the client would now call by another source's name.
            if self.guard.foreign_fields - before.foreign_fields:
                for relay in list(self.relays.values()):
                    relay.request_refresh()

    def serve(self, stream: Stream) -> None:
        try:
            if stream in self.relays:
                self.relays[stream].request_refresh()
            elif not isinstance(stream.request.attributes, model.ElementList | None):
                raise UsageError("A request's attributes are an element list")
            else:
                self.relays[stream] = Relay(stream, self._request_for(stream), self)
                self.pending.add(stream)
                stream.when_ended(self._forget)
        except OmmError as error:
            stream.status(closed(str(error), StateCode.USAGE_ERROR))

    def submit(self, message: Post | Generic, stream: Stream | None, sender: object, reply: Reply) -> None:
        """Pass on a client's message, from an item's stream or with none from the login's."""
        relay = None if stream is None else self.relays.get(stream)
        service = self.session.directory.services.get(self.service.name)
        if service is None or (stream is not None and relay is None):
            if isinstance(message, Post):
                reply(model.Ack(nak_code=model.NakCode.SOURCE_DOWN, text="The source cannot take it now"))
        elif isinstance(message, Post):
            self.posts.submit(relay.handle if relay else None, message, sender, reply, service)
        elif relay is not None:
            try:
                self.session.submit(relay.handle, readdressed(message, service))
            except OmmError as error:
                log.warn("a client's generic message could not be passed on", why=str(error))

    def _request_for(self, stream: Stream) -> Request:
        request = symbol_list.list_only(stream.request)
        members = {name: getattr(request, name) for name in _REQUEST_KEY + _REQUEST_OPTIONS}
        # With `keep_view`, the payload holds a view that we cannot read.
        payload = None if request.keep_view else request.payload
        return Request(service=self.service.name, qos=stream.qos, payload=payload, **members)

    def _forget(self, stream: Stream) -> None:
        handle = self.relays.pop(stream).handle
        self.pending.discard(stream)
        self.session.unregister(handle)
        self.posts.forget(handle)
        # A handle waits for the garbage collector, and must not keep a client's request, which may be large.
        handle.subscription.change(_NO_REQUEST, None)


class Relay(Forwarder):
    """Passes the events of one handle to one client's stream."""

    __slots__ = ("_catalog", "_in_parts", "_refresh_view", "_waiting_status", "handle")

    def __init__(self, stream: Stream, request: Request, catalog: RelayCatalog) -> None:
        super().__init__(stream, catalog)
        self._catalog = catalog
        self._in_parts = False
        self._refresh_view = stream.view
        # The stream has been given this status since it last asked, and no image yet.
        self._waiting_status: Status | None = None
        self.handle = catalog.session.register(request, self.take)

    def request_refresh(self) -> None:
        self._waiting_status = None
        changes = {"priority": self.stream.request.priority}
        self._catalog.session.reissue([self.handle], changes, refresh=True)

    def on_event(self, event: Event) -> None:
        message, stream = event.message, self.stream
        if not stream.has_image:
            self._catalog.pending.discard(stream)
        if misreading := self._misreading(message):
            # The client may ask again, since the source's next dictionary may settle it.
            stream.status(recoverable(misreading, StateCode.ERROR), exactly=True)
        elif isinstance(message, Update):
            # A pause waits for a refresh's last part, or the image would lack the updates between the parts.
            if stream.flowing or (self._in_parts and not stream.terms.standby):
                stream.forward(message)
        elif isinstance(message, Refresh):
            self._on_refresh(message)
        elif isinstance(message, Status):
            self._on_status(message)
        elif isinstance(message, Generic):
            stream.forward(replaced(message, service_id=None))
        else:
            self._catalog.posts.acknowledge(event)

    def _misreading(self, message: Message) -> str | None:
        guard = self._catalog.guard
        if self.cleared_by is not guard or not isinstance(message, Update):
            self.cleared_by = guard if guard.clears(message) else None
        return None if self.cleared_by else guard.misreading(message)

    def _on_status(self, message: Status) -> None:
        # A source answers each new client of a waiting item with the same status, which the others have had.
        if message == self._waiting_status:
            return
        is_waiting = not self.stream.has_image and message.state is not None and not message.state.ok
        self._waiting_status = message if is_waiting else None
        # The source's session recovers all that it can, so a closed state is final.
        members = {name: getattr(message, name) for name in _STATUS_MEMBERS}
        self.stream.status(message.state, exactly=model.ends_stream(message), **members)

    def _on_refresh(self, message: Refresh) -> None:
        stream, self._waiting_status = self.stream, None
        view_changed = self._in_parts and not message.clear_cache and self._refresh_view != stream.view
        self._in_parts = not message.complete
        if message.clear_cache:
            self._refresh_view = stream.view
        if view_changed and self._catalog.session.is_open(self.handle):
            # No image may be made by two views, so the remaining parts are left out.
            if message.complete:
                self.request_refresh()
        elif message.state.closed:
            stream.status(message.state, exactly=True)
        elif stream.part(replaced(message, service_id=None)) and message.complete and stream.wants_refresh:
            # That was a new image which crossed the client's request, so the request still needs its answer.
            self.request_refresh()


class PendingRequests:
    """Keeps a client from giving up on requests that wait at the source behind those of other clients.

    A status for its oldest request shows it that the rest are waiting their turn. The source's session times them out.
    """

    def __init__(self) -> None:
        # The streams of one client share their `send`.
        self._by_client: dict[object, OrderedDict[Stream, None]] = {}
        self._oldest_before: set[Stream] = set()
        self._reassure_at = 0.0

    def add(self, stream: Stream) -> None:
        if not stream.terms.as_told(_WAITING).closed:
            self._by_client.setdefault(stream.send, OrderedDict())[stream] = None

    def discard(self, stream: Stream) -> None:
        streams = self._by_client.get(stream.send)
        if streams is not None:
            streams.pop(stream, None)
            if not streams:
                del self._by_client[stream.send]

    def reassure(self, now: float) -> None:
        """Send a status for each request that was already its client's oldest at the last look."""
        if now < self._reassure_at:
            return
        for stream in self._oldest_before & self._oldest():
            self.discard(stream)
            stream.status(_WAITING)
        self._oldest_before, self._reassure_at = self._oldest(), now + REASSURE_EVERY

    def _oldest(self) -> set[Stream]:
        return {next(iter(streams)) for streams in self._by_client.values()}
