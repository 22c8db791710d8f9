"""Trading weeks, to which tokens and sequence numbers belong (Matching guide, 3.1.3 and 3.2.6)."""

import datetime

_A_SATURDAY = datetime.date(1970, 1, 3)


def week_of(day: datetime.date) -> datetime.date:
    """Return the Saturday that begins the day's week. In UTC, nothing trades on a Saturday."""
    return day - datetime.timedelta(min((day - _A_SATURDAY).days % 7, day.toordinal() - 1))
