"""A price-level book, published as a MarketByPrice item."""

from omm.domains.level_changes import book_payload
from omm.model import FieldList, Map
from omm.primitives import OK, State
from omm.provider import Item
from omm_sbe.market._kernels import Publisher, quote_time
from omm_sbe.market.fields import field_list
from omm_sbe.market.prices import as_integer

WAITING = "Waiting for a snapshot"


class PriceBook(Publisher):
    """Two sides and a summary. A handler changes the sides by a whole transaction, and then publishes them."""

    def __init__(self) -> None:
        super().__init__(Item(self._image, WAITING))

    def invert(self, inverted: bool) -> None:
        """Say whether the lowest bid and the highest ask are the best. This is not part of the API."""
        self.bids.descends, self.asks.descends = not inverted, inverted

    def refresh_book(self, state: State = OK) -> None:
        """Send the whole book to the MarketByPrice subscribers. This is not part of the API."""
        self.time = as_integer(self.time, "a listing's time")
        self.bids.take_changes()
        self.asks.take_changes()
        self.published_scale = self.scale
        self.by_price.refresh(state)

    def summary_image(self) -> FieldList:
        """Return the whole summary, with the time. This is not part of the API."""
        return field_list(self.summary | quote_time(self.time))

    def _image(self) -> Map:
        return book_payload(self.all_levels(), self.summary_image())
