"""Joins the gateways' dictionaries into those that the consumer downloads."""

from omm import log
from omm.channels.channel import Dictionaries
from omm.dictionary import Dictionary, contradicts
from omm.errors import SourceError
from omm.provider import STANDARD, DictionaryHalf, Registry, merge_sources


class JoinedDictionaries:
    """Keeps a registry's dictionaries up to date."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._sources: list[Dictionaries] = []
        self._in_conflict = False
        self._names: tuple[str, ...] = STANDARD
        # By service, the standard fields that it has in place of the joined ones.
        self._exceptions: dict[str, Dictionary] = {}

    def join(self, sources: list[Dictionaries]) -> None:
        """Serve these dictionaries of the usable gateways as one.

        A gateway that goes takes no field with it. It may end a conflict, though, and then the rest are joined anew.
        """
        one_has_gone = bool(sources) and any(each not in sources for each in self._sources)
        if all(each in self._sources for each in sources) and not (one_has_gone and self._in_conflict):
            return
        self._sources = list({id(each): each for each in sources}.values())
        try:
            served, self._in_conflict = merge_sources([("a gateway", each) for each in self._sources]), False
        except SourceError as error:
            log.warn("the gateways' dictionaries conflict, so the consumer shows the first", why=str(error))
            served, self._in_conflict = merge_sources([("a gateway", self._sources[0])]), True
        self._names = tuple(dict.fromkeys([*self._names, *served]))
        self._registry.set_dictionaries(served)

    def names_for(self, service: str, sources: list[Dictionaries]) -> tuple[str, ...]:
        """The names of the dictionaries that a service uses, given those of its gateways.

        If they all contradict the joined standard fields, the service is given the first one's instead.
        """
        standards = [each[1] for each in sources if 1 in each]
        if not standards or not all(contradicts(each, self._registry.dictionary) for each in standards):
            return self._names
        halves = {f"{half}.{service}": DictionaryHalf(standards[0], half) for half in STANDARD}
        if self._exceptions.get(service) is not standards[0]:
            self._exceptions[service] = standards[0]
            self._registry.set_dictionaries(halves)
        return *halves, *(name for name in self._names if name not in STANDARD)
