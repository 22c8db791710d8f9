"""Opens the source of a table, and reads quotes, trades or levels from it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from omm.channels import Source
from omm.consumer import Consumer, Reader
from omm.consumer.books import Builder, Change, N
from omm.errors import SourceError, UsageError
from omm.frames._kernels import Columns
from omm.frames.rows import Layout
from omm.frames.table import Batch, Row, Table, item_cells
from omm.primitives import suspect
from omm.provider import Shortfall


@contextlib.contextmanager
def opened(source: Source | Consumer, options: Mapping[str, Any]) -> Iterator[Consumer]:
    """Open a source, or borrow an open consumer.

    If it falls behind, its items are refreshed, which leaves a Suspect row. Merging would drop trades unseen.
    """
    if not isinstance(source, Consumer):
        with Consumer(source, **{"overflow": "refresh", **options}) as consumer:
            yield consumer
    elif options:
        raise UsageError(f"unknown keyword {next(iter(options))!r}; an open consumer has its options already")
    else:
        with source.session.refreshing_on_overflow():
            yield source


def shortfall(consumer: Consumer) -> Shortfall | None:
    """Return why a capture ended early, if it did. Raises `SourceError` if rows that it gave as Ok may be false."""
    found = consumer.session.shortfall
    if found is not None and found.spoiled:
        raise SourceError(found.text)
    return found


def read_ticks(
    consumer: Consumer,
    layout: Layout,
    items: Sequence[str],
    service: str | None,
    seconds: float | None,
) -> Table:
    """Return a table of quotes, trades or levels, which is read from the source as it is used."""
    ticks = _Ticks(consumer, layout, items, service, seconds)
    return Table(layout.columns, ticks.rows(), consumer.live, None if consumer.live else ticks.batches)


class _Ticks:
    """An item's rows begin at its first refresh. An item that was asked for by name and is refused is an error."""

    def __init__(
        self,
        consumer: Consumer,
        layout: Layout,
        items: Sequence[str],
        service: str | None,
        seconds: float | None,
    ) -> None:
        self._consumer, self._layout, self._items = consumer, layout, items
        self._service, self._seconds = service, seconds
        self._unanswered = dict[str, str]()

    def rows(self) -> Iterator[Row]:
        for change in self._changes(self._layout.maker_for):
            yield from change.rows
        yield from self._unanswered_rows()

    def batches(self, size: int) -> Iterator[Batch]:
        columns = Columns(list(self._layout.columns.values()), size)
        build: Callable[[str], Builder[Change]] = partial(self._layout.filler_for, columns)
        for _ in self._changes(build):
            while columns.batches:
                yield columns.batches.pop(0)
        for row in self._unanswered_rows():
            columns.append(row)
        columns.flush()
        yield from columns.batches

    def _changes(self, build: Callable[[str], Builder[N]]) -> Iterator[N]:
        """Yield the changes of the items that have had a refresh."""
        session, unanswered, is_empty = self._consumer.session, self._unanswered, True
        session.check_service(self._service)
        if session.has_played:
            raise UsageError(
                "this consumer has played some of its capture, so rows would be missing: open a new one"
            )
        reader = Reader(session, self._items, self._service, self._layout.domain, build)
        unanswered |= dict.fromkeys(self._items, "No answer came")
        for change in reader.read(self._seconds):
            state, why = change.state, unanswered.pop(change.item, None)
            if change.service is not None:
                is_empty = False
                yield change
            elif state.closed and change.item in self._items:
                raise UsageError(state.text or f"{change.item}: {state}")
            elif why is not None:
                unanswered[change.item] = state.text or why
        # If there is no row to say that the capture ended early, an error must.
        if (fault := shortfall(self._consumer)) and is_empty and not unanswered:
            raise SourceError(fault.text)

    def _unanswered_rows(self) -> Iterator[Row]:
        for item, why in self._unanswered.items():
            yield None, *item_cells(self._service, item, suspect(why)), *self._layout.blank
