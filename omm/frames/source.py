"""The consumer that a table is read from."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from omm.channels import Source
from omm.consumer import Consumer
from omm.errors import SourceError, UsageError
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
