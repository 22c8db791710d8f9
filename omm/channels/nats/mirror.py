"""All the gateways as one provider, in the consumer's own process. It has no I/O and no clock."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs

from omm import log
from omm.channels.nats.exchange import Exchange
from omm.channels.nats.follower import Follower
from omm.channels.nats.following import Following, Scope
from omm.channels.nats.frames import BEAT, Port
from omm.channels.nats.roster import Dictionaries, Gateway, Roster
from omm.channels.nats.subjects import Subjects, key_of
from omm.channels.nats.union import Union
from omm.dictionary import Dictionary
from omm.dictionary.comparing import contradicts
from omm.domains import symbol_list
from omm.domains.directory import Service
from omm.errors import SourceError, UsageError
from omm.model.messages import Domain, Message, Update
from omm.model.primitives import Qos
from omm.model.state import StateCode, closed
from omm.provider import STANDARD, Catalog, Hub, ProviderSession, Rules, Stream, joined

SETTLING = 2 * BEAT  # seconds after which no living gateway is still unheard
_OPEN_WINDOW = (
    2000  # requests under way, so that those of a large watchlist do not time out as they wait their turn
)
_LISTS = Domain.SYMBOL_LIST, Domain.REFERENCE_DATA


@attrs.define
class Memory:
    """What outlives a connection."""

    served: set[str] = attrs.Factory(set)
    lists: dict[str, Callable[[], list[dict[Any, Any]]]] = attrs.Factory(dict)
    dictionaries: dict[str, Dictionaries] = attrs.Factory(dict)
    service_ids: dict[str, int] = attrs.Factory(dict)


class _Catalog(Catalog):
    def __init__(self, service: Service, scope: Callable[["_Catalog", Qos | None, bool], Scope]) -> None:
        super().__init__(service)
        self.gateways: list[Gateway] = []
        self.followers: dict[Stream, Following] = {}
        self.lost_at = -math.inf
        self._scope = scope

    def serve(self, stream: Stream) -> None:
        if stream.request.private:
            stream.status(closed("A broker has no private streams", StateCode.USAGE_ERROR))
            return
        if stream not in self.followers:
            request = attrs.evolve(symbol_list.list_only(stream.request), qos=stream.qos)
            usual = stream.qos == self.service.qos[0]
            try:
                key = key_of(request, usual)
            except UsageError as error:
                stream.status(closed(str(error), StateCode.USAGE_ERROR))
                return
            kind = Union if request.domain in _LISTS else Follower
            self.followers[stream] = kind(stream, key, self._scope(self, stream.qos, usual))
        self.followers[stream].refresh()

    def living(self, qos: Qos | None, usual: bool) -> list[Gateway]:
        """Those that give this QoS. A key leaves out the usual one, so it must be the gateway's first too."""
        return [
            each
            for each in self.gateways
            if each.dictionaries is not None
            and (service := each.services.get(self.service.name))
            and qos in (service.qos[:1] if usual else service.qos)
        ]


