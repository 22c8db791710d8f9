"""Keeps a gateway's clients from reading one source's data by the definitions of another."""

from collections.abc import Mapping
from functools import lru_cache

from omm.dictionary import Dictionary
from omm.dictionary.comparing import additions, contradicts
from omm.dictionary.payloads import Undefined, misreading, undefined
from omm.model.messages import Message
from omm.model.views import dictionary_of

_ById = Mapping[int, Dictionary]


class Foreign:
    """What the served dictionaries define and a service's own do not. The service may mean something else by it.

    The RDM's positive ids mean the same at every source, so they count only while the service is `lacking` a
    dictionary that its server offers.
    """

    def __init__(self, served: _ById, own: _ById, lacking: bool, remote: bool) -> None:
        self.basis = served, own, lacking, remote
        self._served, self._own, self._lacking, self._remote = self.basis
        self.fields = {
            (number, fid)
            for number, dictionary in served.items()
            for fid in additions(own.get(number), dictionary)
            if self._counts(number, fid)
        }
        self._passed: Message | None = None  # Every client of an item gets the same message.
        self._suits = lru_cache(maxsize=8)(self._compare)

    def clears(self, message: Message) -> bool:
        """Whether this and the stream's later updates need no check.

        Behind a broker, each stream comes under the dictionary of whichever gateway serves it.
        """
        if self.fields or not self._remote:
            return not self.fields
        dictionary = dictionary_of(message.payload)
        return type(dictionary) is Dictionary and self._suits(dictionary)

    def misreading(self, message: Message) -> str | None:
        """What a client would take for something else."""
        if message is self._passed:
            return None
        if found := [each for each in undefined(message) if self._is_foreign(each)]:
            return (
                f"The source does not say what {min(found, key=str)} is, and the gateway has it from another"
            )
        if self._remote and (wrong := misreading(message, self._served)):
            return f"By the gateway's dictionary, {wrong}"
        self._passed = message
        return None

    def _counts(self, dictionary_id: int, fid: int | str) -> bool:
        return isinstance(fid, int) and (fid < 0 or dictionary_id != 1 or self._lacking)

    def _is_foreign(self, found: Undefined) -> bool:
        """In process, a publisher may give its service's fields by id alone."""
        is_served = self._counts(found.dictionary_id, found.field) and found.is_in(self._served)
        return is_served and (self._remote or not found.is_in(self._own))

    def _compare(self, dictionary: Dictionary) -> bool:
        number = dictionary.id or 1
        served = self._served.get(number, dictionary)
        more = any(self._counts(number, fid) for fid in additions(dictionary, served))
        return served is dictionary or not (more or contradicts(dictionary, served))
