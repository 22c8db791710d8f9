"""CME's instruments by security id, named by their definitions where the capture has those."""

from omm.model.messages import Domain
from omm.model.state import suspect
from omm.provider.hub import Hub
from omm_cme import wire
from omm_cme.book import DEFAULT_DEPTH, Book
from omm_sbe.book import Scale
from omm_sbe.fields import values
from omm_sbe.listing import Listing
from omm_sbe.market import MAX_INSTRUMENTS, Market
from omm_sbe.records import Record


class CmeMarket(Market):
    def __init__(self, hub: Hub) -> None:
        catalog = hub.add_service("CME", "CME Group", (Domain.MARKET_BY_PRICE, Domain.SYMBOL_LIST), "*")
        super().__init__(hub, catalog, catalog)
        self.symbols.item.refresh(suspect("It has only the instruments that the capture has shown so far"))


class Instruments:
    def __init__(self, market: Market, prices: Scale) -> None:
        self._market = market
        self._scale = prices
        self.books: dict[int, Book] = {}

    def book(self, security_id: int, symbol: str | None = None) -> Book:
        book = self.books.get(security_id)
        if book is None:
            book = Book(Listing(symbol or str(security_id), counts_orders=True))
            book.listing.scale = self._scale
            del book.listing.items[Domain.MARKET_PRICE]
            book.listing.set_state(suspect("The capture has had no whole event for this book yet"))
            if len(self.books) < MAX_INSTRUMENTS:
                self.books[security_id] = book
                self._list(book.listing, security_id, symbol)
        return book

    def define(self, definition: Record, feed_types: list[Record]) -> None:
        security_id, symbol = definition[wire.SECURITY_ID], definition[wire.SYMBOL]
        known = self.books.get(security_id)
        if definition[wire.UPDATE_ACTION] == "D":
            if known is not None:
                known.deleted, known.trusted = True, False  # Kept, or a late entry would begin an empty book.
                self._market.delist(known.listing, "The venue deleted the instrument")
            return
        if known is not None and known.deleted:
            del self.books[security_id]
        book = self.book(security_id, symbol if self._market.find(symbol) is None else None)
        if symbol and self._market.find(symbol) is None and self._market.find(book.listing.name):
            self._market.rename(book.listing, symbol)
            self._list(book.listing, security_id, symbol)
            book.listing.publish(values(PROV_SYMB=symbol, DSPLY_NAME=symbol))
        depth = (
            next((each[wire.DEPTH] for each in feed_types if each[wire.FEED_TYPE] == "GBX"), None)
            or DEFAULT_DEPTH
        )
        if depth != book.depth and book.trusted:
            book.doubt(f"Its definition came late, and gives a depth of {depth}")
        book.depth = depth

    def _list(self, listing: Listing, security_id: int, symbol: str | None) -> None:
        row = values(PROV_SYMB=symbol, SECURITY_ID=security_id)
        listing.summary |= row | values(DSPLY_NAME=listing.name)
        self._market.define(listing, row, aliases=[str(security_id)])
