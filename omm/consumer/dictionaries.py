"""Gets the dictionaries that each service uses, and holds its items back until they are proved.

Each login proves them anew: by a download, or by a summary that identifies a copy from an earlier login.
"""

from functools import partial
from typing import Any

import attrs

from omm.consumer.context import Context
from omm.consumer.downloads import Assembler, Copy, Reading, Uses
from omm.consumer.events import Event, Handle
from omm.consumer.stream import Stream
from omm.consumer.watchlist import Watchlist
from omm.dictionary import Dictionary
from omm.dictionary.comparing import moved_book_field, only_adds
from omm.dictionary.payloads import Undefined, undefined
from omm.domains import dictionary
from omm.domains.dictionary import Verbosity
from omm.domains.directory import Service, takes_requests
from omm.domains.set_definitions import SetDefinitions
from omm.errors import DictionaryError
from omm.model.containers import ElementList
from omm.model.messages import Domain, Message, Refresh, Request, Status
from omm.model.state import DataState, State, StateCode, recoverable, suspect

MAX_DICTIONARIES = 64
MAX_ROWS = 200_000  # in one dictionary; there are only 65,535 field ids
_MOST_ASKED = 8  # services in turn for one name, besides those that items are requested from
_STANDARD = dictionary.FIELDS, dictionary.ENUMS
_NOT_UNDERSTOOD = StateCode.TIMEOUT, StateCode.USAGE_ERROR, StateCode.INVALID_ARGUMENT
_MATCHING_MODELS = {148, 149, 175}  # the domains of Matching Data Feed Direct, besides its reference data
_CHECKED = recoverable("The dictionary may have changed, and is being downloaded again")
_CHANGED = recoverable("The dictionary has changed")


@attrs.define(eq=False)
class _Entry:
    """One dictionary of one service, for one login. It has one stream at a time, as some providers insist."""

    name: str
    service: str
    copy: Copy | None = None  # what this login has proved it to be
    pending: bool = True  # Items wait for it.
    why: str = "it has not come yet"  # that there is no copy
    refused: bool = False  # Another service is asked, and this one only now and then.
    absent: bool = False  # The service does not list it, and says that there is none.
    provided: bool = True  # If not, the copy is kept only until another service has given one.
    ready: bool = True  # Its service was, at the last look.
    was_up: bool = False  # Its service was, when it last gave a copy.
    cut_off: bool = False  # It is pending only because its stream has ended.
    handle: Handle | None = None
    verbosity: Verbosity = Verbosity.VERBOSE  # to download it at
    answered: bool = False  # The present handle has had a whole refresh.
    checking: bool = False  # The provider may have added to it since the copy was made.
    alarms: int = 0  # times that it was put in doubt since it last changed
    quiet_until: float = 0.0  # It is not asked for again before this.
    arriving: list[Any] = attrs.Factory(list)
    rows: int = 0


