"""Keeps a gateway's clients from reading one source's data by the definitions of another."""

from collections.abc import Mapping
from functools import lru_cache

from omm.dictionary import Dictionary, additions, contradicts
from omm.model import Message, Undefined, dictionary_of, misreading, undefined

_ById = Mapping[int, Dictionary]


class DictionaryGuard:
    """Finds foreign definitions: those that the served dictionaries have and a service's own do not.

    The service may mean something else by such a field. The RDM's positive ids mean the same at every source, so
    they count only while the service is `lacking` a dictionary that its server offers.
    """

    def __init__(self, served: _ById, own: _ById, lacking: bool, remote: bool) -> None:
        self.basis = served, own, lacking, remote
        self._served, self._own, self._lacking, self._remote = self.basis
        self.foreign_fields = {
            (number, fid)
            for number, dictionary in served.items()
            for fid in additions(own.get(number), dictionary)
            if self._is_site_specific(number, fid)
        }
        # Every client of an item gets the same message, so it is searched only once.
        self._passed: Message | None = None
        self._suits = lru_cache(maxsize=8)(self._agrees_with_served)

    def clears(self, message: Message) -> bool:
        """Whether this message and its stream's later updates need no check.

        Behind a broker, each stream comes under the dictionary of whichever gateway serves it.
        """
        if self.foreign_fields or not self._remote:
            return not self.foreign_fields
        dictionary = dictionary_of(message.payload)
        return type(dictionary) is Dictionary and self._suits(dictionary)

    def misreading(self, message: Message) -> str | None:
        """Say what a client would misread in the message, if anything."""
        if message is self._passed:
            return None
        if found := [each for each in undefined(message) if self._is_foreign(each)]:
            first = min(found, key=str)
            return f"The source does not say what {first} is, and the gateway has it from another"
        if self._remote and (wrong := misreading(message, self._served)):
            return f"By the gateway's dictionary, {wrong}"
        self._passed = message
        return None

    def _is_site_specific(self, dictionary_id: int, fid: int | str) -> bool:
        return isinstance(fid, int) and (fid < 0 or dictionary_id != 1 or self._lacking)

    def _is_foreign(self, found: Undefined) -> bool:
        """A publisher in this process may give a field of its own dictionary by id alone, which is no fault."""
        is_served = self._is_site_specific(found.dictionary_id, found.field) and found.is_in(self._served)
        return is_served and (self._remote or not found.is_in(self._own))

    def _agrees_with_served(self, dictionary: Dictionary) -> bool:
        number = dictionary.id or 1
        served = self._served.get(number, dictionary)
        more = any(self._is_site_specific(number, fid) for fid in additions(dictionary, served))
        return served is dictionary or not (more or contradicts(dictionary, served))
