"""Any source as a pandas or an Arrow table. This needs the extra `frames`.

[Data frames](frames.md) describes the keywords and the columns that these functions share. The module `export`
offers the same tables to the command line.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from omm.channels import Source
from omm.consumer import Consumer
from omm.errors import UsageError
from omm.frames import images, rows
from omm.frames.source import opened, read_ticks
from omm.frames.table import Table, require

__all__ = ["levels", "quotes", "reference", "snapshot", "trades"]

# A frame is a pandas.DataFrame or a pyarrow.Table, and neither package need be installed.
Frame: TypeAlias = Any
_Read = Callable[[Consumer], Table]


def quotes(
    source: Source | Consumer,
    *items: str,
    service: str | None = None,
    seconds: float | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: object,
) -> Frame:
    """Return a row for each change of an item's best bid and ask, or of its state. A live source needs `seconds`."""
    return _frame(source, options, floats, arrow, _ticks(source, rows.QUOTES, items, service, seconds))


def trades(
    source: Source | Consumer,
    *items: str,
    service: str | None = None,
    seconds: float | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: object,
) -> Frame:
    """Return a row for each trade, cancellation, correction or change of state. A live source needs `seconds`."""
    return _frame(source, options, floats, arrow, _ticks(source, rows.TRADES, items, service, seconds))


def levels(
    source: Source | Consumer,
    *items: str,
    depth: int = 5,
    service: str | None = None,
    seconds: float | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: object,
) -> Frame:
    """Return a row for each change within an item's best `depth` levels, up to 1,000, or of its state.

    A live source needs `seconds`.
    """
    return _frame(source, options, floats, arrow, _ticks(source, rows.levels(depth), items, service, seconds))


def snapshot(
    source: Source | Consumer,
    *items: str,
    fields: Iterable[str] | None = None,
    service: str | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: object,
) -> Frame:
    """Return a row for each MarketPrice item, with a column for each of `fields`, or else for every field.

    A capture is first read to its end.
    """
    return _frame(source, options, floats, arrow, lambda each: images.snapshot(each, items, service, fields))


def reference(
    source: Source | Consumer,
    *items: str,
    service: str | None = None,
    floats: bool = False,
    arrow: bool = False,
    **options: object,
) -> Frame:
    """Return a row for each instrument's reference data. A capture is first read to its end."""
    return _frame(source, options, floats, arrow, lambda each: images.reference(each, items, service))


def _frame(
    source: Source | Consumer, options: Mapping[str, object], floats: bool, arrow: bool, read: _Read
) -> Frame:
    require("pyarrow", *(() if arrow else ("pandas",)))
    from omm.frames.arrow import to_arrow, to_pandas

    with opened(source, options) as consumer:
        return (to_arrow if arrow else to_pandas)(read(consumer), floats)


def _ticks(
    source: Source | Consumer,
    layout: rows.Layout,
    items: tuple[str, ...],
    service: str | None,
    seconds: float | None,
) -> _Read:
    def read(consumer: Consumer) -> Table:
        if seconds is None and consumer.live:
            raise UsageError("a live source has no end: say how long to listen, as seconds=10")
        return read_ticks(consumer, layout, items, service, seconds)

    return read
