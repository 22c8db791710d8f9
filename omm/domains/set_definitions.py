"""Global set definitions, which the Dictionary domain also carries (RDM guide, sections 5.7 and 5.8)."""

from collections.abc import Iterable, Iterator, Mapping

import attrs

from omm.dictionary import digest
from omm.domains.dictionary import DIGEST
from omm.errors import DictionaryError, UsageError
from omm.model import Array, ElementList, Vector, VectorAction, VectorEntry
from omm.primitives import DataType

FIELD_SETS, ELEMENT_SETS = 8, 9  # These are values of the Type in a summary.
_SETS_A_PART = 100
_Layout = tuple[tuple[int | str, int], ...]


def _layouts(sets: Mapping[int, Iterable[tuple[int | str, int]]]) -> dict[int, _Layout]:
    made = {number: tuple((key, int(data_type)) for key, data_type in rows) for number, rows in sets.items()}
    if len({isinstance(key, str) for rows in made.values() for key, _ in rows}) > 1:
        raise UsageError("set definitions are of field ids or of element names, not of both")
    return made


@attrs.frozen
class SetDefinitions:
    """Global set definitions, with their `version`.

    `sets` gives the members of each set, in order, by the set's id. A member is a pair of a field id (or an
    element's name) and the number of its type.
    """

    sets: dict[int, _Layout] = attrs.field(converter=_layouts, hash=False)
    version: str = ""


def set_parts(definitions: SetDefinitions, summary_only: bool) -> Iterator[Vector]:
    named = any(isinstance(key, str) for layout in definitions.sets.values() for key, _ in layout)
    summary = {
        "Type": ELEMENT_SETS if named else FIELD_SETS,
        "DictionaryId": 0,
        "Version": definitions.version.encode(),
        DIGEST: digest(sorted(definitions.sets.items())),
    }
    sets = {} if summary_only else definitions.sets
    entries = [_set_entry(number, layout, named) for number, layout in sets.items()]
    for start in range(0, len(entries) or 1, _SETS_A_PART):
        yield Vector(entries[start : start + _SETS_A_PART], None if start else ElementList(summary))


def _set_entry(number: int, layout: _Layout, named: bool) -> VectorEntry:
    """The guide names only FIDS and TYPES. The other names, and all types, are those of the vendor's library."""
    members = [key.encode() if isinstance(key, str) else key for key, _ in layout]
    keys = Array(members, DataType.BUFFER if named else DataType.INT)
    types = Array([data_type for _, data_type in layout], DataType.INT)
    row = {"NUMENTRIES": len(layout), "NAMES" if named else "FIDS": keys, "TYPES": types}
    return VectorEntry(VectorAction.SET, number, ElementList(row, {"NUMENTRIES": DataType.INT}))


def read_sets(payloads: Iterable[object], version: object) -> SetDefinitions:
    sets = {}
    try:
        for payload in payloads:
            if not isinstance(payload, Vector):
                raise TypeError
            for entry in payload:
                keys = entry.value.get("NAMES", entry.value.get("FIDS"))
                names = (key.decode(errors="replace") if isinstance(key, bytes) else key for key in keys)
                sets[entry.index] = list(zip(names, entry.value["TYPES"], strict=True))
        text = version.decode(errors="replace") if isinstance(version, bytes) else str(version or "")
        return SetDefinitions(sets, text)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DictionaryError("a set definition needs FIDS or NAMES, and as many TYPES") from None
