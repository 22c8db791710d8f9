"""Any sources as one hub, each through a consumer session that shares and recovers its streams."""

import contextlib
import itertools
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from socket import socket as Socket
from typing import Any

import attrs

from omm import log
from omm.channels import Remote, Source, open_channel
from omm.consumer import Event, Session, Settings
from omm.dictionary import Dictionary
from omm.domains.directory import SERVICE_IDS, Service
from omm.errors import SourceError
from omm.model.messages import Ack, Domain, Generic, Message, NakCode, Post, Request
from omm.provider import STANDARD, Hub, Served, Stream, content, joined
from omm.secrets import hidden
from omm.server.gateway.relay import Poster, RelayCatalog, acknowledge

_LEAD_IN = (
    0.2  # seconds from the first request until a capture plays, so that items asked for together all start
)
_SLICE = 0.005  # seconds that a capture plays before clients are attended to


class _Upstream:
    def __init__(self, name: str, session: Session, on_directory: Callable[[Event], None]) -> None:
        self.name = name
        self.session = session
        self.catalogs: dict[str, RelayCatalog] = {}
        self.dictionaries: Mapping[int, Dictionary] = {}  # as they were last looked at
        self.lacking: set[str] = set()  # its services that do without a dictionary, likewise
        self.in_conflict = False
        self.apart: set[str] = set()  # its services whose dictionaries conflict with the served ones
        self.gone = False
        self.deepest = 0
        self._watched_since: float | None = None
        self.poster = Poster(session)
        self.login = session.register(Request(domain=Domain.LOGIN), acknowledge, {})
        session.register(Request(domain=Domain.SOURCE), on_directory)

    @property
    def unsent(self) -> int:
        failover = self.session._failover
        return 0 if failover is None else failover.unsent

    def plays_at(self, now: float) -> float | None:
        """When a capture may move, unless no item is open. At its end it still answers requests."""
        if not any(catalog.relays for catalog in self.catalogs.values()):
            self._watched_since = None
        elif self._watched_since is None:
            self._watched_since = now
        if self._watched_since is None or self.session.channel.ended:
            return None
        return self._watched_since + _LEAD_IN


