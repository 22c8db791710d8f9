"""The Dictionary domain (RDM guide, chapter 5): dictionaries and set definitions as the payloads of refreshes."""

from omm.domains.dictionary.download import BAD_ROW, Download
from omm.domains.dictionary.names import (
    DIGEST,
    ELEMENT_SETS,
    ENUM_TYPE,
    ENUMS,
    FIELD_SETS,
    FIELD_TYPE,
    FIELDS,
    Verbosity,
    nearest,
)
from omm.domains.dictionary.refresh import are_ours, original, parts
from omm.domains.dictionary.set_definitions import SetDefinitions, read_sets, set_parts

__all__ = [
    "BAD_ROW",
    "DIGEST",
    "ELEMENT_SETS",
    "ENUMS",
    "ENUM_TYPE",
    "FIELDS",
    "FIELD_SETS",
    "FIELD_TYPE",
    "Download",
    "SetDefinitions",
    "Verbosity",
    "are_ours",
    "nearest",
    "original",
    "parts",
    "read_sets",
    "set_parts",
]
