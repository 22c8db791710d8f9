"""What `omm export` needs: each kind of table by name, and saving one to a file."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from omm.consumer import Consumer
from omm.errors import UsageError
from omm.frames import images, rows, ticks
from omm.frames.csv_file import copy_to_csv
from omm.frames.rows import MAX_DEPTH
from omm.frames.source import opened, shortfall
from omm.frames.table import Row, Table, require
from omm.output import Output

__all__ = ["KINDS", "MAX_DEPTH", "opened", "read_table", "save", "shortfall", "writer_for"]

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
    layouts = {"quotes": rows.QUOTES, "trades": rows.TRADES, "levels": rows.levels(depth or 5)}
    return ticks.read(consumer, layouts[kind], items, service, seconds)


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
    return sum(1 for _ in copy_to_csv(table, output))


def _write_parquet(table: Table, output: Output, floats: bool) -> int:
    """Parquet cannot be read until it is finished, so a recording is also kept as CSV until then."""
    from omm.frames.arrow import write_parquet

    if not table.live:
        return write_parquet(table, output.file, floats)
    journal = Output(f"{output.path}.csv")
    journal.private = True
    with journal:
        count = write_parquet(table._replace(rows=copy_to_csv(table, journal)), output.file, floats)
        output.checkpoint()
        journal.discard()
    return count
