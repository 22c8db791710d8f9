"""The calls of TS1 time series and of pyrfa's own history domain, which omm does not have."""

from collections.abc import Callable
from typing import NoReturn

from omm.errors import UsageError


def _refused(name: str, what: str) -> Callable[..., NoReturn]:
    def call(_self: object, *_arguments: object) -> NoReturn:
        raise UsageError(f"{name} is not supported: omm has no {what}")

    call.__name__ = name
    return call


_TS1, _HISTORY = "TS1 time series", "history domain (12)"


class RefusedCalls:
    setTimeSeriesPeriod = _refused("setTimeSeriesPeriod", _TS1)
    setTimeSeriesMaxRecords = _refused("setTimeSeriesMaxRecords", _TS1)
    getTimeSeries = _refused("getTimeSeries", _TS1)
    timeSeriesRequest = _refused("timeSeriesRequest", _TS1)
    timeSeriesCloseRequest = _refused("timeSeriesCloseRequest", _TS1)
    timeSeriesCloseAllRequest = _refused("timeSeriesCloseAllRequest", _TS1)
    getTimeSeriesWatchList = _refused("getTimeSeriesWatchList", _TS1)
    historyRequest = _refused("historyRequest", _HISTORY)
    historyCloseRequest = _refused("historyCloseRequest", _HISTORY)
    historyCloseAllRequest = _refused("historyCloseAllRequest", _HISTORY)
    isHistoryRefreshComplete = _refused("isHistoryRefreshComplete", _HISTORY)
    getHistoryWatchList = _refused("getHistoryWatchList", _HISTORY)
    historySubmit = _refused("historySubmit", _HISTORY)
