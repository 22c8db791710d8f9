"""A moment in UTC, from whichever of the usual date and time fields an item has."""

import datetime
from typing import Any

from omm.model.fields import FieldList
from omm.model.messages import Message
from omm.model.primitives import Time

QUOTE = ("QUOTE_DATE", "ACTIV_DATE"), ("QUOTIM_NS", "QUOTIM_MS", "TIMACT_NS", "TIMACT_MS", "QUOTIM")
TRADE = ("TRADE_DATE", "VALUE_DT1"), ("SALTIM_NS", "TIMACT_NS", "SALTIM_MS", "TRDTIM_MS", "SALTIM")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_DAY = 86_400 * 10**9


def of_day(time: Time) -> int:
    seconds = time.hour * 3600 + (time.minute or 0) * 60 + min(time.second or 0, 59)
    return ((seconds * 1000 + (time.millisecond or 0)) * 1000 + (time.microsecond or 0)) * 1000 + (
        time.nanosecond or 0
    )


def moment(date: object, nanoseconds: int | None) -> int | None:
    if not isinstance(date, datetime.date) or nanoseconds is None:
        return None
    since = (date.toordinal() - _EPOCH) * _DAY + nanoseconds
    return since if abs(since) < 2**63 else None


def own(fields: FieldList, date: str, time: str) -> int | None:
    """The moment that these two fields of one message give, if it has both."""
    given = fields.get(time)
    return moment(fields.get(date), of_day(given)) if isinstance(given, Time) else None


class Clock:
    """The date and the time that an item last gave. A finer field from an earlier message does not count."""

    def __init__(self, names: tuple[tuple[str, ...], tuple[str, ...]]) -> None:
        self._date_names, self._time_names = names
        self._dates: dict[str, Any] = {}
        self._time: int | None = None

    def take(self, message: Message) -> None:
        fields, before = message.fields, self._time
        if getattr(message, "clear_cache", False):
            self._dates, self._time, before = {}, None, None
        dates = {name: fields[name] for name in self._date_names if name in fields}
        given = [fields[name] for name in self._time_names if name in fields]
        time = next((each for each in given if isinstance(each, Time | int)), None)
        if given:
            self._time = (
                of_day(time) if isinstance(time, Time) else None if time is None else time * 1_000_000
            )
        if not dates and before is not None and self._time is not None and before - self._time > _DAY // 2:
            self._dates = {}  # Midnight has passed, and the new date has not been given.
        self._dates |= dates

    @property
    def now(self) -> int | None:
        return moment(next(filter(None, map(self._dates.get, self._date_names)), None), self._time)
