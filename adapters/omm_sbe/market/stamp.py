"""The summary of a book's update, whose times are made only if they are read."""

from typing import Any

from omm.model.fields import FieldList, numbered_field_list
from omm.model.primitives import Time
from omm.model.slots import FieldSlots
from omm_sbe.market.fields import DAY, DICTIONARY, Values

_QUOTIM_MS, _QUOTIM_NS = DICTIONARY["QUOTIM_MS"].fid, DICTIONARY["QUOTIM_NS"].fid


def quote_times(time: int | None) -> Values:
    if time is None:
        return {_QUOTIM_MS: None, _QUOTIM_NS: None}
    return {_QUOTIM_MS: time % DAY // 1_000_000, _QUOTIM_NS: Time.from_nanoseconds(time)}


class StampSlots(FieldSlots):
    __slots__ = ("_all", "_others", "_time")


class Stamp(StampSlots, FieldList):
    __slots__ = ()
    stands_for = FieldList
    _all: Values | None
    _others: Values | None
    _time: int

    @property
    def _values(self) -> Values:  # type: ignore[override]
        if self._all is None:
            self._all = (self._others or {}) | quote_times(self._time)
        return self._all

    def __contains__(self, key: object) -> bool:
        """A book asks each summary for its ranking rule, which must not make the times."""
        if type(key) is int and key != _QUOTIM_MS and key != _QUOTIM_NS:
            return self._others is not None and key in self._others
        return FieldList.__contains__(self, key)

    def __reduce__(self) -> tuple[Any, ...]:
        return numbered_field_list, (self._values, self._dictionary, None)


_Stamp = Stamp  # Compiled code knows this name to be a class, and so makes one directly.


def stamped(others: Values | None, time: int) -> Stamp:
    made = _Stamp.__new__(_Stamp)
    made._dictionary = DICTIONARY
    made._others = others
    made._time = time
    made._all = None
    return made
