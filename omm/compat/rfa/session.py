"""`ConfigDb`, `Context` and `Session`, which lead from a configuration to consumers."""

import os
import threading
from collections import Counter

from omm.compat.config import Config, load
from omm.compat.rfa.consumer import OMMConsumer
from omm.compat.rfa.data import OMMException
from omm.compat.rfa.queues import EventSource

_Path = str | os.PathLike[str]


class ConfigDb:
    """Holds settings from files of either format, or given one by one. A later setting replaces an earlier one."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()

    def load(self, path: _Path) -> None:
        self.config.merge(load(path))

    def addVariable(self, name: str, value: str) -> None:
        r"""Add a setting, named as `myNS.Sessions.Main.connectionList` or as `\Sessions\Main\connectionList`."""
        self.config.set(name if "\\" in name or "/" in name else name.replace(".", "/"), str(value).strip())


class _Process:
    """RFA keeps its configuration and its sessions for the whole process."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.initializations = 0
        self.databases: list[ConfigDb] = []
        self.acquisitions: Counter[Session] = Counter()


_process = _Process()


class Context:
    """Holds the configuration of the process. Each `initialize` is matched by an `uninitialize`."""

    @classmethod
    def initialize(cls, configuration: ConfigDb | _Path | None = None) -> bool:
        database = configuration
        if not isinstance(database, ConfigDb | None):
            database = ConfigDb(load(database))
        with _process.lock:
            _process.initializations += 1
            if database is not None:
                _process.databases.append(database)
        return True

    @classmethod
    def uninitialize(cls) -> bool:
        """The last call releases every session, and forgets the configuration."""
        with _process.lock:
            _process.initializations = max(0, _process.initializations - 1)
            if _process.initializations:
                return True
            _process.databases, sessions = [], list(_process.acquisitions.elements())
        for session in sessions:
            session.release()
        return True


class Session:
    """A named session of the configuration. Each `acquire` is matched by a `release`."""

    def __init__(self, name: str) -> None:
        if not _process.databases:
            raise OMMException("there is no configuration: give Context.initialize a file or a ConfigDb")
        config = Config()
        for database in _process.databases:
            config.merge(database.config)
        self._name, self._config = name, config.session(name)
        self._config.consumer()  # A fault of the configuration should raise before any login.
        self._config.report_ignored()
        self._consumers: dict[OMMConsumer, None] = {}

    @classmethod
    def acquire(cls, name: str) -> "Session":
        """Return a session, without connecting. A fault of the configuration raises `omm.SourceError`."""
        with _process.lock:
            acquired = {session.getName().lower(): session for session in _process.acquisitions}
            session = acquired.get(name.lower()) or cls(name)
            _process.acquisitions[session] += 1
            return session

    def getName(self) -> str:
        return self._name

    def createEventSource(self, kind: int, name: str = "", completion_events: bool = False) -> OMMConsumer:
        if kind != EventSource.OMM_CONSUMER:
            raise OMMException("the only kind of event source is EventSource.OMM_CONSUMER")
        with _process.lock:
            if self not in _process.acquisitions:
                raise OMMException("the session is released")
            consumer = OMMConsumer(name, self._config, completion_events, self._consumers.pop)
            self._consumers[consumer] = None
            return consumer

    def createOMMConsumer(self, name: str = "", completion_events: bool = False) -> OMMConsumer:
        return self.createEventSource(EventSource.OMM_CONSUMER, name, completion_events)

    def release(self) -> None:
        """The last call destroys the session's consumers."""
        with _process.lock:
            _process.acquisitions -= Counter([self])  # This drops a session whose count falls to 0.
            if self in _process.acquisitions:
                return
        for consumer in self._consumers.copy():
            consumer.destroy()
