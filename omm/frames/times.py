"""A moment in UTC, from whichever of the usual date and time fields an item has. Times are in nanoseconds."""

import datetime
from collections.abc import Iterable

from omm.dictionary import Dictionary
from omm.model import FieldKey, FieldList, Message, Refresh, Status, Update
from omm.primitives import Time

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_DAY = 86_400 * 10**9
# These fields can give a date and a time of day, the best first.
QUOTE = ("QUOTE_DATE", "ACTIV_DATE"), ("QUOTIM_NS", "QUOTIM_MS", "TIMACT_NS", "TIMACT_MS", "QUOTIM")
TRADE = ("TRADE_DATE", "VALUE_DT1"), ("SALTIM_NS", "TIMACT_NS", "SALTIM_MS", "TRDTIM_MS", "SALTIM")


def of_day(time: Time) -> int:
    """Return the time since midnight. A leap second counts as the second before it."""
    seconds = time.hour * 3600 + (time.minute or 0) * 60 + min(time.second or 0, 59)
    microseconds = (seconds * 1000 + (time.millisecond or 0)) * 1000 + (time.microsecond or 0)
    return microseconds * 1000 + (time.nanosecond or 0)


def moment(date: object, time_of_day: int | None) -> int | None:
    """Return the time since 1970, or None if a part is missing or the result needs more than 64 bits."""
    return _sum(_midnight(date), time_of_day)


def _midnight(date: object) -> int | None:
    return (date.toordinal() - _EPOCH) * _DAY if isinstance(date, datetime.date) else None


def _sum(midnight: int | None, time_of_day: int | None) -> int | None:
    if midnight is None or time_of_day is None or abs(midnight + time_of_day) >= 2**63:
        return None
    return midnight + time_of_day


def own(fields: FieldList, date: str, time: str) -> int | None:
    given = fields.get(time)
    return moment(fields.get(date), of_day(given)) if isinstance(given, Time) else None


class Clock:
    """The date and the time that an item last gave. A finer field from an earlier message does not count."""

    __slots__ = ("_date_keys", "_dates", "_dictionary", "_names", "_time_keys", "midnight", "time_of_day")

    def __init__(self, date_names: tuple[str, ...], time_names: tuple[str, ...]) -> None:
        self.midnight: int | None = None  # the start of the date, in the time since 1970
        self.time_of_day: int | None = None
        self._names = date_names, time_names
        self._dates: dict[str, object] = {}
        self._dictionary: Dictionary | None = None

    def take(self, message: Message) -> None:
        if type(message) is not Update and isinstance(message, Refresh | Status) and message.clear_cache:
            self._dates, self.midnight, self.time_of_day = {}, None, None
        fields, before = message.fields, self.time_of_day
        if fields.dictionary is not self._dictionary:
            self._date_keys, self._time_keys = (keys_of(fields.dictionary, each) for each in self._names)
            self._dictionary = fields.dictionary
        values = fields.values_by_id
        if given := [*filter(values.__contains__, self._time_keys.values())]:
            self.time_of_day = _first_time(map(values.__getitem__, given))
        if dates := {name: values[key] for name, key in self._date_keys.items() if key in values}:
            self._dates |= dates
            self.midnight = _midnight(next(filter(None, map(self._dates.get, self._date_keys)), None))
        elif before is not None and self.time_of_day is not None and before - self.time_of_day > _DAY // 2:
            self._dates, self.midnight = {}, None  # Midnight has passed, and the new date has not been given.

    @property
    def now(self) -> int | None:
        return _sum(self.midnight, self.time_of_day)


def keys_of(dictionary: Dictionary, names: Iterable[str]) -> dict[str, FieldKey]:
    """Return the key that each field has in a list's `values_by_id`."""
    return {name: field.fid if (field := dictionary.get(name)) else name for name in names}


def _first_time(values: Iterable[object]) -> int | None:
    """Return the first value that is a time of day, or a number of milliseconds since midnight."""
    for value in values:
        if isinstance(value, Time | int):
            return of_day(value) if isinstance(value, Time) else value * 1_000_000
    return None
