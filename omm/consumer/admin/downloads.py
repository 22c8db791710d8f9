"""Downloaded dictionaries, and what they come to together: the ones that each service's data is read by."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import attrs

from omm.dictionary import Dictionary, alike, as_standard, merge, standard_fields, standard_tables
from omm.domains import SetDefinitions, dictionary
from omm.domains.dictionary import DIGEST, ENUM_TYPE, FIELD_TYPE
from omm.domains.login import number
from omm.errors import DictionaryError
from omm.model import ElementList, Payload

_SETS = dictionary.FIELD_SETS, dictionary.ELEMENT_SETS
_IDENTITY = "Type", "DictionaryId", "Version", "RT_Version", "DT_Version", DIGEST


class Fault(Protocol):
    def __call__(self, event: str, **facts: object) -> None: ...


class Copy:
    """One whole download. Raises `DictionaryError` if nothing in it can be used."""

    def __init__(self, name: str, summary: ElementList, parts: list[Payload], fault: Fault) -> None:
        self.name = name
        self.summary = summary
        self.kind = number(summary, "Type")
        self.id = number(summary, "DictionaryId") or 1
        self.has_digest = bool(summary.get(DIGEST))
        self.parts = parts
        self.sets: SetDefinitions | None = None
        self._fault = fault
        if self.kind is None:
            raise DictionaryError("its summary has no Type")
        if self.kind in _SETS:
            self.sets = dictionary.read_sets(parts, summary.get("Version"))
        elif self.kind in (FIELD_TYPE, ENUM_TYPE) and not dictionary.are_ours(parts):
            self.parts = []  # Once they are read, only the parts of a provider in this process are of any use.
            self.content = self._read(parts)
            if self.kind == FIELD_TYPE and not (self.content or self.has_digest):
                raise DictionaryError("it defines no field")

    @cached_property
    def content(self) -> Dictionary:
        return self._read(self.parts)

    def _read(self, parts: list[Payload]) -> Dictionary:
        download = dictionary.Download(lambda why: self._fault(dictionary.BAD_ROW, name=self.name, why=why))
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
            return list(copies)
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
