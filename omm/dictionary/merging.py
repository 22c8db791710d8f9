"""Dictionaries that are made from other dictionaries."""

import zlib
from collections.abc import Sequence
from functools import cache

from omm.dictionary.comparing import fingerprint
from omm.dictionary.definitions import is_reserved
from omm.dictionary.draft import NETWORK, Draft
from omm.dictionary.lookup import Dictionary
from omm.errors import DictionaryError, SourceError


def merge(dictionaries: Sequence[Dictionary]) -> Dictionary:
    """Return one dictionary that reads the data of each as its own does, or raise `DictionaryError`."""
    return Dictionary(_merged_draft(dictionaries))


def merge_named(named: Sequence[tuple[str, Dictionary]]) -> Dictionary:
    """Merge the dictionaries of several sources, each given with its source's name, into one to serve.

    Raises `SourceError`, which names the sources that conflict.
    """
    distinct: dict[str, tuple[str, Dictionary]] = {}
    for source, dictionary in named:
        distinct.setdefault(fingerprint(dictionary), (source, dictionary))
    sources, dictionaries = zip(*distinct.values(), strict=True)
    first: Dictionary = dictionaries[0]
    if len(distinct) == 1:
        return first
    # The sources are added one by one, so that an error can name the source at fault.
    for last in range(1, len(distinct)):
        try:
            draft = _merged_draft(dictionaries[: last + 1])
        except DictionaryError as error:
            others = " or ".join(sources[:last])
            text = f"the dictionary of {sources[last]} conflicts with that of {others}: {error}"
            raise SourceError(text) from None
    # Another vendor's client downloads again only for a new version, so the version must follow the content.
    checksum = zlib.crc32(repr(list(distinct)).encode()) % 100_000
    draft.field_tags["Version"] = f"{first.version or 0}.{checksum}"
    draft.enum_tags["DT_Version"] = f"{first.enum_version or 0}.{checksum}"
    return Dictionary(draft)


def _merged_draft(dictionaries: Sequence[Dictionary]) -> Draft:
    draft = Draft()
    for dictionary in dictionaries:
        draft.set_id(dictionary.id, NETWORK)
        draft.field_tags = {**dictionary.field_tags, **draft.field_tags}
        draft.enum_tags = {**dictionary.enum_tags, **draft.enum_tags}
        for field in dictionary:
            draft.add_field(field, NETWORK)
        for table, fids in dictionary.table_users().items():
            draft.add_table(fids, table, {})
    for dictionary in dictionaries:
        for field in dictionary:
            # Another dictionary's ripple would overwrite a field that this one's provider updates by itself.
            target = None if field.ripple_to else dictionary.get(draft.fields[field.fid].ripple_to or 0)
            if target is not None and not is_reserved(target):
                raise DictionaryError(f"{field.acronym} ripples to {target.acronym} in only one of them")
    return draft


def as_standard(dictionary: Dictionary) -> Dictionary:
    draft = _merged_draft([dictionary])
    draft.id = 1
    return Dictionary(draft)


@cache
def standard_fields() -> Dictionary:
    """Return the built-in fields that the RDM defines. The negative ids are left out, as each site has its own."""
    builtin, draft = Dictionary.builtin(), Draft()
    draft.id, draft.field_tags = builtin.id, dict(builtin.field_tags)
    for field in builtin:
        if field.fid > 0:
            draft.add_field(field, NETWORK)
    return Dictionary(draft)


def standard_tables(fields: Dictionary) -> Dictionary:
    """Return the built-in enum tables of those standard fields that `fields` has under the same names."""
    builtin, draft = Dictionary.builtin(), Draft()
    draft.enum_tags = dict(builtin.enum_tags)
    for table, fids in builtin.table_users().items():
        shared = [fid for fid in fids if fid > 0 and fid in fields]
        draft.add_table([fid for fid in shared if fields[fid].acronym == builtin[fid].acronym], table, {})
    return Dictionary(draft)


@cache
def standard() -> Dictionary:
    """Return the standard fields with their tables, which is all that is known of a server with no dictionary."""
    return merge([standard_fields(), standard_tables(standard_fields())])