class Gateway:
    """A backend. Without `offers_dictionaries`, its services name them only as used."""

    def __init__(
        self, sources: Sequence[Source], options: Mapping[str, Any], offers_dictionaries: bool = True
    ) -> None:
        self.hub = Hub()
        self.hub.onward = self._submit
        self.hub.features["SupportPauseResume"] = (
            1  # Without this older name too, RFA warns that it cannot pause.
        )
        self.lock = contextlib.nullcontext()
        self._offers_dictionaries = offers_dictionaries
        self._upstreams: list[_Upstream] = []
        self._ids: dict[str, int] = {}  # A service that comes back has its old id.
        self._started = False
        with contextlib.ExitStack() as opened:
            for number, source in enumerate(sources, 1):
                session = _open(source, options)
                opened.callback(session.close)
                self._upstreams.append(_Upstream(_name(source, number), session, self._on_directory))
            self._review()
            opened.pop_all()
        self._started = True

    @property
    def ended(self) -> bool:
        """Every source is a capture that has been played to its end."""
        return all(each.session.finished for each in self._upstreams)

    def sessions(self) -> dict[str, Session]:
        """By the names of their sources."""
        return {each.name: each.session for each in self._upstreams}

    def take_depths(self) -> list[int]:
        """The most events that each source has had waiting since the last call."""
        depths = [each.deepest for each in self._upstreams]
        for each in self._upstreams:
            each.deepest = 0
        return depths

    def limit_messages(self, size: int) -> None:
        """A source drops the connection that all clients share for one message that is too large for it."""
        for upstream in self._upstreams:
            if isinstance(channel := upstream.session.channel, Remote):
                channel.largest = size

    def attach(self, wake: Callable[[], None]) -> None:
        """Every source has sockets or a deadline."""

    def takes(self, message: Message, login: Request | None) -> bool:
        return True

    def unsent(self, service: str | None) -> int:
        return next((each.unsent for each in self._upstreams if service in each.catalogs), 0)

    def poll(self, play: int) -> None:
        for upstream in self._upstreams:
            session = upstream.session
            if session.live:
                self._step(upstream)
            else:
                enough = time.monotonic() + _SLICE
                for _ in range(play):
                    now = time.monotonic()
                    if (start := upstream.plays_at(now)) is None or not start <= now < enough:
                        break
                    self._step(upstream)
            self._deliver(upstream)
            for catalog in upstream.catalogs.values():
                catalog.unanswered.review(time.monotonic())
        if all(each.gone for each in self._upstreams):
            raise self._upstreams[-1].session.engine.login.error or SourceError("every source has ended")

    def _step(self, upstream: _Upstream) -> None:
        upstream.session.poll()
        self._deliver(upstream)

    def _deliver(self, upstream: _Upstream) -> None:
        session = upstream.session
        lacking = session.engine.dictionaries.lacking
        if upstream.dictionaries is not session.engine.context.dictionaries or upstream.lacking != lacking:
            upstream.lacking = lacking
            self.hub.provisional = {name for each in self._upstreams for name in each.lacking}
            self._review()  # before any message that needs the new ones
        upstream.deepest = max(upstream.deepest, len(session.queue))
        while session.queue:
            session.call_next()
        if session._callback_errors:  # Some client has missed a message, and does not know.
            raise SourceError(f"a message of {upstream.name} could not be passed on")
        if session.engine.login.error is not None and not upstream.gone:
            upstream.gone = True
            log.warn("a source has ended", source=upstream.name, why=str(session.engine.login.error))
            self._review()

    def wakeup(self, playing: bool) -> tuple[Sequence[Socket], float | None]:
        readers: list[Socket] = []
        times: list[float] = []
        for upstream in self._upstreams:
            session = upstream.session
            if session.live:
                own, due = session.wakeup()
                readers += own
                times += [] if due is None else [due / 1e9]
            elif (start := upstream.plays_at(time.monotonic())) is not None and playing:
                times.append(start)
            if session.queue:
                times.append(0.0)
        return readers, min(times, default=None)

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            for upstream in self._upstreams:
                closing.callback(upstream.session.close)

    def _submit(
        self, message: Post | Generic, stream: Stream | None, sender: object, reply: Callable[[Ack], None]
    ) -> None:
        catalog = self.hub.catalogs.get((message if stream is None else stream.request).service or "")
        if isinstance(catalog, RelayCatalog):
            catalog.submit(message, stream, sender, reply)
        elif isinstance(message, Post):
            reply(Ack(nak_code=NakCode.SOURCE_UNKNOWN, text="There is no such service"))

    def _on_directory(self, _event: Event) -> None:
        self._review()

    def _review(self) -> None:
        self._review_dictionaries()
        posts = any(each.session.engine.context.login.supports_posts for each in self._upstreams)
        self.hub.features["SupportOMMPost"] = 1 if posts else None
        for upstream in self._upstreams:
            self._withdraw(upstream)
        for upstream in self._upstreams:
            for service in () if upstream.in_conflict else upstream.session.directory.services.values():
                if service.name not in upstream.apart:
                    self._offer(upstream, service)
                if service.name in upstream.catalogs:
                    upstream.catalogs[service.name].serve_under(self.hub.field_dictionaries())

    def _withdraw(self, upstream: _Upstream) -> None:
        """While a source is being reached again its services stay listed, so that their streams stay open."""
        session = upstream.session
        for name, catalog in list(upstream.catalogs.items()):
            is_listed = name in session.directory.services
            left_out = upstream.in_conflict or name in upstream.apart
            if upstream.gone or left_out or (session.engine.directory.whole and not is_listed):
                self.hub.delete(upstream.catalogs.pop(name))
            elif not is_listed:
                self.hub.set_up(catalog, False)

    def _offer(self, upstream: _Upstream, service: Service) -> None:
        name, catalog = service.name, upstream.catalogs.get(service.name)
        if catalog is not None:
            if (own := self._as_ours(service)) != catalog.service:
                self.hub.change(catalog, own)
        elif name in self.hub.catalogs:
            first = next(each.name for each in self._upstreams if name in each.catalogs)
            self._fault(SourceError(f"{first} and {upstream.name} both have a service {name!r}"))
        else:
            catalog = RelayCatalog(self._as_ours(service), upstream.session, upstream.poster, upstream.login)
            upstream.catalogs[name] = catalog
            self.hub.add(catalog)

    def _as_ours(self, service: Service) -> Service:
        """The watchlist keeps to the source's limit and window, and merges items that it counts as one."""
        if service.name not in self._ids:
            if len(self._ids) >= SERVICE_IDS[-1]:
                self._ids = {name: each.service.id for name, each in self.hub.catalogs.items()}
            taken = set(self._ids.values())
            self._ids[service.name] = next(each for each in itertools.count(1) if each not in taken)
        names, offered = tuple(self.hub.dictionaries), self._offers_dictionaries
        items = [each for each in service.capabilities if each > Domain.DICTIONARY]
        return attrs.evolve(
            service,
            id=self._ids[service.name],
            capabilities=(Domain.DICTIONARY, *items) if offered else items,
            dictionaries_provided=names if offered else (),
            dictionaries_used=names,
            accepting_consumer_status=False,
            open_limit=None,
            open_window=None,
            multicast=None,
        )

    def _review_dictionaries(self) -> None:
        """What is being served has the first claim, so a source that changes cannot push another out."""
        changed = [
            each
            for each in self._upstreams
            if each.dictionaries is not each.session.engine.context.dictionaries
        ]
        if not changed:
            return
        taken: dict[tuple[int, str], tuple[str, Mapping[int, Dictionary]]] = {}
        ranked = sorted(
            enumerate(self._upstreams), key=lambda each: (each[1].in_conflict, each[1] in changed)
        )
        for number, upstream in ranked:
            context = upstream.session.engine.context
            upstream.dictionaries = context.dictionaries
            error = _admit(taken, (number, ""), upstream.name, context.dictionaries)
            upstream.in_conflict, upstream.apart = error is not None, set()
            if error is not None:
                self._fault(error)
        for number, upstream in ranked:
            own = {} if upstream.in_conflict else upstream.session.engine.context.service_dictionaries
            for service, standard in own.items():
                if error := _admit(taken, (number, service), f"{service} of {upstream.name}", {1: standard}):
                    upstream.apart.add(service)
                    log.warn("a service is left out", why=str(error))
        known, served = self.hub.dictionaries, joined([taken[key] for key in sorted(taken)])
        news = {
            name: each for name, each in served.items() if not self._started or _differ(known.get(name), each)
        }
        self.hub.set_dictionaries(news, known.keys() - served.keys() - set(STANDARD))

    def _fault(self, error: SourceError) -> None:
        if not self._started:
            raise error
        log.warn("a service is left out", why=str(error))


