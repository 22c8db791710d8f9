"""Opens the items of a symbol list (RDM guide, section 11.3.2). The consumer does this, so any provider will do."""

from collections.abc import Callable

import attrs

from omm.consumer.watchlist.subscription import Subscription
from omm.domains.symbol_list import name_of
from omm.model import Map, MapAction, Message, Refresh, Request, Update
from omm.primitives import StateCode, closed

UNLISTED = closed("The item left the symbol list", StateCode.NOT_FOUND)


@attrs.define
class ListFollower:
    """Gives each item a subscription of its own, with the list's client and closure.

    An item that the provider closes is opened again when the list next names it. An unregistered one is not.
    """

    _list: Subscription
    _template: Request
    _children: dict[str, Subscription]
    _add: Callable[[Subscription], None]
    _drop: Callable[[Subscription], None]
    _unseen: set[str] = attrs.Factory(set)  # The refresh that is under way has not named these yet.

    def __call__(self, message: Message) -> None:
        if not isinstance(message, Refresh | Update):
            return
        if isinstance(message, Refresh) and message.clear_cache:
            self._unseen = set(self._children)
        for entry in message.payload if isinstance(message.payload, Map) else ():
            name = name_of(entry.key)
            self._unseen.discard(name)
            child = self._children.get(name)
            if entry.action == MapAction.DELETE:
                self._close(name)
            elif name and (child is None or (child.registered and not child.open)):
                self._open(name)
        if isinstance(message, Refresh) and message.complete:
            for name in sorted(self._unseen):
                self._close(name)
            self._unseen.clear()

    def _open(self, name: str) -> None:
        parent, request = self._list, attrs.evolve(self._template, name=name)
        child = Subscription(request, parent.callback, parent.closure, parent.owner, parent)
        self._children[name] = child
        self._add(child)

    def _close(self, name: str) -> None:
        child = self._children.pop(name, None)
        if child is not None and child.open:
            self._drop(child)
