"""The dictionaries of several sources as one set to serve."""

import zlib
from collections.abc import Mapping, Sequence

from omm.dictionary import Dictionary
from omm.dictionary.draft import NETWORK, Draft
from omm.errors import DictionaryError, SourceError
from omm.provider.hub import STANDARD, Served

_Named = Sequence[tuple[str, Dictionary]]  # each with the name of its source


def joined(sources: Sequence[tuple[str, Mapping[int, Dictionary]]]) -> dict[str, Served]:
    """By name: the standard ones, and for any other dictionary id, those with the id after them."""
    by_id: dict[int, list[tuple[str, Dictionary]]] = {}
    for source, dictionaries in sources:
        for number, dictionary in dictionaries.items():
            by_id.setdefault(number, []).append((source, dictionary))
    served: dict[str, Served] = {}
    for number, named in sorted(by_id.items()):
        whole = _join(named)
        served |= {half if number == 1 else f"{half}{number}": (whole, half) for half in STANDARD}
    return served


def content(dictionary: Dictionary) -> str:
    """Equal for two dictionaries that a client could not tell apart."""
    tables = [
        (fid, sorted(table.rows.items())) for fid, table in dictionary._tables.items() if type(fid) is int
    ]
    return repr((dictionary.version, dictionary.enum_version, list(dictionary), sorted(tables)))


def _join(named: _Named) -> Dictionary:
    first = named[0][1]
    if len(named) == 1 or len({content(each) for _, each in named}) == 1:
        return first
    draft = _draft(named)
    # A client downloads again only for a new version, so the version must change with any source's.
    versions = repr([(each.version, each.enum_version, len(each)) for _, each in named])
    mark = zlib.crc32(versions.encode()) % 100_000
    draft.field_tags = {**first.field_tags, "Version": f"{first.version or 0}.{mark}"}
    draft.enum_tags = {**first.enum_tags, "DT_Version": f"{first.enum_version or 0}.{mark}"}
    return Dictionary(draft)


def _draft(named: _Named) -> Draft:
    draft = Draft()
    for at, (source, dictionary) in enumerate(named):
        try:
            draft.set_id(dictionary.id, NETWORK)
            for field in dictionary:
                draft.add_field(field, NETWORK)
            users: dict[object, list[int]] = {}
            for fid, table in dictionary._tables.items():
                if isinstance(fid, int):
                    users.setdefault(table, []).append(fid)
            for fids in users.values():
                draft.add_table(fids, dictionary._tables[fids[0]], {})
        except DictionaryError as error:
            others = " or ".join(name for name, _ in named[:at])
            raise SourceError(
                f"the dictionary of {source} conflicts with that of {others}: {error}"
            ) from None
    return draft
