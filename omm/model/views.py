"""The same payload seen another way: through a view (RDM guide, section 2.6.5), or by another dictionary."""

from collections.abc import Callable, Iterable, Set
from functools import lru_cache
from typing import Any

import attrs

from omm.dictionary import Dictionary
from omm.model.containers import Container, ElementList, FilterList, Map, MapAction, Series, Vector
from omm.model.fields import FieldList
from omm.model.primitives import EnumValue
from omm.model.quick import field_list

View = frozenset[
    int | str
]  # field ids, with the names of any fields that have no id; or the names of elements
_WITH_ENTRIES = Map, Vector, FilterList, Series


def with_sources(ids: Iterable[int], dictionary: Dictionary) -> View:
    """These fields and those that ripple into them. A provider updates BID_1 only by sending BID."""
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


def narrowed(payload: Any, view: Set[int | str]) -> Any:
    """`payload` with only these fields or elements in its outermost lists. One that is kept is kept whole."""
    by_name = all(isinstance(each, str) for each in view)
    if isinstance(payload, FieldList) and not by_name:
        values = {fid: value for fid, value in payload._values.items() if fid in view}
        return field_list(values, payload._dictionary)
    if isinstance(payload, ElementList) and by_name:
        return ElementList({name: value for name, value in payload.items() if name in view}, payload._types)
    return _each(payload, lambda part: narrowed(part, view))


def says_nothing(payload: Any) -> bool:
    """Whether an update's payload changes nothing, as when a view has left none of it."""
    if isinstance(payload, Map):
        parts = payload.summary, *(entry.value for entry in payload)
        return all(entry.action == MapAction.UPDATE for entry in payload) and all(
            part is None or says_nothing(part) for part in parts
        )
    return isinstance(payload, FieldList | ElementList) and not payload


def rebound(payload: Any, dictionary: Dictionary) -> Any:
    """`payload` with the field names and enum displays of `dictionary`. A field that it lacks keeps its id."""
    if isinstance(payload, FieldList):
        values = dict(payload._values)
        for fid, value in values.items():
            if isinstance(value, EnumValue):
                values[fid] = dictionary.enum(fid, value)
            elif isinstance(value, Container):
                values[fid] = rebound(value, dictionary)
        return field_list(values, dictionary)
    if isinstance(payload, ElementList):
        return ElementList(
            {name: rebound(each, dictionary) for name, each in payload.items()}, payload._types
        )
    return _each(payload, lambda part: rebound(part, dictionary))


def dictionary_of(payload: Any) -> Dictionary | None:
    """The dictionary of the first field list in `payload`."""
    if isinstance(payload, FieldList):
        return payload._dictionary
    if not isinstance(payload, _WITH_ENTRIES):
        return None
    if found := dictionary_of(getattr(payload, "summary", None)):
        return found
    values = payload if isinstance(payload, Series) else (entry.value for entry in payload)
    return next(filter(None, map(dictionary_of, values)), None)


def _each(payload: Any, change: Callable[[Any], Any]) -> Any:
    """A container of entries, with `change` made to its summary and to every entry's value."""
    if isinstance(payload, Series):
        return attrs.evolve(payload, entries=[*map(change, payload)], summary=change(payload.summary))
    if not isinstance(payload, Map | Vector | FilterList):
        return payload
    parts: dict[str, Any] = {"entries": [attrs.evolve(each, value=change(each.value)) for each in payload]}
    if not isinstance(payload, FilterList):
        parts["summary"] = change(payload.summary)
    return attrs.evolve(payload, **parts)
