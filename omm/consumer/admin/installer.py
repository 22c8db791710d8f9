"""Joins downloaded dictionaries, puts them in force, and opens again each item that they would read differently."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import attrs

from omm.consumer.settings import Settings
from omm.consumer.watchlist import InstalledDictionaries, Notifier, ProviderState, Stream, Uplink, Watchlist
from omm.dictionary import (
    Dictionary,
    alike,
    as_standard,
    merge,
    moved_book_field,
    only_adds,
    standard_fields,
    standard_tables,
)
from omm.domains import SetDefinitions, dictionary
from omm.domains.dictionary import DIGEST, ENUM_TYPE, FIELD_TYPE
from omm.domains.dictionary_download import BAD_ROW, Download
from omm.domains.login import number
from omm.domains.set_definitions import ELEMENT_SETS, FIELD_SETS, read_sets
from omm.errors import DictionaryError
from omm.model import ElementList, Message, Payload, Undefined, undefined
from omm.primitives import State, recoverable, suspect

_SETS = FIELD_SETS, ELEMENT_SETS
_IDENTITY = "Type", "DictionaryId", "Version", "RT_Version", "DT_Version", DIGEST
_CHANGED = recoverable("The dictionary has changed")


class Copy:
    """One whole download. Raises `DictionaryError` if nothing in it can be used."""

    def __init__(self, name: str, summary: ElementList, parts: list[Payload], notifier: Notifier) -> None:
        self.name = name
        self.summary = summary
        self.kind = number(summary, "Type")
        self.id = number(summary, "DictionaryId") or 1
        self.has_digest = bool(summary.get(DIGEST))
        self.parts = parts
        self.sets: SetDefinitions | None = None
        self._notifier = notifier
        if self.kind is None:
            raise DictionaryError("its summary has no Type")
        if self.kind in _SETS:
            self.sets = read_sets(parts, summary.get("Version"))
        elif self.kind in (FIELD_TYPE, ENUM_TYPE) and not dictionary.are_ours(parts):
            self.parts = []  # Once they are read, only the parts of a provider in this process are of any use.
            self.content = self._read(parts)
            if self.kind == FIELD_TYPE and not (self.content or self.has_digest):
                raise DictionaryError("it defines no field")

    @cached_property
    def content(self) -> Dictionary:
        return self._read(self.parts)

    def _read(self, parts: list[Payload]) -> Dictionary:
        on_bad_row = partial(self._notifier.fault, BAD_ROW, name=self.name)
        download = Download(lambda why: on_bad_row(why=why))
        for part in parts:
            download.add(part)
        return download.build()

    def is_described_by(self, summary: ElementList) -> bool:
        """Whether the summary has the same versions, and the same digest if either has one."""
        names_one = self.has_digest or bool(summary.get("Version"))
        return names_one and all(summary.get(each) == self.summary.get(each) for each in _IDENTITY)


@attrs.frozen
class Uses:
    """What one service has of the dictionaries that it uses."""

    copies: tuple[Copy, ...]
    lacking: Mapping[str, str]  # This says why each other dictionary that the server offers is missing.
    names_any: bool  # If not, the service is read by whatever the other services use.


class Assembly(NamedTuple):
    by_id: dict[int, Dictionary]
    by_service: dict[str, Dictionary]  # These services have other standard fields than those under id 1.
    guessed: dict[str, str]  # This says why the names of a service's fields are not the server's.


class Assembler:
    """Joins copies. It gives the same `Dictionary` objects for as long as their content is the same."""

    def __init__(self) -> None:
        # These hold what this assembly and the one before have made, by what each was made from.
        self._made: dict[object, Dictionary | None] = {}
        self._before: dict[object, Dictionary | None] = {}

    def assemble(self, services: Mapping[str, Uses], remote: bool) -> Assembly:
        """In process a field list brings its own dictionary, so the whole built-in one may stand in."""
        self._before, self._made = self._made, {}
        copies = list(dict.fromkeys(copy for each in services.values() for copy in each.copies))
        copies = [each for each in copies if each.kind in (FIELD_TYPE, ENUM_TYPE)]
        copies.sort(key=lambda each: each.name not in (dictionary.FIELDS, dictionary.ENUMS))
        lacking = {name: why for each in services.values() for name, why in each.lacking.items()}
        groups = {key: self._agreeing(copies, key) for key in {1, *(each.id for each in copies)}}
        whole = {key: self._complete(group, key, bool(lacking), remote) for key, group in groups.items()}
        assembly = Assembly(whole, {}, {})
        for name, uses in services.items():
            own = [each for each in copies if each in uses.copies or not uses.names_any]
            missing = uses.lacking if uses.names_any else lacking
            ids = {each.id for each in own if each.kind == FIELD_TYPE}
            standard = self._agreeing(own, 1)
            left_out = [each for each in own if each not in (standard if each.id == 1 else groups[each.id])]
            unknown = [each for each in missing if each != dictionary.ENUMS]
            if left_out:
                assembly.guessed[name] = f"{left_out[0].name} contradicts another dictionary"
            elif unknown and not ids:
                assembly.guessed[name] = f"{unknown[0]}: {missing[unknown[0]]}"
            if 1 in ids or not ids:
                mine = self._complete(standard, 1, bool(missing), remote)
            elif len(ids) == 1 and not any(each.has_digest for each in own):
                mine = self._renumbered(whole[min(ids)])  # A field list need not name its id (section 5.2).
            else:
                mine = whole[1]
            if not alike(mine, whole[1]):
                assembly.by_service[name] = mine
        return assembly

    def _agreeing(self, copies: Sequence[Copy], key: int) -> list[Copy]:
        """The copies that have this id, or if those conflict, as many of them as agree with the first."""
        copies = [each for each in copies if each.id == key]
        if self._joined(copies) is not None:
            return copies
        good: list[Copy] = []
        for copy in copies:
            if self._joined([*good, copy]) is not None:
                good.append(copy)
        return good

    def _joined(self, copies: Sequence[Copy]) -> Dictionary | None:
        key = tuple(copies)
        if key not in self._made:
            self._made[key] = self._before[key] if key in self._before else self._join(copies)
        return self._made[key]

    def _join(self, copies: Sequence[Copy]) -> Dictionary | None:
        if all(each.parts for each in copies):
            original = dictionary.original([part for each in copies for part in each.parts])
            if original is not None:
                return original
        try:
            return self._known(merge([each.content for each in copies]))
        except DictionaryError:
            return None

    def _complete(self, copies: Sequence[Copy], key: int, lacking: bool, remote: bool) -> Dictionary:
        """The standard definitions stand in for a missing half, but never for tables that the server withholds."""
        kinds, joined = {each.kind for each in copies}, self._joined(copies)
        assert joined is not None
        if key != 1 or len(kinds) == 2:
            return joined
        if not (copies or remote):
            return Dictionary.builtin()
        if (joined, lacking) in self._before:
            self._made[joined, lacking] = self._before[joined, lacking]
        if (made := self._made.get((joined, lacking))) is None:
            parts = [joined] if FIELD_TYPE in kinds else [standard_fields(), joined]
            if ENUM_TYPE not in kinds and not lacking:
                parts.append(standard_tables(parts[0]))
            made = self._made[joined, lacking] = self._known(merge(parts))
        return made

    def _renumbered(self, own: Dictionary) -> Dictionary:
        made = self._made[own] = self._made.get(own) or self._before.get(own) or as_standard(own)
        return made

    def _known(self, made: Dictionary) -> Dictionary:
        """An earlier dictionary with the same content, or else this one."""
        earlier = (each for each in self._before.values() if each is not None and len(each) == len(made))
        return next((each for each in earlier if alike(each, made)), made)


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
                stream.dictionary = new.by_id.get(stream.dictionary.id or 1)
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
