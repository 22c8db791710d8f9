"""Rows with typed columns, before they are given a format."""

import contextlib
import enum
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from omm.channels import LocalChannel, Source
from omm.consumer import Consumer
from omm.errors import SourceError, UsageError
from omm.provider import Shortfall


class Kind(enum.Enum):
    TEXT = enum.auto()
    REAL = enum.auto()
    FLOAT = enum.auto()
    INT = enum.auto()
    UINT = enum.auto()
    BYTES = enum.auto()
    DATE = enum.auto()
    TIME_OF_DAY = enum.auto()  # nanoseconds since midnight
    MOMENT = enum.auto()  # nanoseconds since the epoch


class Table(NamedTuple):
    columns: dict[str, Kind]
    rows: Iterable[tuple[Any, ...]]  # to be read once
    live: bool = False  # They are a recording, which cannot be made again.


ITEM_COLUMNS = dict.fromkeys(("service", "item", "state", "reason"), Kind.TEXT)


def shortfall(consumer: Consumer) -> Shortfall | None:
    """Why a capture ended early, if it did. Raises SourceError if rows that it gave as Ok may be false."""
    channel = consumer._session.channel
    found = channel.shortfall if isinstance(channel, LocalChannel) else None
    if found is not None and found.spoiled:
        raise SourceError(found.text)
    return found


def opened(source: Source | Consumer, options: dict[str, Any]) -> contextlib.AbstractContextManager[Consumer]:
    """If it falls behind, merging would drop trades unseen, where a refresh leaves a Suspect row."""
    if not isinstance(source, Consumer):
        return Consumer(source, **{"overflow": "refresh"} | options)
    for name in options:
        raise UsageError(f"unknown keyword {name!r}; an open consumer has its options already")
    return _refreshing(source)


@contextlib.contextmanager
def _refreshing(consumer: Consumer) -> Iterator[Consumer]:
    session = consumer._session
    before, session.overflow = session.overflow, "refresh"
    try:
        yield consumer
    finally:
        session.overflow = before
