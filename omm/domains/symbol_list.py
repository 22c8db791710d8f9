"""The Symbol List domain (RDM guide, chapter 11)."""

import attrs

from omm.model.containers import ElementList
from omm.model.messages import Request
from omm.model.primitives import DataType
from omm.model.rmtes import Rmtes

ALL = "*"  # Every instrument. Its first refresh waits until the venue has defined them all.
KNOWN = "*known"  # The instruments defined so far. It answers at once, and grows.
_BEHAVIOURS = ":SymbolListBehaviors"


def name_of(key: bytes | str) -> str:
    """The item that a map key names. Providers send it as a buffer, as ASCII or as RMTES."""
    return str(Rmtes(key) if isinstance(key, bytes) else key)


def data_streams(request: Request) -> Request | bool:
    """How the request wants its items opened: by its own word, or by the elements of Tables 78 and 79."""
    if request.payload is None:
        return request.data_streams
    behaviours = request.payload.get(_BEHAVIOURS) if isinstance(request.payload, ElementList) else None
    flags = behaviours.get(":DataStreams") if isinstance(behaviours, ElementList) else None
    if request.data_streams or flags not in (1, 2, 3):
        return request.data_streams
    return Request(streaming=flags != 2)


def list_only(request: Request) -> Request:
    """The request with nothing that would make the provider open the items too."""
    if not isinstance(request.payload, ElementList):
        return request
    rest = {name: value for name, value in request.payload.items() if name != _BEHAVIOURS}
    return attrs.evolve(request, payload=ElementList(rest, request.payload._types) if rest else None)


KEY_TYPE = DataType.ASCII_STRING
