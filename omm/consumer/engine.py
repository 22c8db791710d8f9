"""All of a consumer's protocol logic. It has no I/O, no lock and no clock: the session gives it those."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import attrs

from omm.consumer import fan_out, routes
from omm.consumer.context import Context
from omm.consumer.data_streams import DataStreams
from omm.consumer.deadlines import Deadlines
from omm.consumer.dictionaries import Dictionaries
from omm.consumer.directory_stream import DirectoryStream
from omm.consumer.events import Event, Handle
from omm.consumer.login_stream import LoginStream
from omm.consumer.posts import Posts
from omm.consumer.router import Router
from omm.consumer.settings import Settings
from omm.consumer.standby import Standby
from omm.consumer.stream import Stream
from omm.consumer.watchlist import Watchlist
from omm.domains import login, symbol_list
from omm.domains.ranking import ranking_fields
from omm.errors import LoginError, UsageError
from omm.model.fields import no_such_field
from omm.model.messages import Ack, Domain, Generic, Message, Post, Request, Update, domain_name, replaced
from omm.model.state import State, StateCode, StreamState, closed, recoverable
from omm.model.views import View, with_sources

_UNLISTED = closed("The item left the symbol list", StateCode.NOT_FOUND)
_NOT_WATCHED = Domain.LOGIN, Domain.SOURCE
_ADMINISTRATIVE = *_NOT_WATCHED, Domain.DICTIONARY


class Engine:
    """Nothing goes upstream for an item until `settle`, so that changes made together travel together."""

    def __init__(
        self,
        settings: Settings,
        live: bool,
        send: Callable[[Message], None],
        emit: Callable[[Event], None],
        handles: dict[Handle, None],
    ) -> None:
        """`handles` is kept as the application's handles. The caller takes out each at its last event."""
        self._handles = handles
        self.context = context = Context(settings, live, send, emit)
        self.deadlines = deadlines = Deadlines(
            context.timers, max(settings.request_timeout, settings.post_timeout)
        )
        self.posts = Posts(context, deadlines)
        self.watchlist = Watchlist(context, deadlines, lambda stream: self.posts.stream_ended(stream.id))
        self.dictionaries = Dictionaries(context, self.watchlist)
        self.login = LoginStream(context, self.posts, self._logged_in, self._logged_out)
        self.directory = DirectoryStream(context, self.watchlist, self._directory_changed)
        self.broken: str | None = None  # why the connection cannot be trusted any more
        self.router = Router(context.streams, emit, self.take)
        self._streams = context.streams
        context.on_dictionaries = self._resolve_views

    @property
    def ready(self) -> bool:
        return self.directory.whole and not self.context.awaiting_dictionaries

    @property
    def open_streams(self) -> int:
        """The item streams that are open upstream."""
        return sum(stream.request.domain != Domain.DICTIONARY for stream in self._streams.values())

    def receive(self, messages: Iterable[Message]) -> None:
        self.router.receive(messages)

    def take(self, message: Message) -> None:
        """Any message. The router is a quicker way for most updates."""
        context, stream = self.context, self._streams.get(message.stream_id)
        if stream is not None and message.service is None:  # A provider need not repeat the key.
            message = _with_key(message, stream, context.remote)
        if stream is not None and isinstance(message, Update):
            fan_out.update(context, stream, message)
        elif isinstance(message, Ack):
            self.posts.receive(message)
        elif stream is not None:
            self.watchlist.receive(stream, message)
        elif message.stream_id == context.login_id != 0:
            self.login.receive(message)
        elif message.stream_id == context.directory_id != 0:
            self.directory.receive(message)
        else:  # It answers a batch, or it crossed our close.
            self.watchlist.ask_again(self.watchlist.upstream.batch_answered(message))
        while context.later:
            context.later.popleft()()

    def settle(self) -> None:
        later, upstream = self.context.later, self.watchlist.upstream
        while later or not upstream.idle:
            while later:
                later.popleft()()
            upstream.flush()
        if upstream.inherited and self.ready:
            upstream.close_inherited()

    def close(self) -> None:
        """Closing the login closes every stream (section 3.2.8)."""
        self.context.timers.clear()
        for handle in self.watchlist.handles():
            handle._open, handle._ended = False, True
        self._streams.clear()
        self.login.close()

    # What happens to the connection, where there is one

    def connected(self) -> None:
        self.broken = None
        self.login.open()

    def disconnected(self, why: State) -> None:
        """Every stream has gone. The handles wait, Suspect, for the next connection."""
        self.login.lose(why)

    def take_over(self, standby: Standby) -> None:
        """In place of `connected`, for a connection that has a login and streams already."""
        self.broken = None
        standby.activate()
        self.watchlist.upstream.inherited = {stream.key: request for stream, request in standby.open.values()}
        self.login.adopt(standby.login_id)
        self.receive(standby.answers)

    def unreadable(self, stream_id: int | None, cause: str) -> None:
        """A message did not decode, so its stream has missed something."""
        context = self.context
        context.fault("a message could not be decoded", stream=stream_id, why=cause)
        why = recoverable(f"A message could not be decoded: {cause}", StateCode.GAP_DETECTED)
        if stream_id is None or stream_id == context.login_id or not context.has_issued(stream_id):
            self.broken = context.secrets.hide(f"{cause}, so a message could not be decoded")
        elif stream_id in self._streams:
            self.watchlist.recover(self._streams[stream_id], why)
        elif stream_id == context.directory_id:
            self.directory.recover(why)
        while context.later:
            context.later.popleft()()

    def _logged_in(self) -> None:
        if self.context.standby:
            self._send_standby()
        self.directory.open()

    def _logged_out(self, why: State) -> None:
        self.dictionaries.login_lost()
        self.directory.lose(why)
        self.watchlist.upstream.forget_login()

    def _directory_changed(self) -> None:
        self.login.settled()
        self.dictionaries.review()

    # What the application does. Each checks everything before it changes anything.

    def prepare(self, handles: list[Handle]) -> None:
        self._check_login()
        for handle in handles:
            self._prepare(handle)

    def add(self, handles: list[Handle]) -> None:
        """They have been prepared."""
        for handle in handles:
            self._route(handle)

    def adopt(self, handles: list[Handle], why: State) -> None:
        """Take over the open handles of another engine, before the login. Each is told why it has to wait."""
        self.context.outage = why
        for handle in handles:
            handle._stream, handle._told, handle._tried = None, None, ()
            if handle._request.private:
                self.context.tell(handle, why)
            else:
                self._route(handle)

    def _route(self, handle: Handle) -> None:
        handle._owner, self._handles[handle] = self._handles, None
        if handle._follower is not None:
            handle._follower.add, handle._follower.drop = self._add_listed, self._drop_listed
        if handle._request.domain not in _NOT_WATCHED:
            self.watchlist.route(handle)
        else:
            (self.login if handle._request.domain == Domain.LOGIN else self.directory).add(handle)

    def _check_login(self) -> None:
        if self.login.error is not None:
            raise LoginError("the provider ended the login", self.login.error.state)

    def _prepare(self, handle: Handle) -> None:
        request = handle._request
        if request.batch or request.stream_ids:
            raise UsageError("to open several items at once, give their names to register_batch")
        if request.domain in _ADMINISTRATIVE and (request.view or request.private):
            raise UsageError(f"a {request.domain} request cannot have a view or be private")
        if request.domain in _NOT_WATCHED:
            return
        if not request.name:
            raise UsageError(f"a {domain_name(request.domain)} request needs a name")
        if request.worst_qos and not request.qos:
            raise UsageError("worst_qos needs qos, the best of the range")
        handle._pinned = routes.implied_service(self.context, request)
        handle._view = self._view(request)
        self._check_request(request, handle._view)
        if wanted := symbol_list.data_streams(request):
            if request.domain != Domain.SYMBOL_LIST:
                raise UsageError("only a SymbolList request can have data_streams")
            template = self._template(handle._target, Request() if wanted is True else wanted)
            handle._follower = DataStreams(handle, template)
            handle._aim = symbol_list.list_only(request)
        handle._plain = handle._view is None and handle._follower is None

    def _check_request(self, request: Request, view: View | None) -> None:
        """It is sent later and perhaps with others, when there is no caller to blame."""
        if self.context.remote:
            fields = None if view is None else tuple(view)
            self.context.check(replaced(request, view=fields, service_id=None, stream_id=0))

    def _template(self, parent: Request, template: Request) -> Request:
        """Items come from their list's service, if that offers their domain."""
        if not isinstance(template, Request) or template.domain in _ADMINISTRATIVE or template.data_streams:
            raise UsageError("data_streams is True, or a Request that the list's items are to be opened like")
        self._check_request(template, self._view(template))
        services = self.context.directory.services
        own = [services[name] for name in routes.candidates(self.context, parent) if name in services]
        unplaced = template.service is None and template.service_id is None
        if unplaced and all(template.domain in each.capabilities for each in own):
            return attrs.evolve(template, service=parent.service, service_id=parent.service_id)
        return routes.pin(self.context, template)

    def _add_listed(self, handle: Handle) -> None:
        with contextlib.suppress(UsageError):  # The dictionary has lost a field since: it gets them all.
            handle._view = self._view(handle._request)
        handle._plain = handle._view is None
        self._route(handle)

    def _drop_listed(self, handle: Handle) -> None:
        self.watchlist.remove(handle)
        self.context.tell(handle, _UNLISTED)

    def _view(self, request: Request) -> View | None:
        """Names are acronyms. In a custom domain, a view with any other name is one of elements."""
        if request.view is None:
            return None
        own, usual = self.context.service_dictionaries, self.context.dictionary
        standards = {own.get(name, usual) for name in routes.candidates(self.context, request)} or {usual}
        if len(standards) > 1:  # The services of a group may give one name different ids.
            return None
        known = [*standards, *self.context.dictionaries.values()]
        ids: list[int] = []
        for each in request.view:
            field = next(filter(None, (dictionary.get(each) for dictionary in known)), None)
            if isinstance(each, int) and not -(2**15) <= each < 2**15:
                raise UsageError(f"a field id is a number from -32768 to 32767, not {each}")
            if field is not None or isinstance(each, int):
                ids.append(int(each if field is None else field.fid))
            elif request.domain >= 128 and all(isinstance(name, str) for name in request.view):
                return frozenset(request.view)
            elif self.context.lacks_fields:  # It has every field until the dictionary comes.
                return None
            else:
                raise UsageError(no_such_field(each, known[0]))
        return with_sources(ids, known[0]).union(ranking_fields(request.domain))

    def _resolve_views(self) -> None:
        """Another dictionary can give a view's names other ids. With a name that it lacks, all fields are given."""
        for handle in [each for each in self.watchlist.handles() if each._request.view is not None]:
            try:
                view = self._view(handle._request)
            except UsageError:
                view = None
            if view != handle._view:
                self.watchlist.change(handle, partial(_set_view, handle, view), refresh=False)

    def remove_all(self, handles: Iterable[Handle]) -> None:
        for handle in handles:
            self.remove(handle)

    def remove(self, handle: Handle) -> None:
        handle._callback, handle._open = None, False
        self._handles.pop(handle, None)
        self.login.handles.pop(handle, None)
        self.directory.handles.pop(handle, None)
        self.watchlist.remove(handle)
        if handle._follower:
            self.remove_all(handle._follower.children.values())

    def restart(self, handle: Handle, why: State) -> None:
        """Tell a handle that it has lost events, and give it a new refresh."""
        if handle._request.domain in _NOT_WATCHED:
            handle._told = None
            self.context.tell(handle, why)
            (self.login if handle._request.domain == Domain.LOGIN else self.directory).serve(handle)
        else:
            self.watchlist.restart(handle, why)

    def refresh(self, handle: Handle) -> None:
        if not handle._open:
            return
        if handle._request.domain in _NOT_WATCHED:
            (self.login if handle._request.domain == Domain.LOGIN else self.directory).serve(handle)
        else:
            self.watchlist.change(handle, lambda: None, refresh=True)

    def reissue(self, handles: list[Handle], changes: Mapping[str, Any], refresh: bool) -> None:
        """`changes` are new members for each handle's request."""
        for handle in handles:
            if handle._request.domain in _ADMINISTRATIVE and changes.get("view") is not None:
                raise UsageError(f"a {handle._request.domain} request cannot have a view")
        requests = [attrs.evolve(handle._request, **changes) for handle in handles]
        # A view that is not being changed stands, even if the dictionary has lost one of its names since.
        views = (
            [self._view(each) for each in requests] if "view" in changes else [each._view for each in handles]
        )
        for request, view in zip(requests, views, strict=True):
            self._check_request(request, view)
        for handle, request, view in zip(handles, requests, views, strict=True):
            refilter = request.filter != handle._request.filter
            if not handle._open:  # The provider closed it, which the caller may not have heard yet.
                continue
            if request.domain == Domain.LOGIN:
                if "pause" in changes:
                    self.pause_all(request.pause)
                if refresh:
                    self.login.serve(handle)
            elif request.domain == Domain.SOURCE:
                handle._request = request
                if refresh or refilter:
                    self.directory.serve(handle)
            elif refilter:  # The filter is part of the item's key.
                self.watchlist.remove(handle)
                _alter(handle, request, view)
                self.watchlist.route(handle)
            else:
                self.watchlist.change(handle, partial(_alter, handle, request, view), refresh)

    def pause_all(self, pause: bool) -> None:
        told = self.login.set_paused(pause)
        for handle in self.watchlist.handles():
            if handle._request.domain != Domain.DICTIONARY:
                request = attrs.evolve(handle._request, pause=pause)
                self.watchlist.change(handle, partial(_alter, handle, request, handle._view), refresh=False)
        for stream in self._streams.values() if told else ():
            if stream.sent is not None and stream.streaming and stream.request.domain != Domain.DICTIONARY:
                stream.sent = attrs.evolve(stream.sent, pause=pause)
                if pause:
                    stream.note_paused()
                if pause and stream.receivers is not None:  # Updates between its parts will be missing.
                    stream.wanting |= stream.receivers

    def submit(self, handle: Handle, message: Post | Generic) -> int | None:
        self._check_login()
        domain, stream = handle._request.domain, handle._stream
        if not handle._open and not (isinstance(message, Post) and message.ack and handle.active):
            raise UsageError(f"{handle!r} is closed")
        if domain == Domain.LOGIN:
            stream_id = None if self.login.refresh is None else self.context.login_id
        elif domain == Domain.SOURCE:
            stream_id = self.context.directory_id if self.directory.whole else None
        else:
            stream_id = stream.id if stream is not None and stream.opened else None
        if isinstance(message, Post):
            post = self._addressed(handle, message)
            self.context.check(post)
            return self.posts.submit(handle, post, stream_id)
        self.context.check(message)
        if stream_id is None:
            raise UsageError(f"{handle!r} is not open now, so the message would be lost")
        self.context.send(attrs.evolve(message, domain=domain, stream_id=stream_id))
        return None

    def _addressed(self, handle: Handle, post: Post) -> Post:
        """On an item's stream a post is for that item. On the login's it names one (section 3.2.10)."""
        if handle._request.domain in (Domain.SOURCE, Domain.DICTIONARY):
            raise UsageError("post on an item's handle, or on a login handle")
        if handle._request.domain != Domain.LOGIN:
            key = handle._target if handle._stream is None else handle._stream.request
            return attrs.evolve(
                post, name=key.name, domain=key.domain, service=key.service, service_id=key.service_id
            )
        if not post.name:
            raise UsageError("a post on a login handle must name its item")
        key = Request(post.name, domain=post.domain, service=post.service, service_id=post.service_id)
        services = self.context.directory.services
        known = [
            services[name]
            for name in routes.candidates(self.context, routes.pin(self.context, key))
            if name in services
        ]
        if not known and self.context.outage is None:
            raise UsageError(f"the post needs a service, from {', '.join(services) or 'none'}")
        if not known:
            return post
        service = min(known, key=lambda each: not each.up)
        return attrs.evolve(post, domain=key.domain, service=service.name, service_id=service.id)

    def renew_token(self, token: str) -> None:
        self._check_login()
        self.login.renew(token)

    def set_standby(self, standby: bool) -> None:
        self._check_login()
        if standby and not self.context.login.supports_standby:
            raise UsageError("the provider does not support standby")
        if standby != self.context.standby:
            self.context.standby = standby
            if self.login.refresh is not None and self.context.login.supports_standby:
                self._send_standby()
            self.watchlist.set_standby(standby)

    def _send_standby(self) -> None:
        self.context.send(
            attrs.evolve(login.standby_message(self.context.standby), stream_id=self.context.login_id)
        )


def _alter(handle: Handle, request: Request, view: View | None) -> None:
    handle._aim = request if handle._aim is handle._request else replaced(handle._aim, filter=request.filter)
    handle._request, handle._paused = request, request.pause and request.streaming
    _set_view(handle, view)


def _set_view(handle: Handle, view: View | None) -> None:
    handle._view, handle._plain = view, view is None and handle._follower is None


def _with_key(message: Message, stream: Stream, in_place: bool) -> Message:
    key = stream.request
    if type(message) is not Update:
        state = getattr(message, "state", None)
        moved = state is not None and state.stream is StreamState.REDIRECTED
        if isinstance(message, Generic) or (moved and message.service_id not in (None, key.service_id)):
            return message  # A generic message's name is its own, and a redirect names another service.
    if in_place:
        message.name, message.service = message.name or key.name, key.service
        return message
    return replaced(message, name=message.name or key.name, service=key.service)
