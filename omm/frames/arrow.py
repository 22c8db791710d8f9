"""Turns a table into Arrow, pandas or Parquet. It needs pyarrow, so it is imported only at first use."""

from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import IO

import pyarrow as pa  # type: ignore[import-untyped]

from omm.errors import UsageError
from omm.frames.table import Kind, Table

# This bounds an export's memory.
_CELLS_A_BATCH = 500_000
# Parquet's writer keeps about this many bytes, until it closes, for each column of each row group.
_CHUNK_RECORD = 1024
_DIGITS, _DECIMALS = 38, 14  # RWF has no more decimals.
_TYPES = {
    Kind.TEXT: pa.string(),
    Kind.REAL: pa.decimal128(_DIGITS, _DECIMALS),
    Kind.FLOAT: pa.float64(),
    Kind.INT: pa.int64(),
    Kind.UINT: pa.uint64(),
    Kind.BYTES: pa.binary(),
    Kind.DATE: pa.date32(),
    Kind.TIME_OF_DAY: pa.time64("ns"),
    Kind.MOMENT: pa.timestamp("ns", "UTC"),
}
_MISFIT = pa.ArrowException, TypeError, ValueError, OverflowError
_Columns = dict[str, list[object]]


def to_arrow(table: Table, floats: bool) -> pa.Table:
    schema = _schema(table, floats)
    return _joined(list(_batches(table, schema, floats)), schema)


def to_pandas(table: Table, floats: bool) -> object:
    import pandas  # type: ignore[import-untyped]

    # By default, whole numbers with a blank among them would turn into floats, and times lose their nanoseconds.
    exact = {pa.int64(): pandas.Int64Dtype(), pa.uint64(): pandas.UInt64Dtype()}
    exact[pa.time64("ns")] = pandas.ArrowDtype(pa.time64("ns"))
    rows = list(table.rows)
    frame = to_arrow(table._replace(rows=rows), True).to_pandas(types_mapper=exact.get)
    # The decimals do not go through Arrow, which would pad each with zeros.
    for at, (name, kind) in enumerate(table.columns.items()):
        if kind is Kind.REAL and not floats:
            frame[name] = pandas.Series([row[at] for row in rows], dtype=object)
    return frame


def write_parquet(table: Table, file: IO[bytes], floats: bool) -> int:
    """Write the table, and return the number of rows.

    Each row group is as large as the writer's records of all those before it, which keeps the sum of the two least.
    """
    from pyarrow.parquet import ParquetWriter  # type: ignore[import-untyped]

    schema, count = _schema(table, floats), 0
    group: list[list[pa.Array]] = []
    size, records = 0, len(schema) * _CHUNK_RECORD
    with ParquetWriter(file, schema, compression="zstd", write_statistics=list(schema.names[:5])) as writer:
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


def _schema(table: Table, floats: bool) -> pa.Schema:
    types = _TYPES | ({Kind.REAL: pa.float64()} if floats else {})
    return pa.schema({name: types[kind] for name, kind in table.columns.items()})


def _batches(table: Table, schema: pa.Schema, floats: bool) -> Iterator[list[pa.Array]]:
    rows, types = iter(table.rows), dict(zip(schema.names, schema.types, strict=True))
    # Blank columns share their arrays, since most of a deep table is blank.
    blank = lru_cache(32)(pa.nulls)
    while batch := list(islice(rows, max(1, _CELLS_A_BATCH // len(schema)))):
        columns: _Columns = dict(zip(table.columns, map(list, zip(*batch, strict=True)), strict=True))
        arrays = {}
        # A value that does not fit changes its row's state, which is an earlier column.
        for name, cells in reversed(columns.items()):
            if cells[0] is None and cells.count(None) == len(cells):
                arrays[name] = blank(len(cells), types[name])
                continue
            if floats and table.columns[name] is Kind.REAL:
                cells[:] = [float(each) if isinstance(each, Decimal) else each for each in cells]
            arrays[name] = _array(table, columns, name, types[name])
        yield [arrays[name] for name in columns]


def _array(table: Table, columns: _Columns, name: str, arrow_type: pa.DataType) -> pa.Array:
    """A value that does not fit is an error. In a recording it is left blank, and its row turns Suspect instead."""
    cells = columns[name]
    try:
        return pa.array(cells, arrow_type)
    except _MISFIT as error:
        if not table.live:
            is_real = table.columns[name] is Kind.REAL
            hint = f", which holds finite numbers to {_DECIMALS} decimals; ask for floats" if is_real else ""
            raise UsageError(f"a value does not fit the column {name}{hint}: {error}") from None
    for at, cell in enumerate(cells):
        try:
            pa.array([cell], arrow_type)
        except _MISFIT:
            cells[at], reasons = None, columns["reason"]
            why = f"{name} is {str(cell)!a}, which does not fit its column"
            columns["state"][at], reasons[at] = "Suspect", f"{reasons[at]}; {why}" if reasons[at] else why
    return pa.array(cells, arrow_type)


def _joined(batches: list[list[pa.Array]], schema: pa.Schema) -> pa.Table:
    columns = [pa.chunked_array([each[at] for each in batches], kind) for at, kind in enumerate(schema.types)]
    return pa.Table.from_arrays(columns, schema=schema)
