"""Keeps a non-interactive provider connected to a hub of an RTDS."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from omm import log
from omm.channels import Address, Source
from omm.channels.rssl import Link, LinkOptions
from omm.consumer import Settings
from omm.errors import LoginError, OmmError, SourceError, UsageError
from omm.model import StreamState
from omm.reconnector import ConnectionState, Reconnector
from omm.server.gateway import Gateway
from omm.server.limits import Limits
from omm.server.loop import CONGESTED, TIME_CHECK, Loop
from omm.server.protocols import RsslEndpoint, RsslProtocol
from omm.server.publish.rtds_items import ItemKey, Selection
from omm.server.publish.rtds_session import RtdsSession


class RtdsPublisher:
    """Opens a source, and in `run` publishes it to whichever of the hubs takes the login.

    `settings` give the login, the time that a hub has to answer, and the delays between attempts. `on_login` is
    given the hub's address at each login. The publisher is the one frontend of its own loop.
    """

    def __init__(
        self,
        source: Source,
        addresses: Sequence[Address],
        options: LinkOptions,
        settings: Settings,
        selection: Selection = Selection(),  # noqa: B008
        on_login: Callable[[str], object] = lambda _peer: None,
        limits: Limits = Limits(streams=2**31),  # noqa: B008
    ) -> None:
        self._gateway = Gateway([source], {}, offers_dictionaries=selection.dictionary)
        self._loop = Loop(self._gateway)
        self._loop.add(self)
        self._options = options
        self._selection = selection
        self._on_login = on_login
        self._protocol = RsslProtocol(self._gateway.registry, options)
        self._reconnector = Reconnector(addresses, settings.back_off)
        # The session is None between attempts, and the hub is that of the latest attempt.
        self._session: RtdsSession | None = None
        self._hub = self._reconnector.servers[0]
        # An added item waits for one poll, by which the gateway hears of its service and of any earlier close.
        self._adding: deque[ItemKey] = deque()
        self._polled_for = 0
        self._added: dict[ItemKey, None] = {}
        self._new_session = partial(
            RtdsSession, self._gateway.registry, settings, selection, self._added, limits
        )

    @property
    def logged_in(self) -> bool:
        return self._hub.state is ConnectionState.UP

    def add(self, service: str, domain: int, name: str) -> None:
        """Publish an item besides the selection, after every login until the source closes it.

        Any thread may call this.
        """
        self._adding.append(ItemKey(service, domain, name))
        self._loop.selector.wake()

    def check_selection(self) -> None:
        """Close the source and raise `UsageError` if it does not offer what the selection names."""
        try:
            self._selection.check(self._gateway.registry)
        except UsageError:
            self._loop.close()
            raise

    def run(self) -> None:
        """Publish until `stop` or the end of a capture, and close the source.

        Raises if no hub takes the first login, or if one refuses a login for good.
        """
        self._loop.run()

    def stop(self) -> None:
        """Make `run` return. Any thread or signal handler may call this."""
        self._loop.stop()

    def read(self, ready: list[object], now: float) -> bool:
        self._polled_for = len(self._adding)
        session = self._session or self._dial(now)
        if session is None:
            return False
        try:
            had_work = session.poll(now)
        except (LoginError, SourceError) as error:
            self._fail(error, now)
            return False
        if session.logged_in and not self.logged_in:
            self._hub.succeed()
            self._on_login(session.peer)
        return had_work

    def write(self, now: float) -> None:
        session = self._session
        for _ in range(self._polled_for):
            self._added[key := self._adding.popleft()] = None
            if session is not None:
                session.items.add(key)
        if session is not None:
            session.endpoint.flush(now)
            link = session.endpoint.link
            self._loop.selector.watch(self, [link.socket], write=link.wants_write)
            if self._gateway.ended and session.is_idle:
                self.stop()

    def holds_up_capture(self, now: float) -> bool:
        return self._session is None or self._session.unsent >= CONGESTED

    def deadline(self, now: float) -> float:
        if (session := self._session) is None:
            return self._reconnector.deadline() or now
        return now if session.has_work else min(session.endpoint.link.deadline() or now, now + TIME_CHECK)

    def close(self) -> None:
        if self._session is not None:
            self._loop.selector.forget(self)
            self._session.close()
            self._session = None
        if self._hub.state is not ConnectionState.DOWN:
            self._hub.close()

    def _dial(self, now: float) -> RtdsSession | None:
        if hub := self._reconnector.dial(now):
            endpoint = RsslEndpoint(Link.connect(*hub.address, now, self._options), now, self._protocol)
            self._hub, self._session = hub, self._new_session(endpoint)
        return self._session

    def _fail(self, error: OmmError, now: float) -> None:
        self._hub.fail(error, now)
        self.close()
        refusal = error.state if isinstance(error, LoginError) else None
        is_final = refusal is not None and refusal.stream is not StreamState.CLOSED_RECOVER
        if is_final or (self._reconnector.all_failed and not self._reconnector.was_up):
            raise error
        log.warn("the hub is not connected", why=str(error))