class Mirror:
    def __init__(
        self,
        port: Port,
        subjects: Subjects,
        silence: float,
        memory: Memory,
        emit: Callable[[Message], None],
        now: float,
    ) -> None:
        self.exchange = Exchange(port, subjects, now)
        self.roster = Roster(self.exchange, silence, memory.dictionaries, self._review)
        self._memory = memory
        self._emit = emit
        self._settled_at = now + SETTLING
        self._beats = subjects.beat("")
        self._hub = Hub()
        self._catalogs: dict[str, _Catalog] = {}
        self._session = ProviderSession(self._hub, emit, Rules(share=self._share, on_end=self._forget))
        self._joined: list[Dictionaries] = []
        self._in_conflict = False  # They could not be joined.
        self._names: tuple[str, ...] = STANDARD  # of the dictionaries that the gateways have together
        self._apart: dict[str, Dictionary] = {}  # by service, the standard fields that it has instead
        self._theirs: Dictionaries = {}

    def send(self, message: Message) -> None:
        """From the consumer."""
        self._session.receive(message)

    def receive(self, subject: str, data: bytes) -> None:
        """From the broker."""
        if subject.startswith(self._beats):
            self.roster.receive(subject[len(self._beats) :], data)
        else:
            self.exchange.receive(subject, data)

    def use(self, dictionaries: Mapping[int, Dictionary]) -> None:
        """Decode with these, which the application gave, in place of each gateway's with the same id."""
        self._theirs = dictionaries
        self._equip()

    def _equip(self) -> None:
        for gateway in self.roster.gateways.values():
            wanted = {**(gateway.dictionaries or {}), **self._theirs}
            if wanted != gateway.decoder.dictionaries:
                gateway.decoder.dictionaries = wanted

    def _share(self, stream: Stream, update: Update) -> None:
        """It was decoded for this stream alone."""
        if (seen := stream.seen(update)) is not None:
            seen.stream_id, seen.name, seen.service_id = stream.request.stream_id, None, None
            self._emit(seen)

    def _forget(self, stream: Stream) -> None:
        catalog = self._catalogs.get(stream.request.service or "")
        if catalog is not None and stream in catalog.followers:
            catalog.followers.pop(stream).close()

    def _review(self) -> None:
        usable = [each for each in self.roster.gateways.values() if each.dictionaries is not None]
        self._join([each.dictionaries for each in usable if each.dictionaries is not None])
        self._equip()
        offers: dict[str, list[Gateway]] = {name: [] for name in self._catalogs}
        for gateway in usable:
            for name in gateway.services:
                offers.setdefault(name, []).append(gateway)
        for name, gateways in offers.items():
            catalog = self._catalogs.get(name)
            if catalog is not None and any(each not in usable for each in catalog.gateways):
                catalog.lost_at = self.exchange.timers.now
            if gateways:
                self._offer(name, gateways, catalog)
            elif catalog is not None and any(each in usable for each in catalog.gateways):  # They deleted it.
                self._hub.delete(catalog)
                del self._catalogs[name]
            elif catalog is not None:
                catalog.gateways = []
                self._hub.set_up(catalog, False)

    def _offer(self, name: str, gateways: list[Gateway], catalog: _Catalog | None) -> None:
        services, ids = [each.services[name] for each in gateways], self._memory.service_ids
        if name not in ids:
            ids[name] = next(each for each in itertools.count(1) if each not in ids.values())
        names = self._dictionaries_for(name, gateways)
        service = attrs.evolve(
            services[0],
            id=ids[name],
            up=any(each.up for each in services),
            accepting_requests=any(each.accepting_requests for each in services),
            capabilities=dict.fromkeys(
                [Domain.DICTIONARY, *(one for each in services for one in each.capabilities)]
            ),
            qos=tuple(dict.fromkeys(one for each in services for one in each.qos)),
            links={line: link for each in services for line, link in each.links.items()},
            dictionaries_provided=names,
            dictionaries_used=names,
            accepting_consumer_status=False,
            open_limit=None,
            open_window=_OPEN_WINDOW,
        )
        if catalog is None:
            catalog = self._catalogs[name] = _Catalog(service, self._scope)
            self._hub.add(catalog)
        elif service != catalog.service:
            self._hub.change(catalog, service)
        is_new = any(each not in catalog.gateways for each in gateways)
        catalog.gateways = gateways
        for stream, follower in list(catalog.followers.items()) if is_new else ():
            if stream in catalog.followers:
                follower.review()

    def _scope(self, catalog: _Catalog, qos: Qos | None, usual: bool) -> Scope:
        memory, living = self._memory, partial(catalog.living, qos, usual)
        return Scope(
            self.exchange, living, memory.served, memory.lists, lambda: catalog.lost_at, self._settled_at
        )

    def _join(self, each_gateways: list[Dictionaries]) -> None:
        """The consumer downloads them all as one. A gateway that goes takes no field with it.

        It may end a conflict, though, and then the others' are joined anew.
        """
        one_has_gone = bool(each_gateways) and any(each not in each_gateways for each in self._joined)
        if all(each in self._joined for each in each_gateways) and not (one_has_gone and self._in_conflict):
            return
        self._in_conflict = False
        self._joined = list({id(each): each for each in each_gateways}.values())
        try:
            served = joined([("a gateway", each) for each in self._joined])
        except SourceError as error:
            log.warn("the gateways' dictionaries conflict, so the consumer shows the first", why=str(error))
            served, self._in_conflict = joined([("a gateway", self._joined[0])]), True
        self._names = tuple(dict.fromkeys([*self._names, *served]))
        self._hub.set_dictionaries(served)

    def _dictionaries_for(self, service: str, gateways: list[Gateway]) -> tuple[str, ...]:
        """A service whose gateways all contradict the joined dictionary has its own, for the names in views."""
        theirs = [each.dictionaries[1] for each in gateways if each.dictionaries and 1 in each.dictionaries]
        if not theirs or not all(contradicts(each, self._hub.dictionary) for each in theirs):
            return self._names
        halves = {f"{half}.{service}": (theirs[0], half) for half in STANDARD}
        if self._apart.get(service) is not theirs[0]:
            self._apart[service] = theirs[0]
            self._hub.set_dictionaries(halves)
        return *halves, *(name for name in self._names if name not in STANDARD)
