"""A consumer's calls. Where one takes names, they are one str with commas between them."""

from omm import log
from omm.compat.pyrfa.feed import Feed
from omm.compat.pyrfa.parsing import Data, names_in, records
from omm.compat.pyrfa.session_calls import SessionCalls
from omm.compat.pyrfa.spelling import Row
from omm.errors import UsageError
from omm.model.messages import Domain


class ConsumerCalls(SessionCalls):
    def __init__(self) -> None:
        super().__init__()
        self._streaming = True
        self._view: list[str] = []

    def directoryRequest(self) -> tuple[Row, ...]:
        """A dict for each service, whether it is up or down. Later changes come as DIRECTORY events."""
        return () if self._server or self._publisher else self._logged_in.services()

    def setInteractionType(self, kind: str, /) -> None:
        """`snapshot` or `streaming`, for the requests that follow."""
        if str(kind).lower() not in ("snapshot", "streaming"):
            raise UsageError(f"the interaction type is 'snapshot' or 'streaming', not {kind!r:.40}")
        self._streaming = kind.lower() == "streaming"

    def setView(self, fields: str | None = None, /) -> None:
        """Acronyms or ids, for the MarketPrice requests that follow. With none, every field."""
        self._view = names_in(fields or "")

    def marketPriceRequest(self, names: str, /) -> None:
        self._request(Domain.MARKET_PRICE, names, self._streaming, self._known_view())

    def marketPricePause(self, names: str, /) -> None:
        self._logged_in.pause(names_in(names), self._service, True)

    def marketPriceResume(self, names: str, /) -> None:
        """Each item that was paused gets its present image."""
        self._logged_in.pause(names_in(names), self._service, False)

    def pauseAll(self) -> None:
        self._logged_in.consumer.pause_all()

    def resumeAll(self) -> None:
        self._logged_in.consumer.resume_all()

    def marketPricePost(self, data: Data, /) -> None:
        """Contribute one dict or a tuple of them, each with its RIC."""
        feed = self._logged_in
        for record in records(data, feed.consumer.dictionary):
            feed.post(record, self._service)

    def getWatchList(self) -> str:
        return self.getMarketPriceWatchList()

    def marketByOrderRequest(self, names: str, /) -> None:
        self._request(Domain.MARKET_BY_ORDER, names, self._streaming)

    def marketByPriceRequest(self, names: str, /) -> None:
        self._request(Domain.MARKET_BY_PRICE, names, self._streaming)

    def symbolListRequest(self, names: str | None = None, /) -> None:
        """With no names, the configuration's `symbolList`. It always streams."""
        self._request(Domain.SYMBOL_LIST, self._lists(names), True)

    def isSymbolListRefreshComplete(self) -> bool:
        return self._feed is None or self._feed.has_delivered(Domain.SYMBOL_LIST)

    def getSymbolList(self, names: str, /) -> str:
        """The members of these lists, each followed by a space. A list that is not Ok gives none, and a warning."""
        symbols = self._logged_in.symbols(names_in(self._lists(names)), self._service)
        return "".join(f"{name} " for name in symbols)

    def marketPriceCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.MARKET_PRICE, names_in(names))

    def marketPriceCloseAllRequest(self) -> None:
        self._cancel(Domain.MARKET_PRICE, None)

    def getMarketPriceWatchList(self) -> str:
        return self._watch_list(Domain.MARKET_PRICE)

    def marketByOrderCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.MARKET_BY_ORDER, names_in(names))

    def marketByOrderCloseAllRequest(self) -> None:
        self._cancel(Domain.MARKET_BY_ORDER, None)

    def getMarketByOrderWatchList(self) -> str:
        return self._watch_list(Domain.MARKET_BY_ORDER)

    def marketByPriceCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.MARKET_BY_PRICE, names_in(names))

    def marketByPriceCloseAllRequest(self) -> None:
        self._cancel(Domain.MARKET_BY_PRICE, None)

    def getMarketByPriceWatchList(self) -> str:
        return self._watch_list(Domain.MARKET_BY_PRICE)

    def symbolListCloseRequest(self, names: str, /) -> None:
        self._cancel(Domain.SYMBOL_LIST, names_in(names))

    def symbolListCloseAllRequest(self) -> None:
        self._cancel(Domain.SYMBOL_LIST, None)

    def getSymbolListWatchList(self) -> str:
        return self._watch_list(Domain.SYMBOL_LIST)

    @property
    def _logged_in(self) -> Feed:
        if self._feed is None:
            raise UsageError("this call needs a consumer: call createOMMConsumer and login first")
        return self._feed

    def _request(
        self, domain: Domain, names: str, streaming: bool, view: list[int | str] | None = None
    ) -> None:
        self._logged_in.request(domain, names_in(names), self._service, streaming, view)

    def _cancel(self, domain: Domain, names: list[str] | None) -> None:
        if self._feed is not None and names is None:
            self._feed.cancel_all(domain)
        elif self._feed is not None and names is not None:
            self._feed.cancel(domain, names, self._service)

    def _watch_list(self, domain: Domain) -> str:
        watched = [] if self._feed is None else self._feed.watched(domain)
        return "".join(f"{each.name}.{each.service} " for each in watched)

    def _lists(self, names: str | None) -> str:
        if not (names := names or self._connection.get("symbolList")):
            raise UsageError("name a symbol list, or set symbolList in the configuration")
        return names

    def _known_view(self) -> list[int | str] | None:
        """Names stay names, since another dictionary may give them other ids."""
        fields: list[int | str] = []
        for name in self._view:
            if name.removeprefix("-").isdecimal():
                fields.append(int(name))
            elif known := next(filter(self.getFieldID, (name, name.upper())), None):
                fields.append(known)
            else:
                log.warn("a view names a field that the dictionary lacks", field=name)
        return fields or None
