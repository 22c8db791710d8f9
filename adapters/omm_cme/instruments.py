"""CME's instruments by security id, and the names and reference data that their definitions give them."""

from collections import defaultdict
from collections.abc import Callable

from omm.model.state import suspect
from omm_cme import fields, wire
from omm_cme.book import DEPTH, IMPLIED_DEPTH, Book
from omm_cme.channel import Channel
from omm_cme.recovery import Census
from omm_sbe.book import Scale
from omm_sbe.market import MAX_INSTRUMENTS, Market
from omm_sbe.records import Record

IMPLIED = ".implied"  # after an instrument's name


class Instruments:
    def __init__(self, market: Market, prices: Scale, on_change: Callable[[], None]) -> None:
        """`on_change` is called when `whole` may have changed."""
        self.books: dict[int, Book] = {}
        self.undefined: set[Book] = set()
        self.insists = False  # Definitions will come, so a book waits for its own: only that gives its depth.
        self.home: Channel | None = None  # of every instrument, if the lines are configured
        self.on_first_entry: Callable[[Book], None] | None = None
        self._next_in_line: dict[str, Book] = {}  # by a symbol that another instrument has
        self._market = market
        self._scale = prices
        self._on_change = on_change
        self._loops: dict[int | None, Census] = defaultdict(Census)  # by channel id, as are the next two
        self._homes: dict[int | None, Channel] = {}
        self._homeless: dict[int | None, list[Book]] = defaultdict(list)

    @property
    def whole(self) -> bool:
        return bool(self._loops) and all(loop.whole for loop in self._loops.values())

    def interrupt(self) -> None:
        """A definition may have been missed."""
        self._loops = defaultdict(Census, {channel: Census() for channel in self._loops})
        self._on_change()

    def forget(self, channel: Channel) -> None:
        """After a long gap or a new week, an id may be another instrument's."""
        for book in [*channel.books.values()] if self.insists else []:
            book.ready = False
            self.undefined.add(book)

    def book(self, security_id: int | None, listed: bool = True) -> Book | None:
        if security_id is None:
            return None
        book = self.books.get(security_id)
        if book is None and len(self.books) < MAX_INSTRUMENTS:
            book = self.books[security_id] = Book(security_id, self._scale)
            book.ready = not self.insists
            self.undefined.add(book)
            if listed and book.ready:
                self._list(book)
                self._on_change()
        return book

    def on_adoption(self, book: Book) -> None:
        """An instrument with no entry of its own is on the channel of those that have the same channel id."""
        key, channel = book.definition.get(wire.CHANNEL), book.channel
        if key and self._homes.get(key) is not channel:
            self._homes[key] = channel
            for other in self._homeless.pop(key, []):
                if other.channel is None and channel.adopt(other):
                    channel.settle(other)
        if self.on_first_entry is not None:
            self.on_first_entry(book)

    def define(self, definition: Record, channel: Channel | None = None) -> None:
        """`channel` is given if it came on an incremental line."""
        total, key = definition.pop(wire.TOTAL, None), definition.get(wire.CHANNEL)
        definition.pop(wire.EVENT, None)
        security_id, deletes = definition[wire.SECURITY_ID], definition[wire.UPDATE_ACTION] == "D"
        known = self.books.get(security_id)
        if known is None or not total or not _is_behind(definition, known):
            again = known is not None and known.deleted and not deletes
            if again:
                del self.books[security_id]
            book = self.book(security_id, listed=False)
            if book is not None and (book in self.undefined or definition != book.definition):
                book.has_past |= bool(again and total)
                self._take(book, definition, channel or self.home or self._homes.get(key))
        if channel is None and total and self._loops[key].count((security_id, deletes), total):
            for book in list(self.undefined):
                if book.definition and book.definition.get(wire.CHANNEL) == key:
                    self._delete(book, "The venue no longer defines the instrument")
        self._on_change()

    def _take(self, book: Book, definition: Record, home: Channel | None) -> None:
        if definition[wire.UPDATE_ACTION] == "D":
            book.definition = definition
            self._delete(book, "The venue deleted the instrument")
            return
        self._name(book, definition[wire.SYMBOL], definition[wire.UPDATE_ACTION] == "M")
        depths = {
            each.get(wire.FEED_TYPE): max(0, each.get(wire.DEPTH) or 0)
            for each in definition[wire.FEED_TYPES]
        }
        depth, implied_depth = depths.get("GBX") or DEPTH, depths.get("GBI") or IMPLIED_DEPTH
        if book.trusted and (depth, implied_depth) != (book.depth, book.implied_depth):
            book.channel.doubt_book(book, f"Its definition came late, and gives a depth of {depth}")
        book.definition, book.depth, book.implied_depth, book.ready = definition, depth, implied_depth, True
        self.undefined.discard(book)
        self._list(book)
        if book.channel is not None:
            self.on_adoption(book)
        elif home is None or not home.adopt(book):
            self._homeless[definition.get(wire.CHANNEL)].append(book)
            return
        book.channel.settle(book)

    def _name(self, book: Book, symbol: str, modified: bool) -> None:
        market, holder = self._market, self._market.find(symbol)
        if not symbol or holder is book.listing:
            return
        if holder is not None:
            other = self.books.get(holder.summary.get(fields.SECURITY_ID, -1))
            if other is None or other.ready:
                self._next_in_line[symbol] = book  # The symbol stays with the first instrument.
                symbol = str(book.id)
            else:
                self._next_in_line.pop(symbol, None)
                self._delete(other, "The venue gave the name to another instrument")
        if symbol == book.listing.name:
            return
        if book.listing.name != str(book.id) and not (modified and book.ready):  # The id is another's now.
            market.delist(book.listing, "The venue gave the instrument another symbol")
            book.name_anew(symbol, self._scale)
            if book.ready and book.channel is not None:
                book.channel.doubt_book(book, "Its id was another instrument's")
        elif market.find(book.listing.name) is book.listing:
            market.rename(book.listing, symbol)
        else:
            book.listing.name = symbol

    def _delete(self, book: Book, why: str) -> None:
        book.deleted, book.trusted = True, False  # Kept, or a late entry would begin an empty book.
        book.ready, book.backlog = True, []
        self.undefined.discard(book)
        if book.channel is not None:
            book.channel.drop(book)
        self._market.delist(book.listing, why)
        heir = self._next_in_line.pop(book.listing.name, None)
        if heir is not None and not heir.deleted and heir.definition.get(wire.SYMBOL) == book.listing.name:
            self._name(heir, book.listing.name, modified=False)
            self._list(heir)

    def _list(self, book: Book) -> None:
        listing, definition = book.listing, book.definition
        identity = fields.identity(book.id, listing.name, definition, self._scale)
        row, reference = {fields.PROV_SYMB: definition.get(wire.SYMBOL), fields.SECURITY_ID: book.id}, None
        if definition:
            row |= fields.terms(definition, book.depth, self._scale)
            reference = book.id % 2**32, identity | row | fields.reference(definition, self._scale)
        changes = identity
        if listing.summary:
            changes = {
                fid: value for fid, value in identity.items() if listing.summary.get(fid, ...) != value
            }
        book.publish_identity(changes)
        self._market.define(listing, row, reference, [str(book.id)], companions={IMPLIED: book.implied})

    def finish(self) -> None:
        """The capture has ended, so what waits for a definition is listed by its id."""
        for book in sorted(self.undefined, key=lambda each: each.id):
            if not book.definition and not book.ready:
                book.listing.set_state(suspect("The capture ended before the instrument was defined"))
                self._list(book)


def _is_behind(definition: Record, known: Book) -> bool:
    """Whether the loop has yet to catch up with what the incremental feed said."""
    updated, before = (each.get(wire.UPDATED) or 0 for each in (definition, known.definition))
    return known.ready and (
        updated < before or (updated == before and known.definition.get(wire.UPDATE_ACTION) == "D")
    )
