"""Writes a table as CSV that is safe to open in a spreadsheet."""

import base64
import csv
import datetime
from collections.abc import Iterator
from decimal import Decimal
from types import SimpleNamespace

from omm.frames.table import Kind, Row, Table
from omm.model import Time, printable
from omm.output import Output

_EPOCH = datetime.date(1970, 1, 1)
# A formula begins with one of these signs, or with its full-width form.
_FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def copy_to_csv(table: Table, output: Output) -> Iterator[Row]:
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
