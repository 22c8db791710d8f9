"""Keeps a non-interactive provider connected to a hub of an RTDS."""

import contextlib
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import attrs

from omm import log
from omm.channels import Address, Reconnector, Source
from omm.channels.rssl import LinkOptions
from omm.consumer import Settings
from omm.errors import LoginError, OmmError, SourceError
from omm.primitives import StreamState
from omm.server.gateway import Gateway
from omm.server.limits import Limits
from omm.server.loop import CONGESTED, TIME_CHECK, Loop
from omm.server.protocols import RsslProtocol
from omm.server.publish.rtds_items import ItemKey, Selection
from omm.server.publish.rtds_session import RtdsSession


@attrs.define(eq=False, slots=False)
class RtdsPublisher:
    """Opens a source, and in `run` publishes it to whichever of the hubs takes the login.

    `settings` give the login, the time that a hub has to answer, and the delays between attempts. `on_login` is
    given the hub's address at each login. The publisher is the one frontend of its own loop.
    """

    _source: Source
    _addresses: Sequence[Address]
    _options: LinkOptions
    _settings: Settings
    _selection: Selection = attrs.Factory(Selection)
    _on_login: Callable[[str], object] = lambda _peer: None
    _limits: Limits = attrs.Factory(lambda: Limits(streams=2**31))

    def __attrs_post_init__(self) -> None:
        self._gateway = Gateway([self._source], {}, self._limits.message_size, self._selection.dictionary)
        self._loop = Loop(self._gateway)
        self._loop.add(self)
        self.stop = self._loop.stop
        protocol = RsslProtocol(self._gateway.registry, self._options)
        self._new_session = partial(RtdsSession, protocol, self._settings, self._selection, self._limits)
        self._reconnector = Reconnector(self._addresses, self._settings.back_off)
        self._session: RtdsSession | None = None
        # An added item waits for one poll, by which the gateway hears of its service and of any earlier close.
        self._adding: deque[ItemKey] = deque()
        self._polled_for = 0

    @property
    def logged_in(self) -> bool:
        return (session := self._session) is not None and session.is_up

    def add(self, service: str, domain: int, name: str) -> None:
        """From any thread, publish one more item. It is sent after every login, until the source closes it."""
        self._adding.append(ItemKey(service, domain, name))
        self._loop.selector.wake()

    def run(self, seconds: float | None = None, check_selection: bool = False) -> None:
        """Publish until `stop` or a capture's end. Raise if no hub takes the first login, or one refuses for good."""
        with contextlib.closing(self._loop):
            if check_selection:
                self._selection.check(self._gateway.registry)
            self._loop.run(seconds)

    def read(self, ready: list[object], now: float) -> bool:
        self._polled_for = len(self._adding)
        if self._session is None and (hub := self._reconnector.dial(now)):
            self._session = self._new_session(hub, now)
        if (session := self._session) is None:
            return False
        try:
            return session.poll(now, self._on_login)
        except (LoginError, SourceError) as error:
            self._fail(session, error, now)
            return False

    def write(self, now: float) -> None:
        session = self._session
        for _ in range(self._polled_for):
            self._selection.added[key := self._adding.popleft()] = None
            if session is not None:
                session.items.add(key)
        if session is not None:
            session.flush(now)
            self._loop.selector.watch(self, [session.link.socket], write=session.link.wants_write)
            if all(each.session.finished for each in self._gateway.upstreams) and session.is_idle:
                self.stop()

    def holds_up_capture(self, now: float) -> bool:
        return self._session is None or self._session.link.unsent >= CONGESTED

    def deadline(self, now: float) -> float:
        if (session := self._session) is None:
            return self._reconnector.deadline() or now
        return now if session.has_work else min(session.link.deadline() or now, now + TIME_CHECK)

    def close(self) -> None:
        if self._session is not None:
            self._session.close()
            self._session.hub.close()

    def _fail(self, session: RtdsSession, error: OmmError, now: float) -> None:
        self._session = None
        self._loop.selector.forget(self)
        session.close()
        session.hub.fail(error, now)
        refusal = error.state if isinstance(error, LoginError) else None
        is_final = refusal is not None and refusal.stream is not StreamState.CLOSED_RECOVER
        if is_final or (self._reconnector.all_failed and not self._reconnector.was_up):
            raise error
        log.warn("the hub is not connected", why=str(error))
