"""Images: an item's present value, kept from the messages of its stream (RDM guide, section 2.6)."""

import enum
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from omm.errors import UsageError
from omm.model import (
    CUSTOM_NAMES,
    Cache,
    Domain,
    FieldList,
    Message,
    Refresh,
    Status,
    Update,
    check_message,
    to_domain,
)
from omm.primitives import State, following, suspect

WAITING = suspect("Waiting for a refresh")
IMAGE_CLASSES: dict[int, type["Image"]] = {}


class _Phase(enum.Enum):
    EMPTY = enum.auto()
    PARTIAL = enum.auto()  # A refresh has begun, and its last part is yet to be taken in.
    WHOLE = enum.auto()
    UNREADABLE = enum.auto()


_BEGUN = _Phase.PARTIAL, _Phase.WHOLE


class ImageProgress:
    """Follows a stream's messages, to know whether its image is whole, and the `state` that the provider last gave."""

    def __init__(self) -> None:
        self._phase = _Phase.EMPTY
        self.state = WAITING

    @property
    def is_whole(self) -> bool:
        return self._phase is _Phase.WHOLE

    def follow(self, message: Message) -> tuple[bool, bool]:
        """Return whether to empty the image, and whether then to apply the payload. A refresh also needs `finish`."""
        if isinstance(message, Update):
            return False, self._phase in _BEGUN and not message.do_not_cache
        if isinstance(message, Refresh):
            return self._follow_refresh(message)
        if isinstance(message, Status):
            return self._follow_status(message)
        check_message(message)
        return False, False

    def finish(self, refresh: Refresh) -> None:
        """Note that a part has been taken in. Until then the image is not whole, so an exception leaves it Suspect."""
        if refresh.complete and self._phase is _Phase.PARTIAL:
            self._phase = _Phase.WHOLE

    def fail(self, state: State) -> None:
        """Note that a payload could not be read. `state` holds until a new image begins or the stream closes."""
        self._phase = _Phase.UNREADABLE
        self.state = state

    def _follow_refresh(self, refresh: Refresh) -> tuple[bool, bool]:
        if refresh.clear_cache:
            self._phase = _Phase.EMPTY
        if self._phase is _Phase.UNREADABLE:
            return False, False
        self.state = following(self.state, refresh.state)
        is_first = refresh.clear_cache or not refresh.part_number
        if self._phase is _Phase.EMPTY and (refresh.do_not_cache or not is_first):
            self.state = WAITING if self.state.ok else self.state
            return refresh.clear_cache, False
        self._phase = _Phase.PARTIAL
        return refresh.clear_cache, not refresh.do_not_cache

    def _follow_status(self, status: Status) -> tuple[bool, bool]:
        state = self.state if status.state is None else following(self.state, status.state)
        clears = status.clear_cache or state.closed
        if self._phase is not _Phase.UNREADABLE or state.closed:
            self.state = state
            if clears:
                self._phase = _Phase.EMPTY
        return clears, False


class Image:
    """Any item's present value, which `apply` keeps from the messages of the item's stream.

    `name` is the item's name, which the first refresh supplies if it is left out. `service` is the name of its
    service, or `None` before the first refresh.
    """

    def __init_subclass__(cls, domain: Domain | None = None) -> None:
        if domain is not None:
            IMAGE_CLASSES[domain] = cls

    def __init__(self, name: str = "") -> None:
        self.name = name
        self.service: str | None = None
        self._cache = Cache()
        self._progress = ImageProgress()

    def apply(self, message: Message) -> bool:
        """Take in a message. Return whether it completes a change of the image or of its state."""
        clears, applies = self._progress.follow(message)
        if clears:
            self._cache.clear()
        if applies:
            self._cache.apply(message)
        if clears or applies:
            self.cache_changed(message.payload if applies else None, clears)
        if isinstance(message, Refresh):
            self._progress.finish(message)
            self.name, self.service = self.name or message.name or "", message.service
            return message.complete
        if isinstance(message, Status):
            return message.state is not None or message.clear_cache
        return applies and self._progress.is_whole

    def cache_changed(self, payload: object, cleared: bool) -> None:
        """Do nothing. A subclass overrides this to keep an index of its own, and `apply` calls it after each change.

        `cleared` says that the image was first emptied. `payload` is what was then taken in, or `None`.
        """

    @property
    def state(self) -> State:
        """The item's state. It is Ok only while the payload is whole and the provider vouches for it."""
        state = self._progress.state
        return WAITING if state.ok and not self._progress.is_whole else state

    @property
    def payload(self) -> Any:
        """The whole image as one container, which later messages do not change. It is `None` before a refresh."""
        return self._cache.payload

    @property
    def fields(self) -> FieldList:
        """The payload if it is a field list, else its summary if that is one, else an empty field list."""
        head = self._cache.head
        fields = getattr(head, "summary", head)
        return fields if isinstance(fields, FieldList) else FieldList()

    @property
    def entries(self) -> Mapping[Any, Any]:
        """A read-only view of a map's values by key. It follows later messages, until one clears the cache."""
        return MappingProxyType(self._cache.rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} {self.state}>"


def image_for(domain: int | str, name: str = "") -> Image:
    """Return an empty image of the domain's own class, or a plain `Image` if the domain has none."""
    return IMAGE_CLASSES.get(to_domain(domain), Image)(name)


def register_domain(number: int, name: str, image: type[Image] = Image) -> None:
    """Give a domain of your own, from 128 to 255, a name and a subclass of `Image`, for the whole process.

    Requests then take the name, messages print it, and `snapshot` and `image_for` use the class. A later call
    for the same number replaces both.
    """
    if not isinstance(number, int) or not 128 <= number <= 255:
        raise UsageError(f"a domain of your own has a number from 128 to 255, not {number!r}")
    if not isinstance(name, str) or not name.isidentifier():
        raise UsageError(f"a domain's name is one word, not {name!r}")
    if not (isinstance(image, type) and issubclass(image, Image)):
        raise UsageError("image must be a subclass of omm.Image")
    try:
        owner = to_domain(name)
    except UsageError:
        owner = number
    # The name of a standard domain for which omm has no model may be taken over.
    if owner != number and (owner in IMAGE_CLASSES or not Domain.SYMBOL_LIST < owner < 128):
        raise UsageError(f"{name} is the name of domain {int(owner)}")
    CUSTOM_NAMES[number], IMAGE_CLASSES[number] = name, image
