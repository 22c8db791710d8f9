"""The dictionaries that a provider serves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from omm.dictionary import Dictionary, merge_named, only_adds
from omm.domains import SetDefinitions
from omm.domains.dictionary import ENUMS, FIELDS

STANDARD = FIELDS, ENUMS


class DictionaryHalf(NamedTuple):
    """The fields or the enum tables of a dictionary. `half` is the standard name of that half."""

    dictionary: Dictionary
    half: str


Served = DictionaryHalf | SetDefinitions


def halves(dictionary: Dictionary, names: Sequence[str] = STANDARD) -> dict[str, Served]:
    return {name: DictionaryHalf(dictionary, half) for name, half in zip(names, STANDARD, strict=False)}


def merge_sources(sources: Sequence[tuple[str, Mapping[int, Dictionary]]]) -> dict[str, Served]:
    """Return what to serve, by name, for several named sources, each with its dictionaries by id.

    The dictionary with id 1 gets the standard names, and any other gets those names with its id after them.
    """
    by_id: defaultdict[int, list[tuple[str, Dictionary]]] = defaultdict(list)
    for source, dictionaries in sources:
        for number, dictionary in dictionaries.items():
            by_id[number].append((source, dictionary))
    served: dict[str, Served] = {}
    for number, named in sorted(by_id.items()):
        names = [name if number == 1 else f"{name}{number}" for name in STANDARD]
        served |= halves(merge_named(named), names)
    return served


def can_follow(old: Served, new: Served) -> bool:
    """Return whether a consumer that still has `old` reads nothing wrongly once `new` is served."""
    if isinstance(old, DictionaryHalf) and isinstance(new, DictionaryHalf):
        before, now = old.dictionary, new.dictionary
        same_kind = old.half == new.half and (before.id or 1) == (now.id or 1)
        return same_kind and _major_version(before) == _major_version(now) and only_adds(before, now)
    if isinstance(old, SetDefinitions) and isinstance(new, SetDefinitions):
        # Nothing that a provider sends is laid out by a global set, so only the version counts.
        return _major_version(old) == _major_version(new)
    return False


def _major_version(served: Dictionary | SetDefinitions) -> str:
    return served.version.partition(".")[0]
