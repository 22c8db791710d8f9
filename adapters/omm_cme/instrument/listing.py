"""An instrument's items, whose MarketPrice fields and implied levels are made only when somebody wants them."""

from collections.abc import Callable, Hashable

from omm.domains.level_changes import LevelChange
from omm_cme import fields
from omm_sbe.codec import Record
from omm_sbe.market import Listing, PriceBook, Values

_MAX_UNREAD = 32


class LazyBook(PriceBook):
    """A book whose sides may lag while it has no stream. `catch_up` brings them up to date for an image."""

    def __init__(self, catch_up: Callable[[], None]) -> None:
        super().__init__()
        self._catch_up = catch_up

    def all_levels(self) -> list[LevelChange]:
        self._catch_up()
        return super().all_levels()


class LazyListing(Listing):
    def __init__(self, name: str) -> None:
        # The entries that `prices` has yet to take, oldest first. Each is the latest of its `fields.slot`.
        self._unread: dict[Hashable, Record] = {}
        super().__init__(name, counts_orders=True)
        self.blanks = fields.BLANK_PRICES

    @property
    def prices(self) -> Values:
        if self._unread:
            for entry in self._unread.values():
                self._prices.update(fields.statistic(entry, self.scale))
            self._unread.clear()
        return self._prices

    @prices.setter
    def prices(self, prices: Values) -> None:
        self._prices = prices
        self._unread.clear()

    def note_statistic(self, entry: Record) -> None:
        """Change the MarketPrice fields by a trade, a statistic or a status, and send nothing."""
        slot = fields.slot(entry)
        if slot is None or len(self._unread) >= _MAX_UNREAD:
            self.prices.update(fields.statistic(entry, self.scale))
        else:
            self._unread.pop(slot, None)
            self._unread[slot] = entry
