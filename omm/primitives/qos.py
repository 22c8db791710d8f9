"""Quality of service."""

import attrs

from omm.primitives.names import Named


class Timeliness(Named):
    """How late the data of a `Qos` is."""

    UNSPECIFIED = 0
    REALTIME = 1
    DELAYED_UNKNOWN = 2
    DELAYED = 3


class Rate(Named):
    """How often the data of a `Qos` is updated."""

    UNSPECIFIED = 0
    TICK_BY_TICK = 1
    JIT_CONFLATED = 2
    TIME_CONFLATED = 3


def _timeliness(value: Timeliness | str) -> Timeliness:
    return Timeliness.parse(value)


def _rate(value: Rate | str) -> Rate:
    return Rate.parse(value)


@attrs.frozen
class Qos:
    """A quality of service. It is immutable.

    `timeliness` and `rate` take a member, a number or a name. `dynamic` says that the quality can change while a
    stream is open. `time_info` is the delay in seconds, and `rate_info` is the conflation period in milliseconds.
    """

    timeliness: Timeliness = attrs.field(default=Timeliness.REALTIME, converter=_timeliness)
    rate: Rate = attrs.field(default=Rate.TICK_BY_TICK, converter=_rate)
    dynamic: bool = False
    time_info: int = 0
    rate_info: int = 0

    def __str__(self) -> str:
        return f"{self.timeliness}/{self.rate}"
