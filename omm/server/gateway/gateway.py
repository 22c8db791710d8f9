"""Keeps one registry in step with the directories of several sources."""

import contextlib
import itertools
import time
from collections.abc import Mapping, Sequence
from socket import socket as Socket

import attrs

from omm import log
from omm.channels import Source
from omm.domains import Service
from omm.domains.directory import SERVICE_IDS
from omm.errors import SourceError
from omm.model import Ack, Domain, Generic, NakCode, Post
from omm.provider import Registry, Stream
from omm.server.gateway.dictionaries import ServedDictionaries
from omm.server.gateway.posts import Reply
from omm.server.gateway.relay import RelayCatalog
from omm.server.gateway.upstream import Upstream
from omm.server.loop import Backend


class Gateway(Backend):
    """Opens each source with the keywords of a `Consumer`, or raises if any fails or two conflict.

    Unless it `offers` dictionaries, its services name them only as used. No message of more than `largest` bytes
    is passed on to a source.
    """

    def __init__(
        self, sources: Sequence[Source], options: Mapping[str, object], largest: int, offers: bool = True
    ) -> None:
        self.registry = Registry()
        self.registry.onward = self._submit
        # Without this older name too, RFA warns that it cannot pause.
        self.registry.features["SupportPauseResume"] = 1
        self._offers_dictionaries = offers
        self._dictionaries = ServedDictionaries(self.registry)
        self.upstreams: list[Upstream] = []
        # A service that comes back gets its old id.
        self._service_ids: dict[str, int] = {}
        with contextlib.ExitStack() as opened:
            for number, source in enumerate(sources, 1):
                self.upstreams.append(Upstream(source, number, options, largest, self._on_change))
                opened.callback(self.upstreams[-1].session.close)
            for conflict in self._update_services():
                raise conflict
            self._closing = opened.pop_all()

    def poll(self, capture_steps: int) -> None:
        for upstream in self.upstreams:
            upstream.poll(capture_steps)
        if all(each.has_failed for each in self.upstreams):
            raise self.upstreams[-1].session.login_error or SourceError("every source has ended")

    def wakeup(self, may_play: bool) -> tuple[Sequence[Socket], float]:
        wakeups = [each.wakeup(may_play, time.monotonic()) for each in self.upstreams]
        return [sock for readers, _ in wakeups for sock in readers], min(due for _, due in wakeups)

    def unsent(self, service: str) -> int:
        upstream = self._source_of(service)
        return 0 if upstream is None else upstream.session.unsent

    def close(self) -> None:
        self._closing.close()

    def _source_of(self, service: str) -> Upstream | None:
        return next((each for each in self.upstreams if service in each.catalogs), None)

    def _submit(self, message: Post | Generic, stream: Stream | None, sender: object, reply: Reply) -> None:
        catalog = self.registry.catalogs.get((message if stream is None else stream.request).service or "")
        if isinstance(catalog, RelayCatalog):
            catalog.submit(message, stream, sender, reply)
        elif isinstance(message, Post):
            reply(Ack(nak_code=NakCode.SOURCE_UNKNOWN, text="There is no such service"))

    def _on_change(self) -> None:
        for conflict in self._update_services():
            log.warn("a service is left out", why=str(conflict))

    def _update_services(self) -> list[SourceError]:
        """Follow the sources' directories and dictionaries, and return the conflicts that leave services out."""
        conflicts = self._dictionaries.update(self.upstreams)
        posts = any(each.session.login.supports_posts for each in self.upstreams)
        self.registry.features["SupportOMMPost"] = 1 if posts else None
        for upstream in self.upstreams:
            self._withdraw_services(upstream)
        for upstream in self.upstreams:
            for name, service in upstream.session.directory.services.items():
                if not self._dictionaries.suit(upstream, name):
                    continue
                if (owner := self._source_of(name)) is None or owner is upstream:
                    self._offer(upstream, service)
                else:
                    clash = f"{owner.name} and {upstream.name} both have a service {name!r}"
                    conflicts.append(SourceError(clash))
        return conflicts

    def _withdraw_services(self, upstream: Upstream) -> None:
        """While a source is being reached again its services stay listed, so that their streams stay open."""
        session = upstream.session
        for name, catalog in list(upstream.catalogs.items()):
            is_listed = name in session.directory.services
            is_deleted = session.has_directory and not is_listed
            if upstream.has_failed or is_deleted or not self._dictionaries.suit(upstream, name):
                self.registry.delete(upstream.catalogs.pop(name))
            elif not is_listed:
                self.registry.set_up(catalog, False)

    def _offer(self, upstream: Upstream, service: Service) -> None:
        offered, catalog = self._as_offered(service), upstream.catalogs.get(service.name)
        if catalog is None:
            catalog = RelayCatalog(offered, upstream.session, upstream.posts)
            upstream.catalogs[service.name] = catalog
            self.registry.add(catalog)
        elif offered != catalog.service:
            self.registry.change(catalog, offered)
        catalog.serve_under(self.registry.field_dictionaries())

    def _as_offered(self, service: Service) -> Service:
        """Clients get no open limit or window, since the source's session keeps to those for them."""
        names, offered = tuple(self.registry.dictionaries), self._offers_dictionaries
        item_domains = [each for each in service.capabilities if each > Domain.DICTIONARY]
        return attrs.evolve(
            service,
            id=self._service_id(service.name),
            capabilities=(Domain.DICTIONARY, *item_domains) if offered else item_domains,
            dictionaries_provided=names if offered else (),
            dictionaries_used=names,
            accepting_consumer_status=False,
            open_limit=None,
            open_window=None,
            multicast=None,
        )

    def _service_id(self, name: str) -> int:
        if name not in self._service_ids:
            if len(self._service_ids) >= SERVICE_IDS[-1]:
                self._service_ids = {own: each.service.id for own, each in self.registry.catalogs.items()}
            taken = set(self._service_ids.values())
            self._service_ids[name] = next(each for each in itertools.count(1) if each not in taken)
        return self._service_ids[name]
