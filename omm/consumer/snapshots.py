"""Calls that dispatch until they have an answer: snapshots of several items, and chains."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import attrs

from omm.consumer.dispatch import deadline_in
from omm.consumer.session import Session
from omm.consumer.watchlist import Changes, Event
from omm.domains import Chain, Image, image_for
from omm.domains.market_price import read_links
from omm.errors import UsageError
from omm.model import Domain, Message, Refresh, Request, Status
from omm.primitives import OK, StateCode, closed

MAX_RECORDS = 10_000  # One chain has at most so many records.


class Query(ABC):
    """A front end dispatches until the query is `done` or its `deadline` passes, and then closes it."""

    def __init__(self, session: Session, timeout: float | None) -> None:
        """With no `timeout`, a capture is waited for to its end, and a live source while answers keep coming."""
        self.done = False
        self._session = session
        self._patience = session.settings.request_timeout if timeout is None and session.live else None
        self.deadline = deadline_in(self._patience or timeout)

    @abstractmethod
    def close(self) -> None:
        """Give up on whatever has not come."""

    def _note_answer(self) -> None:
        if self._patience is not None:  # The other items have been waiting their turn.
            self.deadline = deadline_in(self._patience)


class Snapshots(Query):
    def __init__(
        self, session: Session, timeout: float | None, names: Iterable[str], keywords: Changes
    ) -> None:
        super().__init__(session, timeout)
        template, listed = Request(**keywords), item_names(names)
        if template.data_streams or template.name is not None:
            raise UsageError(
                "a snapshot gives the items in its list of names, so it has no name or data_streams"
            )
        self.images = {name: image_for(template.domain, name) for name in listed}
        self._left, self.done = set(self.images), not self.images
        requests = [attrs.evolve(template, name=name, streaming=False) for name in self.images]
        self._handles = session.register_all(requests, self._on_event, None)
        self._note_answer()  # Making very many requests takes time too.

    def _on_event(self, event: Event) -> None:
        if event.handle.subscription.parent is not None:  # A payload can ask for a list's items too.
            return
        name = event.handle.request.name or ""
        _keep(self.images[name], event.message)
        if not event.handle.active:
            self._left.discard(name)
            self.done = not self._left
            self._note_answer()

    def close(self) -> None:
        self._session.unregister(*self._handles)
        for image in map(self.images.__getitem__, self._left):
            why = closed(f"No image came in time: {image.state.text or image.state}", StateCode.TIMEOUT)
            image.apply(Status(state=why))


def item_names(names: Iterable[str]) -> list[str]:
    listed = None if isinstance(names, str | bytes) or not isinstance(names, Iterable) else list(names)
    if listed is None or not all(isinstance(name, str) for name in listed):
        raise UsageError(f"give a list of item names, not {names!r:.80}")
    return listed


def _keep(image: Image, message: Message) -> None:
    """Apply even a refresh that is not to be cached, since an answer that is used once is no cache."""
    image.apply(attrs.evolve(message, do_not_cache=False) if isinstance(message, Refresh) else message)


class ChainWalk(Query):
    """Takes a snapshot of each record in turn."""

    def __init__(self, session: Session, timeout: float | None, name: str, service: str | None) -> None:
        super().__init__(session, timeout)
        if not isinstance(name, str) or not name:
            raise UsageError(f"a chain's name is a str, not {name!r}")
        self._service = service
        self._names: list[str] = []
        self._records: dict[str, None] = {}
        self._state = OK
        self._ask(name)

    @property
    def chain(self) -> Chain:
        return Chain(tuple(self._names), self._state, tuple(self._records))

    def _ask(self, name: str) -> None:
        self._records[name] = None
        self._image = image_for(Domain.MARKET_PRICE, name)
        request = Request(name, service=self._service, streaming=False)
        self._handle = self._session.register(request, self._on_event)

    def _on_event(self, event: Event) -> None:
        image = self._image
        _keep(image, event.message)
        if event.handle.active:
            return
        links = read_links(image.fields)
        if image.state.closed or not image.state.ok:
            fault = "missing" if image.state.closed else "suspect"
            self._stop(f"is {fault}: {image.state.text}", image.state.code)
        elif links is None:
            self._stop("has no link fields", StateCode.USAGE_ERROR)
        else:
            self._names += links.members
            if links.following is None:
                self.done = True
            elif links.following in self._records:
                self._stop(f"leads back to {links.following!r}", StateCode.ERROR)
            elif len(self._records) == MAX_RECORDS:
                self._stop(f"is not the last of {MAX_RECORDS}", StateCode.TOO_MANY_ITEMS)
            else:
                self._note_answer()
                self._ask(links.following)

    def _stop(self, fault: str, code: int) -> None:
        self._state = closed(f"The chain's record {self._image.name!r} {fault}".removesuffix(": "), code)
        self.done = True

    def close(self) -> None:
        self._session.unregister(self._handle)
        if not self.done:
            self._stop(f"did not come in time: {self._image.state.text}", StateCode.TIMEOUT)
