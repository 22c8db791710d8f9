"""Global set definitions (RDM guide, sections 5.7 and 5.8): layouts that let lists go without their ids."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs

from omm.dictionary.comparing import digest
from omm.errors import DictionaryError, UsageError
from omm.model.containers import Array, ElementList, Vector, VectorAction, VectorEntry
from omm.model.primitives import DataType

FIELD_SETS, ELEMENT_SETS = 8, 9  # dictionary types
DIGEST = "ContentDigest"
_SETS_A_PART = 100
_Sets = dict[int, tuple[tuple[int | str, int], ...]]


def _sets(sets: Mapping[int, Iterable[tuple[int | str, int]]]) -> _Sets:
    made = {number: tuple((key, int(data_type)) for key, data_type in rows) for number, rows in sets.items()}
    if len({isinstance(key, str) for rows in made.values() for key, _ in rows}) > 1:
        raise UsageError("set definitions are of field ids or of element names, not of both")
    return made


@attrs.frozen
class SetDefinitions:
    """For each set's id, its members in order: a field id or an element's name, and the number of its type."""

    sets: _Sets = attrs.field(converter=_sets, hash=False)
    version: str = ""


def parts(definitions: SetDefinitions, summary_only: bool) -> Iterator[Vector]:
    named = any(isinstance(key, str) for rows in definitions.sets.values() for key, _ in rows)
    summary = {
        "Type": ELEMENT_SETS if named else FIELD_SETS,
        "DictionaryId": 0,
        "Version": definitions.version.encode(),
        DIGEST: digest(sorted(definitions.sets.items())),
    }
    head: ElementList | None = ElementList(summary)
    entries = (
        [] if summary_only else [_entry(number, rows, named) for number, rows in definitions.sets.items()]
    )
    for start in range(0, len(entries) or 1, _SETS_A_PART):
        yield Vector(entries[start : start + _SETS_A_PART], head)
        head = None


def _entry(number: int, rows: tuple[tuple[int | str, int], ...], named: bool) -> VectorEntry:
    """The guide names only FIDS and TYPES. The other names, and all types, are those of the vendor's library."""
    members = [key.encode() if isinstance(key, str) else key for key, _ in rows]
    keys = Array(members, DataType.BUFFER if named else DataType.INT)
    types = Array([data_type for _, data_type in rows], DataType.INT)
    row = {"NUMENTRIES": len(rows), "NAMES" if named else "FIDS": keys, "TYPES": types}
    return VectorEntry(VectorAction.SET, number, ElementList(row, {"NUMENTRIES": DataType.INT}))


def read(payloads: Iterable[Any], version: object) -> SetDefinitions:
    """Raises `DictionaryError` at bad content."""
    try:
        sets = {
            entry.index: [
                *zip(
                    map(_text, entry.value.get("NAMES", entry.value.get("FIDS"))),
                    entry.value["TYPES"],
                    strict=True,
                )
            ]
            for payload in payloads
            for entry in payload
        }
        return SetDefinitions(sets, str(_text(version or "")))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DictionaryError("a set definition needs FIDS or NAMES, and as many TYPES") from None


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
