"""Keeps the provider's dictionaries: each is downloaded once, and again only when its version changes."""

from contextlib import suppress
from functools import partial
from typing import Any

import attrs

from omm.consumer.context import Context
from omm.consumer.events import Event, Handle
from omm.consumer.watchlist import Watchlist
from omm.dictionary import Dictionary
from omm.domains import dictionary, set_definitions
from omm.domains.dictionary import Verbosity
from omm.domains.directory import Service, takes_requests
from omm.domains.login import number
from omm.domains.set_definitions import SetDefinitions
from omm.errors import DictionaryError
from omm.model.containers import ElementList
from omm.model.messages import Domain, Refresh, Request, Status
from omm.model.state import State, StateCode, recoverable

MAX_DICTIONARIES = 64
MAX_ROWS = 200_000  # in one dictionary; there are only 65,535 field ids
_FIELDS, _ENUMS = 1, 2
_STANDARD = dictionary.FIELDS, dictionary.ENUMS
_NOT_UNDERSTOOD = StateCode.TIMEOUT, StateCode.USAGE_ERROR, StateCode.INVALID_ARGUMENT
_NEW_MAJOR = recoverable("The dictionary has a new major version")


@attrs.define(eq=False)
class _Entry:
    """One named dictionary. It has one stream at a time, because some providers refuse a second."""

    name: str
    service: str = ""
    handle: Handle | None = None
    verbosity: Verbosity = Verbosity.VERBOSE  # to download it at
    answered: bool = False  # The present handle has had a whole refresh.
    settled: bool = False  # Items need not wait for it.
    failed: set[str] = attrs.Factory(set)  # the services that could not give it, since the login
    alarms: int = 0  # times that it was put in doubt since its version last changed
    quiet_until: float = 0.0  # Its version is not asked for again before this.
    arriving: list[Any] = attrs.Factory(list)
    rows: int = 0
    parts: list[Any] = attrs.Factory(list)  # of the latest whole download
    summary: ElementList = attrs.Factory(ElementList)


