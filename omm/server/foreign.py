"""Keeps a gateway's clients from reading one source's data by the definitions of another."""

from collections.abc import Mapping

from omm.dictionary import Dictionary
from omm.dictionary.comparing import additions
from omm.dictionary.payloads import Undefined, undefined
from omm.model.messages import Message

_ById = Mapping[int, Dictionary]


class Foreign:
    """What the served dictionaries define and a service's own do not. The service may mean something else by it.

    The RDM's positive ids mean the same at every source, so they count only while the service is `lacking` a
    dictionary that its server offers.
    """

    def __init__(self, served: _ById, own: _ById, lacking: bool) -> None:
        self.basis = served, own, lacking
        self.fields = {
            (number, fid)
            for number, dictionary in served.items()
            for fid in additions(own.get(number), dictionary)
            if fid < 0 or number != 1 or lacking
        }
        self._served = served
        self._passed: Message | None = None  # Every client of an item gets the same message.

    def first_in(self, message: Message) -> Undefined | None:
        if message is not self._passed:
            found = [
                each for each in undefined(message) if each[:2] in self.fields and each.is_in(self._served)
            ]
            if found:
                return min(found, key=str)
            self._passed = message
        return None
