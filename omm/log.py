"""Logs through the standard `omm` logger, which the host application configures."""

import logging
import sys
import time
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from structlog.stdlib import BoundLogger

_BURST = 10
_PERIOD = 10.0
# Each event has the time at which its window began, and the count of its lines since.
_windows: dict[str, tuple[float, int]] = {}


@cache
def _logger() -> "BoundLogger":
    # A healthy run logs nothing, and this import takes a tenth of a second.
    from structlog.stdlib import BoundLogger, filter_by_level

    return BoundLogger(logging.getLogger("omm"), [filter_by_level, _render], {})


def _render(_logger: object, _method: str, entry: Mapping[str, object]) -> tuple[tuple[str], dict[str, Any]]:
    facts = dict(entry)
    event, error = str(facts.pop("event")), facts.pop("exc_info", None)
    # `repr` keeps a peer's text on one line and free of terminal controls.
    text = " ".join([event, *(f"{key}={value!r}" for key, value in facts.items())])
    return (text,), {"exc_info": error, "extra": {"facts": {"event": event} | facts}}


def _write(event: str, facts: Mapping[str, object]) -> None:
    """Use structlog only once it is imported, which can take longer than a short capture. The record is the same."""
    if "structlog" in sys.modules:
        _logger().warning(event, **facts)
    else:
        text, details = _render(None, "warning", {**facts, "event": event})
        logging.getLogger("omm").warning(*text, **details)


def prepare() -> None:
    """Import the logging library now. At the first fault there may be no time, or no descriptor, to spare."""
    _logger()


def warn(event: str, **facts: object) -> None:
    """Log a warning, at most ten times in ten seconds for each `event`, which must be a fixed text."""
    now = time.monotonic()
    start, lines = _windows.get(event, (now, 0))
    if now - start > _PERIOD:
        if lines > _BURST:
            facts["suppressed"] = lines - _BURST
        start, lines = now, 0
    _windows[event] = start, lines + 1
    if lines < _BURST:
        _write(event, facts)


def report_suppressed(at_end: bool = False) -> None:
    """Log the count of lines left out of each window that has passed, or `at_end` of every window."""
    for event, (start, lines) in list(_windows.items()):
        if lines > _BURST and (at_end or time.monotonic() - start > _PERIOD):
            _windows[event] = start, _BURST
            _write(event, {"suppressed": lines - _BURST})


def reset_limits() -> None:
    """Forget what has been logged so far."""
    _windows.clear()
