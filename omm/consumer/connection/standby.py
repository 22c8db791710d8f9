"""A second server that is kept ready to take over (RDM guide, section 3.2.9)."""

from collections.abc import Callable

import attrs

from omm.consumer.admin import apply_payload, directory_request
from omm.consumer.engine import Engine
from omm.consumer.watchlist import Stream
from omm.domains import Directory, login
from omm.domains.directory import best_qos, takes_requests
from omm.model import Close, Domain, Message, Refresh, Request, Status, Update, state_of
from omm.primitives import DataState


class Standby:
    """The standby has its own login and directory. Each item has the same stream id there as on the active server."""

    def __init__(self, engine: Engine, request: Request, send: Callable[[Message], None]) -> None:
        self.logged_in = False
        self.failure: str | None = None
        self._engine = engine
        self._streams = engine.watchlist.upstream.by_id
        self._send = send
        self._login_id = engine.ids.take()
        self._answers: list[Message] = []  # These are the fewest messages that give the state of its login.
        self._terms = login.Login()
        self._directory = Directory()
        self._directory_id = 0  # This stays 0 unless the server supports standby.
        self._open: dict[int, tuple[Stream, Request]] = {}
        self._changed: dict[Stream, None] = {}
        # By service, these count towards its open window, and these wait for room in that window.
        self._unanswered: dict[str, set[int]] = {}
        self._waiting: dict[str, dict[Stream, None]] = {}
        self.renew(request)
        engine.timers.set(self, engine.settings.request_timeout, self._on_timeout)
        engine.watchlist.upstream.mirror = self._touch

    def renew(self, request: Request, refresh: bool = True) -> None:
        refresh = refresh or not self.logged_in or self._terms.renew_at is not None
        self._send(attrs.evolve(request, stream_id=self._login_id, refresh=refresh))

    def stop(self) -> None:
        """Stop following the active server's streams."""
        self._engine.timers.cancel(self)
        self._engine.watchlist.upstream.mirror = None

    def take_over(self, own_address: str | None) -> None:
        """Make the server active. Its answer to the new directory request follows all that it said on standby."""
        if self._directory_id:
            self._say_mode(self._engine.provider.standby)
            self._send(Close(domain=Domain.SOURCE, stream_id=self._directory_id))
        self._engine.watchlist.upstream.inherited = {stream.key: sent for stream, sent in self._open.values()}
        self._engine.login.adopt(self._login_id, own_address)
        self._engine.receive(self._answers)

    def _touch(self, stream: Stream) -> None:
        if self._directory_id:
            self._changed[stream] = None

    def note_unreadable(self, stream_id: int | None, cause: str) -> None:
        """An item's message does not matter, since each item gets a refresh at a take-over."""
        if stream_id not in self._open:
            self.failure = f"a message could not be decoded: {cause}"

    def receive(self, message: Message) -> None:
        stream_id, state = message.stream_id, state_of(message)
        if stream_id in self._open:
            if state is not None:
                self._unanswered[self._open[stream_id][0].service].discard(stream_id)
                if state.closed:  # The item is tried again when the directory changes, or at a take-over.
                    self._close(stream_id)
        elif stream_id not in (self._login_id, self._directory_id) or not stream_id:
            return
        elif state is not None and state.closed:
            what = "login" if stream_id == self._login_id else "directory"
            self.failure = f"the {what} was closed: {self._engine.notifier.hide(state)}"
        elif stream_id == self._directory_id:
            self._on_directory(message)
        elif state is not None:
            self._on_login(message, state.data is not DataState.SUSPECT)

    def _on_login(self, message: Message, good: bool) -> None:
        refreshes = [each for each in self._answers if isinstance(each, Refresh)]
        self._answers = [*(refreshes[:1] if isinstance(message, Refresh) else refreshes), message]
        first = self._answers[0]
        if self.logged_in or not good or not isinstance(first, Refresh):
            return
        self.logged_in, self._terms = True, login.read(first)
        self._engine.timers.cancel(self)
        if self._terms.supports_standby:
            self._say_mode(True)
            self._directory_id = self._engine.ids.take()
            self._send(directory_request(self._directory_id))

    def _say_mode(self, standby: bool) -> None:
        self._send(attrs.evolve(login.standby_message(standby), stream_id=self._login_id))

    def _on_timeout(self) -> None:
        self.failure = f"the login was not accepted in {self._engine.settings.request_timeout:g} seconds"

    def _on_directory(self, message: Message) -> None:
        before = _routes(self._directory)
        clear = isinstance(message, Refresh | Status) and message.clear_cache
        payload = message.payload if isinstance(message, Refresh | Update) else None
        apply_payload(self._directory, payload, clear, lambda *_fault, **_facts: None)
        if _routes(self._directory) != before:
            self._changed |= dict.fromkeys(self._streams.values())

    def flush(self) -> None:
        """Make the standby's streams like the active server's."""
        changed, self._changed = self._changed, {}
        for stream in changed:
            self._waiting.get(stream.service, {}).pop(stream, None)
            wanted, (_, sent) = self._request(stream), self._open.get(stream.id, (None, None))
            if sent is not None and (wanted is None or wanted.service_id != sent.service_id):
                self._close(stream.id)
                sent = None
            if wanted is not None and sent is None:
                self._waiting.setdefault(stream.service, {})[stream] = None
            elif wanted is not None and wanted != sent:
                self._open[stream.id] = stream, wanted
                self._send(attrs.evolve(wanted, refresh=False))
        for name, waiting in self._waiting.items():
            service, unanswered = self._directory.services.get(name), self._unanswered.setdefault(name, set())
            while waiting and service and takes_requests(service):
                if service.open_window is not None and len(unanswered) >= service.open_window:
                    break
                stream, _ = waiting.popitem()
                if (wanted := self._request(stream)) is not None:
                    self._open[stream.id] = stream, wanted
                    unanswered.add(stream.id)
                    self._send(wanted)

    def _request(self, stream: Stream) -> Request | None:
        """The request for a stream on the standby, or None if the stream has no place there."""
        sent, service = stream.sent, self._directory.services.get(stream.service)
        if sent is None or service is None or self._streams.get(stream.id) is not stream:
            return None
        if not sent.streaming or sent.private or sent.domain == Domain.DICTIONARY:
            return None
        if sent.domain not in service.capabilities or not best_qos(service.qos, sent.qos, None):
            return None
        view = sent.view if self._terms.supports_views else None
        return attrs.evolve(sent, service_id=service.id, view=view, pause=False, refresh=True)

    def _close(self, stream_id: int) -> None:
        stream, sent = self._open.pop(stream_id)
        self._unanswered[stream.service].discard(stream_id)
        self._send(Close(domain=sent.domain, stream_id=stream_id))


def _routes(known: Directory) -> object:
    """All of a directory that decides which streams can be open."""
    return [
        (each.name, each.id, each.up, takes_requests(each), each.capabilities, each.qos)
        for each in known.services.values()
    ]
