"""Field dictionaries and their enum tables. The network form is in `omm.domains.dictionary`."""

from omm.dictionary.definitions import FieldDef
from omm.dictionary.lookup import Dictionary

__all__ = ["Dictionary", "FieldDef"]
