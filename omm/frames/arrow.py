"""Turns a table into Arrow, pandas or Parquet. It needs pyarrow, so it is imported only at first use."""

import sys
from array import array
from collections.abc import Iterator
from decimal import Context, Decimal, InvalidOperation, Rounded
from functools import cache, partial
from itertools import accumulate, repeat
from typing import IO, Any

import pyarrow as pa  # type: ignore[import-untyped]
from pyarrow.compute import take  # type: ignore[import-untyped]

from omm.errors import UsageError
from omm.frames._kernels import Columns
from omm.frames.table import Batch, Kind, Table

# This bounds an export's memory.
CELLS_A_BATCH = 500_000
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
_MISFIT = pa.ArrowException, TypeError, ValueError, ArithmeticError
_Columns = dict[str, list[object]]
# Every setting that matters is given, since a program can change the defaults of new contexts too.
_EXACT = Context(prec=_DIGITS, Emin=-99, Emax=99, clamp=0, traps=[InvalidOperation, Rounded])
_UNIT = Decimal(f"1E-{_DECIMALS}")


def to_arrow(table: Table, floats: bool) -> pa.Table:
    schema = _schema(table, floats)
    return _joined([_arrays(table, batch, schema, floats) for batch in _batches(table)], schema)


def to_pandas(table: Table, floats: bool) -> object:
    import numpy
    import pandas  # type: ignore[import-untyped]

    # By default, whole numbers with a blank among them would turn into floats, and times lose their nanoseconds.
    exact = {pa.int64(): pandas.Int64Dtype(), pa.uint64(): pandas.UInt64Dtype()}
    exact[pa.time64("ns")] = pandas.ArrowDtype(pa.time64("ns"))
    if floats or Kind.REAL not in table.columns.values():
        return to_arrow(table, True).to_pandas(types_mapper=exact.get)
    # The decimals do not go through Arrow, which would pad each with zeros.
    batches, kinds = list(_batches(table)), list(table.columns.values())
    others = [_without_reals(batch, kinds) for batch in batches]
    frame = to_arrow(table._replace(batches=lambda _: iter(others)), True).to_pandas(types_mapper=exact.get)
    reals = [numpy.fromiter(batch.values[Kind.REAL], object) for batch in batches]
    for at, (name, kind) in enumerate(table.columns.items()):
        if kind is Kind.REAL:
            places = (numpy.frombuffer(_indices(batch, at), numpy.int32) for batch in batches)
            cells = numpy.concatenate([numpy.empty(0, object), *map(numpy.take, reals, places)])
            frame[name] = pandas.Series(cells, dtype=object, copy=False)
    return frame


def _without_reals(batch: Batch, kinds: list[Kind]) -> Batch:
    indices = [None if kind is Kind.REAL else each for kind, each in zip(kinds, batch.indices, strict=True)]
    return Batch(batch.size, batch.values | {Kind.REAL: [None]}, indices)


def _indices(batch: Batch, column: int) -> memoryview:
    return memoryview(batch.indices[column] or bytes(4 * batch.size)).cast("i")


def write_parquet(table: Table, file: IO[bytes], floats: bool) -> int:
    """Write the table, and return the number of rows.

    Each row group is as large as the writer's records of all those before it, which keeps the sum of the two least.
    """
    from pyarrow.parquet import ParquetWriter  # type: ignore[import-untyped]

    schema, count = _schema(table, floats), 0
    group: list[list[pa.Array]] = []
    size, records = 0, len(schema) * _CHUNK_RECORD
    with ParquetWriter(file, schema, compression="zstd", write_statistics=list(schema.names[:5])) as writer:
        for batch in _batches(table):
            arrays = _arrays(table, batch, schema, floats)
            group.append(arrays)
            count += batch.size
            size += sum(each.nbytes for each in arrays if each.null_count < len(each)) + 16 * len(arrays)
            if size >= records:
                writer.write_table(_joined(group, schema))
                group, size, records = [], 0, records + len(schema) * _CHUNK_RECORD
        if group:
            writer.write_table(_joined(group, schema))
    return count


