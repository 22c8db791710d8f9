"""Tables as Arrow's, pandas' and Parquet's. Those packages are imported on first use."""

from collections.abc import Iterator
from decimal import Decimal
from importlib import import_module
from itertools import islice
from typing import IO, Any

from omm.errors import UsageError
from omm.frames.table import Kind, Table

_CELLS = 500_000  # in one batch, which bounds an export's memory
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


def _batches(table: Table, schema: Any, floats: bool) -> Iterator[Any]:
    pa, rows = need("pyarrow"), iter(table.rows)
    while batch := list(islice(rows, max(1, _CELLS // len(schema)))):
        arrays = []
        for field, kind, cells in zip(schema, table.columns.values(), zip(*batch, strict=True), strict=True):
            if floats and kind is Kind.REAL:
                cells = tuple(float(each) if isinstance(each, Decimal) else each for each in cells)
            try:
                arrays.append(pa.array(cells, field.type))
            except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
                hint = f", which holds finite numbers to {_DECIMALS} decimals; ask for floats" * (
                    kind is Kind.REAL
                )
                raise UsageError(f"a value does not fit the column {field.name}{hint}: {error}") from None
        yield pa.RecordBatch.from_arrays(arrays, schema=schema)


def whole(table: Table, floats: bool) -> Any:
    schema = _schema(table, floats)
    return need("pyarrow").Table.from_batches(_batches(table, schema, floats), schema)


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
    frame = whole(Table(table.columns, rows), True).to_pandas(types_mapper=exact.get)
    for name, at in reals.items():
        frame[name] = pandas.Series([row[at] for row in rows], dtype=object)
    return frame


def write_parquet(table: Table, file: IO[bytes], floats: bool) -> int:
    """Returns the number of rows."""
    schema, count = _schema(table, floats), 0
    with need("pyarrow.parquet").ParquetWriter(
        file, schema, compression="zstd", write_statistics=list(schema.names[:5])
    ) as writer:
        for batch in _batches(table, schema, floats):
            writer.write_batch(batch)
            count += len(batch)
    return count
