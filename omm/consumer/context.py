"""What every part of the engine shares."""

from collections import deque
from collections.abc import Callable
from functools import partial

import attrs

from omm import log
from omm.consumer.events import Event, Handle
from omm.consumer.settings import Settings
from omm.consumer.stream import Stream
from omm.dictionary import Dictionary
from omm.domains.directory import Directory
from omm.domains.login import Login, converted
from omm.model.messages import Ack, Domain, Message, Refresh, Status
from omm.model.state import State
from omm.timers import Timers

_LAST_ID = 2**31 - 1
_BOOKS = Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE
_WITH_STATE = Refresh, Status


class Context:
    def __init__(
        self, settings: Settings, live: bool, send: Callable[[Message], None], emit: Callable[[Event], None]
    ) -> None:
        self.settings = settings
        self.send = send
        self.emit = emit
        self.remote = False  # Messages come off a wire: decoded by our dictionaries, and shared with nobody.
        self.names_sent = False  # Fields come with their names, and not only with their ids.
        self.check: Callable[[Message], None] = lambda _message: None  # raises if one cannot be sent
        self.timers = Timers(live)
        self.later: deque[Callable[[], None]] = deque()  # done once the message in hand has been dealt with
        self.login = Login()
        self.secrets = settings.secrets()
        self.faults = 0  # of the provider
        self.directory = Directory()
        self.outage: State | None = None  # why there is no login or no directory
        self.standby = False
        self.own = {each.id or 1: each for each in settings.own_dictionaries()}
        self.dictionaries: dict[int, Dictionary] = dict(self.own) or {1: Dictionary.builtin()}
        self.awaiting_dictionaries = True  # of this login, so no item is requested yet
        # Whether a service's items may be requested. If not, the handles that wait are routed when they may.
        self.has_dictionaries: Callable[[str], bool] = lambda _service: True
        self.on_dictionaries: Callable[[], None] = lambda: None  # Others have come into force.
        self.service_dictionaries: dict[str, Dictionary] = {}  # for services with other standard fields
        self.guessed: dict[str, State] = {}  # by service, the state in place of Ok while names are a guess
        self.odd_books: dict[str, State] = {}  # The same for books, where their fields are not the RDM's.
        self.lacks_fields = False  # Some could not be downloaded, so any name may be a field's.
        self.streams: dict[int, Stream] = {}  # of items, by id
        self.login_id = self.directory_id = 0  # while those streams are open
        self._next_id = 1
        self._wrapped = False  # The ids have all been used once.

    def take_ids(self, count: int = 1) -> int:
        """The first of some unused stream ids in a row.

        One is used again only after all the others, so a late message is never taken for a newer stream's.
        """
        while True:
            first = self._next_id
            if first + count > _LAST_ID:
                first, self._wrapped = 1, True
            self._next_id = first + count
            if not (
                first <= self.login_id < self._next_id
                or first <= self.directory_id < self._next_id
                or (self._wrapped and any(each in self.streams for each in range(first, self._next_id)))
            ):
                return first

    def has_issued(self, stream_id: int) -> bool:
        return 0 < stream_id < self._next_id

    @property
    def dictionary(self) -> Dictionary:
        """That of the standard fields, or else the only kind that there is."""
        known = self.dictionaries
        return known[1] if 1 in known else next(iter(known.values()))

    def dictionaries_of(self, service: str) -> dict[int, Dictionary]:
        """By id, those that a service's data is read by."""
        own = self.service_dictionaries.get(service)
        return self.dictionaries if own is None else self.dictionaries | {1: own}

    def doubt_of_names(self, service: str, domain: int) -> State | None:
        """Why such an item cannot be Ok under the dictionaries in force."""
        if domain == Domain.DICTIONARY:
            return None
        return self.guessed.get(service) or (self.odd_books.get(service) if domain in _BOOKS else None)

    def fault(self, event: str, **facts: object) -> None:
        """Count and log something that the provider did wrong. `event` must be a fixed text."""
        self.faults += 1
        log.warn(event, **{name: self.secrets.hide(fact) for name, fact in facts.items()})

    def deliver(self, handle: Handle, message: Message, last: bool = False) -> None:
        if isinstance(message, _WITH_STATE):
            state = self.secrets.hide(message.state)
            message = message if state is message.state else attrs.evolve(message, state=state)
        elif isinstance(message, Ack):
            message = attrs.evolve(message, text=self.secrets.hide(message.text))
        event = Event(handle, handle._closure, message)
        if last:
            handle._open, handle._last = False, event
        if handle._direct:
            self.later.append(partial(_call, event))
        else:
            self.emit(event)
        if handle._follower is not None:
            self.later.append(partial(handle._follower.take, message))

    def tell(self, handle: Handle, state: State, service: str | None = None) -> None:
        """Give a handle a state of the library's own making, unless that is what it last heard."""
        if state != handle._told:
            handle._told, target = state, handle._aim
            service = service or handle._pinned or target.service
            status = Status(target.name, domain=target.domain, service=service, state=state)
            self.deliver(handle, status, state.closed)

    def as_told(self, handle: Handle, state: State) -> State:
        """Table 15, by what the application asked for. We do what the provider would not."""
        settings = self.settings
        if handle._direct:
            return converted(state, True, True)
        return converted(state, settings.single_open, settings.allow_suspect_data)


def _call(event: Event) -> None:
    if event.handle._callback is not None:
        event.handle._callback(event)
