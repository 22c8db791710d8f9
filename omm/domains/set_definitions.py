from omm.domains.dictionary import ELEMENT_SETS, FIELD_SETS, SetDefinitions
from omm.domains.dictionary import read_sets as read
from omm.domains.dictionary import set_parts as parts

__all__ = ["ELEMENT_SETS", "FIELD_SETS", "SetDefinitions", "parts", "read"]
