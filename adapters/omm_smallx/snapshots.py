"""Puts the snapshot line's messages together (section 7). A snapshot that lost a packet is no snapshot."""

from collections.abc import Callable
from typing import Any

import attrs

from omm_sbe.codec import Record
from omm_smallx import protocol
from omm_smallx.protocol import FLAGS, ID, LAST_SEQUENCE, NUMBER, Message

MAX_ORDERS = 2_000_000  # in one instrument's snapshot


@attrs.define
class Snapshot:
    root: tuple[Any, ...]  # of its first message
    definition: Record
    legs: list[Record]
    orders: list[tuple[Any, ...]] = attrs.Factory(list)
    summaries: list[Record] = attrs.Factory(list)  # the previous day's, then today's
    book_flags: int = 0
    run: int = 0  # how many times the incremental line had been interrupted when it came
    fresh: bool = False  # The loop had reached that run by then.

    @property
    def number(self) -> int:
        return int(self.root[NUMBER])

    @property
    def last_sequence(self) -> int:
        """0 if the instrument has had no message in this incarnation, however the venue says so."""
        return max(0, int(self.root[LAST_SEQUENCE]))


class Assembler:
    """Calls `on_snapshot` for each whole instrument, and `on_cycle` with the ids of each unbroken cycle."""

    def __init__(self, on_snapshot: Callable[[Snapshot], None], on_cycle: Callable[[set[int]], None]) -> None:
        self._on_snapshot = on_snapshot
        self._on_cycle = on_cycle
        self._open: Snapshot | None = None
        self._cycle: set[int] | None = None

    def interrupt(self) -> None:
        self._open = self._cycle = None

    def restart_cycle(self) -> None:
        """The cycle under way can no longer tell which instruments exist."""
        self._cycle = None

    def add(self, message: Message) -> None:
        template, root, entries, record = message
        if template == protocol.UNREADABLE:
            self.interrupt()
        if template < 0:
            return
        flags = root[FLAGS]
        if template in (protocol.SINGLE_SNAPSHOT, protocol.MULTILEG_SNAPSHOT):
            self._close()  # A newer schema may have put the end mark on a message of its own.
            self._open = Snapshot(root, record, entries)
        if flags & protocol.SNAPSHOT_BEGIN:
            self._cycle = set()
        if self._cycle is not None:
            self._cycle.add(root[ID])
        snapshot = self._open
        if snapshot is None or snapshot.root[ID] != root[ID]:
            self._open = None
        elif template == protocol.BOOK_SNAPSHOT:
            snapshot.orders += entries
            snapshot.book_flags |= flags
            if root[NUMBER] != snapshot.number or len(snapshot.orders) > MAX_ORDERS:
                self._open = None
        elif template == protocol.SUMMARY_SNAPSHOT:
            snapshot.summaries = [*snapshot.summaries[-1:], record]
        if flags & protocol.INSTRUMENT_END:
            self._close()
        if flags & protocol.SNAPSHOT_END and self._cycle is not None:
            cycle, self._cycle = self._cycle, None
            self._on_cycle(cycle)

    def _close(self) -> None:
        snapshot, self._open = self._open, None
        if (
            snapshot is not None
            and snapshot.book_flags & protocol.BOOK_BEGIN
            and snapshot.book_flags & protocol.BOOK_END
        ):
            self._on_snapshot(snapshot)
