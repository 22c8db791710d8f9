"""A publisher's handle on one item."""

from typing import Any

from omm.errors import UsageError
from omm.model import Generic, Refresh, State, StreamState, Update
from omm.provider.published.runtime import Runtime
from omm.provider.published.stored import StoredItem


def check_state(state: object) -> None:
    if not isinstance(state, State):
        raise UsageError(f"a state is an omm.State, such as omm.State('Open', 'Suspect'), not {state!r}")


def check_item_state(state: State) -> None:
    check_state(state)
    if state.stream in (StreamState.REDIRECTED, StreamState.UNSPECIFIED):
        raise UsageError(f"an item's state cannot be {state.stream}")


class PublishedItem:
    """An item, from `PublishedService.publish`. It keeps its image, so that a late subscriber gets the present one."""

    def __init__(self, runtime: Runtime, item: StoredItem) -> None:
        self._runtime = runtime
        self._item = item

    @property
    def watched(self) -> bool:
        """Whether any consumer has the item open."""
        return self._item.watched

    def update(self, payload: object, **members: Any) -> None:
        """Change the image by a [payload](provider.md#payloads), and tell subscribers. The keywords are `Update`'s."""
        update = Update(**members)
        self._runtime.attempt(lambda: self._item.update(payload, update))

    def set_state(self, state: State) -> None:
        """Set the state. `Closed` withdraws the item. `ClosedRecover` keeps it for a later state or image."""
        check_item_state(state)
        self._runtime.complete(lambda: self._item.set_state(state))

    def redirect(self, name: str, service: str | None = None) -> None:
        """Withdraw the item, and send its subscribers to another name, which may be in another service."""
        if not isinstance(name, str) or not name or not isinstance(service, str | None):
            raise UsageError("a redirect needs the name of an item, and can have that of a service")
        self._runtime.complete(lambda: self._item.redirect(name, service))

    def send(self, message: Refresh | Generic) -> None:
        """Send subscribers a `Generic`, or one part of a `Refresh` that you make yourself."""
        if isinstance(message, Refresh):
            check_item_state(message.state)
            self._runtime.attempt(lambda: self._item.send_part(message))
        elif isinstance(message, Generic):
            self._runtime.attempt(lambda: self._item.send_generic(message))
        else:
            raise UsageError("send takes a Generic or a Refresh; for the rest, use update or set_state")
