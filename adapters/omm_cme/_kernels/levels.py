"""Applies entries to sides that are kept by level number, and publishes them. `levels_native.pyx` does the same."""

from collections.abc import Callable, Hashable, Mapping, Sized
from typing import Protocol, TypeVar

from omm_cme.protocol import CHANGE, DELETE, DELETE_FROM, DELETE_THRU, MAX_DEPTH, NEW, OVERLAY, LevelEntry
from omm_sbe.market import PriceBook, Side


class NumberedSide:
    """One side, kept by level number. It has the changes of the open event, which subscribers see only at its end."""

    __slots__ = (
        "book",
        "deferred",
        "depth",
        "descends",
        "edits",
        "entries",
        "moved",
        "published",
        "rewritten",
        "watchers",
    )

    # Subscribers see this side of this book.
    book: PriceBook
    published: Side

    def __init__(self, descends: bool) -> None:
        self.descends = descends  # If so, level 1 has the highest price.
        self.depth = MAX_DEPTH  # The venue keeps no more levels than this.
        self.entries: list[LevelEntry] = []  # Each level is the latest entry that gave it.
        self.moved = False  # It turns true at a change, until the change is copied out.
        # While the prices stay in order, `edits` has the new entry, or None, of each price that has changed since
        # the last copy. After any other change the side is `rewritten`, and is checked and copied whole.
        self.edits: dict[int | None, LevelEntry | None] = {}
        self.rewritten = False
        # If it has `watchers` and they are empty, an event only leaves its levels in `deferred`, for the next image.
        self.watchers: Sized | None = None
        self.deferred: list[LevelEntry] | None = None

    def apply(self, entry: LevelEntry) -> bool:
        """Return whether the entry can apply. A level that it pushes past the depth is dropped."""
        action, price, size = entry.action, entry.price, entry.size
        levels, at = self.entries, entry.number - 1
        count = len(levels)
        if action == DELETE and 0 <= at < count and (price is None or price == levels[at].price):
            self.edits[levels.pop(at).price] = None
        elif action == DELETE_THRU or (action == DELETE_FROM and 0 <= at < count):
            del levels[: count if action == DELETE_THRU else at + 1]
            self.rewritten = True
        elif price is None or size is None or size < 0 or not 0 <= at <= count:
            return False
        elif action == CHANGE and at < count and price == levels[at].price:
            levels[at] = self.edits[price] = entry
        elif action == NEW and at < self.depth:
            follows = at == 0 or self.precedes(levels[at - 1].price, price)
            if not follows or (at < count and not self.precedes(price, levels[at].price)):
                self.rewritten = True
            levels.insert(at, entry)
            self.edits[price] = entry
            while len(levels) > self.depth:
                self.edits[levels.pop().price] = None
        elif action == OVERLAY and at < self.depth:
            levels[at : at + 1] = [entry]
            self.rewritten = True
        else:
            return False
        self.moved = True
        return True

    def precedes(self, price: int | None, other: int | None) -> bool:
        """Whether the first price is the better."""
        if price is None or other is None:
            return False
        return price > other if self.descends else price < other

    def copy_edits(self) -> None:
        """Make the changes to the published side. Call this only if it is not `rewritten`."""
        side = self.published
        for price, entry in self.edits.items():
            if entry is None:
                side.remove(price or 0)
            else:
                side.put(price or 0, entry.size or 0, entry.orders)
        self.edits.clear()
        self.moved = False


class Trades(Protocol):
    @property
    def open_event(self) -> object: ...


class SteadyInstrument:
    """The base of `omm_cme.instrument.Instrument`, which describes each member. It has what the kernel uses."""

    rpt_seq: int
    position: int
    steady_sides: dict[bytes, NumberedSide]
    trades: Trades

    def send_trades(self) -> None:
        raise NotImplementedError


M = TypeVar("M", bound=SteadyInstrument)


def take_steady(
    entries: list[LevelEntry],
    instruments: Mapping[Hashable, M],
    in_event: dict[M, None],
    position: int,
    take_other: Callable[[LevelEntry], None],
) -> None:
    """Apply each entry that is next by its RptSeq and fits a steady side, and add its instrument to the event.

    Any other entry changes nothing here, and is given to `take_other` at its turn.
    """
    for entry in entries:
        instrument, rpt_seq = instruments.get(entry.security_id), entry.rpt_seq
        if instrument is not None and rpt_seq == instrument.rpt_seq + 1:
            side = instrument.steady_sides.get(entry.entry_type)
            if side is not None and side.apply(entry):
                instrument.rpt_seq, instrument.position = rpt_seq, position
                in_event[instrument] = None
                continue
        take_other(entry)


def publish_steady(
    in_event: dict[M, None], time: int | None, publish_other: Callable[[M, int | None], None]
) -> None:
    """Empty an event, and publish the books and then the trades of each steady instrument.

    One that is not steady, or whose prices may be out of order, is given to `publish_other` at its turn.
    """
    for instrument in list(in_event):
        del in_event[instrument]  # It leaves only now, so that nothing settles it sooner with no time.
        moved, may_copy = [], bool(instrument.steady_sides)
        for side in instrument.steady_sides.values():
            if side.moved:
                moved.append(side)
                may_copy = may_copy and not side.rewritten
        if not may_copy:
            publish_other(instrument, time)
            continue
        book = None
        for side in moved:  # A book's two sides come together.
            if time is not None:
                side.book.time = time
            if side.watchers is not None and not side.watchers:
                side.deferred, side.moved = side.entries.copy(), False
                side.edits.clear()
                continue
            if book is not None and book is not side.book:
                book.publish()
            side.copy_edits()
            book = side.book
        if book is not None:
            book.publish()
        if instrument.trades.open_event:
            instrument.send_trades()
