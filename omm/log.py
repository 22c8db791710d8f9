"""Logs through the standard `omm` logger, which the host application configures."""

import logging
import time
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import attrs

if TYPE_CHECKING:
    from structlog.stdlib import BoundLogger

_BURST = 10
_PERIOD = 10.0


@attrs.define
class _Window:
    start: float
    lines: int = 0


_windows: dict[str, _Window] = {}


@cache
def _logger() -> "BoundLogger":
    # A healthy run logs nothing, and this import takes a tenth of a second.
    from structlog.stdlib import BoundLogger, filter_by_level

    return BoundLogger(logging.getLogger("omm"), [filter_by_level, _render], {})


def _render(
    _logger: object, _method: str, entry: Mapping[str, object]
) -> tuple[tuple[str], dict[str, object]]:
    facts = dict(entry)
    event, error = str(facts.pop("event")), facts.pop("exc_info", None)
    # `repr` keeps a peer's text on one line and free of terminal controls.
    text = " ".join([event, *(f"{key}={value!r}" for key, value in facts.items())])
    return (text,), {"exc_info": error, "extra": {"facts": {"event": event} | facts}}


def prepare() -> None:
    """Import the logging library now. At the first fault there may be no time, or no descriptor, to spare."""
    _logger()


def warn(event: str, **facts: object) -> None:
    """Log a warning, at most ten times in ten seconds for each `event`, which must be a fixed text."""
    now, window = time.monotonic(), _windows.get(event)
    if window is None or now - window.start > _PERIOD:
        if window is not None and window.lines > _BURST:
            facts["suppressed"] = window.lines - _BURST
        window = _windows[event] = _Window(now)
    window.lines += 1
    if window.lines <= _BURST:
        _logger().warning(event, **facts)


def report_suppressed(at_end: bool = False) -> None:
    """Log the count of lines left out of each window that has passed, or `at_end` of every window."""
    now = time.monotonic()
    for event, window in list(_windows.items()):
        if window.lines > _BURST and (at_end or now - window.start > _PERIOD):
            count, window.lines = window.lines - _BURST, _BURST
            _logger().warning(event, suppressed=count)


def reset_limits() -> None:
    """Forget what has been logged so far."""
    _windows.clear()
