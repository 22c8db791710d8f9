"""An interactive provider, which is an `omm.Server` whose clients' logins and requests are the program's events."""

import threading
import time
from collections.abc import Collection, Iterable

from omm.channels import format_address
from omm.compat.config import Connection, Keywords
from omm.compat.pyrfa.clients import Clients
from omm.compat.pyrfa.event_queue import BATCH
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.item_store import DOMAINS, ItemStore, as_image, select
from omm.compat.pyrfa.parsing import ItemKey, Submission
from omm.dictionary import Dictionary
from omm.model import (
    OK,
    Ack,
    FieldList,
    NakCode,
    Post,
    Refresh,
    Request,
    State,
    StateCode,
    StreamState,
    Update,
    closed,
)
from omm.provider import Provider, PublishedItem
from omm.server import Server

# This many names are kept that clients have requested and closed, and that the program never submitted.
MAX_UNANSWERED = 10_000
# No hook says that a client has gone, so a dispatch looks for that at this interval in seconds.
_POLL_INTERVAL = 0.05
_LOGGED_OUT = closed("Logged out by the provider", StateCode.NOT_ENTITLED)
_UNWATCHED = closed("Nobody had the item open", StateCode.NONE)


class InteractiveProvider:
    """It listens from the start, and has no login of its own. `service` is the configured one."""

    logged_in = False
    connected = True

    def __init__(self, connection: Connection, service: str, dictionary: Dictionary) -> None:
        self.dictionary = dictionary
        self._service = service
        self._changed = threading.Event()  # There may be events.
        self._provider = Provider(
            dictionary=dictionary,
            on_request=self._on_request,
            on_post=self._on_post,
            on_message=lambda _message: self._changed.set(),
        )
        self._clients = Clients(self._provider, service)
        self._stream_counts: list[int] = []
        self._requested: dict[ItemKey, PublishedItem] = {}  # These began with a request, not with a submit.
        self.store = ItemStore(self._provider, connection.get("vendorName") or "")
        self.store.offer(service, DOMAINS)
        host, port = connection.get("interfaceName"), connection.port()
        address = port if host is None else format_address((host, port))
        # A configuration that names an interface accepts that others may connect.
        self._server = Server(self._provider, rssl=address, allow_anyone=host is not None)

    @property
    def depth(self) -> int:
        with self.store.lock:
            return self._clients.count_events()

    def log_in(self, _login: Keywords) -> None:
        pass

    def close(self) -> None:
        self._server.close()
        self._provider.close()

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        deadline = time.monotonic() + seconds
        while True:
            self._server.wait(0)  # This raises if the server has failed.
            rows, left = self._take_events(), deadline - time.monotonic()
            if rows or left <= 0:
                return rows
            self._changed.wait(min(left, _POLL_INTERVAL))

    def session_ids(self) -> list[str]:
        with self.store.lock:
            return [self._clients.id_of(session) for session in self._clients.sessions()]

    def watch_list(self, session_id: str) -> list[str]:
        with self.store.lock:
            return [stream.request.name or "" for stream in self._clients.streams(session_id)]

    def log_out(self, session_ids: list[str] | None) -> None:
        with self.store.lock:
            for session in self._clients.sessions(session_ids):
                session.log_out(_LOGGED_OUT)

    def submit(self, submissions: Iterable[Submission]) -> None:
        with self.store.lock:
            for submission in submissions:
                key, payload, is_image, session_id = submission
                if session_id:
                    self._send_to_one_client(submission)
                    continue
                self.store.put(key, payload, is_image)
                if is_image and self.store.is_down(key.service):
                    self.set_up(key.service, True)

    def mark(self, state: State, names: Collection[str] | None, where: str | None) -> None:
        """Close items or make them stale. `where` is a service or a client's session id, and `None` stands for all."""
        with self.store.lock:
            if where is not None and where not in self.store.services:
                for stream in self._clients.streams(where):
                    if names is None or stream.request.name in names:
                        stream.status(state)
                return
            for key in select(self._requested, names, where):
                if key not in self.store.items:
                    self._requested[key].set_state(state)
                if state.stream is StreamState.CLOSED:
                    del self._requested[key]
            self.store.mark(state, names, where)

    def set_up(self, service: str, up: bool) -> None:
        """When a service comes back, the program is asked for each of its open items again."""
        with self.store.lock:
            if up and self.store.is_down(service):
                self._clients.repeat_requests(service)
                self._changed.set()
            self.store.set_up(service, up)

    def _take_events(self) -> tuple[Row, ...]:
        with self.store.lock:
            counts = [len(session.streams) for session in self._clients.sessions()]
            if counts == self._stream_counts and not self._changed.is_set():
                return ()
            self._stream_counts = counts
            rows = self._clients.take_events(BATCH)
            if len(rows) < BATCH:
                self._changed.clear()
                self._forget_unanswered()
            else:
                self._changed.set()
            return rows

    def _send_to_one_client(self, submission: Submission) -> None:
        """Data for one client is not kept, because no other client may get it."""
        key, payload, is_image, session_id = submission
        for stream in self._clients.streams(session_id):
            if _key_of(stream.request) == key and not self.store.is_down(key.service):
                if is_image or not stream.has_image:
                    stream.refresh([as_image(payload)], OK)
                elif stream.flowing:
                    stream.update(payload, 0)

    def _forget_unanswered(self) -> None:
        """Drop the oldest of the names that were never answered. The rest stay, since a submit can cross a CLOSE."""
        answered = self.store.items
        if len(self._requested) > len(answered) + self._clients.told_stream_count + MAX_UNANSWERED:
            idle = [key for key, item in self._requested.items() if not item.watched and key not in answered]
            for key in idle[: -MAX_UNANSWERED // 2]:
                self._requested.pop(key).set_state(_UNWATCHED)

    def _on_request(self, request: Request, _login: Request) -> None:
        if request.domain not in DOMAINS:
            return
        key = _key_of(request)
        if key in self._requested and not self._requested[key].watched:
            # A program stops updating an item once it is closed, so the image that is left must not be served.
            self._requested.pop(key).set_state(_UNWATCHED)
            self.store.forget(key)
        if key not in self.store.items and key not in self._requested:
            self._forget_unanswered()  # A program that only submits never dispatches.
            self._requested[key] = self.store.services[key.service].publish(key.name, domain=key.domain)

    def _on_post(self, post: Post, _login: Request) -> Ack | None:
        key, inner = ItemKey(post.service or self._service, post.domain, post.name or ""), post.payload
        if key not in self.store.items:
            return Ack(nak_code=NakCode.SYMBOL_UNKNOWN, text="The provider has not published the item")
        if not isinstance(inner, Refresh | Update) or not isinstance(inner.payload, FieldList):
            return Ack(nak_code=NakCode.INVALID_CONTENT, text="A post holds a refresh or an update of fields")
        self.store.put(key, inner.payload, is_image=False)
        return None


def _key_of(request: Request) -> ItemKey:
    return ItemKey(request.service or "", request.domain, request.name or "")
