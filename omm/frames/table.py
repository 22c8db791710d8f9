"""Rows with typed columns, before they are given a format."""

import enum
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import NamedTuple

from omm.errors import UsageError
from omm.primitives import State, word

Row = tuple[object, ...]


class Kind(enum.Enum):
    """The type of a column. A TIME_OF_DAY is in nanoseconds since midnight, and a MOMENT in those since 1970."""

    TEXT = enum.auto()
    REAL = enum.auto()
    FLOAT = enum.auto()
    INT = enum.auto()
    UINT = enum.auto()
    BYTES = enum.auto()
    DATE = enum.auto()
    TIME_OF_DAY = enum.auto()
    MOMENT = enum.auto()


class Batch(NamedTuple):
    """Rows of a table, by column. A cell is an index into the `values` of its column's kind, which begin with None.

    The `indices` of a column are 32-bit integers in this machine's byte order, or None if all its cells are blank.
    """

    size: int
    values: dict[Kind, list[object]]
    indices: list[bytes | None]


class Table(NamedTuple):
    """The `rows` can be read only once. If they are `live`, they are a recording, which cannot be made again.

    A table with `batches` can instead be read through that, which takes the size of a batch and costs less.
    """

    columns: dict[str, Kind]
    rows: Iterable[Row]
    live: bool = False
    batches: Callable[[int], Iterator[Batch]] | None = None


ITEM_COLUMNS = dict.fromkeys(("service", "item", "state", "reason"), Kind.TEXT)


def item_cells(service: str | None, item: str, state: State) -> Row:
    return service, item, word(state), None if state.ok else state.text


def require(*packages: str) -> None:
    try:
        for package in packages:
            import_module(package)
    except ImportError as error:
        raise UsageError(f"this needs {error.name}: pip install 'omm-consumer[frames]'") from None
