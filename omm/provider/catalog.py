"""The items of one service, and the requests for items that it does not have yet."""

from collections.abc import Set

from omm.domains.directory import Service
from omm.model import Domain, Message, Refresh, Request, Status, Update, domain_name
from omm.primitives import State, StateCode, closed, suspect
from omm.provider.item import Item
from omm.provider.stream import Stream, Streams, Terms

_Key = tuple[int, str | None]  # An item is known by its domain and its name.
_PLAIN_TERMS = Terms()


class Catalog:
    """One service's items. A request for an unknown item waits, Suspect, until its domain is settled."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.new_items = NewItems()  # The catalogs of a registry share one.
        self._items: dict[_Key, Item] = {}
        self._waiting: dict[_Key, Streams] = {}
        self._sweep_at = 0
        self._settled: Set[int] = frozenset()
        self._growing = False
        self._waiting_state = suspect("Waiting for the venue's instrument definitions")

    def add(self, domain: int, name: str, item: Item) -> None:
        """Offer `item` under this name. An item can have several names."""
        key = domain, name
        # Only MarketPrice has events. For a book, the image at the time of the request loses nothing.
        if self.new_items.wanted and domain == Domain.MARKET_PRICE and self._items.get(key) is not item:
            self.new_items.keep(item, Request(name, service=self.service.name))
        self._items[key] = item
        for stream in list(self._waiting.pop(key, ())):
            item.serve(stream)

    def remove(self, domain: int, name: str, item: Item) -> None:
        """Stop offering `item` under this name. Open streams stay open."""
        if self._items.get((domain, name)) is item:
            del self._items[domain, name]

    def items(self) -> set[Item]:
        return set(self._items.values())

    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def waiting(self, domain: int, name: str) -> list[Stream]:
        """Return the streams that `add` would give to an item of this name."""
        return list(self._waiting.get((domain, name), ()))

    def set_growing(self, growing: bool) -> None:
        """While a catalog grows, no domain is settled, as a capture's reader cannot ask again for a later item."""
        self._growing = growing
        self.settle(self._settled, self._waiting_state.text)

    def doubt(self, state: State) -> None:
        """Give the state to every item, and to each request for one that is unknown."""
        for item in dict.fromkeys(self._items.values()):
            if not item.state.closed:
                item.set_state(state)
        self.settle(frozenset(), state.text)

    def settle(self, domains: Set[int], why: str) -> None:
        """Name the domains that have all their items. In the rest, a request for an unknown one waits."""
        changed = why != self._waiting_state.text
        self._settled, self._waiting_state = domains, suspect(why)
        for key, streams in list(self._waiting.items()):
            for stream in list(streams):
                if key[0] in domains and not self._growing:
                    self._refuse(stream)
                elif changed:
                    stream.status(self._waiting_state)
            if not streams:
                del self._waiting[key]

    def serve(self, stream: Stream) -> None:
        """Answer a request or a reissue. A subclass that gets its items elsewhere overrides this."""
        request = stream.request
        key = request.domain, request.name
        first = self.new_items.kept.get((self.service.name, *key))
        if first and request.streaming and stream.holder is None:
            first.serve(stream)
        elif key in self._items:
            self._items[key].serve(stream)
        elif request.domain in self._settled and not self._growing:
            self._refuse(stream)
        else:
            self._forget_unwanted()
            stream.move_to(self._waiting.setdefault(key, {}))
            stream.status(self._waiting_state)

    def _forget_unwanted(self) -> None:
        """Drop the names that closed requests have left behind, each time that the names have doubled."""
        if len(self._waiting) > self._sweep_at:
            for key in [key for key, streams in self._waiting.items() if not streams]:
                del self._waiting[key]
            self._sweep_at = 2 * len(self._waiting)

    def _refuse(self, stream: Stream) -> None:
        text = f"{self.service.name} has no {domain_name(stream.request.domain)} item {stream.request.name!r}"
        stream.status(closed(text, StateCode.NOT_FOUND))


class NewItems:
    """While they are `wanted`, a request for an item that is new gets all that the item has published.

    One packet of a capture can list an instrument and have its first trade, before a consumer sees the list.
    """

    def __init__(self) -> None:
        self.wanted = False
        self.kept: dict[tuple[str | None, int, str | None], FirstMessages] = {}

    def keep(self, item: Item, request: Request) -> None:
        key = request.service, request.domain, request.name
        if key in self.kept:
            self.kept[key].close()
        self.kept[key] = FirstMessages(item, request)

    def forget(self) -> None:
        """The items that have been added so far are no longer new."""
        for first in self.kept.values():
            first.close()
        self.kept.clear()


class FirstMessages:
    """A stream that stands in for the consumer, from the moment that the item is offered."""

    def __init__(self, item: Item, request: Request) -> None:
        self._item = item
        self._messages: list[Message] = []
        self._stream = Stream(request, _PLAIN_TERMS, self._messages.append)
        item.serve(self._stream)

    def serve(self, stream: Stream) -> None:
        """Open the stream as if it had been requested at that moment."""
        stream.move_to(self._item.streams)
        for message in self._messages:
            if isinstance(message, Refresh):
                stream.refresh([message.payload], message.state, message.group_id)
            elif isinstance(message, Status) and message.state is not None:
                stream.status(message.state)
            elif isinstance(message, Update) and stream.flowing:
                stream.update(message.payload, message.update_type)

    def close(self) -> None:
        self._stream.end()
