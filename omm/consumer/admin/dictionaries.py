"""Decides which dictionaries to ask for and which to trust, and holds a service's items back until then.

Each login proves them anew: by a download, or by a summary that identifies a copy from an earlier login.
"""

from enum import Enum, auto
from functools import partial

import attrs

from omm.consumer.admin.installer import Copy, DictionaryInstaller, Uses
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Notifier, ProviderState, Subscription, Watchlist
from omm.domains import Service, Verbosity, dictionary
from omm.domains.directory import takes_requests
from omm.errors import DictionaryError
from omm.model import Domain, ElementList, Message, Payload, Refresh, Request, Status
from omm.primitives import DataState, State, StateCode, recoverable
from omm.timers import Timers

MAX_DICTIONARIES = 64
MAX_ROWS = 200_000  # This bounds one dictionary, and there are only 65,535 field ids.
# So many services are asked in turn for one name, besides those that items are requested from.
_MOST_ASKED = 8
_STANDARD = dictionary.FIELDS, dictionary.ENUMS
_NOT_UNDERSTOOD = StateCode.TIMEOUT, StateCode.USAGE_ERROR, StateCode.INVALID_ARGUMENT
_MATCHING_MODELS = {148, 149, 175}  # Matching Data Feed Direct has these domains besides its reference data.
_CHECKED = recoverable("The dictionary may have changed, and is being downloaded again")


class _Proof(Enum):
    """How far this login has proved a dictionary."""

    PENDING = auto()  # Items wait for it.
    CUT_OFF = auto()  # Items wait for it, but only because its stream has ended.
    CHECKING = auto()  # The copy is in use, but the provider may have added to the dictionary since.
    SETTLED = auto()  # The copy is proved, or items go on without one.


class _Offer(Enum):
    """Whether a service gives a dictionary."""

    LISTED = auto()
    REFUSED = auto()  # Another service is asked for it, and this one only now and then.
    ABSENT = auto()  # The service lists no dictionary, and says that it has none of this name.
    WITHDRAWN = auto()  # The copy is kept only until another service has given one.


@attrs.define(eq=False)
class _Entry:
    """One dictionary of one service, for one login. It has one stream at a time, as some providers insist."""

    name: str
    service: str
    ready: bool  # Its service was up and taking requests at the last look.
    proof: _Proof = _Proof.PENDING
    offer: _Offer = _Offer.LISTED
    copy: Copy | None = None  # This login has proved the dictionary to be this.
    why: str = "it has not come yet"  # This says why there is no copy.
    was_up: bool = False  # Its service was up when it last gave a copy.
    verbosity: Verbosity = Verbosity.VERBOSE
    alarms: int = 0  # It has been put in doubt so many times since it last changed.
    quiet_until: float = 0.0  # It is not asked for again before this time.
    subscription: Subscription | None = None
    answered: bool = False  # The present subscription has had a whole refresh.
    parts: list[Payload] = attrs.Factory(list)
    rows: int = 0

    @property
    def pending(self) -> bool:
        return self.proof in (_Proof.PENDING, _Proof.CUT_OFF)


