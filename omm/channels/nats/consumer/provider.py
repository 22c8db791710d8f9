"""All the gateways as one provider, in the consumer's own process. It has no I/O and no clock."""

from collections.abc import Callable

import attrs

from omm.channels.channel import Dictionaries
from omm.channels.nats.consumer.dictionaries import JoinedDictionaries
from omm.channels.nats.consumer.failover import FailoverItem
from omm.channels.nats.consumer.gateways import Gateway, GatewayMonitor
from omm.channels.nats.consumer.item import History, Item, Offer
from omm.channels.nats.consumer.merged_list import MergedList
from omm.channels.nats.consumer.renumbering import renumberings
from omm.channels.nats.consumer.router import Router
from omm.channels.nats.frames import HEARTBEAT
from omm.channels.nats.subjects import key_of
from omm.domains import Service, symbol_list
from omm.errors import UsageError
from omm.model import Domain, Message, Update
from omm.primitives import StateCode, closed
from omm.provider import Catalog, ProviderSession, Registry, Rules, Stream

# So many seconds after the first gateway is heard, every other that is alive has been heard too.
DISCOVERY = 2 * HEARTBEAT
# The consumer keeps to so many requests under way, so those of a large watchlist do not time out in a queue.
_OPEN_WINDOW = 2000
_MERGED_DOMAINS = Domain.SYMBOL_LIST, Domain.REFERENCE_DATA


class _GatewayCatalog(Catalog):
    """A service whose items come from gateways."""

    def __init__(self, service: Service, offer: Offer) -> None:
        super().__init__(service)
        self.offer = offer
        self.open_items: dict[Stream, Item] = {}

    def serve(self, stream: Stream) -> None:
        if stream.request.private:
            stream.status(closed("A broker has no private streams", StateCode.USAGE_ERROR))
            return
        if stream not in self.open_items:
            request = attrs.evolve(symbol_list.list_only(stream.request), qos=stream.qos)
            has_usual_qos = stream.qos == self.service.qos[0]
            try:
                key = key_of(request, has_usual_qos)
            except UsageError as error:
                stream.status(closed(str(error), StateCode.USAGE_ERROR))
                return
            kind = MergedList if request.domain in _MERGED_DOMAINS else FailoverItem
            self.open_items[stream] = kind(stream, key, has_usual_qos, self.offer)
        self.open_items[stream].refresh()

    def set_gateways(self, gateways: list[Gateway]) -> None:
        before, self.offer.gateways = self.offer.gateways, gateways
        if set(gateways) - set(before):
            for item in list(self.open_items.values()):
                item.try_gateways()


class GatewayProvider:
    """It answers logins, the directory, dictionaries, batches and views itself, and gets items from gateways.

    Its messages for the consumer go to `emit`. The application's `own_dictionaries` take the place of each
    gateway's with the same id.
    """

    def __init__(
        self,
        router: Router,
        silence: float,
        history: History,
        own_dictionaries: Dictionaries,
        emit: Callable[[Message], None],
    ) -> None:
        self.monitor = GatewayMonitor(router, silence, history.dictionaries, self._on_gateways_changed)
        self._router = router
        self._history = history
        self._own_dictionaries = own_dictionaries
        self._emit = emit
        self._heartbeat_prefix = router.subjects.heartbeat("")
        self._registry = Registry()
        self._dictionaries = JoinedDictionaries(self._registry)
        self._catalogs: dict[str, _GatewayCatalog] = {}
        rules = Rules(share=self._emit_update, on_end=self._on_end)
        self._session = ProviderSession(self._registry, emit, rules)

    def send(self, message: Message) -> None:
        """Act on a message from the consumer."""
        self._session.receive(message)

    def receive(self, subject: str, data: bytes) -> None:
        """Act on a message from the broker."""
        if subject.startswith(self._heartbeat_prefix):
            self.monitor.receive(subject.removeprefix(self._heartbeat_prefix), data)
        else:
            self._router.receive(subject, data)

    def _emit_update(self, stream: Stream, update: Update) -> None:
        """The update was decoded for this stream alone, so it needs no copy."""
        if (seen := stream.seen(update)) is not None:
            seen.stream_id, seen.name, seen.service_id = stream.request.stream_id, None, None
            self._emit(seen)

    def _on_end(self, stream: Stream) -> None:
        catalog = self._catalogs.get(stream.request.service or "")
        if catalog is not None and stream in catalog.open_items:
            catalog.open_items.pop(stream).close()

    def _on_gateways_changed(self) -> None:
        heard = self.monitor.gateways.values()
        usable = {each: each.dictionaries for each in heard if each.dictionaries is not None}
        self._dictionaries.join(list(usable.values()))
        offers: dict[str, dict[Gateway, Dictionaries]] = {name: {} for name in self._catalogs}
        for gateway, dictionaries in usable.items():
            if (wanted := {**dictionaries, **self._own_dictionaries}) != gateway.decoder.dictionaries:
                gateway.decoder.dictionaries = wanted
            for name in gateway.services:
                offers.setdefault(name, {})[gateway] = dictionaries
        for catalog in self._catalogs.values():
            if any(each not in usable for each in catalog.offer.gateways):
                catalog.offer.lost_at = self._router.timers.now
        for name, gateways in offers.items():
            if gateways:
                self._offer(name, gateways)
            elif any(each in usable for each in self._catalogs[name].offer.gateways):
                # A gateway that is still there has deleted the service.
                self._registry.delete(self._catalogs[name])
                del self._catalogs[name]
            else:
                self._catalogs[name].set_gateways([])
                self._registry.set_up(self._catalogs[name], False)

    def _offer(self, name: str, gateways: dict[Gateway, Dictionaries]) -> None:
        ids = self._history.service_ids
        ids.setdefault(name, len(ids) + 1)
        dictionary_names = self._dictionaries.names_for(name, list(gateways.values()))
        service = _merged_service([each.services[name] for each in gateways], ids[name], dictionary_names)
        catalog = self._catalogs.get(name)
        if catalog is None:
            offer = Offer(self._router, self._history, (self.monitor.first_heard_at or 0) + DISCOVERY)
            catalog = self._catalogs[name] = _GatewayCatalog(service, offer)
            self._registry.add(catalog)
        elif service != catalog.service:
            self._registry.change(catalog, service)
        wanted = {**self._registry.dictionaries_of(service), **self._own_dictionaries}
        for gateway in gateways:
            gateway.renumber(name, renumberings(gateway.decoder.dictionaries, wanted))
        catalog.set_gateways(list(gateways))


def _merged_service(services: list[Service], service_id: int, dictionary_names: tuple[str, ...]) -> Service:
    """One entry of the directory, for a service that several gateways offer."""
    domains = [domain for each in services for domain in each.capabilities]
    return attrs.evolve(
        services[0],
        id=service_id,
        up=any(each.up for each in services),
        accepting_requests=any(each.accepting_requests for each in services),
        capabilities=dict.fromkeys([Domain.DICTIONARY, *domains]),
        qos=tuple(dict.fromkeys(qos for each in services for qos in each.qos)),
        links={line: link for each in services for line, link in each.links.items()},
        dictionaries_provided=dictionary_names,
        dictionaries_used=dictionary_names,
        accepting_consumer_status=False,
        open_limit=None,
        open_window=_OPEN_WINDOW,
    )
