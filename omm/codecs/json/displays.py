"""Enumerated values travel as their displays, which need not be unique."""

from functools import lru_cache

from omm.dictionary.definitions import EnumTable
from omm.model import rmtes
from omm.model.primitives import EnumValue


@lru_cache(4096)
def by_display(table: EnumTable) -> dict[str, EnumValue]:
    """Of values that share a display, the lowest. Padding may be missing, and RMTES bytes be sent as Latin-1."""
    values = list(table.values().values())[::-1]
    found = {rmtes.encode(table.rows[each][0]).raw.decode("latin-1"): each for each in values}
    found |= {str(each): each for each in values}
    return found | {each.display or "": each for each in values}
