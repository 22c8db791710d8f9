"""The calls of a consumer and of a provider alike: configuration, login, dictionary, log and dispatch."""

import logging
import os
import weakref
from typing import TYPE_CHECKING, Any

from omm.compat import config
from omm.compat.pyrfa import logbook
from omm.compat.pyrfa.feed import Feed
from omm.compat.pyrfa.spelling import Row
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError

if TYPE_CHECKING:
    from omm.compat.pyrfa.interactive import Interactive
    from omm.compat.pyrfa.non_interactive import NonInteractive

_OWN_SETTINGS = "serviceName", "symbolList", "vendorName", *logbook.SETTINGS


class SessionCalls:
    def __init__(self) -> None:
        self._config: config.Config | None = None
        self._session: config.SessionConfig | None = None
        self._logbook = logbook.Logbook(config.Config())
        self._debug = False
        self._service = ""
        self._source: tuple[str, dict[str, Any]] | None = None
        self._feed: Feed | None = None
        self._server: Interactive | None = None
        self._publisher: NonInteractive | None = None

    def createConfigDb(self, filename: str | os.PathLike[str], /) -> None:
        self._config = config.load(filename)
        self._logbook = logbook.Logbook(self._config)
        self.setDebugMode()

    def getConfigDb(self, node: str, /) -> str:
        """Empty if there is no such setting."""
        return self._loaded.get(node) or ""

    def printConfigDb(self, node: str | None = None, /) -> None:
        """Every setting under a node, but for the values of secrets."""
        for path, value in self._loaded.printable(node or ""):
            print(f"\\Default\\{path} = {value}")

    def setDebugMode(self, mode: bool | None = None, /) -> None:
        """With no argument, as the configuration says. In debug mode a consumer prints what it dispatches."""
        own = None if self._config is None else self._config.get("\\pyrfa\\debug")
        self._debug = logbook.is_true(own if mode is None else str(mode))

    def createEventQueue(self) -> None:
        """There is nothing to do: the queue comes with the login."""

    def acquireLogger(self) -> None:
        """There is nothing to do: the log comes with the configuration."""

    def acquireSession(self, name: str, /) -> None:
        self._session = self._loaded.session(name)
        self._service = self._service or self._connection.get("serviceName") or ""

    def createOMMConsumer(self) -> None:
        """Checks the configuration. It is `login` that connects."""
        self._check_unused()
        source, keywords = self._acquired.consumer()[0], config.Keywords()
        self._report_ignored()
        if limit := self.getConfigDb("\\pyrfa\\queueLimit"):
            keywords["queue_limit"] = int(limit) if limit.isdecimal() else limit
        if overflow := self.getConfigDb("\\pyrfa\\overflow"):
            keywords["overflow"] = overflow.lower()
        self._source = source, keywords

    def login(
        self,
        username: str | None = None,
        instanceId: str | None = None,
        applicationId: str | None = None,
        position: str | None = None,
        /,
    ) -> None:
        """Returns once logged in, or raises. What is left out comes from the configuration."""
        named = {"user": username, "application_id": applicationId, "position": position}
        given: dict[str, Any] = {name: value for name, value in named.items() if value}
        if instanceId:
            given["login_attributes"] = {"InstanceId": str(instanceId)}
        if self._publisher is not None:
            self._publisher.log_in(*self._acquired.publisher(given))
        elif self._server is None:
            if self._source is None:
                raise UsageError("call createOMMConsumer or createOMMProvider before login")
            if self._feed is None or self._feed.ended:
                feed = Feed(*self._acquired.consumer(self._source[1] | given))
                feed.on_close = weakref.finalize(self, feed.close).detach
                if self._feed is not None:
                    feed.succeed(self._feed)
                self._feed = feed

    def isLoggedIn(self) -> bool:
        side = self._feed or self._publisher
        return side is not None and side.logged_in

    def isConnectionUp(self) -> bool:
        if self._feed is not None:
            return self._feed.connected
        return self._server is not None or self.isLoggedIn()

    def close(self) -> None:
        """Log out and release the connection. It may be repeated."""
        for side in self._feed, self._server, self._publisher:
            if side is not None:
                side.close()
        self._source = self._feed = self._server = self._publisher = None

    def setServiceName(self, name: str, /) -> None:
        """For the calls that follow."""
        if not isinstance(name, str):
            raise TypeError(f"a service's name is a str, not a {type(name).__name__}")
        self._service = name

    def getServiceName(self) -> str:
        return self._service

    def dictionaryRequest(self) -> None:
        """There is nothing to do: a consumer has its dictionary from the login, a provider from its start."""

    def isNetworkDictionaryAvailable(self) -> bool:
        return self._dictionary is not None

    def getFieldID(self, name: str, /) -> int:
        """0 for what is no field, such as MTYPE."""
        field = self._field(name)
        return 0 if field is None else field.fid

    def getFieldType(self, name: str, /) -> int:
        field = self._field(name)
        return 0 if field is None else int(field.type)

    def logInfo(self, message: str, /) -> None:
        self._logbook.write(logging.INFO, message)

    log = logInfo

    def logWarning(self, message: str, /) -> None:
        self._logbook.write(logging.WARNING, message)

    def logError(self, message: str, /) -> None:
        self._logbook.write(logging.ERROR, message)

    def dispatchEventQueue(self, timeout: float = 0) -> tuple[Row, ...]:
        """A bounded batch. It waits `timeout` milliseconds for the first event, or for ever if that is negative."""
        seconds = min(timeout / 1000, 1e9) if timeout >= 0 else 1e9
        side = self._feed or self._server or self._publisher
        if side is None:
            raise UsageError("there is nothing to dispatch: call login first")
        rows = side.dispatch(seconds)
        if self._debug and rows and side is self._feed:  # A provider's events have users' names, or tokens.
            print(rows)
        return rows

    def getEventQueueDepth(self) -> int:
        """The messages that wait for a dispatch. One of a book can make many dicts."""
        side = self._feed or self._server or self._publisher
        return 0 if side is None else side.depth

    @property
    def _loaded(self) -> config.Config:
        if self._config is None:
            raise UsageError("call createConfigDb first")
        return self._config

    @property
    def _acquired(self) -> config.SessionConfig:
        if self._session is None:
            raise UsageError("call acquireSession first")
        return self._session

    @property
    def _connection(self) -> config.Connection:
        return self._acquired.connections[0]

    @property
    def _dictionary(self) -> Dictionary | None:
        side = self._feed.consumer if self._feed is not None else self._server or self._publisher
        return None if side is None else side.dictionary

    def _field(self, name: str) -> FieldDef | None:
        return None if self._dictionary is None else self._dictionary.get(name)

    def _check_unused(self) -> None:
        if self._feed or self._server or self._publisher:
            raise UsageError("this Pyrfa has a consumer or a provider already: close it, or make another")

    def _report_ignored(self) -> None:
        self._acquired.report_ignored(*_OWN_SETTINGS)
