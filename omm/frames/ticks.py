"""Reads a table of quotes, trades or levels from a source. The source moves only as the rows are read."""

from collections.abc import Iterator, Sequence

from omm.consumer import Consumer, Reader
from omm.errors import SourceError, UsageError
from omm.frames.rows import Layout
from omm.frames.source import shortfall
from omm.frames.table import Row, Table


def read(
    consumer: Consumer, layout: Layout, items: Sequence[str], service: str | None, seconds: float | None
) -> Table:
    return Table(layout.columns, _rows(consumer, layout, items, service, seconds), consumer.live)


def _rows(
    consumer: Consumer, layout: Layout, items: Sequence[str], service: str | None, seconds: float | None
) -> Iterator[Row]:
    """An item's rows begin at its first refresh. An item that was asked for by name and is refused is an error."""
    session, is_empty = consumer.session, True
    session.check_service(service)
    if session.has_played:
        raise UsageError(
            "this consumer has played some of its capture, so rows would be missing: open a new one"
        )
    reader = Reader(session, items, service, layout.domain, layout.maker_for)
    unanswered = dict.fromkeys(items, "No answer came")
    for change in reader.read(seconds):
        state, why = change.state, unanswered.pop(change.item, None)
        if change.service is not None:
            is_empty = False
            yield from change.rows
        elif state.closed and change.item in items:
            raise UsageError(state.text or f"{change.item}: {state}")
        elif why is not None:
            unanswered[change.item] = state.text or why
    # If there is no row to say that the capture ended early, an error must.
    if (fault := shortfall(consumer)) and is_empty and not unanswered:
        raise SourceError(fault.text)
    for item, why in unanswered.items():
        yield layout.unanswered_row(service, item, why)
