"""The dictionaries of several sources as one set to serve."""

import zlib
from collections.abc import Mapping, Sequence

from omm.dictionary import Dictionary
from omm.dictionary.comparing import enums_digest, fields_digest
from omm.dictionary.draft import Draft
from omm.dictionary.merging import merged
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
    return repr(
        (dictionary.version, dictionary.enum_version, fields_digest(dictionary), enums_digest(dictionary))
    )


def _join(named: _Named) -> Dictionary:
    distinct: dict[str, tuple[str, Dictionary]] = {}
    for each in named:
        distinct.setdefault(content(each[1]), each)
    named = list(distinct.values())
    first = named[0][1]
    if len(named) == 1:
        return first
    draft = _draft(named)
    # A third party's client downloads again only for a new version, so that must change with any source's content.
    mark = zlib.crc32(repr([content(each) for _, each in named]).encode()) % 100_000
    draft.field_tags["Version"] = f"{first.version or 0}.{mark}"
    draft.enum_tags["DT_Version"] = f"{first.enum_version or 0}.{mark}"
    return Dictionary(draft)


def _draft(named: _Named) -> Draft:
    """They are taken one by one, so that an error can name the source at fault."""
    for count in range(2, len(named) + 1):
        try:
            draft = merged([each for _, each in named[:count]])
        except DictionaryError as error:
            source, others = named[count - 1][0], " or ".join(name for name, _ in named[: count - 1])
            raise SourceError(
                f"the dictionary of {source} conflicts with that of {others}: {error}"
            ) from None
    return draft
