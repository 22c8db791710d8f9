"""The simulator's calendar: trading hours and value dates. It is all in UTC, and has no holidays."""

import calendar
import datetime

from omm_trfx.mdfd.regions import week_of
from omm_trfx.mdfd.sim.pairs import SWAP_TENORS, Pair

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_MILLISECOND, _DAY = datetime.timedelta(milliseconds=1), datetime.timedelta(1)
_HOUR_MS = 3_600_000
_OPEN, _CLOSE = (24 + 19) * _HOUR_MS, (6 * 24 + 22) * _HOUR_MS  # Sunday 19:00 and Friday 22:00
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"


def to_datetime(ms: int) -> datetime.datetime:
    return _EPOCH + ms * _MILLISECOND


def week_start(ms: int) -> int:
    return (week_of(to_datetime(ms).date()) - _EPOCH.date()) // _MILLISECOND


def trading_hours(ms: int) -> tuple[int, int]:
    """Return when trading opens and closes in the week of this time."""
    start = week_start(ms)
    return start + _OPEN, start + _CLOSE


def value_dates(pair: Pair, day: datetime.date) -> list[str]:
    """Return a spot pair's date, or a swap's near and far dates, as the text that a summary has."""
    today = _working_day(day)
    spot = _add_working_days(today, 1 if pair.name.startswith("CAD") else 2)
    if pair.is_swap:
        legs = _legs(*SWAP_TENORS[pair.tenor or ""][:2], today, spot)
    else:
        legs = [today if pair.tenor == "T" else _add_working_days(today, 1) if pair.tenor == "TOM" else spot]
    return [f"{leg.day:02} {_MONTHS[leg.month - 1]} {leg.year}" for leg in legs]


def _legs(count: int, unit: str, today: datetime.date, spot: datetime.date) -> list[datetime.date]:
    match unit:
        case "ON":
            return [today, _add_working_days(today, 1)]
        case "TN":
            return [_add_working_days(today, 1), _add_working_days(today, 2)]
        case "CS":
            return [today, spot]
        case "SN" | "D":
            return [spot, _add_working_days(spot, count)]
        case "SW" | "W":
            return [spot, spot + 7 * count * _DAY]
        case "M" | "Y":
            return [spot, _add_months(spot, count * (12 if unit == "Y" else 1))]
    quarters = (_third_wednesday(spot.year + year, month) for year in (0, 1) for month in (3, 6, 9, 12))
    return [spot, [day for day in quarters if day > spot][count - 1]]


def _working_day(day: datetime.date, step: datetime.timedelta = _DAY) -> datetime.date:
    while day.weekday() >= calendar.SATURDAY:
        day += step
    return day


def _add_working_days(day: datetime.date, working_days: int) -> datetime.date:
    for _ in range(working_days):
        day = _working_day(day + _DAY)
    return day


def _add_months(day: datetime.date, months: int) -> datetime.date:
    """Add months to a date. A result on a weekend moves forward, unless that would take it out of the month."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    plain = datetime.date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))
    return _working_day(plain) if _working_day(plain).month == plain.month else _working_day(plain, -_DAY)


def _third_wednesday(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, 15 + (calendar.WEDNESDAY - calendar.weekday(year, month, 15)) % 7)
