"""Calls that dispatch until they have an answer: snapshots of several items, and chains."""

from collections.abc import Iterable
from typing import Protocol

import attrs

from omm.consumer.events import Event, Handle
from omm.consumer.session import Session
from omm.domains import chain
from omm.domains.chain import Chain
from omm.domains.images import Image, image_for
from omm.errors import UsageError
from omm.model.messages import Message, Refresh, Request, Status
from omm.model.state import OK, State, StateCode, closed

MAX_RECORDS = 10_000  # in one chain


class Errand(Protocol):
    @property
    def answers(self) -> int:
        """A count that rises with each."""

    @property
    def done(self) -> bool: ...

    def close(self) -> None:
        """Give up on whatever has not come."""


class Snapshots:
    def __init__(self, session: Session, template: Request, names: Iterable[str]) -> None:
        if template.data_streams or template.name is not None:
            raise UsageError(
                "a snapshot gives the items in its list of names, so it has no name or data_streams"
            )
        requests = [attrs.evolve(template, name=name, streaming=False) for name in dict.fromkeys(names)]
        self.images: dict[str, Image] = {
            each.name or "": image_for(each.domain, each.name or "") for each in requests
        }
        self._session = session
        self._left = set(self.images)
        self._handles = session.register_all(requests, self._on_event, None)

    @property
    def answers(self) -> int:
        return len(self.images) - len(self._left)

    @property
    def done(self) -> bool:
        return not self._left

    def _on_event(self, event: Event) -> None:
        if event.handle._parent is not None:  # A payload can ask for a list's items too.
            return
        name = event.handle.request.name or ""
        _keep(self.images[name], event.message)
        if not event.handle.active:
            self._left.discard(name)

    def close(self) -> None:
        self._session.unregister(*self._handles)
        for name in self._left:
            self.images[name].apply(Status(state=_unanswered(self.images[name].state)))


def _keep(image: Image, message: Message) -> None:
    """An answer that is used once is not a cache."""
    image.apply(attrs.evolve(message, do_not_cache=False) if isinstance(message, Refresh) else message)


def _unanswered(last: State) -> State:
    return closed(f"No image came in time: {last.text or last}", StateCode.TIMEOUT)


class ChainWalk:
    """Takes a snapshot of each record in turn."""

    def __init__(self, session: Session, name: str, service: str | None) -> None:
        if not isinstance(name, str) or not name:
            raise UsageError(f"a chain's name is a str, not {name!r}")
        self._session = session
        self._service = service
        self._names: list[str] = []
        self._records: dict[str, None] = {}
        self._state: State | None = None
        self._handle: Handle
        self._ask(name)

    @property
    def done(self) -> bool:
        return self._state is not None

    @property
    def answers(self) -> int:
        return len(self._records)

    @property
    def chain(self) -> Chain:
        return Chain(tuple(self._names), self._state or OK, tuple(self._records))

    def _ask(self, name: str) -> None:
        self._records[name] = None
        self._image = image_for(Request().domain, name)
        request = Request(name, service=self._service, streaming=False)
        self._handle = self._session.register(request, self._on_event)

    def _on_event(self, event: Event) -> None:
        image = self._image
        _keep(image, event.message)
        if event.handle.active:
            return
        links = chain.read(image.fields)
        if image.state.closed or not image.state.ok:
            self._stop(
                f"is {'missing' if image.state.closed else 'suspect'}: {image.state.text}", image.state.code
            )
        elif links is None:
            self._stop("has no link fields", StateCode.USAGE_ERROR)
        else:
            self._names += links.members
            if links.following is None:
                self._state = OK
            elif links.following in self._records:
                self._stop(f"leads back to {links.following!r}", StateCode.ERROR)
            elif len(self._records) == MAX_RECORDS:
                self._stop(f"is not the last of {MAX_RECORDS}", StateCode.TOO_MANY_ITEMS)
            else:
                self._ask(links.following)

    def _stop(self, fault: str, code: int) -> None:
        self._state = closed(f"The chain's record {self._image.name!r} {fault}".removesuffix(": "), code)

    def close(self) -> None:
        self._session.unregister(self._handle)
        if self._state is None:
            self._stop(f"did not come in time: {self._image.state.text}", StateCode.TIMEOUT)
