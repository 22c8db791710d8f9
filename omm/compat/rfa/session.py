"""`ConfigDb`, `Context` and `Session`, which lead from a configuration to consumers."""

import os
import threading

from omm.compat.config import Config, load
from omm.compat.rfa.consumer import EventSource, OMMConsumer
from omm.compat.rfa.data import OMMException

_Path = str | os.PathLike[str]


class ConfigDb:
    """Holds settings from files of either format, or given one by one. A later setting replaces an earlier one."""

    def __init__(self) -> None:
        self.config = Config()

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
        self.sessions: dict[str, Session] = {}  # The keys are names in lower case.
        self.acquisitions: dict[Session, int] = {}


_process = _Process()


class Context:
    """Holds the configuration of the process. Each `initialize` is matched by an `uninitialize`."""

    @classmethod
    def initialize(cls, configuration: ConfigDb | _Path | None = None) -> bool:
        database = configuration
        if not isinstance(database, ConfigDb | None):
            path, database = database, ConfigDb()
            database.load(path)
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
            sessions = list(_process.acquisitions)
            # Each session is left with one acquisition, which is released outside the lock.
            _process.databases, _process.sessions, _process.acquisitions = [], {}, dict.fromkeys(sessions, 1)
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
            session = _process.sessions[name.lower()] = _process.sessions.get(name.lower()) or cls(name)
            _process.acquisitions[session] = _process.acquisitions.get(session, 0) + 1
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
            if (left := _process.acquisitions.pop(self, 0) - 1) > 0:
                _process.acquisitions[self] = left
                return
            if _process.sessions.get(self._name.lower()) is self:
                del _process.sessions[self._name.lower()]
        for consumer in self._consumers.copy():
            consumer.destroy()
