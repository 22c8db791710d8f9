"""Makes the connection events of one `OMMConsumer`, from its login's states and the core's counters."""

from collections.abc import Callable

from omm.compat.rfa.events import ConnectionStatus, OMMConnectionEvent
from omm.compat.rfa.queues import Registration
from omm.consumer import Consumer
from omm.model import Domain
from omm.primitives import State

# A source that is no server counts as connected from the start.
_IN_PROCESS = {"server": "", "connects": 0, "component": ""}


class ConnectionMonitor:
    """Only the consumer's thread calls it. `name_of` gives the configured connection that has a server."""

    def __init__(self, name_of: Callable[[str], str]) -> None:
        self._name_of = name_of
        self._handles: list[Registration] = []
        self._status: ConnectionStatus | None = None
        # A connection is known by its server and by the count of connections so far.
        self._link: tuple[str, int] | None = None
        # The login's latest state is kept until a connection is up.
        self._login_change: State | None = None
        self._held: list[tuple[int, Callable[[], None]]] = []

    def add(self, handle: Registration) -> None:
        self._handles = [*filter(Registration.isActive, self._handles), handle]
        self._tell(handle)

    def note_login(self, state: State) -> None:
        self._login_change = state
        if not state.ok:  # The program never hears of a login that was lost before it could be used.
            self._held = [(domain, deliver) for domain, deliver in self._held if domain != Domain.LOGIN]
            self._release_held()

    def deliver_once_up(self, domain: int, deliver: Callable[[], None]) -> None:
        """Deliver an event of this domain now, or if the login is accepted but not yet usable, after `UP`."""
        self._held.append((domain, deliver))
        if self._login_change is None or not self._login_change.ok:
            self._release_held()

    def review(self, core: Consumer) -> None:
        """Announce what has become of the connection, if the login's state has changed."""
        if (state := self._login_change) is None:
            return
        facts = core.stats().get("connection", _IN_PROCESS)
        link = None if facts["server"] is None else (facts["server"], facts["connects"])
        has_failed = link is None and not state.ok
        if has_failed or self._link not in (None, link):
            self.announce_down("The connection was lost" if state.ok else state.text)
        if link is not None:
            self._link, self._login_change = link, None
            self._announce(ConnectionStatus(ConnectionStatus.UP, "", link[0], facts["component"] or ""))
            self._release_held()

    def announce_down(self, why: str) -> None:
        self._link = None
        self._announce(ConnectionStatus(ConnectionStatus.DOWN, why))

    def _release_held(self) -> None:
        held, self._held = self._held, []
        for _domain, deliver in held:
            deliver()

    def _announce(self, status: ConnectionStatus) -> None:
        if self._status is None or self._status.getState() != status.getState():
            self._status = status
            for handle in self._handles:
                self._tell(handle)

    def _tell(self, handle: Registration) -> None:
        if (status := self._status) is not None and handle.isActive():
            handle.deliver_latest(OMMConnectionEvent(handle, self._name_of(status.server), status))
