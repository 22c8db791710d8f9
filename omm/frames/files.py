"""Tables as files. One appears under its name only when it is whole."""

import base64
import contextlib
import csv
import datetime
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from omm.errors import UsageError
from omm.frames import arrow
from omm.frames.table import Kind, Table
from omm.model.primitives import Time
from omm.model.text import printable

Write = Callable[[Table, IO[bytes], bool], int]
_EPOCH = datetime.date(1970, 1, 1)
_FORMULA = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # with their full-width forms


def writer_for(path: str) -> Write:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        return _write_csv
    if suffix not in (".parquet", ".pq"):
        raise UsageError(f"{path}: the name must end in .parquet or .csv")
    arrow.need("pyarrow")
    return arrow.write_parquet


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    final = Path(os.path.realpath(os.path.expanduser(path)))
    draft = final.with_name(f".{final.name[:100]}.{secrets.token_hex(4)}.part")
    if final.exists() and not final.is_file():
        raise UsageError(f"cannot write {path}: it is not a file")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(final, draft)
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)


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


def _write_csv(table: Table, file: IO[bytes], _floats: bool) -> int:
    text, count = io.TextIOWrapper(file, "utf-8", newline=""), 0
    spellings = [_SPELLINGS.get(kind, str) for kind in table.columns.values()]
    try:
        writer = csv.writer(text)
        writer.writerow(map(_inert, table.columns))
        for row in table.rows:
            writer.writerow(
                ["" if cell is None else spell(cell) for spell, cell in zip(spellings, row, strict=True)]
            )
            count += 1
    finally:
        text.detach()
    return count
