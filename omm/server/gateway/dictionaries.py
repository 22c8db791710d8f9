"""Merges the sources' dictionaries into those that a gateway serves, and leaves out any that conflict."""

from collections.abc import Mapping, Sequence

from omm import log
from omm.dictionary import Dictionary, fingerprint
from omm.errors import SourceError
from omm.provider import STANDARD, DictionaryHalf, Registry, Served, merge_sources
from omm.server.gateway.upstream import Upstream

_ById = Mapping[int, Dictionary]
# A claim is a source's dictionaries, or with a service's name the own dictionary of that service.
_Claim = tuple[Upstream, str]
_Accepted = dict[_Claim, tuple[str, _ById]]


class ServedDictionaries:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._merged: Mapping[Upstream, _ById] = {}
        self._refused: set[_Claim] = set()

    def suit(self, upstream: Upstream, service: str) -> bool:
        """Whether a service's items can be read by the served dictionaries."""
        return self._refused.isdisjoint([(upstream, ""), (upstream, service)])

    def update(self, upstreams: Sequence[Upstream]) -> list[SourceError]:
        """Serve the sources' present dictionaries, and return the conflicts that leave whole sources out."""
        installed = {each: each.session.dictionaries for each in upstreams}
        self._registry.provisional = {name for each in installed.values() for name in each.lacking}
        present = {each: installed[each].by_id for each in upstreams}
        changed = {each for each in upstreams if self._merged.get(each) is not present[each]}
        if not changed:
            return []
        # What is being served goes first, so that a source which changes cannot push another out.
        ranked = sorted(upstreams, key=lambda each: (not self.suit(each, ""), each in changed))
        is_first, self._merged, self._refused = not self._merged, present, set()
        accepted: _Accepted = {}
        errors = [self._claim(accepted, (each, ""), each.name, present[each]) for each in ranked]
        for upstream in [each for each in ranked if self.suit(each, "")]:
            for service, own in installed[upstream].by_service.items():
                name = f"{service} of {upstream.name}"
                if error := self._claim(accepted, (upstream, service), name, {1: own}):
                    log.warn("a service is left out", why=str(error))
        in_order = sorted(accepted, key=lambda claim: (upstreams.index(claim[0]), claim[1]))
        known, served = self._registry.dictionaries, merge_sources([accepted[each] for each in in_order])
        news = {name: each for name, each in served.items() if is_first or _differ(known.get(name), each)}
        self._registry.set_dictionaries(news, known.keys() - served.keys() - set(STANDARD))
        return [each for each in errors if each is not None]

    def _claim(self, accepted: _Accepted, claim: _Claim, name: str, by_id: _ById) -> SourceError | None:
        """Add dictionaries to those `accepted`, or else return how they conflict."""
        try:
            merge_sources([*accepted.values(), (name, by_id)])
        except SourceError as error:
            self._refused.add(claim)
            return error
        accepted[claim] = name, by_id
        return None


def _differ(old: Served | None, new: Served) -> bool:
    if isinstance(old, DictionaryHalf) and isinstance(new, DictionaryHalf):
        return fingerprint(old.dictionary) != fingerprint(new.dictionary)
    return True
