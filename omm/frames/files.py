"""Tables as files."""

import base64
import csv
import datetime
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from omm.errors import UsageError
from omm.frames import arrow
from omm.frames.table import Kind, Table
from omm.model.primitives import Time
from omm.model.text import printable
from omm.output import Output

Write = Callable[[Table, Output, bool], int]
_EPOCH = datetime.date(1970, 1, 1)
_FORMULA = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # with their full-width forms


def writer_for(path: str) -> Write:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        return _write_csv
    if suffix not in (".parquet", ".pq"):
        raise UsageError(f"{path}: the name must end in .parquet or .csv")
    arrow.need("pyarrow")
    return _write_parquet


def save(write: Write, table: Table, output: Output, floats: bool) -> tuple[int, BaseException | None]:
    """Return the number of rows, and the failure that ended a recording: the rows before it make a whole file."""
    failures: list[BaseException] = []

    def until_failure(rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
        try:
            yield from rows
        except (Exception, KeyboardInterrupt) as error:
            failures.append(error)

    count = write(table._replace(rows=until_failure(table.rows)) if table.live else table, output, floats)
    if failures and not count:
        raise failures[0]
    return count, next(iter(failures), None)


def _write_parquet(table: Table, output: Output, floats: bool) -> int:
    """Parquet cannot be read until it is finished, so a recording is also kept as CSV until then."""
    if not table.live:
        return arrow.write_parquet(table, output.file, floats)
    journal = Output(f"{output.path}.csv")
    journal.private = True
    with journal:
        count = arrow.write_parquet(table._replace(rows=_copy_to_csv(table, journal)), output.file, floats)
        output.checkpoint()
        journal.discard()
    return count


def _inert(text: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean text. Some split cells at a semicolon, whatever the quotes."""
    parts = printable(text).split(";")
    return ";".join(f"'{each}" if each.lstrip(' "').startswith(_FORMULA) else each for each in parts)


def _moment(nanoseconds: int) -> str:
    date = _EPOCH + datetime.timedelta(nanoseconds // (86_400 * 10**9))
    return f"{date}T{Time.from_nanoseconds(nanoseconds)}Z"


_SPELLINGS: dict[Kind, Callable[[Any], str]] = {
    Kind.TEXT: _inert,
    Kind.REAL: "{:f}".format,
    Kind.BYTES: lambda data: _inert(base64.b64encode(data).decode()),
    Kind.TIME_OF_DAY: lambda nanoseconds: str(Time.from_nanoseconds(nanoseconds)),
    Kind.MOMENT: _moment,
}


def _write_csv(table: Table, output: Output, _floats: bool) -> int:
    return sum(1 for _ in _copy_to_csv(table, output))


def _copy_to_csv(table: Table, output: Output) -> Iterator[tuple[Any, ...]]:
    """Write each row, and pass it on."""
    spellings = [_SPELLINGS.get(kind, str) for kind in table.columns.values()]
    writer = csv.writer(SimpleNamespace(write=lambda line: output.file.write(line.encode())))
    writer.writerow(map(_inert, table.columns))
    for row in table.rows:
        writer.writerow(
            ["" if cell is None else spell(cell) for spell, cell in zip(spellings, row, strict=True)]
        )
        if table.live:
            output.checkpoint()
        yield row
