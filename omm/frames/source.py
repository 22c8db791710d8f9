"""Opens the source of a table, and reads quotes, trades or levels from it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from omm.channels import Source
from omm.consumer import Consumer, Reader
from omm.errors import SourceError, UsageError
from omm.frames.rows import Layout
from omm.frames.table import Row, item_cells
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


def read_rows(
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
        yield None, *item_cells(service, item, suspect(why)), *layout.blank
