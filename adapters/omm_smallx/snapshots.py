"""Puts the snapshot line's messages together (section 7). A snapshot that lost a packet is no snapshot."""

from collections.abc import Callable

import attrs

from omm_sbe import recovery
from omm_sbe.codec import Record
from omm_sbe.market import Order
from omm_smallx import protocol
from omm_smallx.protocol import Message

MAX_ORDERS = 2_000_000  # The limit is for one instrument's snapshot.
_WHOLE_BOOK = protocol.BOOK_BEGIN | protocol.BOOK_END


@attrs.define(kw_only=True, eq=False)
class Snapshot(recovery.Snapshot):
    """Its `position` is the LastIncrementalMessageSeq, and its `number` the InstrumentMessageNo."""

    definition: Message
    orders: list[Order] = attrs.Factory(list)
    summaries: list[Record] = attrs.Factory(list)  # The previous day's comes before today's.
    book_flags: int = 0

    @property
    def predates_incarnation(self) -> bool:
        """Whether the instrument has had no message in this incarnation, so that `number` may be the last one's."""
        return self.position == 0


class Assembler:
    """Calls `on_snapshot` for each whole instrument, and `on_cycle` with the ids of each unbroken cycle."""

    def __init__(self, on_snapshot: Callable[[Snapshot], None], on_cycle: Callable[[set[int]], None]) -> None:
        self._on_snapshot = on_snapshot
        self._on_cycle = on_cycle
        self._open: Snapshot | None = None
        self._cycle: set[int] | None = None

    def interrupt(self) -> None:
        self._open = self._cycle = None

    def abandon_cycle(self) -> None:
        """Do not report the cycle under way, which can no longer tell which instruments exist."""
        self._cycle = None

    def add(self, message: Message) -> None:
        root = message.root
        if message.template == protocol.UNREADABLE:
            self.interrupt()
        if message.template < 0:
            return
        if message.is_definition:
            self._close()  # A newer schema may have put the end mark on a message of its own.
            self._open = Snapshot(position=max(0, root.last_sequence), number=root.number, definition=message)
        if root.flags & protocol.SNAPSHOT_BEGIN:
            self._cycle = set()
        if self._cycle is not None:
            self._cycle.add(root.instrument_id)
        self._extend(message)
        if root.flags & protocol.INSTRUMENT_END:
            self._close()
        if root.flags & protocol.SNAPSHOT_END and self._cycle is not None:
            cycle, self._cycle = self._cycle, None
            self._on_cycle(cycle)

    def _extend(self, message: Message) -> None:
        snapshot, root = self._open, message.root
        if snapshot is None or snapshot.definition.root.instrument_id != root.instrument_id:
            self._open = None
        elif message.template == protocol.BOOK_SNAPSHOT:
            snapshot.orders += message.orders
            snapshot.book_flags |= root.flags
            if root.number != snapshot.number or len(snapshot.orders) > MAX_ORDERS:
                self._open = None
        elif message.template == protocol.SUMMARY_SNAPSHOT:
            snapshot.summaries = [*snapshot.summaries[-1:], message.record]

    def _close(self) -> None:
        snapshot, self._open = self._open, None
        if snapshot is not None and snapshot.book_flags & _WHOLE_BOOK == _WHOLE_BOOK:
            self._on_snapshot(snapshot)
