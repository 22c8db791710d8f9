"""Tables as Arrow's, pandas' and Parquet's. Those packages are imported on first use."""

from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from importlib import import_module
from itertools import islice
from typing import IO, Any

from omm.errors import UsageError
from omm.frames.table import Kind, Table

_CELLS = 500_000  # in one batch, which bounds an export's memory
_CHUNK_RECORD = (
    1024  # bytes, roughly, that Parquet's writer keeps to its end for each column of each row group
)
_DIGITS, _DECIMALS = 38, 14  # RWF has no more decimals


def need(*names: str) -> Any:
    """The first of these modules."""
    try:
        modules = [import_module(name) for name in names]
    except ImportError as error:
        raise UsageError(f"this needs {error.name}: pip install 'omm-consumer[frames]'") from None
    return modules[0]


def _schema(table: Table, floats: bool) -> Any:
    pa = need("pyarrow")
    types = {
        Kind.TEXT: pa.string(),
        Kind.REAL: pa.float64() if floats else pa.decimal128(_DIGITS, _DECIMALS),
        Kind.FLOAT: pa.float64(),
        Kind.INT: pa.int64(),
        Kind.UINT: pa.uint64(),
        Kind.BYTES: pa.binary(),
        Kind.DATE: pa.date32(),
        Kind.TIME_OF_DAY: pa.time64("ns"),
        Kind.MOMENT: pa.timestamp("ns", "UTC"),
    }
    return pa.schema({name: types[kind] for name, kind in table.columns.items()})


def _batches(table: Table, schema: Any, floats: bool) -> Iterator[list[Any]]:
    """Each is an array for each column. Blank columns share theirs, since most of a deep table is blank."""
    pa, rows, blank = need("pyarrow"), iter(table.rows), lru_cache(32)(need("pyarrow").nulls)
    types = dict(zip(schema.names, schema.types, strict=True))
    while batch := list(islice(rows, max(1, _CELLS // len(schema)))):
        columns = dict(zip(table.columns, map(list, zip(*batch, strict=True)), strict=True))
        arrays = {}
        for name in reversed(columns):  # A value that does not fit changes the state, which comes before it.
            cells, kind = columns[name], table.columns[name]
            if cells[0] is None and cells.count(None) == len(cells):
                arrays[name] = blank(len(cells), types[name])
                continue
            if floats and kind is Kind.REAL:
                cells = [float(each) if isinstance(each, Decimal) else each for each in cells]
            try:
                arrays[name] = pa.array(cells, types[name])
            except _misfits() as error:
                if not table.live:
                    hint = f", which holds finite numbers to {_DECIMALS} decimals; ask for floats"
                    raise UsageError(
                        f"a value does not fit the column {name}{hint * (kind is Kind.REAL)}: {error}"
                    ) from None
                arrays[name] = pa.array(_fitting(cells, name, types[name], columns), types[name])
        yield [arrays[name] for name in columns]


def _misfits() -> tuple[type[Exception], ...]:
    return need("pyarrow").ArrowException, TypeError, ValueError, OverflowError


def _fitting(cells: list[Any], name: str, arrow_type: Any, columns: dict[str, list[Any]]) -> list[Any]:
    """The cells, with a blank for each that does not fit. Its row turns Suspect in `columns`, and gives the value."""
    pa = need("pyarrow")
    for at, cell in enumerate(cells):
        try:
            pa.array([cell], arrow_type)
        except _misfits():
            cells[at], reasons = None, columns["reason"]
            why = f"{name} is {str(cell)!a}, which does not fit its column"
            columns["state"][at], reasons[at] = "Suspect", f"{reasons[at]}; {why}" if reasons[at] else why
    return cells


def _joined(batches: list[list[Any]], schema: Any) -> Any:
    pa = need("pyarrow")
    columns = [pa.chunked_array([each[at] for each in batches], kind) for at, kind in enumerate(schema.types)]
    return pa.Table.from_arrays(columns, schema=schema)


def whole(table: Table, floats: bool) -> Any:
    schema = _schema(table, floats)
    return _joined(list(_batches(table, schema, floats)), schema)


def to_pandas(table: Table, floats: bool) -> Any:
    """By default, whole numbers with a blank among them would turn into floats, and times lose their nanoseconds."""
    pa, pandas = need("pyarrow"), need("pandas")
    exact = {pa.int64(): pandas.Int64Dtype(), pa.uint64(): pandas.UInt64Dtype()}
    exact[pa.time64("ns")] = pandas.ArrowDtype(pa.time64("ns"))
    rows = list(table.rows)
    # Arrow would pad each Decimal with zeros.
    reals = {
        name: at for at, (name, kind) in enumerate(table.columns.items()) if kind is Kind.REAL and not floats
    }
    frame = whole(table._replace(rows=rows), True).to_pandas(types_mapper=exact.get)
    for name, at in reals.items():
        frame[name] = pandas.Series([row[at] for row in rows], dtype=object)
    return frame


def write_parquet(table: Table, file: IO[bytes], floats: bool) -> int:
    """Returns the number of rows. A row group is made as large as the writer's records of all those so far."""
    schema, count = _schema(table, floats), 0
    group: list[list[Any]] = []
    size, records = 0, len(schema) * _CHUNK_RECORD
    with need("pyarrow.parquet").ParquetWriter(
        file, schema, compression="zstd", write_statistics=list(schema.names[:5])
    ) as writer:
        for batch in _batches(table, schema, floats):
            group.append(batch)
            count += len(batch[0])
            size += sum(each.nbytes for each in batch if each.null_count < len(each)) + 16 * len(batch)
            if size >= records:
                writer.write_table(_joined(group, schema))
                group, size, records = [], 0, records + len(schema) * _CHUNK_RECORD
        if group:
            writer.write_table(_joined(group, schema))
    return count
