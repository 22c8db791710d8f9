"""The provider as the engine sees it: the way to it, and what is known of it."""

from collections.abc import Callable, Mapping

import attrs

from omm.dictionary import Dictionary
from omm.domains import Directory, Login, SetDefinitions
from omm.model import Domain, Message
from omm.primitives import State

_LAST_ID = 2**31 - 1
_BOOKS = Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE


@attrs.frozen(kw_only=True)
class Uplink:
    """What a driver tells its engine about the channel. The defaults suit a provider in the same process."""

    send: Callable[[Message], None]
    # This raises `UsageError` for a message that cannot be sent.
    check: Callable[[Message], None] = lambda _message: None
    # A remote provider's messages are decoded by the consumer's dictionaries, and shared with nobody.
    remote: bool = False
    sends_names: bool = False  # Fields come with their names, and not only with their ids.
    refreshes_on_renewal: bool = True  # A new token on an open login asks for an answer.
    on_new_token: Callable[[], None] = lambda: None
    # Given whether a closed login had been accepted, this says whether no server is left to log in to.
    login_is_over: Callable[[bool], bool] = lambda _was_accepted: True


class StreamIds:
    """An id is used again only after all the others, so a late message is never taken for a newer stream's."""

    def __init__(self, in_use: Callable[[int], bool]) -> None:
        self._in_use = in_use
        self._next = 1
        self._wrapped = False

    def take(self, count: int = 1) -> int:
        """Reserve some unused ids in a row, and return the first."""
        while True:
            first = self._next
            if first + count > _LAST_ID:
                first, self._wrapped = 1, True
            self._next = first + count
            if not (self._wrapped and any(map(self._in_use, range(first, self._next)))):
                return first

    def has_issued(self, stream_id: int) -> bool:
        return 0 < stream_id < self._next


@attrs.frozen(eq=False)
class InstalledDictionaries:
    """The dictionaries in force. Each change makes a new instance, and a change of definitions a new `by_id`."""

    own: Mapping[int, Dictionary]  # The application gave these.
    by_id: Mapping[int, Dictionary]
    # These services have other standard fields than those under id 1.
    by_service: Mapping[str, Dictionary] = attrs.Factory(dict)
    sets: Mapping[str, SetDefinitions] = attrs.Factory(dict)
    # These services do without a dictionary that the server offers.
    lacking: frozenset[str] = frozenset()
    # Some fields have not been downloaded, so any name may be a field's.
    incomplete: bool = False
    # By service, these states take the place of Ok: for every item while the names of fields are a guess,
    # and for books while their fields are not defined as the RDM defines them.
    guessed: Mapping[str, State] = attrs.Factory(dict)
    unfit_for_books: Mapping[str, State] = attrs.Factory(dict)

    @property
    def standard(self) -> Dictionary:
        """The dictionary of the standard fields, or else the only kind that there is."""
        return self.by_id[1] if 1 in self.by_id else next(iter(self.by_id.values()))

    def of_service(self, service: str) -> Mapping[int, Dictionary]:
        """By id, the dictionaries that a service's data is read by."""
        standard = self.by_service.get(service)
        return self.by_id if standard is None else {**self.by_id, 1: standard}

    def doubt(self, service: str, domain: int) -> State | None:
        """Why such an item cannot be Ok under these dictionaries, if it cannot."""
        if domain == Domain.DICTIONARY:
            return None
        return self.guessed.get(service) or (self.unfit_for_books.get(service) if domain in _BOOKS else None)


@attrs.define
class ProviderState:
    """A plain record, in which each member has one writer."""

    # `DictionaryInstaller` writes the first, and `DictionaryLoader` the second until this login has proved them.
    dictionaries: InstalledDictionaries
    awaiting_dictionaries: bool = True
    # `LoginStream` writes these.
    login: Login = attrs.Factory(Login)
    standby: bool = False
    # `DirectoryStream` writes these. The outage says why there is no login or no directory.
    directory: Directory = attrs.Factory(Directory)
    outage: State | None = None
