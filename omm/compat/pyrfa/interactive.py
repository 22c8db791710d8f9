"""An interactive provider, which is an `omm.Server` whose clients' logins and requests are the program's events."""

import time
from collections.abc import Collection

from omm.channels import format_address
from omm.compat.config import Connection, Login
from omm.compat.pyrfa.clients import Clients
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.parsing import DOMAINS, ItemKey, Submission
from omm.compat.pyrfa.provider import PyrfaProvider, as_image, select
from omm.dictionary import Dictionary
from omm.model import Ack, FieldList, NakCode, Post, Refresh, Request, Update
from omm.primitives import OK, State, StateCode, StreamState, closed
from omm.provider import Provider, PublishedItem
from omm.server import Server

# This many names are kept that clients have requested and closed, and that the program never submitted.
MAX_UNANSWERED = 10_000
# No hook says that a client has gone, so a dispatch looks for that at this interval in seconds.
_POLL_INTERVAL = 0.05
_UNWATCHED = closed("Nobody had the item open", StateCode.NONE)


class InteractiveProvider(PyrfaProvider):
    """It listens from the start, and has no login of its own. `service` is the configured one."""

    clients: Clients

    def __init__(self, connection: Connection, service: str, dictionary: Dictionary) -> None:
        provider = Provider(
            dictionary=dictionary,
            on_request=self._on_request,
            on_post=self._on_post,
            on_message=lambda _message: self.clients.changed.set(),
        )
        super().__init__(provider, connection, dictionary)
        self.clients = Clients(provider, service)
        self._service = service
        self._requested: dict[ItemKey, PublishedItem] = {}  # These began with a request, not with a submit.
        self.offer(service, DOMAINS)
        host, port = connection.get("interfaceName"), connection.port()
        address = port if host is None else format_address((host, port))
        # A configuration that names an interface accepts that others may connect.
        self._server = Server(provider, rssl=address, allow_anyone=host is not None)

    def log_in(self, login: Login) -> None:
        pass

    def close(self) -> None:
        self._server.close()
        super().close()

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        deadline = time.monotonic() + seconds
        while True:
            self._server.wait(0)  # This raises if the server has failed.
            rows, left = self.clients.take_events(), deadline - time.monotonic()
            if rows or left <= 0:
                return rows
            self.clients.changed.wait(min(left, _POLL_INTERVAL))

    def publish(self, submission: Submission) -> None:
        """Data for one client is not kept, because no other client may get it."""
        key, payload, is_image, session_id = submission
        if not session_id:
            super().publish(submission)
            return
        for stream in self.clients.streams(session_id):
            if _key_of(stream.request) == key and key.service not in self.services_down:
                if is_image or not stream.has_image:
                    stream.refresh([as_image(payload)], OK)
                elif stream.flowing:
                    stream.update(payload, 0)

    def mark(self, state: State, names: Collection[str] | None, where: str | None) -> None:
        """Close items or make them stale. `where` is a service or a client's session id, and `None` stands for all."""
        with self.lock:
            if where is not None and where not in self.services:
                for stream in self.clients.streams(where):
                    if names is None or stream.request.name in names:
                        stream.status(state)
                return
            for key in select(self._requested, names, where):
                if key not in self.items:
                    self._requested[key].set_state(state)
                if state.stream is StreamState.CLOSED:
                    del self._requested[key]
            super().mark(state, names, where)

    def set_up(self, service: str, up: bool) -> None:
        """When a service comes back, the program is asked for each of its open items again."""
        with self.lock:
            if up and service in self.services_down:
                self.clients.repeat_requests(service)
            super().set_up(service, up)

    def _forget_unanswered(self) -> None:
        """Drop the oldest of the names that were never answered. The rest stay, since a submit can cross a CLOSE."""
        if len(self._requested) > len(self.items) + self.clients.told_stream_count + MAX_UNANSWERED:
            idle = [key for key, item in self._requested.items() if not (item.watched or key in self.items)]
            for key in idle[: -MAX_UNANSWERED // 2]:
                self._requested.pop(key).set_state(_UNWATCHED)

    def _on_request(self, request: Request, _login: Request) -> None:
        if request.domain not in DOMAINS:
            return
        key = _key_of(request)
        if key in self._requested and not self._requested[key].watched:
            # A program stops updating an item once it is closed, so the image that is left must not be served.
            self._requested.pop(key).set_state(_UNWATCHED)
            self.items.pop(key, None)
        if key not in self.items and key not in self._requested:
            self._forget_unanswered()
            self._requested[key] = self.services[key.service].publish(key.name, domain=key.domain)

    def _on_post(self, post: Post, _login: Request) -> Ack | None:
        key, inner = ItemKey(post.service or self._service, post.domain, post.name or ""), post.payload
        if key not in self.items:
            return Ack(nak_code=NakCode.SYMBOL_UNKNOWN, text="The provider has not published the item")
        if not isinstance(inner, Refresh | Update) or not isinstance(inner.payload, FieldList):
            return Ack(nak_code=NakCode.INVALID_CONTENT, text="A post holds a refresh or an update of fields")
        self.items[key].update(inner.payload)
        return None


def _key_of(request: Request) -> ItemKey:
    return ItemKey(request.service or "", request.domain, request.name or "")
