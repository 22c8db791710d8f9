"""The Symbol List domain (RDM guide, chapter 11): a map whose keys are the names of items."""

import attrs

from omm.domains.image import Image
from omm.model import Domain, ElementList, Request
from omm.primitives import DataType, Rmtes

# Our venues offer two lists. The first refresh of ALL waits until the venue has defined every instrument.
# KNOWN answers at once with the instruments that are defined so far, and grows.
ALL, KNOWN = "*", "*known"
KEY_TYPE = DataType.ASCII_STRING
_BEHAVIOURS = ":SymbolListBehaviors"
_STREAMS, _SNAPSHOTS, _BOTH = 1, 2, 3  # These are the flags of :DataStreams.


class SymbolList(Image, domain=Domain.SYMBOL_LIST):
    """The image of a SymbolList item."""

    @property
    def names(self) -> list[str]:
        """The names of the items, in the order in which they were added. A blank key names no item."""
        return [name for name in map(name_of, self.entries) if name]


def name_of(key: object) -> str:
    """Return the name that a map key holds. Providers send it as a buffer, as ASCII or as RMTES, or leave it blank."""
    return "" if key is None else str(Rmtes(key) if isinstance(key, bytes) else key)


def data_streams(request: Request) -> Request | bool:
    """Return how a request wants its items opened: by its `data_streams`, or else as in Tables 78 and 79."""
    behaviours = request.payload.get(_BEHAVIOURS) if isinstance(request.payload, ElementList) else None
    flags = behaviours.get(":DataStreams") if isinstance(behaviours, ElementList) else None
    if request.data_streams or flags not in (_STREAMS, _SNAPSHOTS, _BOTH):
        return request.data_streams
    return Request(streaming=flags != _SNAPSHOTS)


def list_only(request: Request) -> Request:
    """Return the request without anything that would make the provider open the items too."""
    if not isinstance(request.payload, ElementList):
        return request
    rest = {name: value for name, value in request.payload.items() if name != _BEHAVIOURS}
    return attrs.evolve(request, payload=ElementList(rest, request.payload.types) if rest else None)
