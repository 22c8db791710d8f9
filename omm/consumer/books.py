"""The subscriptions behind `consumer.books` and the data frames."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Generic, Protocol, TypeVar

from omm import log
from omm.consumer._kernels import Collector, changes
from omm.consumer.dispatch import BATCH, deadline_in, passed
from omm.consumer.session import Session
from omm.consumer.watchlist import UNLISTED, Callback, Event, Handle
from omm.domains import Book, BookBuilder, Directory, Service, symbol_list
from omm.domains.market_by_price import UNREADABLE
from omm.errors import UsageError
from omm.model import Domain, Map, MapAction, Message, Refresh, Request, Status, Update, domain_name
from omm.primitives import State

BACKLOG = 100_000  # Beyond so many unread books, only the latest of each item is kept.


class Change(Protocol):
    """What a builder makes of an item's messages. Its `service` is None until the first refresh."""

    @property
    def item(self) -> str: ...
    @property
    def state(self) -> State: ...
    @property
    def service(self) -> str | None: ...


N = TypeVar("N", bound=Change)
N_co = TypeVar("N_co", bound=Change, covariant=True)


class Builder(Protocol[N_co]):
    def apply(self, message: Message) -> N_co | None: ...


class _Repair:
    """Asks for a new image of a book that has an unreadable level, less and less often.

    It asks only after an update, since until then the provider would send the same image.
    """

    def __init__(self) -> None:
        self._asked = False
        self._failures = 0

    def follow(self, session: Session, event: Event) -> None:
        if isinstance(event.message, Refresh):
            self._asked = False
        elif isinstance(event.message, Update) and not self._asked and event.handle.active:
            self._asked, self._failures = True, self._failures + 1
            delay, subscription = session.settings.back_off(self._failures), event.handle.subscription
            session.supervisor.perform(lambda engine: engine.refresh_after(delay, self, subscription))


class Reader(Generic[N]):
    """Opens streams, and puts what their builders make in `pending`. With no items, it follows the symbol lists."""

    def __init__(
        self,
        session: Session,
        items: Sequence[str],
        service: str | None,
        domain: int,
        build: Callable[[str], Builder[N]],
    ) -> None:
        for item in items:
            if not isinstance(item, str):
                raise UsageError(f"give each item's name as an argument of its own, not {item!r}")
        self.pending: deque[N] = deque()
        self._session = session
        self._domain = domain
        self._build = build
        self._lists: set[Handle] = set()
        self._books: dict[tuple[str | None, str], tuple[Handle, Builder[N]]] = {}
        self._candidates: dict[str, set[str | None]] = {}  # These services may still have each item.
        self._repairs: dict[Handle, _Repair] = {}
        try:
            offering = [each.name for each in session.directory.offering(domain)]
            for item in items:
                # With several venues, ask each. Only the one that has the item is heard from.
                for name in offering if service is None and len(offering) > 1 else [service]:
                    self._open(name, item)
                    if name != service:
                        self._candidates.setdefault(item, set()).add(name)
            if not items:
                for lists, prices in listed_services(session.directory, domain, service):
                    self._follow(lists, prices, symbol_list.KNOWN)
        except BaseException:
            self.close()
            raise

    @property
    def done(self) -> bool:
        """Another thread may look at any time, so a callback forgets its stream only as its last step."""
        return not self._books and not self._lists

    def has_ended(self, delivered: int) -> bool:
        """Whether the last change has been read, given how many events the caller's latest step delivered."""
        if not delivered and self._session.finished:
            self._session.dispatcher.await_callbacks(None)  # Another thread may be adding the last change.
            return not self.pending
        return self.done and not self.pending

    def read(self, seconds: float | None) -> Generator[N, None, None]:
        """Dispatch, and yield each change, until the items are closed, the source ends, or the time is up."""
        session, pending, play = self._session, self.pending, self._session.dispatcher.play
        try:
            deadline = deadline_in(seconds)
            while True:
                try:
                    busy = session.step(deadline, lambda: bool(pending))
                    if not session.live:
                        yield from changes(play, BATCH, pending, self._books, session, deadline)
                        session.raise_if_failed()
                except Exception:  # The last books say that the items are no longer Ok.
                    while pending:
                        yield pending.popleft()
                    raise
                while pending:
                    yield pending.popleft()
                if self.has_ended(busy) or session.reading_stopped or passed(deadline):
                    return
        finally:
            self.close()

    def close(self) -> None:
        self._session.unregister(*self._lists, *(handle for handle, _ in self._books.values()))

    def _follow(self, lists: Service, prices: str, name: str | None) -> None:
        request = Request(name, domain=Domain.SYMBOL_LIST, service=lists.name)
        self._lists.add(self._session.register(request, partial(self._on_list, lists, prices)))

    def _on_list(self, lists: Service, prices: str, event: Event) -> None:
        message = event.message
        for entry in message.payload if isinstance(message.payload, Map) else ():
            name = symbol_list.name_of(entry.key)
            if entry.action != MapAction.DELETE:
                try:
                    self._open(prices, name)
                except UsageError as error:
                    log.warn("an item of a symbol list cannot be requested", why=str(error))
            elif (prices, name) in self._books:
                handle, builder = self._books[prices, name]
                self._session.unregister(handle)
                self._callback(builder)(Event(handle, (prices, name), Status(state=UNLISTED)))
        if isinstance(message, Status | Refresh) and message.state and message.state.closed:
            # Only omm's providers have the growing list, so another's is followed by the name that it gives.
            has_ended = self._session.supervisor.failure or self._session.login_error
            if event.handle.request.name != lists.item_list and not has_ended:
                self._follow(lists, prices, lists.item_list)
            self._lists.discard(event.handle)

    def _open(self, service: str | None, name: str) -> None:
        if (service, name) not in self._books:
            builder = self._build(name)
            request = Request(name, domain=self._domain, service=service)
            handle = self._session.register(request, self._callback(builder), (service, name))
            self._books[service, name] = handle, builder

    def _callback(self, builder: Builder[N]) -> Callback:
        playback = self._session.dispatcher.playback
        return Collector(
            builder.apply, self.pending, BACKLOG, self._repairs, self._on_book, playback
        ).on_event

    def _on_book(self, book: N | None, event: Event) -> State | None:
        """Return the book's state, if the next books that have that state need only be added."""
        self._repair(book, event)
        if book is None:
            return None
        if not self._candidates or book.service is not None or self._speaks_for_item(book, event.closure[0]):
            self._add(book)
        if book.state.closed:
            self._books.pop(event.closure, None)
            return None
        return book.state if book.state.ok and book.service is not None else None

    def _repair(self, book: Change | None, event: Event) -> None:
        if book is not None and book.state is UNREADABLE:
            self._repairs.setdefault(event.handle, _Repair())
        elif book is not None:
            self._repairs.pop(event.handle, None)
        if (repair := self._repairs.get(event.handle)) is not None:
            repair.follow(self._session, event)

    def _add(self, book: N) -> None:
        self.pending.append(book)

    def _speaks_for_item(self, book: Change, service: str | None) -> bool:
        """Whether a book with no refresh yet is from the only service that may still have the item."""
        services = self._candidates.get(book.item, {service})
        alone = services == {service}
        if book.state.closed:
            services.discard(service)
        return alone


