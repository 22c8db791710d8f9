"""Field dictionaries and their enum tables. The network form is in `omm.domains.dictionary`."""

from omm.dictionary.comparing import (
    additions,
    alike,
    contradicts,
    digest,
    enums_digest,
    fields_digest,
    fingerprint,
    moved_book_field,
    only_adds,
    same_field,
)
from omm.dictionary.definitions import EnumTable, FieldDef
from omm.dictionary.draft import NETWORK, Draft
from omm.dictionary.lookup import Dictionary
from omm.dictionary.merging import as_standard, merge, standard, standard_fields, standard_tables

__all__ = [
    "NETWORK",
    "Dictionary",
    "Draft",
    "EnumTable",
    "FieldDef",
    "additions",
    "alike",
    "as_standard",
    "contradicts",
    "digest",
    "enums_digest",
    "fields_digest",
    "fingerprint",
    "merge",
    "moved_book_field",
    "only_adds",
    "same_field",
    "standard",
    "standard_fields",
    "standard_tables",
]