class Dictionaries:
    def __init__(self, context: Context, watchlist: Watchlist) -> None:
        self.set_definitions: dict[str, SetDefinitions] = {}
        self.checking = False  # The next dictionary may define more, so `inspect` each message.
        self._context = context
        self._watchlist = watchlist
        self._entries: dict[tuple[str, str], _Entry] = {}  # by name and service
        self._kept: dict[str, Copy] = {}  # by name, the latest download of any login
        self._assembler = Assembler()
        self._in_use: list[str] = []  # the names that any service uses
        self._requested: set[str] = set()  # the services that items have been requested from
        self._released: set[str] = set()  # the services whose items may be requested
        self._reported: dict[str, str] = {}  # by service, what was last logged about its dictionaries
        self.lacking: set[str] = set()  # the services that do without a dictionary that the server offers
        self._undefined: dict[Stream, set[Undefined]] = {}
        context.has_dictionaries = self._has_dictionaries

    def login_lost(self) -> None:
        """The next provider may have others. Those in force stay, but nothing is requested under them."""
        self._context.awaiting_dictionaries, self.checking = True, False
        for entry in self._entries.values():
            self._close(entry)
        self._entries.clear()
        self._released.clear()
        self._undefined.clear()

    def review(self) -> None:
        """The directory has changed."""
        self._plan()
        self._finish()

    def inspect(self, message: Message) -> None:
        stream = self._context.streams.get(message.stream_id)
        if (
            stream is not None
            and stream.request.domain != Domain.DICTIONARY
            and (found := undefined(message))
        ):
            self._undefined.setdefault(stream, set()).update(found)

    def screen(self, refresh: Refresh) -> None:
        """A new image may come from a new source behind the service, so it waits for that one's dictionary."""
        stream = self._context.streams.get(refresh.stream_id)
        service = None if stream is None else self._context.directory.services.get(stream.service)
        if stream is None or service is None or stream.request.domain == Domain.DICTIONARY:
            return
        if refresh.state.data is not DataState.OK or (refresh.solicited and stream.state and stream.state.ok):
            return
        if service.name not in self._released:
            self._watchlist.reopen([stream], _CHECKED)
        for entry in () if service.up else self._sources(service):
            if entry.service == service.name and entry.was_up and not self._is_lasting(entry):
                entry.was_up = False
                self._distrust(entry)
                self._ask(entry)

    def _has_dictionaries(self, service: str) -> bool:
        if service not in self._requested:
            self._requested.add(service)
            others = [each.copy for each in self._entries.values() if each.service != service]
            if not all(copy and self._is_identified(copy) for copy in others):  # It is asked for its own.
                self._released.discard(service)
                self._context.later.append(self.review)
        return service in self._released

    # Which to ask for, and from whom

    def _plan(self) -> None:
        """Section 5.9.2: ask for each dictionary that a service uses, from a service that provides it."""
        services = self._context.directory.services
        for entry in list(self._entries.values()):
            self._follow(entry, services.get(entry.service))
        used = dict.fromkeys(name for service in services.values() for name in self._used(service))
        self._in_use = list(used)[:MAX_DICTIONARIES]
        self._entries = {
            key: each
            for key, each in self._entries.items()
            if each.provided or (each.copy and each.name in used)
        }
        for name in self._in_use:
            providers = [each for each in services.values() if name in _provided(each)]
            providers.sort(key=lambda each: not _is_ready(each))
            asked = [each for each in self._named(name) if each.provided and not each.refused]
            unasked = [each for each in providers if (name, each.name) not in self._entries]
            hopeful = unasked and any(
                each.answered or each.ready or not _is_ready(unasked[0]) for each in asked
            )
            if unasked and not hopeful and sum(each.refused for each in self._named(name)) < _MOST_ASKED:
                self._add(name, unasked.pop(0))
            # A third party may pass on what each service's own source calls by that name.
            copy = self._copy(name, "")
            awaited = copy is None and any(each.pending for each in self._named(name))
            if not awaited and not (copy and self._is_identified(copy)):
                for service in unasked:
                    if service.name in self._requested and name in self._used(service):
                        self._add(name, service)
        self._hold()

    def _used(self, service: Service) -> list[str]:
        names = dict.fromkeys(service.dictionaries_used or _provided(service))
        if dictionary.FIELDS in names:
            names[dictionary.ENUMS] = None
        return [name for name in names if name and not (name in _STANDARD and 1 in self._context.own)]

    def _named(self, name: str) -> list[_Entry]:
        return [each for each in self._entries.values() if each.name == name]

    def _source(self, name: str, service: str) -> _Entry | None:
        """The entry that a service is read by, or that says why it has no copy.

        Another service's copy will do if this one does not provide the name, or if the server has only the one.
        """
        best = min(
            self._named(name),
            key=lambda each: (each.copy is None, not each.provided, each.absent),
            default=None,
        )
        own = self._entries.get((name, service))
        if own is None or own.absent or not own.provided:
            return best
        return best if own.copy is None and best and best.copy and self._is_identified(best.copy) else own

    def _copy(self, name: str, service: str) -> Copy | None:
        entry = self._source(name, service)
        return None if entry is None else entry.copy

    def _is_identified(self, copy: Copy) -> bool:
        """Whether its summary proves its content. A version alone does not, since sites edit the files.

        Matching Data Feed Direct has one dictionary, the venue's own, and asks for no download during trading.
        """
        if copy.has_digest:
            return True
        domains = {
            domain for each in self._context.directory.services.values() for domain in each.capabilities
        }
        is_matching = Domain.REFERENCE_DATA in domains and not domains.isdisjoint(_MATCHING_MODELS)
        return is_matching and Domain.MARKET_PRICE not in domains

    def _is_lasting(self, entry: _Entry) -> bool:
        """Whether it has a copy that a summary can prove again."""
        return entry.copy is not None and self._is_identified(entry.copy)

    def _add(self, name: str, service: Service) -> None:
        entry = self._entries[name, service.name] = _Entry(name, service.name, ready=_is_ready(service))
        known = self._copy(name, "")
        if known is not None and self._is_identified(known):
            entry.copy, entry.pending, entry.checking = known, False, True
        self._ask(entry)

    def _follow(self, entry: _Entry, service: Service | None) -> None:
        """A service that comes back may have a new source behind it."""
        provided = service is not None and entry.name in _provided(service)
        was_ready, entry.ready = entry.ready, provided and service is not None and _is_ready(service)
        was_provided, entry.provided = entry.provided, provided
        if not provided:
            self._close(entry)
            entry.pending = entry.checking = False
        elif entry.cut_off and not entry.ready:  # That explains the end. Other services still have this one.
            entry.pending = entry.cut_off = False
        elif not was_provided or (entry.ready and not was_ready):
            entry.refused, entry.verbosity = False, Verbosity.VERBOSE
            if not self._is_lasting(entry):
                entry.pending = True
                self._hold()
                streams = self._items(entry.service)
                self._watchlist.reopen(
                    [each for each in streams if not (each.state and each.state.ok)], _CHECKED
                )
            if entry.pending or entry.handle is None:
                self._ask(entry)

    def _ask(self, entry: _Entry) -> None:
        known = entry.copy or self._kept.get(entry.name)
        self._open(entry, Verbosity.INFO if known and self._is_identified(known) else entry.verbosity)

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

    # What the provider answers

    def _on_event(self, entry: _Entry, event: Event) -> None:
        message, verbosity = event.message, event.handle.request.filter
        if isinstance(message, Refresh) and (message.payload is not None or not message.state.closed):
            self._on_refresh(entry, message, verbosity == Verbosity.INFO)
        elif isinstance(message, Refresh | Status) and message.state and not message.state.ok:
            if entry.answered:
                self._on_alarm(entry, message.state)
            else:
                self._on_failure(entry, message.state, verbosity)
        self.review()

    def _on_refresh(self, entry: _Entry, message: Refresh, only_summary: bool) -> None:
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
            elif only_summary:
                self._on_summary(entry, summary)
            else:
                self._on_download(entry, summary, parts)
        elif entry.answered:  # Nobody asked for it, so it is a new one.
            entry.answered = False
            self._distrust(entry)

    def _on_summary(self, entry: _Entry, summary: ElementList) -> None:
        known = entry.copy or self._kept.get(entry.name)
        if known is not None and known.is_described_by(summary):
            entry.copy, entry.pending, entry.checking = known, False, False
            return
        # An omm provider logs its consumers out for any change but an addition.
        if entry.copy and not (entry.copy.has_digest and _major(summary) == _major(entry.copy.summary)):
            self._distrust(entry)
        self._open(entry, entry.verbosity)

    def _on_download(self, entry: _Entry, summary: ElementList, parts: list[Any]) -> None:
        try:
            copy = Copy(entry.name, summary, parts, self._context.fault)
        except DictionaryError as error:
            self._give_up(entry, str(error))
            return
        if entry.copy is not None and not entry.copy.is_described_by(summary):
            entry.alarms, entry.quiet_until = 0, 0.0
        entry.copy, entry.pending, entry.checking = copy, False, False
        entry.refused = entry.absent = entry.cut_off = False
        service = self._context.directory.services.get(entry.service)
        entry.was_up = service is not None and service.up
        self._kept.pop(entry.name, None)
        self._kept = dict([*self._kept.items(), (entry.name, copy)][-MAX_DICTIONARIES:])

    def _on_alarm(self, entry: _Entry, state: State) -> None:
        """Section 5.9.3.2: Open and Suspect announces a new version. ClosedRecover may mean a new source."""
        if entry.ready and not state.closed and entry.copy is not None and not self._is_lasting(entry):
            entry.cut_off = not entry.pending and entry.handle is not None and entry.handle._stream is None
            self._distrust(entry)
        entry.checking = entry.ready
        wait = entry.quiet_until - self._context.timers.now
        if wait > 0:
            self._context.timers.set(entry, wait, partial(self._check, entry))
        else:
            self._check(entry)

    def _check(self, entry: _Entry) -> None:
        """Less and less often, or a provider that doubts each of its answers would cause a storm."""
        entry.alarms += 1
        entry.quiet_until = self._context.timers.now + self._context.settings.back_off(entry.alarms)
        self._open(entry, entry.verbosity if entry.pending else Verbosity.INFO)

    def _distrust(self, entry: _Entry) -> None:
        """Until it has been downloaded again, nothing that is read by it is Ok."""
        services = self._context.directory.services.values()
        readers = [each.name for each in services if entry in self._sources(each)]
        entry.pending = True
        self._hold()
        for service in readers:
            self._watchlist.reopen(self._items(service), _CHECKED)

    def _on_failure(self, entry: _Entry, state: State, verbosity: int | None) -> None:
        if verbosity == Verbosity.VERBOSE and (state.closed or state.code in _NOT_UNDERSTOOD):
            entry.verbosity = Verbosity.NORMAL  # Table 34: a provider need not have it.
            if state.code == StateCode.TIMEOUT:
                self._stop_waiting(entry, str(state))
            self._open(entry, entry.verbosity)
        elif not state.closed:  # It is being retried, and items cannot wait for ever.
            self._stop_waiting(entry, str(state))
        elif verbosity == Verbosity.INFO:
            self._open(entry, entry.verbosity)
        else:
            service = self._context.directory.services.get(entry.service)
            unlisted = service is not None and not service.dictionaries_provided
            entry.absent = unlisted and state.code == StateCode.NOT_FOUND
            self._give_up(entry, str(state))

    def _stop_waiting(self, entry: _Entry, why: str) -> None:
        if entry.pending:
            entry.copy = None
        entry.pending, entry.cut_off, entry.why = False, False, why

    def _give_up(self, entry: _Entry, why: str) -> None:
        self._close(entry)
        if not (entry.refused or entry.absent):
            self._context.fault("a dictionary could not be downloaded", name=entry.name, why=why)
        self._stop_waiting(entry, why)
        entry.refused, entry.checking, entry.verbosity = True, False, Verbosity.VERBOSE
        if not entry.absent:
            self._context.timers.set(entry, self._context.settings.max_retry_delay, partial(self._ask, entry))

    # What is in force

    def _names(self, service: Service) -> list[str]:
        """A service that names no dictionary is read by those of the others."""
        return self._used(service) if _names_any(service) else self._in_use

    def _sources(self, service: Service) -> list[_Entry]:
        return [entry for name in self._names(service) if (entry := self._source(name, service.name))]

    def _hold(self) -> None:
        waiting = [each for each in self._entries.values() if each.pending]
        for service in self._context.directory.services.values() if waiting else ():
            if service.name in self._released and any(self._awaits(service, each) for each in waiting):
                self._released.remove(service.name)

    def _awaits(self, service: Service, entry: _Entry) -> bool:
        if entry.name not in self._names(service):
            return False
        source = self._source(entry.name, service.name)
        return entry.service == service.name or source is None or source is entry or source.copy is None

    def _finish(self) -> None:
        context, entries = self._context, self._entries.values()
        self.checking = any(each.checking for each in entries)
        if context.outage is not None or any(each.pending for each in entries):
            return
        services = context.directory.services
        if services:
            uses = {name: self._uses(each) for name, each in services.items()}
            self._install(self._assembler.assemble(uses, context.remote))
            sets = {copy.name: copy.sets for each in uses.values() for copy in each.copies if copy.sets}
            self.set_definitions = self.set_definitions if sets == self.set_definitions else sets
        if not self.checking:
            self._undefined.clear()
        self._requested &= services.keys()
        if context.awaiting_dictionaries or self._released != services.keys():
            context.awaiting_dictionaries, self._released = False, set(services)
            self._hold()
            self._watchlist.route_waiting()

    def _uses(self, service: Service) -> Uses:
        sources = self._sources(service)
        lacking = {each.name: each.why for each in sources if each.copy is None and not each.absent}
        return Uses(tuple(each.copy for each in sources if each.copy), lacking, _names_any(service))

    def _install(self, reading: Reading) -> None:
        """An item that was opened under other definitions is opened again, so that no image mixes the two."""
        context, given = self._context, 1 in self._context.own
        for name, why in () if given else reading.guessed.items() - self._reported.items():
            context.fault("a service has no usable dictionary", service=name, why=why)
        self._reported, context.lacks_fields = reading.guessed, bool(reading.guessed) and not given
        dictionaries = reading.dictionaries | context.own
        by_service = {} if given else reading.by_service
        by_id = context.remote and not (given or context.names_sent)
        guessed = {name: _guess(why) for name, why in reading.guessed.items() if by_id}
        before = {name: context.dictionaries_of(name) for name in context.directory.services}
        completed, self.lacking = self.lacking - reading.lacking, reading.lacking
        was_guessed, context.guessed = context.guessed, guessed
        changed = (dictionaries, by_service) != (context.dictionaries, context.service_dictionaries)
        if changed:
            context.dictionaries, context.service_dictionaries = dictionaries, by_service
            for stream in context.streams.values():
                if stream.dictionary is not None:
                    stream.dictionary = dictionaries.get(stream.dictionary.id or 1)
        moved = {name: moved_book_field(context.dictionaries_of(name)[1]) for name in before}
        context.odd_books = {name: _odd_book(field) for name, field in moved.items() if field}
        for name, old in before.items() if changed or guessed != was_guessed else ():
            streams, new = self._items(name), context.dictionaries_of(name)
            holds = not (streams and context.remote) or (
                (name in guessed) == (name in was_guessed)
                and name not in completed
                and all(key in new and only_adds(each, new[key]) for key, each in old.items())
            )
            if holds:
                streams = [each for each in streams if _defines_some(new, self._undefined.get(each, set()))]
            self._watchlist.reopen(streams, _CHANGED)
        if changed:
            context.on_dictionaries()

    def _items(self, service: str) -> list[Stream]:
        streams = self._watchlist.upstream.streams_of(service)
        return [each for each in streams if each.request.domain != Domain.DICTIONARY]


def _provided(service: Service) -> tuple[str, ...]:
    return tuple(service.dictionaries_provided) or (
        _STANDARD if Domain.DICTIONARY in service.capabilities else ()
    )


def _names_any(service: Service) -> bool:
    return bool(service.dictionaries_used or _provided(service))


def _defines_some(dictionaries: dict[int, Dictionary], found: set[Undefined]) -> bool:
    return any(each.is_in(dictionaries) for each in found)


def _is_ready(service: Service) -> bool:
    return service.up and takes_requests(service)


def _guess(why: str) -> State:
    return suspect(
        f"The names of the fields are a guess, since the server's dictionary cannot be used ({why:.200}):"
        " give the consumer the server's files with dictionary="
    )


def _odd_book(field: str) -> State:
    return suspect(f"The dictionary does not define {field} as the RDM does, so no book can be built by it")


def _major(summary: ElementList) -> str:
    version = summary.get("Version") or ""
    return str(version.decode("latin-1") if isinstance(version, bytes) else version).partition(".")[0]
