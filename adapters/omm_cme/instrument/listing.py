"""An instrument's items, whose MarketPrice fields and implied levels are made only when somebody wants them."""

from collections.abc import Callable

from omm.domains.level_changes import LevelChange
from omm_cme import fields
from omm_sbe.codec import Record
from omm_sbe.market import DeferredListing, PriceBook

_MAX_UNREAD = 32


class LazyBook(PriceBook):
    """A book whose sides may lag while it has no stream. `catch_up` brings them up to date for an image."""

    def __init__(self, catch_up: Callable[[], None]) -> None:
        super().__init__()
        self._catch_up = catch_up

    def all_levels(self) -> list[LevelChange]:
        self._catch_up()
        return super().all_levels()


class LazyListing(DeferredListing):
    def __init__(self, name: str) -> None:
        super().__init__(name, counts_orders=True)
        self.blanks = fields.BLANK_PRICES

    def note_statistic(self, entry: Record) -> None:
        """Change the MarketPrice fields by a trade, a statistic or a status, and send nothing."""
        slot = fields.slot(entry)
        if slot is None or len(self.unread) >= _MAX_UNREAD:
            self.prices.update(fields.statistic(entry, self.scale))
        else:
            self.defer(slot, fields.statistic, entry)
