"""A second server that is kept ready to take over (RDM guide, section 3.2.9)."""

from collections.abc import Callable

import attrs

from omm.consumer.context import Context
from omm.consumer.stream import Stream
from omm.domains import directory, login
from omm.domains.directory import Directory, Service, takes_requests
from omm.domains.qos import best_match
from omm.model.containers import FilterList, Map, MapAction
from omm.model.messages import Close, Domain, Message, Refresh, Request, Status, Update
from omm.model.state import DataState


class Standby:
    """It has its own login and directory. Each item is open there under the stream id that it has here."""

    def __init__(self, context: Context, request: Request, send: Callable[[Message], None]) -> None:
        self.login_id = context.take_ids()
        self.answers: list[Message] = []  # the fewest messages that give the state of its login
        self.logged_in = False
        self.failure: str | None = None
        self.open: dict[int, tuple[Stream, Request]] = {}  # by stream id
        self._context = context
        self._send = send
        self._terms = login.Login()
        self._directory = Directory()
        self._directory_id = 0  # unless it supports standby
        self._changed: dict[Stream, None] = {}
        self._unanswered: dict[str, set[int]] = {}  # by service, towards its open window
        self._waiting: dict[str, dict[Stream, None]] = {}  # by service, for room in that window
        self.renew(request)
        context.timers.set(self, context.settings.request_timeout, self._timed_out)

    def renew(self, request: Request, refresh: bool = True) -> None:
        refresh = refresh or not self.logged_in or self._terms.renew_at is not None
        self._send(attrs.evolve(request, stream_id=self.login_id, refresh=refresh))

    def touch(self, stream: Stream) -> None:
        """The active server's stream has been requested, changed or dropped."""
        if self._directory_id:
            self._changed[stream] = None

    def stop(self) -> None:
        self._context.timers.cancel(self)

    def activate(self) -> None:
        """The answer to a new directory request then comes after all that it said while on standby."""
        if self._directory_id:
            self._say_mode(self._context.standby)
            self._send(Close(domain=Domain.SOURCE, stream_id=self._directory_id))

    def receive(self, message: Message) -> None:
        stream_id = message.stream_id
        state = message.state if isinstance(message, Refresh | Status) else None
        if stream_id in self.open:
            if state is not None:
                self._answered(stream_id)
                if state.closed:  # It is tried again when the directory changes, or at a take-over.
                    self._close(stream_id)
        elif stream_id not in (self.login_id, self._directory_id) or not stream_id:
            return
        elif state is not None and state.closed:
            what = "login" if stream_id == self.login_id else "directory"
            self.failure = f"the {what} was closed: {self._context.secrets.hide(state)}"
        elif stream_id == self._directory_id:
            self._on_directory(message)
        elif state is not None:
            self._on_login(message, state.data is not DataState.SUSPECT)

    def _on_login(self, message: Message, good: bool) -> None:
        refreshes = [each for each in self.answers if isinstance(each, Refresh)]
        self.answers = [*(refreshes[:1] if isinstance(message, Refresh) else refreshes), message]
        first = self.answers[0]
        if self.logged_in or not good or not isinstance(first, Refresh):
            return
        self.logged_in, self._terms = True, login.read(first)
        self.stop()
        if self._terms.supports_standby:
            self._say_mode(True)
            self._directory_id = self._context.take_ids()
            self._send(
                Request(domain=Domain.SOURCE, stream_id=self._directory_id, filter=directory.ALL_FILTERS)
            )

    def _say_mode(self, standby: bool) -> None:
        self._send(attrs.evolve(login.standby_message(standby), stream_id=self.login_id))

    def _timed_out(self) -> None:
        self.failure = f"the login was not accepted in {self._context.settings.request_timeout:g} seconds"

    def _on_directory(self, message: Message) -> None:
        known, before = self._directory.by_id, _routes(self._directory)
        if isinstance(message, Refresh | Status) and message.clear_cache:
            known.clear()
        payload = message.payload if isinstance(message, Refresh | Update) else None
        for entry in payload if isinstance(payload, Map) else ():
            if not isinstance(entry.key, int) or entry.key not in directory.SERVICE_IDS:
                continue
            if entry.action == MapAction.DELETE:
                known.pop(entry.key, None)
            elif isinstance(entry.value, FilterList):
                service = known.get(entry.key) or Service("", entry.key)
                known[entry.key] = directory.changed(service, entry.value, lambda _name: None)
        self._directory.publish()
        if _routes(self._directory) != before:
            self._changed |= dict.fromkeys(self._context.streams.values())

    def flush(self) -> None:
        """Make its streams like the active server's."""
        changed, self._changed = self._changed, {}
        for stream in changed:
            self._waiting.get(stream.service, {}).pop(stream, None)
            wanted, (_, sent) = self._request(stream), self.open.get(stream.id, (None, None))
            if sent is not None and (wanted is None or wanted.service_id != sent.service_id):
                self._close(stream.id)
                sent = None
            if wanted is not None and sent is None:
                self._waiting.setdefault(stream.service, {})[stream] = None
            elif wanted is not None and wanted != sent:
                self.open[stream.id] = stream, wanted
                self._send(attrs.evolve(wanted, refresh=False))
        for name, waiting in self._waiting.items():
            service, unanswered = self._directory.services.get(name), self._unanswered.setdefault(name, set())
            while waiting and service and takes_requests(service):
                if service.open_window is not None and len(unanswered) >= service.open_window:
                    break
                stream, _ = waiting.popitem()
                if (wanted := self._request(stream)) is not None:
                    self.open[stream.id] = stream, wanted
                    unanswered.add(stream.id)
                    self._send(wanted)

    def _request(self, stream: Stream) -> Request | None:
        """None for a stream that has no place here."""
        sent, service = stream.sent, self._directory.services.get(stream.service)
        if sent is None or service is None or self._context.streams.get(stream.id) is not stream:
            return None
        if not sent.streaming or sent.private or sent.domain == Domain.DICTIONARY:
            return None
        if sent.domain not in service.capabilities or not best_match(service.qos, sent.qos, None):
            return None
        view = sent.view if self._terms.supports_views else None
        return attrs.evolve(sent, service_id=service.id, view=view, pause=False, refresh=True)

    def _answered(self, stream_id: int) -> None:
        self._unanswered[self.open[stream_id][0].service].discard(stream_id)

    def _close(self, stream_id: int) -> None:
        self._answered(stream_id)
        self._send(Close(domain=self.open.pop(stream_id)[1].domain, stream_id=stream_id))


def _routes(known: Directory) -> object:
    return [
        (each.name, each.id, each.up, takes_requests(each), each.capabilities, each.qos)
        for each in known.services.values()
    ]
