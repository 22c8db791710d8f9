"""Reads typed values from a server's fields. A value that cannot be what is wanted reads as None.

The guide gives no types for its own fields, so a server's dictionary may differ from ours. Fields are therefore
found by id, and a number is taken in whichever type it comes.
"""

import re
from decimal import Decimal

import omm

_NUMERAL = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")


class FieldReader:
    """Reads the fields of a payload by their built-in acronyms. A payload that is no field list has none."""

    def __init__(self, fields: object) -> None:
        self._values = fields.values_by_id if isinstance(fields, omm.FieldList) else {}
        self._dictionary = omm.Dictionary.builtin()

    def raw(self, acronym: str) -> object:
        return self._values.get(self._dictionary[acronym].fid)

    def text(self, acronym: str) -> str | None:
        value = self.raw(acronym)
        return str(value).strip() or None if isinstance(value, str) else None

    def decimal(self, acronym: str) -> Decimal | None:
        return _decimal(self.raw(acronym))

    def integer(self, acronym: str) -> int | None:
        return integer(self.raw(acronym))

    def choice(self, acronym: str) -> str | None:
        """Return the guide's word for an enumerated value, or else its number."""
        number = self.integer(acronym)
        if number is None:
            return self.text(acronym)
        return str(self._dictionary.enums(acronym).get(number, number))

    def flag(self, acronym: str) -> bool | None:
        return {"FALSE": False, "TRUE": True}.get(self.choice(acronym) or "")


def _decimal(value: object) -> Decimal | None:
    if isinstance(value, float):
        value = Decimal(repr(value))
    if isinstance(value, int) or (isinstance(value, str) and _NUMERAL.fullmatch(value)):
        return Decimal(value)
    return value if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < 40 else None


def integer(value: object) -> int | None:
    number = _decimal(value.decode("latin-1") if isinstance(value, bytes) else value)
    return int(number) if number is not None and number == int(number) else None
