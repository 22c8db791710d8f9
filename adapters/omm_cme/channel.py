"""One CME channel's incremental packets, in order, into books."""

from typing import Any

import attrs

from omm import log
from omm_cme.book import Book
from omm_cme.instruments import Instruments
from omm_cme.wire import BOOK, DEFINITION, END_OF_EVENT, EVENT, RESET, UNKNOWN, Message
from omm_sbe.handler import NEVER, Timer, Timing
from omm_sbe.sequencer import JOINED, Sequencer

_LATE = "The capture may have begun after the open. If it did not, add start=empty"


class Channel:
    def __init__(
        self, name: str, instruments: Instruments, start_empty: bool, timing: Timing, timer: Timer
    ) -> None:
        # The sending time shows a new start, so an old number after a quiet spell is only a late copy.
        timing = attrs.evolve(timing, silence=NEVER)
        self.sequencer = Sequencer(name, timing, timer, self._on_packet, self._on_gap)
        self.last_sent = 0
        self.first: int | None = None  # the number of the packet at which it was joined
        self._instruments = instruments
        self._known = instruments.books
        self._doubt = None if start_empty else _LATE  # why a book first seen now cannot be taken to be empty
        self._books: list[Book] = []
        self._touched: list[Book] = []  # by the open event
        self._time: int | None = None

    def _on_gap(self, missing: int, resume: int) -> None:
        if self.first is None:
            self.first = resume
        elif missing == JOINED:
            self.first = resume
            self.lose("The packet numbers started again")
        else:
            self.lose(f"Packets {missing} to {resume - 1} were lost")

    def lose(self, why: str) -> None:
        """No book of this channel can be known from now on."""
        self._doubt = why
        for book in self._touched:
            book.touched = False
        del self._touched[:]
        for book in self._books:
            if book.trusted:
                book.doubt(why)

    def _on_packet(self, messages: list[Message], _number: int, _skip: int, _now: int) -> None:
        for kind, root, entries in messages:
            if kind == BOOK:
                self._time = root[0]
                self._on_entries(entries[0], entries[1])
            elif kind == DEFINITION:
                self._instruments.define(root, entries)
                root = (root.get(EVENT) or 0,)
            elif kind == RESET:
                self._time = root[0]
                for book in self._books:
                    book.clear()
                    self._touch(book)
            elif kind == UNKNOWN:
                warn_of_unknown(root)
                self.lose(f"Template {root[0]} is not in the schema, and may have changed the book")
            if kind >= DEFINITION and self._touched and root[-1] & END_OF_EVENT:
                for book in self._touched:
                    book.touched = False
                    if book.trusted:
                        book.end_event(self._time)
                self._touched = []

    def _on_entries(self, terms: Any, entries: list[Any]) -> None:
        factor, null_price, null_size, null_count = terms
        for price, size, security_id, count, level, action, entry_type in entries:
            book = self._known.get(security_id)
            if book is None:
                book = self._instruments.book(security_id)
            if book.channel is not self:
                self._adopt(book)
            if not book.trusted:
                continue
            self._touch(book)
            if entry_type in (b"0", b"1"):  # Implied entries are not part of the outright book.
                quantity = None if size == null_size else (size, None if count == null_count else count)
                book.apply(
                    entry_type == b"0",
                    action,
                    level,
                    None if price == null_price else price * factor,
                    quantity,
                )
            elif entry_type == b"J":
                book.clear()

    def _touch(self, book: Book) -> None:
        if not book.touched:
            book.touched = True
            self._touched.append(book)

    def _adopt(self, book: Book) -> None:
        if book.deleted:
            return
        if book.channel is not None:
            book.doubt("Its entries come on two channels")
            return
        book.channel, book.trusted = self, True
        self._books.append(book)
        if self._doubt is not None:
            book.doubt(self._doubt)


def warn_of_unknown(root: Any) -> None:
    log.warn(
        "a template is not in the schema: is it the one for this capture?", template=root[0], version=root[1]
    )