def _admit(
    taken: dict[tuple[int, str], tuple[str, Mapping[int, Dictionary]]],
    key: tuple[int, str],
    name: str,
    dictionaries: Mapping[int, Dictionary],
) -> SourceError | None:
    """Add these dictionaries to those `taken`, or return how they conflict."""
    try:
        joined([*taken.values(), (name, dictionaries)])
    except SourceError as error:
        return error
    taken[key] = name, dictionaries
    return None


def _differ(old: Served | None, new: Served) -> bool:
    return not (isinstance(old, tuple) and isinstance(new, tuple) and content(old[0]) == content(new[0]))


def _open(source: Source, keywords: Mapping[str, Any]) -> Session:
    options = dict(keywords)
    own = {name: options.pop(name) for name in attrs.fields_dict(Settings) if name in options}
    # The queue is emptied after every poll, so merging it would only lose what a client could have had.
    settings = attrs.evolve(Settings(**own), queue_limit=sys.maxsize, single_open=True)
    session = Session(open_channel(source, options), settings, keeper=False)
    session.start()
    return session


def _name(source: Source, number: int) -> str:
    """Without its options and its user, which may hold a secret."""
    text = os.fspath(source).partition("?")[0] if isinstance(source, str | os.PathLike) else "a Provider"
    return f"source {number} ({hidden(text)})"
