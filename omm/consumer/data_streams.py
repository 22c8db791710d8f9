"""Opens the items of a symbol list (RDM guide, section 11.3.2). We do it ourselves, so it works on any provider."""

from collections.abc import Callable

import attrs

from omm.consumer.events import Handle
from omm.domains.symbol_list import name_of
from omm.model.containers import Map, MapAction
from omm.model.messages import Message, Refresh, Request, Update


class DataStreams:
    """Each item gets a handle of its own, with the list's client and closure.

    One that the provider closes is opened again when the list next names it. One that is unregistered is not.
    """

    add: Callable[[Handle], None]  # The engine that has the list sets these two.
    drop: Callable[[Handle], None]

    def __init__(self, parent: Handle, template: Request) -> None:
        self.children: dict[str, Handle] = {}
        self._parent = parent
        self._template = template
        self._unseen: set[str] = set()  # in the refresh that is under way

    def take(self, message: Message) -> None:
        callback = self._parent._callback
        if callback is None or not isinstance(message, Refresh | Update):
            return
        if isinstance(message, Refresh) and message.clear_cache:
            self._unseen = set(self.children)
        for entry in message.payload if isinstance(message.payload, Map) else ():
            name = name_of(entry.key)
            self._unseen.discard(name)
            child = self.children.get(name)
            if entry.action == MapAction.DELETE:
                self._close(name)
            elif name and (child is None or (child._registered and not child._open)):
                request = attrs.evolve(self._template, name=name)
                child = Handle(request, callback, self._parent._closure)
                child._parent = self._parent
                self.children[name] = child
                self.add(child)
        if isinstance(message, Refresh) and message.complete:
            for name in sorted(self._unseen):
                self._close(name)
            self._unseen.clear()

    def _close(self, name: str) -> None:
        child = self.children.pop(name, None)
        if child is not None and child._open:
            self.drop(child)
