"""Puts proved dictionaries in force, and opens again each item whose image they would read differently."""

from collections.abc import Callable, Mapping

import attrs

from omm.consumer.admin.downloads import Assembler, Assembly, Uses
from omm.consumer.settings import Settings
from omm.consumer.watchlist import InstalledDictionaries, Notifier, ProviderState, Stream, Uplink, Watchlist
from omm.dictionary import Dictionary, moved_book_field, only_adds
from omm.model import Message, State, Undefined, recoverable, suspect, undefined

_CHANGED = recoverable("The dictionary has changed")


def initial_dictionaries(settings: Settings) -> InstalledDictionaries:
    """The application's own dictionaries, or else the built-in one, stand until the provider's have come."""
    own = {each.id or 1: each for each in settings.own_dictionaries()}
    by_id = dict(own) or {1: Dictionary.builtin()}
    return InstalledDictionaries(own, by_id, incomplete=not settings.wait and 1 not in own)


@attrs.define(eq=False)
class DictionaryInstaller:
    _uplink: Uplink
    _provider: ProviderState
    _notifier: Notifier
    _watchlist: Watchlist
    _on_change: Callable[[], None]
    _assembler: Assembler = attrs.Factory(Assembler)
    _reported: Mapping[str, str] = attrs.Factory(dict)  # This was last logged about each service.
    _undefined: dict[Stream, set[Undefined]] = attrs.Factory(dict)

    def note_undefined(self, stream: Stream, message: Message) -> None:
        """Remember the fields and values that a message has and the dictionary lacks, in case the next has them."""
        if found := undefined(message):
            self._undefined.setdefault(stream, set()).update(found)

    def forget_undefined(self) -> None:
        self._undefined.clear()

    def install(self, uses: Mapping[str, Uses]) -> None:
        """Put in force what each service has of the dictionaries that it uses."""
        old, assembly = self._provider.dictionaries, self._assembler.assemble(uses, self._uplink.remote)
        for name, why in () if 1 in old.own else assembly.guessed.items() - self._reported.items():
            self._notifier.fault("a service has no usable dictionary", service=name, why=why)
        self._reported = assembly.guessed
        new = self._provider.dictionaries = self._successor(old, assembly, uses)
        changed = new.by_id is not old.by_id
        for stream in self._watchlist.item_streams() if changed else ():
            if stream.dictionary is not None:
                stream.name_fields_by(new.by_id.get(stream.dictionary.id or 1))
        for name in uses if changed or new.guessed != old.guessed else ():
            self._watchlist.reopen(self._outdated(name, old, new), _CHANGED)
        if changed:
            self._on_change()

    def _successor(
        self, old: InstalledDictionaries, assembly: Assembly, uses: Mapping[str, Uses]
    ) -> InstalledDictionaries:
        """The application's own standard fields replace those of every service, so no name is then a guess."""
        guessed, by_service = ({}, {}) if 1 in old.own else (assembly.guessed, assembly.by_service)
        by_id = {**assembly.by_id, **old.own}
        sets = {copy.name: copy.sets for each in uses.values() for copy in each.copies if copy.sets}
        standards = {name: by_service.get(name, by_id[1]) for name in uses}
        only_ids_are_sent = self._uplink.remote and not self._uplink.sends_names
        return InstalledDictionaries(
            own=old.own,
            by_id=old.by_id if (by_id, by_service) == (old.by_id, old.by_service) else by_id,
            by_service=by_service,
            sets=old.sets if sets == old.sets else sets,
            lacking=frozenset(name for name, each in uses.items() if each.lacking),
            incomplete=bool(guessed),
            guessed={name: _guess(why) for name, why in guessed.items() if only_ids_are_sent},
            unfit_for_books={
                name: _unfit(field) for name, each in standards.items() if (field := moved_book_field(each))
            },
        )

    def _outdated(self, service: str, old: InstalledDictionaries, new: InstalledDictionaries) -> list[Stream]:
        """The streams of a service whose images would mix two sets of definitions."""
        streams = self._watchlist.item_streams(service)
        before, after = old.of_service(service), new.of_service(service)
        images_hold = not (streams and self._uplink.remote) or (
            (service in new.guessed) == (service in old.guessed)
            and service not in old.lacking - new.lacking
            and all(key in after and only_adds(each, after[key]) for key, each in before.items())
        )
        if not images_hold:
            return streams
        return [each for each in streams if any(one.is_in(after) for one in self._undefined.get(each, ()))]


def _guess(why: str) -> State:
    return suspect(
        f"The names of the fields are a guess, since the server's dictionary cannot be used ({why:.200}):"
        " give the consumer the server's files with dictionary="
    )


def _unfit(field: str) -> State:
    return suspect(f"The dictionary does not define {field} as the RDM does, so no book can be built by it")
