"""Keeps the provider's dictionaries: each is downloaded once, and again only when its version changes."""

from functools import partial
from typing import Any

import attrs

from omm import log
from omm.consumer.context import Context
from omm.consumer.events import Event, Handle
from omm.consumer.watchlist import Watchlist
from omm.dictionary import Dictionary
from omm.domains import dictionary, set_definitions
from omm.domains.dictionary import Verbosity
from omm.domains.login import number
from omm.domains.set_definitions import SetDefinitions
from omm.errors import DictionaryError
from omm.model.containers import ElementList
from omm.model.messages import Domain, Refresh, Request, Status
from omm.model.state import State

MAX_DICTIONARIES = 64
MAX_ROWS = 200_000  # in one dictionary; there are only 65,535 field ids
_FIELDS, _ENUMS = 1, 2


@attrs.define
class _Entry:
    """One named dictionary. It has one stream at a time, because some providers refuse a second."""

    name: str
    service: str = ""
    handle: Handle | None = None
    verbosity: Verbosity = Verbosity.VERBOSE  # to download it at
    answered: bool = False  # The present handle has had a whole refresh.
    settled: bool = False  # Items need not wait for it.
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

    def login_lost(self) -> None:
        """The next provider may have other versions."""
        self._context.awaiting_dictionaries = True
        for entry in self._entries.values():
            self._close(entry)
            entry.settled = False

    def review(self) -> None:
        """Section 5.9.2: ask for each dictionary that a service uses, from a service that provides it."""
        wanted = self._wanted()
        for name, service in wanted.items():
            entry = self._entries.setdefault(name, _Entry(name))
            if entry.service != service and not entry.answered:
                self._close(entry)
            if entry.handle is None and not (entry.settled and entry.service == service):
                entry.service = service
                self._open(entry, Verbosity.INFO if entry.parts else entry.verbosity)
        for entry in self._entries.values():
            entry.settled |= entry.name not in wanted
        self._finish()

    def _wanted(self) -> dict[str, str]:
        services = self._context.directory.services.values()
        provided: dict[str, str] = {}
        used: dict[str, None] = {}
        for service in sorted(services, key=lambda each: not (each.accepting_requests and each.up)):
            standard = (
                (dictionary.FIELDS, dictionary.ENUMS) if Domain.DICTIONARY in service.capabilities else ()
            )
            for name in service.dictionaries_provided or standard:
                provided.setdefault(name, service.name)
            used |= dict.fromkeys(service.dictionaries_used or service.dictionaries_provided or standard)
        if dictionary.FIELDS in used:
            used[dictionary.ENUMS] = None
        skipped = (dictionary.FIELDS, dictionary.ENUMS) if 1 in self._context.own else ()
        names = [name for name in used if name in provided and name not in skipped]
        return {name: provided[name] for name in names[:MAX_DICTIONARIES]}

    def _open(self, entry: _Entry, verbosity: Verbosity) -> None:
        self._close(entry)
        request = Request(entry.name, domain=Domain.DICTIONARY, service=entry.service, filter=verbosity)
        entry.handle = Handle(request, partial(self._on_event, entry), direct=True)
        self._watchlist.route(entry.handle)

    def _close(self, entry: _Entry) -> None:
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
            elif not only_version:
                entry.parts, entry.summary, entry.settled, self._stale = parts, summary, True, True
            elif _version(summary) == _version(entry.summary):
                entry.settled = True
            else:
                self._open(entry, entry.verbosity)

    def _on_doubt(self, entry: _Entry, state: State, verbosity: int | None) -> None:
        if entry.answered:  # Section 5.9.3.2: there may be a new version.
            self._open(entry, Verbosity.INFO)
        elif not state.closed:  # It is being retried, and items cannot wait for ever.
            entry.settled = True
        elif verbosity == Verbosity.INFO:
            self._open(entry, entry.verbosity)
        elif verbosity == Verbosity.VERBOSE:  # Table 34: a provider need not have it.
            entry.verbosity = Verbosity.NORMAL
            self._open(entry, entry.verbosity)
        else:
            self._give_up(entry, str(state))

    def _give_up(self, entry: _Entry, why: str) -> None:
        log.warn("a dictionary could not be downloaded", name=entry.name, why=why)
        self._close(entry)
        entry.settled = True

    def _finish(self) -> None:
        context = self._context
        if context.outage is not None or not all(entry.settled for entry in self._entries.values()):
            return
        if self._stale:
            self._stale = False
            self._build()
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
                    self._give_up(entry, str(error))
        built = {key: made for key, entries in by_id.items() if (made := self._joined(key, entries))}
        self._context.dictionaries = self._context.dictionaries | built | self._context.own
        self.set_definitions = sets

    def _joined(self, key: int, entries: list[_Entry]) -> Dictionary | None:
        """Fields and enum tables with one id. For the standard ones, ours stand in for a missing half."""
        parts = [part for entry in entries for part in entry.parts]
        kinds = {number(entry.summary, "Type") for entry in entries}
        for kind, name in (_FIELDS, dictionary.FIELDS), (_ENUMS, dictionary.ENUMS):
            if key == 1 and kind not in kinds:
                parts += dictionary.parts(Dictionary.builtin(), name, Verbosity.VERBOSE)
        download = dictionary.Download()
        try:
            for part in parts:
                download.add(part)
            return download.build()
        except DictionaryError as error:
            log.warn(
                "a downloaded dictionary is not usable", names=[each.name for each in entries], why=str(error)
            )
            return None


def _version(summary: ElementList) -> object:
    return [summary.get(name) for name in ("Type", "DictionaryId", "Version", "RT_Version", "DT_Version")]
