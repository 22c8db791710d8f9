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
)
from omm.dictionary.definitions import (
    FIDS,
    MARKETFEED_TYPES,
    UINT16,
    Borrowed,
    EnumTable,
    FieldDef,
    same_field,
)
from omm.dictionary.draft import NETWORK, Draft
from omm.dictionary.lookup import Dictionary
from omm.dictionary.merging import as_standard, merge, merge_named, standard, standard_fields, standard_tables
