"""`Pyrfa`, the one class of pyrfa. Each call checks its arguments and passes them to a consumer or a provider."""

import logging
import os
import weakref
from collections.abc import Callable
from typing import NoReturn

from omm import log
from omm.compat import config
from omm.compat.pyrfa import log_file
from omm.compat.pyrfa.clients import Clients
from omm.compat.pyrfa.consumer import NEEDS_CONSUMER, PyrfaConsumer
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.parsing import DOMAINS, Data, ItemKey, is_true, names_in, submissions
from omm.compat.pyrfa.provider import CLOSED, STALE, PyrfaProvider
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model import Domain

_OWN_SETTINGS = "serviceName", "symbolList", "vendorName", *log_file.SETTINGS
_TS1, _HISTORY = "TS1 time series", "history domain (12)"


def _unsupported(name: str, feature: str) -> Callable[..., NoReturn]:
    def call(_self: object, *_arguments: object) -> NoReturn:
        raise UsageError(f"{name} is not supported: omm has no {feature}")

    call.__name__ = name
    return call


class Pyrfa:
    """One session, as a consumer or as a provider. Any thread may call it, and it closes when it is collected.

    `names` is one str with commas between the names. `data` is a dict with a RIC, or a tuple of such dicts.
    """

    def __init__(self) -> None:
        self._config: config.Config | None = None
        self._session: config.SessionConfig | None = None
        self._log = log_file.LogFile(config.Config())
        self._debug = False
        self._service = ""
        self._streaming = True
        self._view: list[str] = []
        self._role: PyrfaConsumer | PyrfaProvider | None = None
        self._close_role: Callable[[], object] = lambda: None

    # Configuration and logging

    def createConfigDb(self, filename: str | os.PathLike[str], /) -> None:
        self._config = config.load(filename)
        self._log = log_file.LogFile(self._config)
        self.setDebugMode()

    def getConfigDb(self, node: str, /) -> str:
        """Return a setting's value, or "" if there is no such setting."""
        return self._loaded_config.get(node) or ""

    def printConfigDb(self, node: str | None = None, /) -> None:
        """Print every setting under a node, with passwords and tokens hidden."""
        for path, value in self._loaded_config.printable(node or ""):
            print(f"\\Default\\{path} = {value}")

    def setDebugMode(self, mode: bool | None = None, /) -> None:
        """Make a consumer print what it dispatches. With no argument, the configuration decides."""
        configured = None if self._config is None else self._config.get("\\pyrfa\\debug")
        self._debug = is_true(configured if mode is None else str(mode))

    def acquireLogger(self) -> None:
        """Do nothing, because the log comes with the configuration."""

    def logInfo(self, message: str, /) -> None:
        self._log.write(logging.INFO, message)

    log = logInfo

    def logWarning(self, message: str, /) -> None:
        self._log.write(logging.WARNING, message)

    def logError(self, message: str, /) -> None:
        self._log.write(logging.ERROR, message)

    # The session

    def acquireSession(self, name: str, /) -> None:
        self._session = self._loaded_config.session(name)
        self._service = self._service or self._connection.get("serviceName") or ""

    def createOMMConsumer(self) -> None:
        """Check a consumer's configuration. The connection is made by `login`."""
        self._check_unused()
        session, keywords = self._acquired_session, config.Keywords()
        if limit := self.getConfigDb("\\pyrfa\\queueLimit"):
            keywords["queue_limit"] = int(limit) if limit.isdecimal() else limit
        if overflow := self.getConfigDb("\\pyrfa\\overflow"):
            keywords["overflow"] = overflow.lower()
        self._take_role(PyrfaConsumer(session, keywords))

    def createOMMProvider(self) -> None:
        """Start to listen, if the connection's type is RSSL_PROV. If it is RSSL_NIPROV, `login` connects."""
        # These import the server, which a consumer need not wait for.
        from omm.compat.pyrfa.interactive import InteractiveProvider
        from omm.compat.pyrfa.non_interactive import NonInteractiveProvider

        self._check_unused()
        connection = self._connection
        if (kind := connection.type) not in ("RSSL_PROV", "RSSL_NIPROV"):
            raise UsageError(f"a provider's connectionType is RSSL_PROV or RSSL_NIPROV, not {kind:.40}")
        if not self._service:
            raise UsageError(f"a provider needs a serviceName in the connection {connection.name}")
        files = connection.dictionary_files
        dictionary = Dictionary.load(*files) if files else Dictionary.builtin()
        if kind == "RSSL_PROV":
            self._take_role(InteractiveProvider(connection, self._service, dictionary))
        else:
            self._take_role(NonInteractiveProvider(self._acquired_session, self._service, dictionary))

    def login(
        self,
        username: str | None = None,
        instanceId: str | None = None,
        applicationId: str | None = None,
        position: str | None = None,
        /,
    ) -> None:
        """Return once logged in, or raise. What is left out comes from the configuration."""
        if self._role is None:
            raise UsageError("call createOMMConsumer or createOMMProvider before login")
        given = {"InstanceId": instanceId, "ApplicationId": applicationId, "Position": position}
        attributes = {name: str(value) for name, value in given.items() if value}
        self._role.log_in(config.Login(username, None, attributes))

    def isLoggedIn(self) -> bool:
        return self._role is not None and self._role.logged_in

    def isConnectionUp(self) -> bool:
        if isinstance(self._role, PyrfaConsumer):
            return self._role.connected
        return self._clients is not None or self.isLoggedIn()

    def close(self) -> None:
        """Log out and release the connection. Calling it again does nothing."""
        self._close_role()
        self._role = None

    def setServiceName(self, name: str, /) -> None:
        """Choose the service of the calls that follow."""
        if not isinstance(name, str):
            raise TypeError(f"a service's name is a str, not a {type(name).__name__}")
        self._service = name

    def getServiceName(self) -> str:
        return self._service

    def directoryRequest(self) -> tuple[Row, ...]:
        """Return a dict for each service, whether it is up or down. Later changes come as DIRECTORY events."""
        return self._consumer.services() if isinstance(self._role, PyrfaConsumer | None) else ()

    def dictionaryRequest(self) -> None:
        """Do nothing, because a consumer has its dictionary from the login, and a provider from its start."""

    def isNetworkDictionaryAvailable(self) -> bool:
        return self._dictionary is not None

    def getFieldID(self, name: str, /) -> int:
        """Return a field's id, or 0 for a name that is no field, such as MTYPE."""
        field = self._field(name)
        return 0 if field is None else field.fid

    def getFieldType(self, name: str, /) -> int:
        field = self._field(name)
        return 0 if field is None else int(field.type)

    def createEventQueue(self) -> None:
        """Do nothing, because the queue comes with the consumer or the provider."""

    def dispatchEventQueue(self, timeout: float = 0) -> tuple[Row, ...]:
        """Return a bounded batch. Wait `timeout` milliseconds for the first event, or for ever if it is negative."""
        role = self._role
        if role is None:
            raise UsageError("there is nothing to dispatch: call login first")
        rows = role.dispatch(min(timeout / 1000, 1e9) if timeout >= 0 else 1e9)
        # A provider's events are never printed, because they have users' names, which can be tokens.
        if self._debug and rows and isinstance(role, PyrfaConsumer):
            print(rows)
        return rows

    def getEventQueueDepth(self) -> int:
        """Return how many messages wait for a dispatch. One message of a book can make many dicts."""
        if isinstance(self._role, PyrfaConsumer):
            return self._role.depth
        return 0 if self._clients is None else self._clients.count_events()

    # A consumer's requests

    def setInteractionType(self, kind: str, /) -> None:
        """Choose `snapshot` or `streaming` for the requests that follow."""
        if str(kind).lower() not in ("snapshot", "streaming"):
            raise UsageError(f"the interaction type is 'snapshot' or 'streaming', not {kind!r:.40}")
        self._streaming = kind.lower() == "streaming"

    def setView(self, fields: str | None = None, /) -> None:
        """Choose acronyms or ids for the MarketPrice requests that follow. With none, they get every field."""
        self._view = names_in(fields or "")

    def marketPriceRequest(self, names: str, /) -> None:
        self._request(Domain.MARKET_PRICE, names, self._streaming, self._known_view())

    def marketPriceCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.MARKET_PRICE, names)

    def marketPriceCloseAllRequest(self) -> None:
        self._cancel_all(Domain.MARKET_PRICE)

    def getMarketPriceWatchList(self) -> str:
        return self._watch_list(Domain.MARKET_PRICE)

    getWatchList = getMarketPriceWatchList

    def marketPricePause(self, names: str, /) -> None:
        self._consumer.pause(self._keys(Domain.MARKET_PRICE, names), True)

    def marketPriceResume(self, names: str, /) -> None:
        """Resume these items. Each that was paused gets its present image."""
        self._consumer.pause(self._keys(Domain.MARKET_PRICE, names), False)

    def pauseAll(self) -> None:
        self._consumer.core.pause_all()

    def resumeAll(self) -> None:
        self._consumer.core.resume_all()

    def marketPricePost(self, data: Data, /) -> None:
        consumer = self._consumer
        for submission in submissions(data, Domain.MARKET_PRICE, self._service, consumer.core.dictionary):
            consumer.post(submission)

    def marketByOrderRequest(self, names: str, /) -> None:
        self._request(Domain.MARKET_BY_ORDER, names, self._streaming)

    def marketByOrderCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.MARKET_BY_ORDER, names)

    def marketByOrderCloseAllRequest(self) -> None:
        self._cancel_all(Domain.MARKET_BY_ORDER)

    def getMarketByOrderWatchList(self) -> str:
        return self._watch_list(Domain.MARKET_BY_ORDER)

    def marketByPriceRequest(self, names: str, /) -> None:
        self._request(Domain.MARKET_BY_PRICE, names, self._streaming)

    def marketByPriceCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.MARKET_BY_PRICE, names)

    def marketByPriceCloseAllRequest(self) -> None:
        self._cancel_all(Domain.MARKET_BY_PRICE)

    def getMarketByPriceWatchList(self) -> str:
        return self._watch_list(Domain.MARKET_BY_PRICE)

    def symbolListRequest(self, names: str | None = None, /) -> None:
        """Open these lists, or the configuration's `symbolList`. A symbol list always streams."""
        self._request(Domain.SYMBOL_LIST, self._symbol_lists(names), True)

    def symbolListCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.SYMBOL_LIST, names)

    def symbolListCloseAllRequest(self) -> None:
        self._cancel_all(Domain.SYMBOL_LIST)

    def getSymbolListWatchList(self) -> str:
        return self._watch_list(Domain.SYMBOL_LIST)

    def isSymbolListRefreshComplete(self) -> bool:
        role = self._role
        return not isinstance(role, PyrfaConsumer) or role.has_dispatched_refreshes(Domain.SYMBOL_LIST)

    def getSymbolList(self, names: str, /) -> str:
        """Return the lists' members, each followed by a space. A list that is not Ok gives none, and a warning."""
        symbols = self._consumer.symbols(names_in(self._symbol_lists(names)), self._service)
        return "".join(f"{name} " for name in symbols)

    # A provider's submits

    def directorySubmit(self, domains: str | None = None, service: str | None = None, /) -> None:
        """List a service with these domains, given by number. A submit lists its own service and domain."""
        numbers = names_in(str(domains or ""))
        for number in set(numbers) - {str(int(domain)) for domain in DOMAINS}:
            raise UsageError(f"the domain {number:.40} is not supported: a provider has 6, 7, 8 and 10")
        self._provider.offer(service or self._service, [int(number) for number in numbers] or DOMAINS)

    def serviceUpSubmit(self, service: str | None = None, /) -> None:
        self._provider.set_up(service or self._service, True)

    def serviceDownSubmit(self, service: str | None = None, /) -> None:
        self._provider.set_up(service or self._service, False)

    def marketPriceSubmit(self, data: Data, /) -> None:
        self._submit(Domain.MARKET_PRICE, data)

    def marketByOrderSubmit(self, data: Data, /) -> None:
        self._submit(Domain.MARKET_BY_ORDER, data)

    def marketByPriceSubmit(self, data: Data, /) -> None:
        self._submit(Domain.MARKET_BY_PRICE, data)

    def symbolListSubmit(self, data: Data, /) -> None:
        self._submit(Domain.SYMBOL_LIST, data)

    def closeSubmit(self, names: str, where: str | None = None, /) -> None:
        """Close these items. `where` is a service, or for an interactive provider a client's session id."""
        self._provider.mark(CLOSED, set(names_in(names)), where or self._service)

    def closeAllSubmit(self) -> None:
        self._provider.mark(CLOSED, None, None)

    def staleSubmit(self, names: str, where: str | None = None, /) -> None:
        """Make these items Suspect until their next IMAGE. `where` is as for `closeSubmit`."""
        self._provider.mark(STALE, set(names_in(names)), where or self._service)

    def staleAllSubmit(self) -> None:
        self._provider.mark(STALE, None, None)

    def getClientSessions(self) -> str:
        return "" if self._clients is None else " ".join(self._clients.ids())

    def getClientWatchList(self, session: str, /) -> str:
        streams = [] if self._clients is None else self._clients.streams(str(session))
        return " ".join(stream.request.name or "" for stream in streams)

    def logoutSubmit(self, sessions: str, /) -> None:
        if self._clients is not None:
            self._clients.log_out(names_in(sessions))

    def logoutAllSubmit(self) -> None:
        if self._clients is not None:
            self._clients.log_out(self._clients.ids())

    # What omm does not offer

    setTimeSeriesPeriod = _unsupported("setTimeSeriesPeriod", _TS1)
    setTimeSeriesMaxRecords = _unsupported("setTimeSeriesMaxRecords", _TS1)
    getTimeSeries = _unsupported("getTimeSeries", _TS1)
    timeSeriesRequest = _unsupported("timeSeriesRequest", _TS1)
    timeSeriesCloseRequest = _unsupported("timeSeriesCloseRequest", _TS1)
    timeSeriesCloseAllRequest = _unsupported("timeSeriesCloseAllRequest", _TS1)
    getTimeSeriesWatchList = _unsupported("getTimeSeriesWatchList", _TS1)
    historyRequest = _unsupported("historyRequest", _HISTORY)
    historyCloseRequest = _unsupported("historyCloseRequest", _HISTORY)
    historyCloseAllRequest = _unsupported("historyCloseAllRequest", _HISTORY)
    isHistoryRefreshComplete = _unsupported("isHistoryRefreshComplete", _HISTORY)
    getHistoryWatchList = _unsupported("getHistoryWatchList", _HISTORY)
    historySubmit = _unsupported("historySubmit", _HISTORY)

    # What a call needs from the calls before it

    @property
    def _loaded_config(self) -> config.Config:
        if self._config is None:
            raise UsageError("call createConfigDb first")
        return self._config

    @property
    def _acquired_session(self) -> config.SessionConfig:
        if self._session is None:
            raise UsageError("call acquireSession first")
        return self._session

    @property
    def _connection(self) -> config.Connection:
        return self._acquired_session.connections[0]

    @property
    def _consumer(self) -> PyrfaConsumer:
        if not isinstance(self._role, PyrfaConsumer):
            raise UsageError(NEEDS_CONSUMER)
        return self._role

    @property
    def _provider(self) -> PyrfaProvider:
        if isinstance(self._role, PyrfaConsumer | None):
            raise UsageError("this call needs a provider: call createOMMProvider first")
        return self._role

    @property
    def _clients(self) -> Clients | None:
        return self._role.clients if isinstance(self._role, PyrfaProvider) else None

    @property
    def _dictionary(self) -> Dictionary | None:
        return None if self._role is None else self._role.dictionary

    def _check_unused(self) -> None:
        # A consumer that has not logged in has no dictionary, and may be replaced.
        if self._dictionary is not None:
            raise UsageError("this Pyrfa has a consumer or a provider already: close it, or make another")

    def _take_role(self, role: PyrfaConsumer | PyrfaProvider) -> None:
        self._role, self._close_role = role, weakref.finalize(self, role.close)
        self._acquired_session.report_ignored(*_OWN_SETTINGS)

    # What the calls of several domains share

    def _keys(self, domain: Domain, names: str) -> list[ItemKey]:
        return [ItemKey(self._service, domain, name) for name in names_in(names)]

    def _request(
        self, domain: Domain, names: str, streaming: bool, view: list[int | str] | None = None
    ) -> None:
        consumer = self._consumer
        for key in self._keys(domain, names):
            consumer.request(key, streaming, view)

    def _cancel(self, domain: Domain, names: str) -> None:
        if isinstance(self._role, PyrfaConsumer):
            self._role.cancel(self._keys(domain, names))

    def _cancel_all(self, domain: Domain) -> None:
        if isinstance(self._role, PyrfaConsumer):
            self._role.cancel_all(domain)

    def _watch_list(self, domain: Domain) -> str:
        watched = self._role.watched(domain) if isinstance(self._role, PyrfaConsumer) else []
        return "".join(f"{each.key.name}.{each.service} " for each in watched)

    def _submit(self, domain: Domain, data: Data) -> None:
        provider = self._provider
        provider.submit(submissions(data, domain, self._service, provider.dictionary))

    def _symbol_lists(self, names: str | None) -> str:
        if not (names := names or self._connection.get("symbolList")):
            raise UsageError("name a symbol list, or set symbolList in the configuration")
        return names

    def _field(self, name: str) -> FieldDef | None:
        return None if self._dictionary is None else self._dictionary.get(name)

    def _known_view(self) -> list[int | str] | None:
        """Return the view without unknown names. Names stay names, since another dictionary may give other ids."""
        fields: list[int | str] = []
        for name in self._view:
            if name.removeprefix("-").isdecimal():
                fields.append(int(name))
            elif known := next(filter(self.getFieldID, (name, name.upper())), None):
                fields.append(known)
            else:
                log.warn("a view names a field that the dictionary lacks", field=name)
        return fields or None
