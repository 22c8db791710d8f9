"""What `omm export` needs: each kind of table by name, and saving one as CSV or Parquet."""

import base64
import csv
import datetime
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

from omm.consumer import Consumer
from omm.errors import UsageError
from omm.frames import images, rows
from omm.frames.rows import MAX_DEPTH
from omm.frames.source import opened, read_ticks, shortfall
from omm.frames.table import Kind, Row, Table, require
from omm.model import printable
from omm.output import Output
from omm.primitives import Time

__all__ = ["KINDS", "MAX_DEPTH", "opened", "read_table", "save", "shortfall", "writer_for"]

_EPOCH = datetime.date(1970, 1, 1)
# A formula begins with one of these signs, or with its full-width form.
_FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
KINDS = "quotes", "trades", "levels", "snapshot", "reference"
# A writer takes a table, an output, and whether to write floats. It returns the number of rows.
Writer = Callable[[Table, Output, bool], int]


def read_table(
    consumer: Consumer,
    kind: str,
    items: Sequence[str],
    service: str | None,
    seconds: float | None,
    depth: int | None,
) -> Table:
    """Return a table of one of the `KINDS`. With no `seconds`, a live source is read until it is stopped."""
    if kind == "snapshot":
        return images.snapshot(consumer, items, service, None)
    if kind == "reference":
        return images.reference(consumer, items, service)
    layout = {"quotes": rows.QUOTES, "trades": rows.TRADES, "levels": rows.levels(depth or 5)}[kind]
    return read_ticks(consumer, layout, items, service, seconds)


def writer_for(path: str) -> Writer:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        return _write_csv
    if suffix not in (".parquet", ".pq"):
        raise UsageError(f"{path}: the name must end in .parquet or .csv")
    require("pyarrow")
    return _write_parquet


def save(write: Writer, table: Table, output: Output, floats: bool) -> tuple[int, BaseException | None]:
    """Return the number of rows, and any failure that ended a recording. The rows before it make a whole file."""
    failure: BaseException | None = None

    def until_failure() -> Iterator[Row]:
        nonlocal failure
        try:
            yield from table.rows
        except (Exception, KeyboardInterrupt) as error:
            failure = error

    count = write(table._replace(rows=until_failure()) if table.live else table, output, floats)
    if failure is not None and not count:
        raise failure
    return count, failure


def _write_csv(table: Table, output: Output, _floats: bool) -> int:
    return sum(1 for _ in _copy_to_csv(table, output))


def _write_parquet(table: Table, output: Output, floats: bool) -> int:
    """Parquet cannot be read until it is finished, so a recording is also kept as CSV until then."""
    from omm.frames.arrow import write_parquet

    if not table.live:
        return write_parquet(table, output.file, floats)
    journal = Output(f"{output.path}.csv")
    journal.private = True
    with journal:
        count = write_parquet(table._replace(rows=_copy_to_csv(table, journal)), output.file, floats)
        output.checkpoint()
        journal.discard()
    return count


def _copy_to_csv(table: Table, output: Output) -> Iterator[Row]:
    """Write each row, and then yield it. Each row of a recording is kept even if the export later fails."""
    writer = csv.writer(SimpleNamespace(write=lambda line: output.file.write(line.encode())))
    writer.writerow(map(_no_formula, table.columns))
    for row in table.rows:
        writer.writerow(map(_text, row, table.columns.values()))
        if table.live:
            output.checkpoint()
        yield row


def _text(cell: object, kind: Kind) -> str:
    if cell is None:
        return ""
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    if isinstance(cell, str | bytes):
        return _no_formula(cell if isinstance(cell, str) else base64.b64encode(cell).decode())
    if isinstance(cell, int) and kind is Kind.TIME_OF_DAY:
        return str(Time.from_nanoseconds(cell))
    if isinstance(cell, int) and kind is Kind.MOMENT:
        return f"{_EPOCH + datetime.timedelta(cell // (86_400 * 10**9))}T{Time.from_nanoseconds(cell)}Z"
    return str(cell)


def _no_formula(text: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean text. Some split cells at a semicolon, whatever the quotes."""
    parts = printable(text).split(";")
    return ";".join(f"'{each}" if each.lstrip(' "').startswith(_FORMULA_SIGNS) else each for each in parts)
