"""A moment in UTC, from whichever of the usual date and time fields an item has. Times are in nanoseconds."""

import datetime

from omm.model import FieldList, Message, Refresh, Status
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
    if not isinstance(date, datetime.date) or time_of_day is None:
        return None
    since = (date.toordinal() - _EPOCH) * _DAY + time_of_day
    return since if abs(since) < 2**63 else None


def own(fields: FieldList, date: str, time: str) -> int | None:
    given = fields.get(time)
    return moment(fields.get(date), of_day(given)) if isinstance(given, Time) else None


class Clock:
    """The date and the time that an item last gave. A finer field from an earlier message does not count."""

    def __init__(self, date_names: tuple[str, ...], time_names: tuple[str, ...]) -> None:
        self._date_names, self._time_names = date_names, time_names
        self._dates: dict[str, object] = {}
        self._time: int | None = None

    def take(self, message: Message) -> None:
        if isinstance(message, Refresh | Status) and message.clear_cache:
            self._dates, self._time = {}, None
        fields, before = message.fields, self._time
        dates = {name: fields[name] for name in self._date_names if name in fields}
        if given := [fields[name] for name in self._time_names if name in fields]:
            self._time = _first_time(given)
        if not dates and before is not None and self._time is not None and before - self._time > _DAY // 2:
            self._dates = {}  # Midnight has passed, and the new date has not been given.
        self._dates |= dates

    @property
    def now(self) -> int | None:
        return moment(next(filter(None, map(self._dates.get, self._date_names)), None), self._time)


def _first_time(values: list[object]) -> int | None:
    """Return the first value that is a time of day, or a number of milliseconds since midnight."""
    for value in values:
        if isinstance(value, Time | int):
            return of_day(value) if isinstance(value, Time) else value * 1_000_000
    return None
