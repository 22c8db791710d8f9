"""One CME channel: its incremental packets in order, and its snapshots, into books."""

from collections import deque
from typing import TYPE_CHECKING, Any

from omm import log
from omm_cme import fields, wire
from omm_cme.book import UNNUMBERED, Book, Image
from omm_cme.recovery import MAX_WAITING, Run, Snapshot, agrees, image_of, next_reached
from omm_cme.statistic import Form, Statistic
from omm_cme.wire import BOOK, DEFINITION, END_OF_EVENT, OTHER, RESET, STATISTICS, STATUS, UNKNOWN, Message
from omm_sbe.handler import SECOND, Timer, Timing
from omm_sbe.records import Record
from omm_sbe.sequencer import JOINED, Sequencer

if TYPE_CHECKING:
    from omm_cme.instruments import Instruments

MAX_BACKLOG = 1_000_000  # entries kept for all recovering books together
_FEW = 10_000  # the same, until there is a line of snapshots
_LONG_GAP = 60 * SECOND  # in which an instrument could be deleted, and its id given to another
_EMPTY = Image()
LATE = "The capture may have begun after the open. If it did not, add start=empty"


class Channel:
    def __init__(
        self, name: str, instruments: "Instruments", doubt: str | None, timing: Timing, timer: Timer
    ) -> None:
        self.sequencer = Sequencer(name, timing, timer, self._on_packet, self._on_gap)
        self.first: int | None = None  # the number of the packet at which it was joined
        self.doubt = doubt  # why a book first seen now cannot be taken to be empty
        self.books: dict[int, Book] = {}
        self.pending: set[Book] = set()  # those that need a snapshot
        self.waiting: deque[Snapshot] = deque(maxlen=MAX_WAITING)  # until the incremental feed reaches them
        self.has_snapshots = False
        self.recoveries = self.mismatches = 0
        self._instruments = instruments
        self._run: Run | None = None
        self._touched: list[Book] = []  # by the open event
        self._time: int | None = None  # of the latest event
        self._number = self._reset_at = 0  # of the latest packet, and of the latest with a reset
        self._sent = 0  # of the latest packet
        self._whole_until: int | None = None  # the sending time of the last packet before the first loss
        self._kept = 0  # at least as many as the entries in backlogs

    def _on_gap(self, missing: int, resume: int) -> None:
        if self.first is None:
            self.first = resume
            if self is self._instruments.home:  # Its lines were all joined at once.
                return
        elif missing == JOINED:
            self.first, self._reset_at = resume, 0
            for book in self.books.values():
                book.last_packet = 0
            self.waiting.clear()
            self._instruments.forget(self)
            self.lose("The packet numbers started again")
        else:
            self.lose(f"Packets {missing} to {resume - 1} were lost")
        self._instruments.interrupt()

    def lose(self, why: str) -> None:
        """No book of this channel is known until a snapshot or a reset."""
        self.doubt, self._run, self._kept = why, None, 0
        if self._whole_until is None:
            self._whole_until = self._sent
        for book in self.books.values():
            book.doubt(why)
        self.pending.update(self.books.values())
        self._end_event()

    def lost_before(self, sent: int) -> bool:
        """Whether it lacks a packet that may have been sent before this time."""
        if self._whole_until is not None:
            return self._whole_until < sent
        return self.sequencer.behind and self._sent < sent

    def doubt_book(self, book: Book, why: str) -> None:
        book.doubt(why)
        self.pending.add(book)

    def _on_packet(self, packet: tuple[int, list[Message]], number: int, _skip: int, _now: int) -> None:
        sent, messages = packet
        before, self._sent, self._number = self._sent, sent, number
        if self._run is None:
            if before and sent - before > _LONG_GAP:
                self._instruments.forget(self)
            self._run = Run(number, sent)
        for kind, root, body in messages:
            if kind == BOOK:
                self._time = root[0]
                self._on_levels(body[0], body[1])
            elif kind == STATISTICS:
                self._on_statistics(body[0], body[1], root[0])
            elif kind == STATUS:
                self._on_status(body)
            elif kind == DEFINITION:
                self._instruments.define(body, self)
            elif kind == RESET:
                self._on_reset(root[0], root[1] & END_OF_EVENT)
            elif kind == OTHER and sent - before > SECOND:  # A heartbeat: no more of an open event will come.
                self._end_event()
            elif kind == UNKNOWN:
                warn_of_unknown(root)
                self.lose(f"Template {root[0]} is not in the schema, and may have changed the book")
            if kind >= DEFINITION and self._touched and root[-1] & END_OF_EVENT:
                self._end_event()
                if self.waiting:  # A packet may never end where an event does.
                    self._use_snapshots(number - 1, sent)
        if self.waiting and not self._touched:
            self._use_snapshots(number, sent)
        if self._kept > _FEW:
            self._limit_backlogs(sent)

    def _end_event(self) -> None:
        touched, self._touched = self._touched, []
        for book in touched:
            book.touched = False
            if not book.trusted or book.image is not None:
                self._publish(book, self._time)
                continue
            book.end_event(self._time)
            if not book.trusted or book.implied_doubt is not None:
                self._review(book)

    def _publish(self, book: Book, time: int | None) -> None:
        if book.deleted:
            return
        restoring = book.image is not None
        if restoring and book in self.pending and book.listing.by_price.has_image:
            self.recoveries += 1
        book.end_event(time)
        if restoring:
            self.pending.discard(book)
        self._review(book)

    def _review(self, book: Book) -> None:
        if book.implied_doubt is not None and book.trusted and self.has_snapshots:
            book.doubt(book.implied_doubt)
        if not book.trusted:
            self.pending.add(book)

    def _book(self, security_id: Any) -> Book | None:
        """The book that an entry is for, as a part of the open event."""
        book = self.books.get(security_id)
        if book is None:
            book = self._instruments.book(security_id)
            if book is None or not self.adopt(book):
                return None
        book.last_packet = self._number
        if not book.touched:
            book.touched = True
            self._touched.append(book)
        return book

    def adopt(self, book: Book) -> bool:
        if book.deleted:
            return False
        if book.channel is not None:
            if book.channel is not self:
                book.channel.doubt_book(book, "Its entries come on two channels")
            return book.channel is self
        book.channel, self.books[book.id] = self, book
        book.floor = book.last_packet = (
            self._number if book.has_past else max(book.last_packet, self._reset_at)
        )
        self.pending.add(book)
        if self.doubt is not None:
            book.warn(self.doubt)
        elif not book.has_past:
            book.image = _EMPTY
        self._instruments.on_adoption(book)
        return True

    def settle(self, book: Book) -> None:
        """Publish a book that has an image and needs no entry, unless an event is changing it."""
        if book.image is not None and not book.touched:
            self._publish(book, book.listing.time)

    def _on_levels(self, terms: Any, entries: list[Any]) -> None:
        factor, null_price, null_size, null_count = terms
        book = None
        for price, size, security_id, rpt_seq, count, number, action, kind in entries:
            if book is None or security_id != book.id:
                book = self._book(security_id)
                if book is None:
                    continue
            level = price, size, None if count == null_count else count
            if price == null_price or size == null_size or factor != 1:
                price = None if price == null_price else price * factor
                level = price, None if size == null_size else size, level[2]
            if kind == b"J":
                book.empty(tuple(fields.BLANK_PRICES))
            elif not book.apply(rpt_seq, kind, action, number, level):
                self._kept += 1

    def _on_statistics(self, form: Form, entries: list[Any], time: int | None) -> None:
        for entry in entries:
            if entry[0] != form.null_id:
                rpt_seq = 0 if entry[1] == form.null_rpt_seq else entry[1] or 0
                self._note(entry[0], rpt_seq, Statistic(form, entry, time))

    def _on_status(self, message: Record) -> None:
        message[wire.ENTRY_TYPE] = wire.STATUS_TYPE
        if message.get(wire.SECURITY_ID) is not None:
            self._note(message[wire.SECURITY_ID], UNNUMBERED, message)
            return
        group, asset, unsure = message.get(wire.GROUP), message.get(wire.ASSET), fields.unsure_status(message)
        for book in list(self.books.values()):
            own = book.definition
            if not own or (own.get(wire.GROUP) == group and (not asset or own.get(wire.ASSET) == asset)):
                last_packet = book.last_packet  # A snapshot need not name a packet that has no entry for it.
                self._note(book.id, UNNUMBERED, message if own else unsure)
                book.last_packet = last_packet

    def _note(self, security_id: Any, rpt_seq: int, entry: Statistic | Record) -> None:
        book = self._book(security_id)
        if book is not None:
            book.note(rpt_seq, entry)
            self._kept += not book.trusted

    def _on_reset(self, time: int, ends_event: int) -> None:
        self.doubt, self._time, self._reset_at = None, time, self._number
        for security_id in list(self.books):
            book = self._book(security_id)
            if book is not None:
                book.empty(tuple(fields.LASTING))
                if not ends_event:
                    book.warn("The venue is resetting the channel")

    def _limit_backlogs(self, sent: int) -> None:
        limit = MAX_BACKLOG if self.has_snapshots else _FEW
        if self._kept <= limit:
            return
        self._kept = sum([len(book.backlog) for book in self.books.values()])
        if self._kept > limit // 2:
            if self.has_snapshots:
                log.warn("the recovery buffer is full, so recovery waits for later snapshots")
            for book in self.books.values():
                if book.backlog:
                    book.backlog, book.image, book.floor = [], None, book.last_packet
            self._run, self._kept = Run(self._number + 1, sent), 0

    def on_snapshots(self, snapshots: list[Snapshot]) -> None:
        self.has_snapshots = True
        self.waiting.extend(snapshots)
        if not self._touched:
            self._use_snapshots(self._number, self._sent)

    def _use_snapshots(self, number: int, sent: int) -> None:
        run = self._run
        while run is not None and (snapshot := next_reached(self.waiting, number, sent)) is not None:
            book = self._instruments.book(snapshot.record[wire.SECURITY_ID])
            if book is None or not (book.deleted or self.adopt(book)):  # An expired one stays in the loop.
                continue
            last, current = snapshot.record[wire.LAST_PACKET], run.is_current(book, snapshot, sent)
            # The last packet missed may have ended inside an event, so its snapshots do not end the recovery.
            usable = current or last == run.first - 1
            if usable and not book.deleted and last >= (book.last_packet if book.trusted else book.floor):
                self._use(book, image_of(snapshot.record), snapshot.record.get(wire.TIME))
            if current and run.count(book, snapshot):
                self._on_whole_loop(run)

    def _use(self, book: Book, image: Image, time: int | None) -> None:
        if book.trusted:
            if image.rpt_seq < book.rpt_seq:
                return
            if not agrees(book, image):
                self.mismatches += 1
            elif book.rpt_seq != UNNUMBERED and book.implied_doubt is None:
                return
        book.image = image
        self._publish(book, self._time if book.backlog else time or None)

    def _on_whole_loop(self, run: Run) -> None:
        """The loop leaves out only the instruments that have had no order since the week or the channel began."""
        self.doubt = None
        for book in list(self.pending):
            if book.image is None and run.leaves_out(book):
                book.image = _EMPTY
                self.settle(book)

    def drop(self, book: Book) -> None:
        self.books.pop(book.id, None)
        self.pending.discard(book)
        book.channel = None


def warn_of_unknown(root: Any) -> None:
    log.warn(
        "a template is not in the schema: is it the one for this feed?", template=root[0], version=root[1]
    )
