"""Makes the connection events of one `OMMConsumer`, from its login's states and the core's counters."""

from collections.abc import Callable

from omm.compat.rfa.events import ConnectionStatus, OMMConnectionEvent
from omm.compat.rfa.queues import Registration
from omm.consumer import Consumer
from omm.model import State

# A source that is no server counts as connected from the start.
_IN_PROCESS = {"server": "", "connects": 0, "component": ""}


class ConnectionMonitor:
    """Only the consumer's thread calls it. `name_of` gives the configured connection that has a server."""

    def __init__(self, name_of: Callable[[str], str]) -> None:
        self._name_of = name_of
        self._handles: dict[Registration, None] = {}
        # The latest status is kept with its server and that server's version.
        self._announced: tuple[ConnectionStatus, str, str] | None = None
        # A connection is known by its server and by the count of connections so far.
        self._link: tuple[str, int] | None = None
        # The login's latest state is kept until a connection is up.
        self._login_change: State | None = None
        self._held: list[Callable[[], None]] = []

    def add(self, handle: Registration) -> None:
        self._handles[handle] = None
        self._tell(handle)

    def remove(self, handle: Registration) -> None:
        self._handles.pop(handle, None)

    def note_login(self, state: State) -> None:
        self._login_change = state
        if not state.ok:
            self._held.clear()

    def hold_until_up(self, action: Callable[[], None]) -> None:
        """Do something when the connection is up, unless the login is lost first."""
        if self._login_change is None:
            action()
        else:
            self._held.append(action)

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
            self._announce(ConnectionStatus(ConnectionStatus.UP, ""), link[0], facts["component"] or "")
            while self._held:
                self._held.pop(0)()

    def announce_down(self, why: str) -> None:
        self._link = None
        self._announce(ConnectionStatus(ConnectionStatus.DOWN, why), "", "")

    def _announce(self, status: ConnectionStatus, server: str, component: str) -> None:
        if self._announced is None or self._announced[0].getState() != status.getState():
            self._announced = status, server, component
            for handle in self._handles:
                self._tell(handle)

    def _tell(self, handle: Registration) -> None:
        if self._announced is not None:
            status, server, component = self._announced
            name = self._name_of(server)
            handle.deliver_latest(OMMConnectionEvent(handle.origin, name, status, server, component))
