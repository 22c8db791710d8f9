"""Dictionaries that are made from other dictionaries."""

from collections.abc import Sequence
from functools import cache

from omm.dictionary.comparing import table_users
from omm.dictionary.definitions import is_reserved
from omm.dictionary.draft import NETWORK, Draft
from omm.dictionary.lookup import Dictionary
from omm.errors import DictionaryError


def merged(dictionaries: Sequence[Dictionary]) -> Draft:
    """One that reads the data of each as that one does. Raises `DictionaryError` if there is none."""
    draft = Draft()
    for dictionary in dictionaries:
        draft.set_id(dictionary.id, NETWORK)
        draft.field_tags = {**dictionary.field_tags, **draft.field_tags}
        draft.enum_tags = {**dictionary.enum_tags, **draft.enum_tags}
        for field in dictionary:
            draft.add_field(field, NETWORK)
        for table, fids in table_users(dictionary).items():
            draft.add_table(fids, table, {})
    for dictionary in dictionaries:
        for field in dictionary:
            # Another's ripple would overwrite a field that this one's provider keeps up to date by itself.
            target = None if field.ripple_to else dictionary.get(draft.fields[field.fid].ripple_to or 0)
            if target is not None and not is_reserved(target):
                raise DictionaryError(f"{field.acronym} ripples to {target.acronym} in only one of them")
    return draft


def as_standard(dictionary: Dictionary) -> Dictionary:
    """The same definitions, with the id of the standard fields."""
    draft = merged([dictionary])
    draft.id = 1
    return Dictionary(draft)


@cache
def standard_fields() -> Dictionary:
    """The built-in fields that the RDM defines. Negative ids are each site's own, so ours say nothing of them."""
    builtin, draft = Dictionary.builtin(), Draft()
    draft.id, draft.field_tags = builtin.id, dict(builtin.field_tags)
    for field in builtin:
        if field.fid > 0:
            draft.add_field(field, NETWORK)
    return Dictionary(draft)


def standard_tables(fields: Dictionary) -> Dictionary:
    """The built-in enum tables of the standard fields that `fields` has under the same names."""
    builtin, draft = Dictionary.builtin(), Draft()
    draft.enum_tags = dict(builtin.enum_tags)
    for table, fids in table_users(builtin).items():
        same = [
            fid for fid in fids if fid > 0 and fid in fields and fields[fid].acronym == builtin[fid].acronym
        ]
        draft.add_table(same, table, {})
    return Dictionary(draft)


@cache
def standard() -> Dictionary:
    """The standard fields with their tables: all that is known of a server whose own dictionary is not."""
    return Dictionary(merged([standard_fields(), standard_tables(standard_fields())]))


def merge(dictionaries: Sequence[Dictionary]) -> Dictionary:
    return Dictionary(merged(dictionaries))
