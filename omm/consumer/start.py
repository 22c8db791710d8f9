"""The opening exchange (RDM guide, section 2.3): login, then the directory, then the dictionaries."""

import getpass
import os
from collections.abc import Callable, Sequence

import attrs

from omm.consumer.events import Event, Handle
from omm.consumer.watchlist import Watchlist
from omm.dictionary import Dictionary
from omm.domains import dictionary, directory, login
from omm.domains.directory import Directory
from omm.errors import LoginError, UsageError
from omm.model.messages import Domain, Refresh, Request, Status

_Path = str | os.PathLike[str]
DictionarySource = Dictionary | _Path | Sequence[_Path] | None


@attrs.frozen(kw_only=True)
class Settings:
    """The keywords of a consumer. All others are options of its source."""

    user: str | None = attrs.field(default=None, repr=False)
    application_id: str = "256"
    position: str = "127.0.0.1/net"
    dictionary: DictionarySource = None
    queue_limit: int = 20_000
    overflow: str = "merge"

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.queue_limit, int) or self.queue_limit < 1:
            raise UsageError(f"queue_limit must be 1 or more, not {self.queue_limit!r}")
        if self.overflow not in ("merge", "refresh"):
            raise UsageError(f"overflow must be 'merge' or 'refresh', not {self.overflow!r}")


class Start:
    """Opens the library's own streams, and keeps what they say. It is over when `dictionary` is set."""

    def __init__(self, settings: Settings, watchlist: Watchlist, services: Directory) -> None:
        self.dictionary: Dictionary | None = None
        self.refusal: LoginError | None = None
        self._settings = settings
        self._watchlist = watchlist
        self._directory = services
        self._own = _load(settings.dictionary)
        self._logged_in = False
        self._download = dictionary.Download()
        self._awaited: set[str] | None = None

    def begin(self) -> None:
        settings = self._settings
        request = login.request(settings.user or _user(), str(settings.application_id), settings.position)
        self._open(request, self._on_login)

    def _open(self, request: Request, callback: Callable[[Event], None]) -> None:
        self._watchlist.add(Handle(request, callback, direct=True))

    def _on_login(self, event: Event) -> None:
        message = event.message
        if isinstance(message, Status) and message.state and message.state.closed:
            self.refusal = LoginError(f"the login was refused: {message.state}")
        elif isinstance(message, Refresh) and not self._logged_in:
            self._logged_in = True
            self._open(Request(domain=Domain.SOURCE, filter=directory.ALL_FILTERS), self._on_directory)

    def _on_directory(self, event: Event) -> None:
        self._directory.apply(event.message)
        self._watchlist.directory_changed()
        if self._awaited is not None:
            return
        self._awaited = set()
        if self._own is not None or not self._directory.offering(Domain.DICTIONARY):
            self.dictionary = self._own or Dictionary.builtin()
            return
        for name in dictionary.FIELDS, dictionary.ENUMS:
            self._awaited.add(name)
            verbosity = dictionary.Verbosity.VERBOSE
            self._open(Request(name, domain=Domain.DICTIONARY, filter=verbosity), self._on_dictionary)

    def _on_dictionary(self, event: Event) -> None:
        message, name = event.message, event.handle.request.name
        if isinstance(message, Refresh) and self._awaited and name in self._awaited:
            self._download.add(message.payload)
            if message.complete:
                self._awaited.remove(name)
            if not self._awaited:
                self.dictionary = self._download.build()


def _load(source: DictionarySource) -> Dictionary | None:
    if source is None or isinstance(source, Dictionary):
        return source
    return Dictionary.load(source) if isinstance(source, str | os.PathLike) else Dictionary.load(*source)


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # A container's user can have no name.
        return "omm"