class Dictionaries:
    def __init__(self, context: Context, watchlist: Watchlist) -> None:
        self.set_definitions: dict[str, SetDefinitions] = {}
        self._context = context
        self._watchlist = watchlist
        self._entries: dict[str, _Entry] = {}
        self._stale = False  # A download has come since the dictionaries were built.
        self._in_use = False  # Items may have been opened under the present ones.

    def login_lost(self) -> None:
        """The next provider may have other versions."""
        self._start_again()
        for entry in self._entries.values():
            entry.verbosity = Verbosity.VERBOSE
            entry.failed.clear()

    def _start_again(self) -> None:
        self._context.awaiting_dictionaries, self._in_use = True, False
        for entry in self._entries.values():
            self._close(entry)
            entry.settled = False

    def review(self) -> None:
        """Section 5.9.2: ask for each dictionary that a service uses, from a service that provides it."""
        wanted, services = self._wanted(), self._context.directory.services
        for name, providers in wanted.items():
            entry = self._entries.setdefault(name, _Entry(name))
            entry.failed &= set(providers)
            service = next((each for each in providers if each not in entry.failed), None)
            if service is None:
                entry.settled = True
            elif entry.handle is None or (
                entry.service not in providers if entry.answered else entry.service != service
            ):
                entry.service = service
                if _is_ready(services[service]) and not (entry.parts and entry.handle):
                    entry.settled = False
                self._open(entry, Verbosity.INFO if entry.parts else entry.verbosity)
        for entry in [each for each in self._entries.values() if each.name not in wanted]:
            self._close(entry)
            entry.settled = True
            entry.failed.clear()
            if not entry.parts or len(self._entries) > 2 * MAX_DICTIONARIES:
                del self._entries[entry.name]
        # A service that is added late can bring a dictionary, which its items need as much as any.
        self._context.awaiting_dictionaries |= not all(entry.settled for entry in self._entries.values())
        self._finish()

    def _wanted(self) -> dict[str, list[str]]:
        """For each name, the services that provide it, best first."""
        provided: dict[str, list[str]] = {}
        used: dict[str, None] = {}
        for service in sorted(
            self._context.directory.services.values(), key=lambda each: not _is_ready(each)
        ):
            standard = _STANDARD if Domain.DICTIONARY in service.capabilities else ()
            for name in service.dictionaries_provided or standard:
                provided.setdefault(name, []).append(service.name)
            used |= dict.fromkeys(service.dictionaries_used or service.dictionaries_provided or standard)
        if dictionary.FIELDS in used:
            used[dictionary.ENUMS] = None
        skipped = _STANDARD if 1 in self._context.own else ()
        names = [name for name in used if name and name in provided and name not in skipped]
        return {name: provided[name] for name in names[:MAX_DICTIONARIES]}

    def _open(self, entry: _Entry, verbosity: Verbosity) -> None:
        self._close(entry)
        request = Request(entry.name, domain=Domain.DICTIONARY, service=entry.service, filter=verbosity)
        entry.handle = Handle(request, partial(self._on_event, entry), direct=True)
        self._watchlist.route(entry.handle)

    def _close(self, entry: _Entry) -> None:
        self._context.timers.cancel(entry)
        if entry.handle is not None:
            entry.handle._callback = None
            self._watchlist.remove(entry.handle)
        entry.handle, entry.answered, entry.arriving = None, False, []

    def _on_event(self, entry: _Entry, event: Event) -> None:
        message = event.message
        if isinstance(message, Refresh) and not message.state.closed:
            self._on_refresh(entry, message, event.handle.request.filter == Verbosity.INFO)
        elif isinstance(message, Refresh | Status) and message.state and not message.state.ok:
            self._on_doubt(entry, message.state, event.handle.request.filter)
        self._finish()

    def _on_refresh(self, entry: _Entry, message: Refresh, only_version: bool) -> None:
        if message.clear_cache:
            entry.arriving, entry.rows = [], 0
        if message.payload is not None:
            entry.arriving.append(message.payload)
            entry.rows += len(getattr(message.payload, "entries", ())) + 1
        if entry.rows > MAX_ROWS:
            self._give_up(entry, f"it has more than {MAX_ROWS} rows")
        elif message.complete:
            parts, entry.arriving, entry.answered = entry.arriving, [], True
            summary = getattr(parts[0], "summary", None) if parts else None
            if not isinstance(summary, ElementList):
                self._give_up(entry, "it has no summary")
            else:
                self._on_whole(entry, summary, None if only_version else parts)

    def _on_whole(self, entry: _Entry, summary: ElementList, parts: list[Any] | None) -> None:
        """With no `parts`, only the version was asked for."""
        same = _version(summary) == _version(entry.summary)
        incompatible = self._in_use and bool(entry.parts) and _major(summary) != _major(entry.summary)
        if parts is not None:
            entry.parts, entry.summary, entry.settled, self._stale = parts, summary, True, True
            if not same:
                entry.alarms, entry.quiet_until = 0, 0.0
        if incompatible:  # Section 5.9.3.1. The provider should have logged us out, so act as if it had.
            self._start_again()
            self._watchlist.lose_all(_NEW_MAJOR)
            self.review()
        elif parts is None and same and summary.get("Version"):
            entry.settled = True
        elif parts is None:
            self._open(entry, entry.verbosity)

    def _on_doubt(self, entry: _Entry, state: State, verbosity: int | None) -> None:
        if entry.answered:  # Section 5.9.3.2: there may be a new version.
            wait = entry.quiet_until - self._context.timers.now
            if wait > 0:
                self._context.timers.set(entry, wait, partial(self._check_version, entry))
            else:
                self._check_version(entry)
        elif verbosity == Verbosity.VERBOSE and (state.closed or state.code in _NOT_UNDERSTOOD):
            entry.verbosity = Verbosity.NORMAL  # Table 34: a provider need not have it.
            entry.settled |= state.code == StateCode.TIMEOUT
            self._open(entry, entry.verbosity)
        elif not state.closed:  # It is being retried, and items cannot wait for ever.
            entry.settled = True
        elif verbosity == Verbosity.INFO:
            self._open(entry, entry.verbosity)
        else:
            self._give_up(entry, str(state))

    def _check_version(self, entry: _Entry) -> None:
        """Less and less often, or a provider that doubts each of its answers would cause a storm."""
        entry.alarms += 1
        entry.quiet_until = self._context.timers.now + self._context.settings.back_off(entry.alarms)
        self._open(entry, Verbosity.INFO)

    def _give_up(self, entry: _Entry, why: str) -> None:
        """On this service. Another may provide it too."""
        self._context.fault("a dictionary could not be downloaded", name=entry.name, why=why)
        self._close(entry)
        entry.failed.add(entry.service)
        entry.verbosity = Verbosity.VERBOSE
        self.review()

    def _finish(self) -> None:
        context = self._context
        if context.outage is not None or not all(entry.settled for entry in self._entries.values()):
            return
        if self._stale:
            self._stale = False
            self._build()
        self._in_use = True
        if context.awaiting_dictionaries:
            context.awaiting_dictionaries = False
            self._watchlist.route_waiting()

    def _build(self) -> None:
        by_id: dict[int, list[_Entry]] = {}
        sets = dict(self.set_definitions)
        for entry in self._entries.values():
            kind = number(entry.summary, "Type")
            if kind in (_FIELDS, _ENUMS):
                by_id.setdefault(number(entry.summary, "DictionaryId") or 1, []).append(entry)
            elif kind in (set_definitions.FIELD_SETS, set_definitions.ELEMENT_SETS):
                try:
                    sets[entry.name] = set_definitions.read(entry.parts, entry.summary.get("Version"))
                except DictionaryError as error:
                    self._discard(entry, error)
        built = {key: made for key, entries in by_id.items() if (made := self._usable(key, entries))}
        context = self._context
        context.dictionaries = context.dictionaries | built | context.own
        self.set_definitions = sets
        for stream in context.streams.values():
            if stream.dictionary is not None:
                stream.dictionary = context.dictionaries.get(stream.dictionary.id or 1)

    def _usable(self, key: int, entries: list[_Entry]) -> Dictionary | None:
        """All of them as one. Failing that, as many as agree with each other, the standard ones first."""
        with suppress(DictionaryError):
            return _joined(key, entries)
        made, good = None, list[_Entry]()
        for entry in sorted(entries, key=lambda each: each.name not in _STANDARD):
            try:
                made = _joined(key, [*good, entry])
                good.append(entry)
            except DictionaryError as error:
                self._discard(entry, error)
        return made

    def _discard(self, entry: _Entry, error: DictionaryError) -> None:
        """Its version goes too, so the next login downloads it again."""
        self._context.fault("a downloaded dictionary is not usable", name=entry.name, why=str(error))
        entry.parts, entry.summary = [], ElementList()


def _joined(key: int, entries: list[_Entry]) -> Dictionary:
    """Fields and enum tables with one id. For the standard ones, ours stand in for a missing half."""
    parts = [part for entry in entries for part in entry.parts]
    kinds = {number(entry.summary, "Type") for entry in entries}
    for kind, name in (_FIELDS, dictionary.FIELDS), (_ENUMS, dictionary.ENUMS):
        if key == 1 and kind not in kinds:
            parts += dictionary.parts(Dictionary.builtin(), name, Verbosity.VERBOSE)
    if (original := dictionary.original(parts)) is not None:
        return original
    download = dictionary.Download()
    for part in parts:
        download.add(part)
    return download.build()


def _is_ready(service: Service) -> bool:
    return service.up and takes_requests(service)


def _major(summary: ElementList) -> str:
    version = summary.get("Version") or ""
    return str(version.decode("latin-1") if isinstance(version, bytes) else version).partition(".")[0]


def _version(summary: ElementList) -> object:
    return [summary.get(name) for name in ("Type", "DictionaryId", "Version", "RT_Version", "DT_Version")]
