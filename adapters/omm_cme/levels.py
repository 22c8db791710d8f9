"""One side of a book, which CME keeps by level number."""

from omm_cme import wire
from omm_sbe.book import Quantity, Side

_NEW, _CHANGE, _DELETE = wire.NEW, wire.CHANGE, wire.DELETE
_DELETE_THRU, _DELETE_FROM, _OVERLAY = wire.DELETE_THRU, wire.DELETE_FROM, wire.OVERLAY


class Levels:
    """With the changes of the open event, which a `Side` sees only at its end."""

    __slots__ = ("_is_bid", "_journal", "_levels", "_tangled")

    def __init__(self, is_bid: bool) -> None:
        self._is_bid = is_bid
        self._levels: list[tuple[int, Quantity]] = []
        self._journal: list[tuple[int, Quantity | None]] = []
        self._tangled = False  # The journal does not tell all, or the prices may be out of order.

    def clear(self) -> None:
        del self._levels[:]
        self._tangled = True

    def apply(self, action: int, at: int, price: int | None, quantity: Quantity | None, depth: int) -> bool:
        """Return whether it can apply to the level at this index."""
        levels = self._levels
        there = 0 <= at < len(levels)
        if action == _DELETE_THRU:
            self.clear()
        elif action == _DELETE_FROM and there:
            del levels[: at + 1]
            self._tangled = True
        elif action == _DELETE and there and (price is None or price == levels[at][0]):
            self._note((levels.pop(at)[0], None))
        elif price is None or quantity is None or quantity[0] < 0 or not 0 <= at <= len(levels):
            return False
        elif action == _NEW:
            levels.insert(at, (price, quantity))
            self._note(levels[at])
            if not (self._in_order(at) and self._in_order(at + 1)):
                self._tangled = True
            while len(levels) > depth:
                self._note((levels.pop()[0], None))
        elif action == _CHANGE and there and levels[at][0] == price:
            levels[at] = price, quantity
            self._note(levels[at])
        elif action == _OVERLAY:
            levels[at : at + 1] = [(price, quantity)]
            self._tangled = True
        else:
            return False
        return True

    def _note(self, change: tuple[int, Quantity | None]) -> None:
        if len(self._journal) < 64:
            self._journal.append(change)
        else:  # An event may never end.
            self._tangled = True

    def _in_order(self, at: int) -> bool:
        """Whether the level at this index is worse than the one before it."""
        if not 0 < at < len(self._levels):
            return True
        better, worse = self._levels[at - 1][0], self._levels[at][0]
        return better > worse if self._is_bid else better < worse

    def is_sorted(self) -> bool:
        if self._tangled:
            for at in range(1, len(self._levels)):
                if not self._in_order(at):
                    return False
        return True

    def copy_to(self, side: Side) -> None:
        if self._tangled:
            side.replace(dict(self._levels))
        else:
            for price, quantity in self._journal:
                side.remove(price) if quantity is None else side.put(price, quantity[0], quantity[1])
        while self._journal:
            self._journal.pop()
        self._tangled = False
