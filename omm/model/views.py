"""Copies of a payload: narrowed to a view (RDM guide, section 2.6.5), or named by another dictionary."""

from collections.abc import Iterable, Set
from functools import lru_cache

from omm.dictionary import Dictionary
from omm.model.containers import ElementList, Map, MapAction, Table, values_in, with_values
from omm.model.fields import FieldKey, FieldList
from omm.model.values import Container, Payload, Value
from omm.primitives import EnumValue

# A view holds either field keys or the names of elements.
View = frozenset[FieldKey]


def with_sources(ids: Iterable[int], dictionary: Dictionary) -> View:
    """Return these fields and those that ripple into them, since a provider updates BID_1 only by sending BID."""
    view, sources = list(ids), _sources(dictionary)
    for fid in view:
        view += [source for source in sources.get(fid, ()) if source not in view]
    return frozenset(view)


@lru_cache(maxsize=4)
def _sources(dictionary: Dictionary) -> dict[int, list[int]]:
    sources: dict[int, list[int]] = {}
    for field in dictionary:
        if field.ripple_to:
            sources.setdefault(field.ripple_to, []).append(field.fid)
    return sources


def narrowed(payload: Payload, view: Set[FieldKey]) -> Payload:
    """Keep only the view's fields or elements in the outermost lists of a payload. What is kept is kept whole."""
    by_name = all(isinstance(each, str) for each in view)
    if isinstance(payload, FieldList) and not by_name:
        values = {fid: value for fid, value in payload.values_by_id.items() if fid in view}
        return FieldList.from_ids(values, payload.dictionary)
    if isinstance(payload, ElementList) and by_name:
        return ElementList({name: value for name, value in payload.items() if name in view}, payload.types)
    return with_values(payload, lambda part: narrowed(part, view)) if isinstance(payload, Table) else payload


def says_nothing(payload: Payload) -> bool:
    """Tell whether an update's payload changes nothing, as when a view has left none of it."""
    if isinstance(payload, Map):
        only_updates = all(entry.action == MapAction.UPDATE for entry in payload)
        return only_updates and all(part is None or says_nothing(part) for part in values_in(payload))
    return isinstance(payload, FieldList | ElementList) and not payload


def rebound(payload: Payload, dictionary: Dictionary) -> Payload:
    """Give a payload the field names and enum displays of `dictionary`. A field that it lacks keeps its id."""

    def inner(value: Value) -> Value:
        return rebound(value, dictionary) if isinstance(value, Container) else value

    if isinstance(payload, FieldList):
        values = {
            fid: dictionary.enum(fid, value) if isinstance(value, EnumValue) else inner(value)
            for fid, value in payload.values_by_id.items()
        }
        return FieldList.from_ids(values, dictionary)
    if isinstance(payload, ElementList):
        return ElementList({name: inner(value) for name, value in payload.items()}, payload.types)
    return with_values(payload, inner) if isinstance(payload, Table) else payload


def dictionary_of(payload: Payload) -> Dictionary | None:
    """Return the dictionary of the first field list in a payload."""
    if isinstance(payload, FieldList):
        return payload.dictionary
    parts = values_in(payload) if isinstance(payload, Table) else ()
    return next(filter(None, map(dictionary_of, parts)), None)
