"""One instrument as OMM items: its book as MarketByPrice, and its best prices and trades as MarketPrice."""

from collections.abc import Callable, Hashable
from decimal import Decimal

from omm.domains.market_price import book_unknown
from omm.model import Domain, FieldList
from omm.primitives import OK, State
from omm.provider import Item
from omm_sbe.codec import Record
from omm_sbe.market.book import WAITING, PriceBook
from omm_sbe.market.fields import DAY, Values, date_and_time, field_list, values
from omm_sbe.market.prices import Scale

_MakeFields = Callable[[Record, Scale], Values]


class Listing(PriceBook):
    """One instrument's MarketByPrice and MarketPrice items. They are Suspect until the first `refresh`.

    A handler changes `bids` and `asks` by a whole transaction, sets `time`, and then calls `publish`.
    MarketPrice follows the top of the book by itself, with the numbers of orders if `counts_orders` is true.

    - `name`: the name of its items.
    - `bids`: the bid `Side`.
    - `asks`: the ask `Side`.
    - `scale`: how its mantissas become decimals. After a change of scale, `publish` sends the whole book.
    - `time`: the venue's time of the last change to the book, in nanoseconds since 1970, or None.
    """

    def __init__(self, name: str, counts_orders: bool) -> None:
        super().__init__()
        self.name = name
        # The MarketPrice fields, apart from the top of the book.
        self.prices: Values = {}
        # Fields that an image has blank while `prices` lacks them. Many listings can share one such dict.
        self.blanks: Values = {}
        self.market_price = Item(self._price_image, WAITING)
        self.items: dict[int, Item] = {Domain.MARKET_BY_PRICE: self.by_price}
        self.items[Domain.MARKET_PRICE] = self.market_price
        self.show_top(self.market_price, counts_orders)

    def refresh(self, state: State = OK) -> None:
        """Send each item whole, by default as Ok. Call this only when the book is proved to be the venue's."""
        self.refresh_book(state)
        for item in self.items.values():
            if item is not self.by_price:
                item.refresh(state)

    def set_state(self, state: State) -> None:
        """Send an `omm.State` to the subscribers of each item."""
        for item in self.items.values():
            item.set_state(state)

    def set_price_state(self, state: State) -> None:
        """Set the state of MarketPrice, with a first image so that trades can follow. This is not part of the API."""
        if self.market_price.has_image:
            self.market_price.set_state(state)
        else:
            self.market_price.refresh(state)

    def vouch_for_trades(self) -> None:
        """Say that the trades which follow are true, though the book is not Ok.

        Call this before you publish such a trade. Its row in a frame of trades is then Ok.
        """
        if not self.market_price.state.ok:
            self.set_price_state(book_unknown(self.market_price.state.text))

    def publish_prices(self, changes: Values, update_type: int) -> None:
        """Change MarketPrice fields, as for a trade, and send them as an update of this `omm.UpdateType`.

        A field that the item has never had first comes blank in a refresh (RDM guide, section 6.2.2).
        """
        is_shown = self.market_price.streams and self.market_price.has_image
        if is_shown and (
            new_fields := [fid for fid in changes if fid not in self.prices and fid not in self.blanks]
        ):
            self._announce(new_fields)
        self.prices.update(changes)
        self.send_prices(changes, update_type)

    def send_prices(self, changes: Values, update_type: int) -> None:
        """Send a MarketPrice update, and leave `prices` as it is. This is not part of the API."""
        if changes and self.market_price.streams:
            self.market_price.update(field_list(changes), update_type)

    def _announce(self, new_fields: list[int]) -> None:
        # The sides may hold half of a transaction, so the top stays the one that subscribers know.
        quote = self.quote(self.published_top or (None, None), None)
        image = field_list(self.blanks | self.prices | dict.fromkeys(sorted(new_fields)) | quote)
        item = self.market_price
        for stream in item.streams.copy():
            stream.refresh([image], item.state, item.group, item.permission_data)

    def _price_image(self) -> FieldList:
        self.published_top = self.bids.best(), self.asks.best()
        return field_list(self.blanks | self.prices | self.quote(self.published_top, None))


class DeferredListing(Listing):
    """A listing whose trades and statistics can wait as entries, and become fields only when `prices` is read."""

    def __init__(self, name: str, counts_orders: bool) -> None:
        # The entries that `prices` has yet to take, oldest first. Entries that give the same fields share a slot.
        self.unread: dict[Hashable, tuple[_MakeFields, Record, Scale]] = {}
        super().__init__(name, counts_orders)

    @property
    def prices(self) -> Values:
        if self.unread:
            for make, entry, scale in self.unread.values():
                self._prices.update(make(entry, scale))
            self.unread.clear()
        return self._prices

    @prices.setter
    def prices(self, prices: Values) -> None:
        self._prices = prices
        self.unread.clear()

    def defer(self, slot: Hashable, make: _MakeFields, entry: Record) -> None:
        """Keep an entry as the newest, in place of any earlier one of its slot."""
        self.unread.pop(slot, None)
        self.unread[slot] = make, entry, self.scale


def last_trade(price: Decimal | None, size: int | Decimal | None, time: int | None) -> Values:
    """Return the MarketPrice fields of a trade: its price, its size, and the date and time that frames read."""
    date, clock = date_and_time(time)
    milliseconds = time % DAY // 1_000_000 if time else None
    return values(TRDPRC_1=price, TRDVOL_1=size, TRADE_DATE=date, SALTIM_MS=milliseconds, SALTIM_NS=clock)