def _schema(table: Table, floats: bool) -> pa.Schema:
    types = _TYPES | ({Kind.REAL: pa.float64()} if floats else {})
    return pa.schema({name: types[kind] for name, kind in table.columns.items()})


def _batches(table: Table) -> Iterator[Batch]:
    size = max(1, CELLS_A_BATCH // len(table.columns))
    if table.batches:
        yield from table.batches(size)
        return
    columns = Columns(list(table.columns.values()), size)
    for row in table.rows:
        columns.append(row)
        if columns.batches:
            yield columns.batches.pop()
    columns.flush()
    yield from columns.batches


def _arrays(table: Table, batch: Batch, schema: pa.Schema, floats: bool) -> list[pa.Array]:
    """Convert each value once, and let Arrow copy it to its cells."""
    if floats and Kind.REAL in batch.values:
        reals = batch.values[Kind.REAL]
        reals[:] = [float(each) if isinstance(each, Decimal) else each for each in reals]
    types = dict(zip(table.columns.values(), schema.types, strict=True))
    try:
        values = {kind: _packed(each, types[kind]) for kind, each in batch.values.items()}
    except _MISFIT:
        return _cell_by_cell(table, batch, types)
    # Blank columns share their arrays, since most of a deep table is blank.
    arrays, blank = [], cache(partial(pa.nulls, batch.size))
    for kind, indices in zip(table.columns.values(), batch.indices, strict=True):
        arrays.append(blank(types[kind]) if indices is None else _taken(values[kind], indices, batch.size))
    return arrays


def _taken(values: pa.Array, indices: bytes, size: int) -> pa.Array:
    """Return the cells of a column. Arrow copies faster if it sees no blanks, so those are marked afterwards."""
    places = pa.Array.from_buffers(pa.int32(), size, [None, pa.py_buffer(indices)])
    cells, validity = take(values, places, boundscheck=False), places.cast(pa.bool_()).buffers()[1]
    return pa.Array.from_buffers(values.type, size, [validity, *cells.buffers()[1:]])


def _packed(values: list[Any], arrow_type: pa.DataType) -> pa.Array:
    """Convert values of which only the first is None, which may become any value.

    The usual types avoid `pa.array`, which imports pandas.
    """
    given = values[1:]
    buffers: list[bytes | array[Any]]
    if arrow_type == _TYPES[Kind.REAL]:
        wholes = map(int, map(_EXACT.scaleb, map(_EXACT.quantize, given, repeat(_UNIT)), repeat(_DECIMALS)))
        buffers = [bytes(16) + b"".join([each.to_bytes(16, sys.byteorder, signed=True) for each in wholes])]
    elif arrow_type == _TYPES[Kind.TEXT]:
        texts = list(map(str.encode, given))
        buffers = [array("i", [0, *accumulate(map(len, texts), initial=0)]), b"".join(texts)]
    elif arrow_type in (_TYPES[Kind.MOMENT], _TYPES[Kind.FLOAT]):
        buffers = [array("d" if arrow_type == _TYPES[Kind.FLOAT] else "q", [0, *given])]
    else:
        return pa.array(values, arrow_type)
    return pa.Array.from_buffers(arrow_type, len(values), [None, *map(pa.py_buffer, buffers)])


def _cell_by_cell(table: Table, batch: Batch, types: dict[Kind, pa.DataType]) -> list[pa.Array]:
    columns: _Columns = {
        name: [batch.values[kind][index] for index in _indices(batch, at)]
        for at, (name, kind) in enumerate(table.columns.items())
    }
    # A value that does not fit changes its row's state, which is an earlier column.
    return [_array(table, columns, name, types[table.columns[name]]) for name in reversed(columns)][::-1]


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
