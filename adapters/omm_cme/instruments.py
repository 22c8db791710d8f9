"""CME's instruments by security id, and the names and reference data that their definitions give them."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from omm import log
from omm.model.messages import Domain
from omm_cme import fields, protocol
from omm_cme.book import Book, Depths
from omm_cme.channel import Channel
from omm_cme.notes import Notes
from omm_cme.recovery import Census
from omm_cme.reference import ReferenceReader
from omm_cme.start import EmptyStart
from omm_sbe.codec import Record
from omm_sbe.market import MAX_INSTRUMENTS, Market, Scale

IMPLIED = ".implied"  # after an instrument's name


class _Deletion(NamedTuple):
    """What is kept of a deleted instrument, or a late entry would begin an empty book and a late loop revive it."""

    updated: int  # A definition from the loop must be at least as late.
    channel: Channel | None
    losses: int  # of that channel until then


class _Question(NamedTuple):
    """What a definition must show before a book goes on under its name."""

    sent: int = 0  # It was sent no earlier than this.
    changed: int | None = None  # Some definition of its loop has changed after this time.


class Instruments:
    def __init__(
        self,
        market: Market,
        prices: Scale,
        reference: ReferenceReader,
        depths: Depths,
        on_change: Callable[[], None],
    ) -> None:
        """`depths` are the user's word. `on_change` is called when `whole` may have changed."""
        self.books: dict[int, Book] = {}
        self.undefined: set[Book] = set()
        self.insists = False  # Definitions will come, so a book waits for its own.
        self.home: Channel | None = None  # of every instrument, if the lines are configured
        self.start = EmptyStart()
        self.on_first_entry: Callable[[Book], None] | None = None
        self._deleted: dict[int, _Deletion] = {}  # until the packet numbers start again
        self._questions: dict[Book, _Question] = {}
        self._next_in_line: dict[str, Book] = {}  # by a symbol that another instrument has
        self._market = market
        self._scale = prices
        self._reference = reference
        self._depths = depths
        self._on_change = on_change
        self._loops: dict[int | None, Census] = defaultdict(Census)  # by channel id, as are the next three
        self._changed: dict[int | None, int] = {}  # the latest LastUpdateTime
        self._homes: dict[int | None, Channel] = {}
        self._homeless: dict[int | None, dict[int, Book]] = defaultdict(dict)

    @property
    def whole(self) -> bool:
        return bool(self._loops) and all(loop.whole for loop in self._loops.values())

    def interrupt(self) -> None:
        """A definition may have been missed."""
        self._loops = defaultdict(Census, {channel: Census() for channel in self._loops})
        self._on_change()

    def begin_week(self, channel: Channel) -> None:
        self._deleted = {
            key: each for key, each in self._deleted.items() if each.channel not in (None, channel)
        }

    def question(self, book: Book, since: int) -> None:
        """Unless its id is proved to have been its own at this time, an untrusted book waits for a definition."""
        if book.definition and book.proved_until < since and not book.deleted:
            self._ask(book, self._questions.get(book, _Question())._replace(sent=since))

    def await_change(self, book: Book, after: int) -> None:
        """A definition has changed after this time. A loop that does not show that lags, and proves no name."""
        if book.definition and self._changed.get(book.definition.get(protocol.CHANNEL), 0) <= after:
            self._ask(book, self._questions.get(book, _Question())._replace(changed=after))

    def _ask(self, book: Book, question: _Question) -> None:
        self._questions[book] = question
        if book.ready:
            book.ready = False
            self.undefined.add(book)
            key = book.definition.get(protocol.CHANNEL)
            if (
                key in self._loops and self._loops[key].whole
            ):  # Only a further turn can show that it has gone.
                self._loops[key] = Census()
            self._on_change()

    def refute_start(self, first_number: int) -> None:
        if self.start.refute(first_number):
            log.warn("the capture contradicts start=empty")
            for channel in dict.fromkeys(book.channel for book in self.books.values() if book.presumed):
                channel.weigh_again()

    def refute_depth(self, book: Book, kind: bytes) -> None:
        """The book of this entry type has another depth. If it had the user's, no book is kept to it any longer."""
        which = int(kind not in (protocol.BID, protocol.OFFER))
        if _depths_of(book.definition)[which] is not None or self._depths[which] is None:
            return
        log.warn(
            "a book has another depth than the one given, so that option is set aside", item=book.listing.name
        )
        self._depths = (self._depths[0], None) if which else (None, self._depths[1])
        for each in list(self.books.values()):
            self._shape(each, each.definition)
            if each.channel is not None:
                each.channel.settle(each)

    def is_deleted(self, security_id: int | None) -> bool:
        return security_id in self._deleted and security_id not in self.books

    def book(self, security_id: int | None, channel: Channel | None = None) -> Book | None:
        """The instrument that a snapshot, or an entry of this channel, is for, unless it is known to be deleted."""
        if security_id is None:
            return None
        book = self.books.get(security_id)
        if book is not None:
            return book
        deletion = self._deleted.get(security_id)
        if deletion is not None and (
            channel is None or deletion.channel not in (None, channel) or deletion.losses == channel.losses
        ):
            return None
        book = self._add(security_id)
        if book is not None:
            book.has_past = (
                deletion is not None
            )  # A gap may have hidden the definition that gave the id again.
            if book.ready:
                self._list(book)
                self._on_change()
        return book

    def _add(self, security_id: int) -> Book | None:
        if len(self.books) >= MAX_INSTRUMENTS:
            log.warn(
                "the source has too many instruments, so the further ones are left out", most=MAX_INSTRUMENTS
            )
            return None
        notes = Notes(self._market.prices.has_waiting)
        book = self.books[security_id] = Book(security_id, self._scale, self._depths, notes)
        book.ready = not self.insists
        self.undefined.add(book)
        return book

    def on_adoption(self, book: Book) -> None:
        """An instrument with no entry of its own is on the channel of those that have the same channel id."""
        key, channel = book.definition.get(protocol.CHANNEL), book.channel
        self._homeless.get(key, {}).pop(book.id, None)
        if key and self._homes.get(key) is not channel:
            self._homes[key] = channel
            for other in self._homeless.pop(key, {}).values():
                if other.channel is None and channel.adopt(other):
                    channel.settle(other)
        if self.on_first_entry is not None:
            self.on_first_entry(book)

    def rehome(self, old: Channel, new: Channel) -> None:
        """Two channels have proved to be one."""
        self._homes |= {key: new for key, each in self._homes.items() if each is old}
        self._deleted |= {
            key: each._replace(channel=new, losses=-1)
            for key, each in self._deleted.items()
            if each.channel is old
        }

    def define(self, definition: Record, sent: int, channel: Channel | None = None) -> None:
        """`channel` is given if it came on an incremental line."""
        total, key = definition.pop(protocol.TOTAL, None), definition.get(protocol.CHANNEL)
        definition.pop(protocol.EVENT, None)
        security_id, deletes = definition[protocol.SECURITY_ID], definition[protocol.UPDATE_ACTION] == "D"
        if security_id is None:
            return
        self._changed[key] = max(self._changed.get(key, 0), definition.get(protocol.UPDATED) or 0)
        if not total or not self._is_behind(definition, sent):
            home = channel or self.home or self._homes.get(key)
            if deletes:
                self._on_deletion(definition, home)
            elif (book := self.books.get(security_id) or self._add(security_id)) is not None:
                book.has_past |= self._deleted.pop(security_id, None) is not None and bool(total)
                if book in self.undefined or definition != book.definition:
                    self._take(book, definition, sent, home)
                book.proved_until = max(book.proved_until, sent)
        if channel is None and total and self._loops[key].count((security_id, deletes), total):
            members = self._loops[key].members
            for book in list(self.undefined):
                if (
                    book.definition
                    and book.definition.get(protocol.CHANNEL) == key
                    and (book.id, False) not in members
                ):
                    self._changed[key] = max(self._changed[key], sent)
                    self._delete(book, "The venue no longer defines the instrument")
        self._on_change()

    def _is_behind(self, definition: Record, sent: int) -> bool:
        """Whether the loop has yet to catch up with what is known from the other feeds."""
        security_id, updated = definition[protocol.SECURITY_ID], definition.get(protocol.UPDATED) or 0
        book = self.books.get(security_id)
        if book is None or not book.definition:
            deletion = self._deleted.get(security_id)
            if deletion is None or (book is not None and definition[protocol.UPDATE_ACTION] == "D"):
                return False
            return updated < deletion.updated
        if book.ready:
            return bool(updated < (book.definition.get(protocol.UPDATED) or 0))
        question = self._questions.get(book, _Question())
        changed = self._changed[definition.get(protocol.CHANNEL)]
        return sent < question.sent or (question.changed is not None and changed <= question.changed)

    def _on_deletion(self, definition: Record, home: Channel | None) -> None:
        book = self.books.get(definition[protocol.SECURITY_ID])
        if book is not None:
            home = book.channel or home
            book.ready = book.ready or definition[protocol.SYMBOL] == book.listing.name
            self._delete(book, "The venue deleted the instrument")
        self._remember(definition[protocol.SECURITY_ID], (definition.get(protocol.UPDATED) or 0) + 1, home)

    def _remember(self, security_id: int, updated: int, channel: Channel | None) -> None:
        self._deleted[security_id] = _Deletion(updated, channel, channel.losses if channel else 0)
        if len(self._deleted) > MAX_INSTRUMENTS:
            del self._deleted[next(iter(self._deleted))]

    def _take(self, book: Book, definition: Record, sent: int, home: Channel | None) -> None:
        # A gap may have hidden that the id was given to another instrument, which was then modified.
        unbroken = book.channel is None or book.proved_until >= book.channel.resumed
        self._name(book, definition[protocol.SYMBOL], definition[protocol.UPDATE_ACTION] == "M" and unbroken)
        if book.trusted and not book.definition:  # It has been shown on the user's word, if there is one.
            for kind, own, word in zip(
                (protocol.BID, protocol.IMPLIED_BID), _depths_of(definition), self._depths, strict=True
            ):
                if own not in (None, word):
                    self.refute_depth(book, kind)
        self._shape(book, definition)
        self._homeless.get(book.definition.get(protocol.CHANNEL), {}).pop(book.id, None)
        book.definition, book.ready, book.proved_until = definition, True, max(book.proved_until, sent)
        self.undefined.discard(book)
        self._questions.pop(book, None)
        waiting = self._market.prices.waiting(Domain.MARKET_PRICE, book.listing.name)
        late = book.notes.catch_up(book.listing, waiting)
        self._list(book)
        for stream in late:
            if stream.holder is not None:
                book.listing.level_one.send_image(stream)
        book.notes.release(book.listing, True)
        if book.channel is not None:
            self.on_adoption(book)
        elif home is None or not home.adopt(book):
            self._homeless[definition.get(protocol.CHANNEL)][book.id] = book
            return
        book.channel.settle(book)

    def _shape(self, book: Book, definition: Record) -> None:
        outright, implied = _depths_of(definition)
        why = book.shape(
            (outright or self._depths[0], implied or self._depths[1]), fields.is_inverted(definition)
        )
        if why is not None and book.trusted:
            book.channel.doubt_book(book, why)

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
        book.send_notes()
        if book.notes.held:
            self.release(book)
        book.deleted, book.trusted, book.presumed, book.backlog = True, False, False, []
        self._remember(book.id, book.definition.get(protocol.UPDATED) or 0, book.channel)
        del self.books[book.id]
        self.undefined.discard(book)
        self._questions.pop(book, None)
        self._homeless.get(book.definition.get(protocol.CHANNEL), {}).pop(book.id, None)
        if self._next_in_line.get(book.definition.get(protocol.SYMBOL, "")) is book:
            del self._next_in_line[book.definition[protocol.SYMBOL]]
        if book.channel is not None:
            book.channel.drop(book)
        self._market.delist(book.listing, why)
        heir = self._next_in_line.pop(book.listing.name, None)
        if (
            heir is not None
            and not heir.deleted
            and heir.definition.get(protocol.SYMBOL) == book.listing.name
        ):
            self._name(heir, book.listing.name, modified=False)
            self._list(heir)

    def _list(self, book: Book) -> None:
        listing, definition = book.listing, book.definition
        identity = fields.identity(book.id, listing.name, definition, self._scale)
        row, reference = (
            {fields.PROV_SYMB: definition.get(protocol.SYMBOL), fields.SECURITY_ID: book.id},
            None,
        )
        if definition:
            row |= fields.terms(definition, _depths_of(definition)[0], self._scale)
            reference = (
                book.id % 2**32,
                partial(self._reference.read, definition[protocol.WHOLE], identity | row),
            )
        changes = identity
        if listing.summary:
            changes = {
                fid: value for fid, value in identity.items() if listing.summary.get(fid, ...) != value
            }
        book.publish_identity(changes)
        self._market.define(listing, row, reference, [str(book.id)], companions={IMPLIED: book.implied})

    def release(self, book: Book) -> None:
        """Its definition has not come, so send its trades under its id, or as Suspect under its last name."""
        self._list(book)
        book.notes.release(book.listing, book.ready or not book.definition)

    def finish(self) -> None:
        """The capture has ended, so what waits for a definition is listed by its id."""
        for book in sorted(self.undefined, key=lambda each: each.id):
            if not book.ready:
                if not book.definition:
                    book.warn("The capture ended before the instrument was defined")
                self.release(book)


def _depths_of(definition: Record) -> Depths:
    rows = definition.get(protocol.FEED_TYPES, ())
    depths = {
        each.get(protocol.FEED_TYPE): each[protocol.DEPTH]
        for each in rows
        if (each.get(protocol.DEPTH) or 0) > 0
    }
    return depths.get("GBX"), depths.get("GBI")
