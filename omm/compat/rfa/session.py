"""`Context`, `ConfigDb` and `Session`: from a configuration to consumers."""

import os
import threading
from typing import ClassVar

from omm.compat.config import Config, load
from omm.compat.rfa.consumer import EventSource, OMMConsumer
from omm.compat.rfa.errors import OMMException
from omm.compat.rfa.pump import Pump

_Path = str | os.PathLike[str]
_lock = threading.RLock()


class ConfigDb:
    """Settings from files of either format, or given one by one. A later one replaces an earlier."""

    def __init__(self) -> None:
        self._config = Config()

    def load(self, path: _Path) -> None:
        self._config.merge(load(path))

    def addVariable(self, name: str, value: str) -> None:
        r"""`name` is as `myNS.Sessions.Main.connectionList`, or `\Sessions\Main\connectionList`."""
        self._config.set(name if "\\" in name or "/" in name else name.replace(".", "/"), str(value).strip())


class Context:
    """The configuration of the process. Each `initialize` is matched by an `uninitialize`."""

    _databases: ClassVar[list[ConfigDb]] = []
    _count = 0

    @classmethod
    def initialize(cls, configuration: ConfigDb | _Path | None = None) -> bool:
        database = configuration
        if not isinstance(database, ConfigDb | None):
            path, database = database, ConfigDb()
            database.load(path)
        with _lock:
            Context._count += 1
            Context._databases += [] if database is None else [database]
        return True

    @classmethod
    def uninitialize(cls) -> bool:
        """The last call releases every session, and forgets the configuration."""
        with _lock:
            Context._count = max(0, Context._count - 1)
            if Context._count:
                return True
            Context._databases, sessions = [], list(Session._acquired.values())
            Session._acquired.clear()
        for session in sessions:
            session._close()
        return True


class Session:
    """A named session of the configuration. Each `acquire` is matched by a `release`."""

    _acquired: ClassVar[dict[str, "Session"]] = {}

    def __init__(self, name: str) -> None:
        if not Context._databases:
            raise OMMException("there is no configuration: give Context.initialize a file or a ConfigDb")
        config = Config()
        for database in Context._databases:
            config.merge(database._config)
        settings = config.session(name)
        self._name, self._count = name, 0
        settings.consumer()
        settings.report_ignored()
        self._settings = settings
        self._consumers: dict[OMMConsumer, None] = {}

    @classmethod
    def acquire(cls, name: str) -> "Session":
        """It connects to nothing yet. A fault of the configuration raises `omm.SourceError`."""
        with _lock:
            session = cls._acquired[name.lower()] = cls._acquired.get(name.lower()) or cls(name)
            session._count += 1
            return session

    def getName(self) -> str:
        return self._name

    def createEventSource(self, kind: int, name: str = "", completion_events: bool = False) -> OMMConsumer:
        if kind != EventSource.OMM_CONSUMER:
            raise OMMException("the only kind of event source is EventSource.OMM_CONSUMER")
        with _lock:
            if not self._count:
                raise OMMException("the session is released")
            pump = Pump(self._settings, completion_events)
            consumer = OMMConsumer(name, pump, self._consumers.pop)
            self._consumers[consumer] = None
            return consumer

    def createOMMConsumer(self, name: str = "", completion_events: bool = False) -> OMMConsumer:
        return self.createEventSource(EventSource.OMM_CONSUMER, name, completion_events)

    def release(self) -> None:
        """The last call destroys its consumers."""
        with _lock:
            if self._count != 1:
                self._count = max(0, self._count - 1)
                return
            self._count = 0
            self._acquired.pop(self._name.lower(), None)
        self._close()

    def _close(self) -> None:
        self._count = 0
        for consumer in self._consumers.copy():
            consumer.destroy()
