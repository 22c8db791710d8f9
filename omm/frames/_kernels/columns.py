"""Gathers rows into batches of columns. A value that many cells share is kept once, so it is converted once."""

from array import array
from collections.abc import Callable, Sequence
from itertools import count

from omm.domains import Book, BookBuilder
from omm.frames.table import Batch, Kind, Row
from omm.frames.times import Clock
from omm.model import Message


class Columns:
    """Has a column of each of `kinds`. Each `size` rows become a `Batch` in `batches`, which the caller empties."""

    def __init__(self, kinds: Sequence[Kind], size: int) -> None:
        self.batches: list[Batch] = []
        self._kinds, self._size = kinds, size
        self._rows: list[Row] = []

    def append(self, row: Row) -> None:
        if len(row) != len(self._kinds):
            raise ValueError("a row has a cell for each column")
        self._rows.append(row)
        if len(self._rows) == self._size:
            self.flush()

    def flush(self) -> None:
        """Make a batch of the rows that are in none, if there are any."""
        rows, self._rows = self._rows, []
        if not rows:
            return
        columns = list(zip(self._kinds, zip(*rows, strict=True), strict=True))
        by_id: dict[Kind, dict[int, object]] = {kind: {id(None): None} for kind in self._kinds}
        for kind, cells in columns:
            by_id[kind].update(zip(map(id, cells), cells, strict=True))
        places = {kind: dict(zip(ids, count())).__getitem__ for kind, ids in by_id.items()}
        indices = [array("i", map(places[kind], map(id, cells))) for kind, cells in columns]
        values = {kind: list(each.values()) for kind, each in by_id.items()}
        self.batches.append(
            Batch(len(rows), values, [each.tobytes() if any(each) else None for each in indices])
        )


class LevelRows:
    """Adds a row to `columns` for each `Book` of an item that has had a refresh. `row_of` makes that row.

    `apply` returns the book if its item, state or service has changed, or if a batch waits. Otherwise it returns None.
    """

    def __init__(
        self,
        builder: BookBuilder,
        clock: Clock,
        row_of: Callable[[Book], Row],
        columns: Columns,
    ) -> None:
        self._builder, self._clock, self._row_of, self._columns = builder, clock, row_of, columns
        self._last: Book | None = None

    def apply(self, message: Message) -> Book | None:
        self._clock.take(message)
        book, last = self._builder.apply(message), self._last
        if book is None or book.service is None:
            return book
        self._columns.append(self._row_of(book))
        if (
            last is None
            or book.item is not last.item
            or book.state is not last.state
            or book.service is not last.service
        ):
            self._last = book
            return book
        return book if self._columns.batches else None