@attrs.define(eq=False, repr=False)
class DictionaryLoader:
    _settings: Settings
    _timers: Timers
    _provider: ProviderState
    _notifier: Notifier
    _watchlist: Watchlist
    _installer: DictionaryInstaller
    checking: bool = False  # The next dictionary may define more, so `screen` must see updates too.
    _entries: dict[tuple[str, str], _Entry] = attrs.Factory(dict)  # The key is a name and a service.
    _kept: dict[str, Copy] = attrs.Factory(dict)  # This has the latest download of each name, by any login.
    _in_use: list[str] = attrs.Factory(list)  # Some service uses each of these names.
    _requested: set[str] = attrs.Factory(set)  # Items have been requested from these services.
    _released: set[str] = attrs.Factory(set)  # The items of these services may be requested.

    def login_lost(self) -> None:
        """The next provider may have other dictionaries. Those in force stay, but no item is requested yet."""
        self._provider.awaiting_dictionaries, self.checking = True, False
        for entry in self._entries.values():
            self._close(entry)
        self._entries.clear()
        self._released.clear()
        self._installer.forget_undefined()

    def admits(self, service: str) -> bool:
        """Whether a service's items may be requested. At the first, the service may be asked for its own copies."""
        if service not in self._requested:
            self._requested.add(service)
            others = [each.copy for each in self._entries.values() if each.service != service]
            if not all(map(self._is_identified, others)):
                self._released.discard(service)
                self._notifier.postponed.append(self.review)
        return service in self._released

    def screen(self, message: Message) -> None:
        """Look at a server's message before the watchlist has it."""
        stream = self._watchlist.upstream.by_id.get(message.stream_id)
        if stream is None or not stream.is_item:
            return
        if self.checking:
            self._installer.note_undefined(stream, message)
        if not isinstance(message, Refresh) or message.state.data is not DataState.OK:
            return
        service = self._provider.directory.services.get(stream.service)
        if service is None or (message.solicited and stream.ok):
            return
        # A new image may come from a new source behind the service, so it waits for that source's dictionary.
        if service.name not in self._released:
            self._watchlist.reopen([stream], _CHECKED)
        for entry in () if service.up else self._sources(service):
            if entry.service == service.name and entry.was_up and not self._is_identified(entry.copy):
                entry.was_up = False
                self._distrust(entry)
                self._ask(entry)

    # Which to ask for, and from whom

    def review(self) -> None:
        """Ask for each dictionary that a service uses, from a service that provides it (section 5.9.2)."""
        services = self._provider.directory.services
        for entry in list(self._entries.values()):
            self._follow(entry, services.get(entry.service))
        used = dict.fromkeys(name for service in services.values() for name in self._used(service))
        self._in_use = list(used)[:MAX_DICTIONARIES]
        for key, entry in list(self._entries.items()):
            if entry.offer is _Offer.WITHDRAWN and not (entry.copy and entry.name in used):
                del self._entries[key]
        for name in self._in_use:
            self._choose_providers(name)
        self._hold()
        self._release()

    def _choose_providers(self, name: str) -> None:
        providers = [each for each in self._provider.directory.services.values() if name in _provided(each)]
        providers.sort(key=lambda each: not _is_ready(each))
        unasked = [each for each in providers if (name, each.name) not in self._entries]
        asked = [each for each in self._named(name) if each.offer is _Offer.LISTED]
        refusals = sum(each.offer in (_Offer.REFUSED, _Offer.ABSENT) for each in self._named(name))
        may_come = unasked and any(each.answered or each.ready or not _is_ready(unasked[0]) for each in asked)
        if unasked and not may_come and refusals < _MOST_ASKED:
            self._add(name, unasked.pop(0))
        # A third party may pass on what each service's own source calls by that name, so each is asked.
        copy = self._best_copy(name)
        is_awaited = copy is None and any(each.pending for each in self._named(name))
        for service in () if is_awaited or self._is_identified(copy) else unasked:
            if service.name in self._requested and name in self._used(service):
                self._add(name, service)

    def _used(self, service: Service) -> list[str]:
        names = dict.fromkeys(service.dictionaries_used or _provided(service))
        if dictionary.FIELDS in names:
            names[dictionary.ENUMS] = None
        given = _STANDARD if 1 in self._provider.dictionaries.own else ()
        return [name for name in names if name and name not in given]

    def _named(self, name: str) -> list[_Entry]:
        return [each for each in self._entries.values() if each.name == name]

    def _source(self, name: str, service: str) -> _Entry | None:
        """The entry that a service is read by, or that says why it has no copy.

        Another service's copy will do if this one does not provide the name, or if the server has only the one.
        """
        best = min(
            self._named(name),
            key=lambda each: (each.copy is None, each.offer is _Offer.WITHDRAWN, each.offer is _Offer.ABSENT),
            default=None,
        )
        own = self._entries.get((name, service))
        if own is None or own.offer in (_Offer.ABSENT, _Offer.WITHDRAWN):
            return best
        return best if own.copy is None and best and self._is_identified(best.copy) else own

    def _best_copy(self, name: str) -> Copy | None:
        entry = self._source(name, "")
        return None if entry is None else entry.copy

    def _is_identified(self, copy: Copy | None) -> bool:
        """Whether a copy's summary proves its content. A version alone does not, since sites edit the files.

        Matching Data Feed Direct has one dictionary, the venue's own, and asks for no download during trading.
        """
        if copy is None or copy.has_digest:
            return copy is not None
        services = self._provider.directory.services.values()
        domains = {domain for each in services for domain in each.capabilities}
        is_matching = Domain.REFERENCE_DATA in domains and not domains.isdisjoint(_MATCHING_MODELS)
        return is_matching and Domain.MARKET_PRICE not in domains

    def _add(self, name: str, service: Service) -> None:
        entry = self._entries[name, service.name] = _Entry(name, service.name, _is_ready(service))
        known = self._best_copy(name)
        if self._is_identified(known):
            entry.copy, entry.proof = known, _Proof.CHECKING
        self._ask(entry)

    def _follow(self, entry: _Entry, service: Service | None) -> None:
        """Follow the state of an entry's service. A service that comes back may have a new source behind it."""
        if service is None or entry.name not in _provided(service):
            self._close(entry)
            entry.ready, entry.proof, entry.offer = False, _Proof.SETTLED, _Offer.WITHDRAWN
            return
        was_ready, entry.ready = entry.ready, _is_ready(service)
        if entry.proof is _Proof.CUT_OFF and not entry.ready:
            # The stream ended because the service went down, so other services may still use the copy.
            entry.proof = _Proof.SETTLED
        elif entry.offer is _Offer.WITHDRAWN or (entry.ready and not was_ready):
            entry.offer, entry.verbosity = _Offer.LISTED, Verbosity.VERBOSE
            if not self._is_identified(entry.copy):
                entry.proof = _Proof.PENDING
                self._hold()
                streams = self._watchlist.item_streams(entry.service)
                self._watchlist.reopen([each for each in streams if not each.ok], _CHECKED)
            if entry.pending or entry.subscription is None:
                self._ask(entry)

    def _ask(self, entry: _Entry) -> None:
        known = entry.copy or self._kept.get(entry.name)
        self._open(entry, Verbosity.INFO if self._is_identified(known) else entry.verbosity)

    def _open(self, entry: _Entry, verbosity: Verbosity) -> None:
        self._close(entry)
        request = Request(entry.name, domain=Domain.DICTIONARY, service=entry.service, filter=verbosity)
        entry.subscription = Subscription(request, observer=partial(self._on_message, entry, verbosity))
        self._watchlist.place(entry.subscription)

    def _close(self, entry: _Entry) -> None:
        self._timers.cancel(entry)
        if entry.subscription is not None:
            entry.subscription.unregister()
            self._watchlist.remove(entry.subscription)
        entry.subscription, entry.answered, entry.parts = None, False, []

    # What the provider answers

    def _on_message(self, entry: _Entry, verbosity: Verbosity, message: Message) -> None:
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
            entry.parts, entry.rows = [], 0
        if message.payload is not None:
            entry.parts.append(message.payload)
            entry.rows += len(getattr(message.payload, "entries", ())) + 1
        if entry.rows > MAX_ROWS:
            self._give_up(entry, f"it has more than {MAX_ROWS} rows")
        elif message.complete:
            parts, entry.parts, entry.answered = entry.parts, [], True
            summary = getattr(parts[0], "summary", None) if parts else None
            if not isinstance(summary, ElementList):
                self._give_up(entry, "it has no summary")
            elif only_summary:
                self._on_summary(entry, summary)
            else:
                self._on_download(entry, summary, parts)
        elif entry.answered:  # Nobody asked for this refresh, so it brings a new dictionary.
            entry.answered = False
            self._distrust(entry)

    def _on_summary(self, entry: _Entry, summary: ElementList) -> None:
        known = entry.copy or self._kept.get(entry.name)
        if known is not None and known.is_described_by(summary):
            entry.copy, entry.proof = known, _Proof.SETTLED
            return
        # An omm provider logs its consumers out for any change but an addition.
        if entry.copy and not (entry.copy.has_digest and _major(summary) == _major(entry.copy.summary)):
            self._distrust(entry)
        self._open(entry, entry.verbosity)

    def _on_download(self, entry: _Entry, summary: ElementList, parts: list[Payload]) -> None:
        try:
            copy = Copy(entry.name, summary, parts, self._notifier)
        except DictionaryError as error:
            self._give_up(entry, str(error))
            return
        if entry.copy is not None and not entry.copy.is_described_by(summary):
            entry.alarms, entry.quiet_until = 0, 0.0
        entry.copy, entry.proof, entry.offer = copy, _Proof.SETTLED, _Offer.LISTED
        service = self._provider.directory.services.get(entry.service)
        entry.was_up = service is not None and service.up
        self._kept.pop(entry.name, None)
        self._kept = dict([*self._kept.items(), (entry.name, copy)][-MAX_DICTIONARIES:])

    def _on_alarm(self, entry: _Entry, state: State) -> None:
        """Open and Suspect announces a new version, and ClosedRecover may mean a new source (section 5.9.3.2)."""
        has_unprovable_copy = entry.copy is not None and not self._is_identified(entry.copy)
        if entry.ready and not state.closed and has_unprovable_copy:
            is_unplaced = entry.subscription and self._watchlist.stream_of(entry.subscription) is None
            self._distrust(entry, _Proof.CUT_OFF if is_unplaced and not entry.pending else _Proof.PENDING)
        elif not entry.pending:
            entry.proof = _Proof.CHECKING if entry.ready else _Proof.SETTLED
        wait = entry.quiet_until - self._timers.now
        if wait > 0:
            self._timers.set(entry, wait, partial(self._check, entry))
        else:
            self._check(entry)

    def _check(self, entry: _Entry) -> None:
        """Ask again, less and less often, or a provider that doubts each of its answers would cause a storm."""
        entry.alarms += 1
        entry.quiet_until = self._timers.now + self._settings.back_off(entry.alarms)
        self._open(entry, entry.verbosity if entry.pending else Verbosity.INFO)

    def _distrust(self, entry: _Entry, proof: _Proof = _Proof.PENDING) -> None:
        """Nothing that is read by this dictionary is Ok until it has been downloaded again."""
        services = self._provider.directory.services.values()
        readers = [each.name for each in services if entry in self._sources(each)]
        entry.proof = proof
        self._hold()
        for service in readers:
            self._watchlist.reopen(self._watchlist.item_streams(service), _CHECKED)

    def _on_failure(self, entry: _Entry, state: State, verbosity: Verbosity) -> None:
        if verbosity == Verbosity.VERBOSE and (state.closed or state.code in _NOT_UNDERSTOOD):
            entry.verbosity = Verbosity.NORMAL  # A provider need not offer the verbose form (Table 34).
            if state.code == StateCode.TIMEOUT:
                self._stop_waiting(entry, str(state))
            self._open(entry, entry.verbosity)
        elif not state.closed:  # The watchlist is retrying, and items cannot wait for ever.
            self._stop_waiting(entry, str(state))
        elif verbosity == Verbosity.INFO:
            self._open(entry, entry.verbosity)
        else:
            service = self._provider.directory.services.get(entry.service)
            unlisted = service is not None and not service.dictionaries_provided
            self._give_up(entry, str(state), absent=unlisted and state.code == StateCode.NOT_FOUND)

    def _stop_waiting(self, entry: _Entry, why: str) -> None:
        if entry.pending:
            entry.copy, entry.proof = None, _Proof.SETTLED
        entry.why = why

    def _give_up(self, entry: _Entry, why: str, absent: bool = False) -> None:
        self._close(entry)
        if entry.offer is _Offer.LISTED and not absent:
            self._notifier.fault("a dictionary could not be downloaded", name=entry.name, why=why)
        self._stop_waiting(entry, why)
        entry.offer = _Offer.ABSENT if absent else _Offer.REFUSED
        entry.proof, entry.verbosity = _Proof.SETTLED, Verbosity.VERBOSE
        if not absent:
            self._timers.set(entry, self._settings.max_retry_delay, partial(self._ask, entry))

    # Which services wait

    def _names(self, service: Service) -> list[str]:
        """A service that names no dictionary is read by those of the others."""
        return self._used(service) if _names_any(service) else self._in_use

    def _sources(self, service: Service) -> list[_Entry]:
        return [entry for name in self._names(service) if (entry := self._source(name, service.name))]

    def _hold(self) -> None:
        """Hold back the items of each service that waits for a pending dictionary."""
        waiting = [each for each in self._entries.values() if each.pending]
        for service in self._provider.directory.services.values() if waiting else ():
            if service.name in self._released and any(self._awaits(service, each) for each in waiting):
                self._released.remove(service.name)

    def _awaits(self, service: Service, entry: _Entry) -> bool:
        """Whether a service has no other copy to go on with while this entry is pending."""
        if entry.name not in self._names(service):
            return False
        source = self._source(entry.name, service.name)
        return entry.service == service.name or source is None or source is entry or source.copy is None

    def _release(self) -> None:
        """Once no dictionary is pending, install them and let the items that wait be requested."""
        provider, services = self._provider, self._provider.directory.services
        self.checking = any(each.copy and each.proof is not _Proof.SETTLED for each in self._entries.values())
        if provider.outage is not None or any(each.pending for each in self._entries.values()):
            return
        if services:
            self._installer.install({name: self._uses(each) for name, each in services.items()})
        if not self.checking:
            self._installer.forget_undefined()
        self._requested &= services.keys()
        if provider.awaiting_dictionaries or self._released != services.keys():
            provider.awaiting_dictionaries, self._released = False, set(services)
            self._watchlist.place_waiting()

    def _uses(self, service: Service) -> Uses:
        sources = self._sources(service)
        lacking = {each.name: each.why for each in sources if not (each.copy or each.offer is _Offer.ABSENT)}
        return Uses(tuple(each.copy for each in sources if each.copy), lacking, _names_any(service))


def _provided(service: Service) -> tuple[str, ...]:
    """A service that offers the domain and lists no dictionary is taken to have the standard pair."""
    implied = _STANDARD if Domain.DICTIONARY in service.capabilities else ()
    return tuple(service.dictionaries_provided) or implied


def _names_any(service: Service) -> bool:
    return bool(service.dictionaries_used or _provided(service))


def _is_ready(service: Service) -> bool:
    return service.up and takes_requests(service)


def _major(summary: ElementList) -> str:
    version = summary.get("Version") or ""
    return str(version.decode("latin-1") if isinstance(version, bytes) else version).partition(".")[0]
