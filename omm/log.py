"""Logging, through the standard `omm` logger, which the host application configures."""

import logging
import time
from functools import cache
from typing import Any

_BURST = 10
_PERIOD = 10.0
_windows: dict[str, list[float]] = {}  # for each event: when its window began, and its lines since


@cache
def _logger() -> Any:
    import structlog  # On first use: a healthy run logs nothing, and the import takes a tenth of a second.

    return structlog.wrap_logger(
        logging.getLogger("omm"),
        wrapper_class=structlog.stdlib.BoundLogger,
        processors=[structlog.stdlib.filter_by_level, _render],
    )


def prepare() -> None:
    """For a server, which can better spare that time at its start than at its first fault."""
    _logger()


def _render(_logger: object, _method: str, entry: Any) -> Any:
    event, error = entry.pop("event"), entry.pop("exc_info", None)
    # repr() keeps a peer's text on one line and free of terminal controls.
    text = " ".join([event, *(f"{key}={value!r}" for key, value in entry.items())])
    return (text,), {"exc_info": error, "extra": {"facts": {"event": event} | entry}}


def warn(event: str, **facts: object) -> None:
    """Log a warning, at most ten times in ten seconds for each `event`, which must be a fixed text."""
    now = time.monotonic()
    window = _windows.setdefault(event, [now, 0])
    if now - window[0] > _PERIOD:
        if window[1] > _BURST:
            facts["suppressed"] = int(window[1]) - _BURST
        window[:] = now, 0
    window[1] += 1
    if window[1] <= _BURST:
        _logger().warning(event, **facts)


def report_suppressed(at_end: bool = False) -> None:
    """Log the count of lines left out of each window that has passed, or `at_end` of every window."""
    now = time.monotonic()
    for event, window in list(_windows.items()):
        if window[1] > _BURST and (at_end or now - window[0] > _PERIOD):
            count, window[1] = int(window[1]) - _BURST, _BURST
            _logger().warning(event, suppressed=count)


def reset_limits() -> None:
    """Forget what has been logged so far."""
    _windows.clear()
