"""A provider's calls. Data is one dict or a tuple of them, each with its RIC."""

import weakref

from omm.compat.pyrfa.parsing import Data, names_in, records
from omm.compat.pyrfa.session_calls import SessionCalls
from omm.compat.pyrfa.shelf import CLOSED, DOMAINS, STALE, Shelf
from omm.dictionary import Dictionary
from omm.errors import UsageError
from omm.model.messages import Domain


class ProviderCalls(SessionCalls):
    def createOMMProvider(self) -> None:
        """With the connection type RSSL_PROV it listens from now on. With RSSL_NIPROV, `login` connects."""
        from omm.compat.pyrfa.interactive import Interactive  # A consumer need not wait for these imports.
        from omm.compat.pyrfa.non_interactive import NonInteractive

        self._check_unused()
        own = self._connection
        if own.type not in ("RSSL_PROV", "RSSL_NIPROV"):
            raise UsageError(f"a provider's connectionType is RSSL_PROV or RSSL_NIPROV, not {own.type:.40}")
        if not self._service:
            raise UsageError(f"a provider needs a serviceName in the connection {own.name}")
        files, vendor = own.dictionary_files, own.get("vendorName") or ""
        dictionary = Dictionary.load(*files) if files else Dictionary.builtin()
        if own.type == "RSSL_PROV":
            host, port = own.get("interfaceName"), own.port()
            address = port if host is None else f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            self._server = Interactive(address, self._service, vendor, dictionary)
        else:
            self._acquired.publisher()
            self._publisher = NonInteractive(self._service, vendor, dictionary)
        weakref.finalize(self, self._shelf.close)
        self._report_ignored()

    def directorySubmit(self, domains: str | None = None, service: str | None = None, /) -> None:
        """List a service with these domains, by number. A submit does so by itself."""
        numbers = names_in(str(domains or ""))
        for number in set(numbers) - {str(int(each)) for each in DOMAINS}:
            raise UsageError(f"the domain {number:.40} is not supported: a provider has 6, 7, 8 and 10")
        self._shelf.offer(service or self._service, [int(each) for each in numbers] or DOMAINS)

    def serviceUpSubmit(self, service: str | None = None, /) -> None:
        self._shelf.set_up(service or self._service, True)

    def serviceDownSubmit(self, service: str | None = None, /) -> None:
        self._shelf.set_up(service or self._service, False)

    def marketPriceSubmit(self, data: Data, /) -> None:
        self._submit(Domain.MARKET_PRICE, data)

    def marketByOrderSubmit(self, data: Data, /) -> None:
        self._submit(Domain.MARKET_BY_ORDER, data)

    def marketByPriceSubmit(self, data: Data, /) -> None:
        self._submit(Domain.MARKET_BY_PRICE, data)

    def symbolListSubmit(self, data: Data, /) -> None:
        self._submit(Domain.SYMBOL_LIST, data)

    def closeSubmit(self, names: str, where: str | None = None, /) -> None:
        """`where` is a service, or for an interactive provider a client's session id."""
        self._shelf.mark(CLOSED, names_in(names), where or self._service)

    def closeAllSubmit(self) -> None:
        self._shelf.mark(CLOSED)

    def staleSubmit(self, names: str, where: str | None = None, /) -> None:
        """The items are Suspect until their next IMAGE. `where` is as for `closeSubmit`."""
        self._shelf.mark(STALE, names_in(names), where or self._service)

    def staleAllSubmit(self) -> None:
        self._shelf.mark(STALE)

    def getClientSessions(self) -> str:
        return "" if self._server is None else " ".join(self._server.session_ids())

    def getClientWatchList(self, session: str, /) -> str:
        return "" if self._server is None else " ".join(self._server.watch_list(str(session)))

    def logoutSubmit(self, sessions: str, /) -> None:
        if self._server is not None:
            self._server.log_out(names_in(sessions))

    def logoutAllSubmit(self) -> None:
        if self._server is not None:
            self._server.log_out(None)

    @property
    def _shelf(self) -> Shelf:
        if (shelf := self._server or self._publisher) is None:
            raise UsageError("this call needs a provider: call createOMMProvider first")
        return shelf

    def _submit(self, domain: Domain, data: Data) -> None:
        shelf = self._shelf
        shelf.submit(
            domain, records(data, shelf.dictionary, domain is not Domain.MARKET_PRICE), self._service
        )
