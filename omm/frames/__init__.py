"""Any source as a pandas or an Arrow table. It needs the extra `frames`.

`source` is what a `Consumer` takes, or an open one. With no items named, they are those of the symbol lists.
"""

from collections.abc import Callable, Iterable
from typing import Any

from omm.channels import Source
from omm.consumer import Consumer
from omm.errors import UsageError
from omm.frames import arrow as _arrow
from omm.frames import images as _images
from omm.frames import ticks as _ticks
from omm.frames.table import Table, opened

__all__ = ["levels", "quotes", "reference", "snapshot", "trades"]


def quotes(
    source: Source | Consumer,
    *items: str,
    service: str | None = None,
    seconds: float | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: Any,
) -> Any:
    """A row for each change of an item's best bid and ask, or of its state."""
    return _frame(
        source,
        options,
        floats,
        arrow,
        lambda each: _ticks.quotes(_ends(each, seconds), items, service, seconds),
    )


def trades(
    source: Source | Consumer,
    *items: str,
    service: str | None = None,
    seconds: float | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: Any,
) -> Any:
    """A row for each trade, cancellation and correction, and for each change of state."""
    return _frame(
        source,
        options,
        floats,
        arrow,
        lambda each: _ticks.trades(_ends(each, seconds), items, service, seconds),
    )


def levels(
    source: Source | Consumer,
    *items: str,
    depth: int = 5,
    service: str | None = None,
    seconds: float | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: Any,
) -> Any:
    """A row for each change of an item's best `depth` levels, or of its state."""
    return _frame(
        source,
        options,
        floats,
        arrow,
        lambda each: _ticks.levels(_ends(each, seconds), items, service, seconds, depth),
    )


def snapshot(
    source: Source | Consumer,
    *items: str,
    fields: Iterable[str] | None = None,
    service: str | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: Any,
) -> Any:
    """A row for each MarketPrice item, with a column for each field. A capture is first read to its end."""
    return _frame(source, options, floats, arrow, lambda each: _images.snapshot(each, items, service, fields))


def reference(
    source: Source | Consumer,
    *items: str,
    service: str | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: Any,
) -> Any:
    """A row for each instrument's reference data. A capture is first read to its end."""
    return _frame(source, options, floats, arrow, lambda each: _images.reference(each, items, service))


def _ends(consumer: Consumer, seconds: float | None) -> Consumer:
    if seconds is None and consumer._session.live:
        raise UsageError("a live source has no end: say how long to listen, as seconds=10")
    return consumer


def _frame(
    source: Source | Consumer,
    options: dict[str, Any],
    floats: bool,
    arrow: bool,
    read: Callable[[Consumer], Table],
) -> Any:
    _arrow.need("pyarrow", *(() if arrow else ("pandas",)))
    with opened(source, options) as consumer:
        return (_arrow.whole if arrow else _arrow.to_pandas)(read(consumer), floats)