class BookReader(Reader[Book]):
    def __init__(
        self, session: Session, items: Sequence[str], service: str | None, depth: int | None
    ) -> None:
        if isinstance(depth, str | float):
            raise UsageError(f"depth must be a whole number, not {depth!r}")
        BookBuilder(depth=depth)  # This refuses a wrong depth, even if no item ever comes
        self._merge_at = BACKLOG
        super().__init__(session, items, service, Domain.MARKET_BY_PRICE, partial(BookBuilder, depth=depth))

    def _add(self, book: Book) -> None:
        """A book stands for those before it, which a trade does not, so only this reader merges."""
        self.pending.append(book)
        if len(self.pending) > self._merge_at:
            self._keep_the_latest()

    def _keep_the_latest(self) -> None:
        log.warn("a books() iterator is not being read, so only each item's latest book was kept")
        latest = {}
        while self.pending:
            book = self.pending.popleft()
            latest[book.service, book.item] = book
        self.pending.extend(latest.values())
        self._merge_at = max(BACKLOG, 2 * len(latest))


def listed_services(directory: Directory, domain: int, wanted: str | None) -> list[tuple[Service, str]]:
    """Each service that has a symbol list, with the service that has its items in the domain."""
    priced = directory.offering(domain)
    pairs = []
    for lists in directory.offering(Domain.SYMBOL_LIST):
        partners = [lists] if lists in priced else [each for each in priced if each.vendor == lists.vendor]
        if lists.item_list and partners and wanted in (None, lists.name, partners[0].name):
            pairs.append((lists, partners[0].name))
    if wanted is not None and wanted not in directory.services and not pairs:
        raise UsageError(
            f"there is no service {wanted!r} with a symbol list; the services are {', '.join(directory.services)}"
        )
    if not priced and directory.offering(Domain.SYMBOL_LIST):
        raise UsageError(f"no service of the source offers {domain_name(domain)}")
    if not directory.services:
        raise UsageError("the source lists no service yet, so it has no symbol list: name the items")
    if not pairs:
        raise UsageError(f"{wanted or 'the source'} has no symbol list: name the items")
    return pairs
