"""One CME channel: its incremental packets in order, and its snapshots, into books."""

from collections import deque
from typing import TYPE_CHECKING, Any

from omm import log
from omm_cme import fields, protocol
from omm_cme.book import EMPTY, UNNUMBERED, Book
from omm_cme.notes import MAX_KEPT
from omm_cme.protocol import (
    BOOK,
    DEFINITION,
    END_OF_EVENT,
    LAST_TRADE,
    OTHER,
    RESET,
    STATISTICS,
    STATUS,
    UNKNOWN,
    Message,
)
from omm_cme.recovery import MAX_WAITING, Snapshot
from omm_cme.snapshots import Snapshots
from omm_cme.start import DISPROVED
from omm_cme.statistic import Form, Statistic
from omm_sbe.codec import Record
from omm_sbe.feed import JOINED, SECOND, Sequencer, Timer, Timing

if TYPE_CHECKING:
    from omm_cme.instruments import Instruments

MAX_BACKLOG = 1_000_000  # entries kept for all recovering books together
_FEW = 10_000  # the same, until there is a line of snapshots
LONG_GAP = 60 * SECOND  # Over two heartbeats are missing, so nothing is assumed of what the venue did.
RECENT = 1024  # packets kept for comparison with their copies
LATE = "The capture may have begun after the open. If it did not, add start=empty"
_MAY_BE_TWIN = "Its line began late and may be the twin of another, so start=empty may not cover it"


class Channel:
    def __init__(
        self, name: str, instruments: "Instruments", doubt: str | None, timing: Timing, timer: Timer
    ) -> None:
        """With no `doubt`, its books begin empty on the user's word."""
        self.sequencer = Sequencer(name, timing, timer, self._on_packet, self._on_gap)
        self.first: int | None = None  # the number of the packet at which it was joined
        self.number = self.sent = 0  # of the latest packet
        self.recent = [b""] * RECENT  # packets, by the last bits of their numbers
        self.doubt = doubt  # why a book first seen now cannot be taken to be empty
        self.losses = 0
        self.kin: set[Channel] = set()  # the channels of a capture whose lines may be twins of this one's
        self.books: dict[int, Book] = {}
        self.pending: set[Book] = set()  # those that need a snapshot
        self.waiting: deque[Snapshot] = deque(maxlen=MAX_WAITING)  # until the incremental feed reaches them
        self.has_snapshots = False
        self.silence: str | None = None  # the status text while it is silent
        self.snapshots = Snapshots(self, instruments, self.waiting)
        self.recoveries = 0
        self.resumed = 0  # the sending time from which no packet is missing
        self._restarting = False  # The packet numbers start again with the next packet.
        self.presumes = doubt is None  # A book first seen now is empty on the user's word alone.
        self._follows_twin = (
            False  # A channel of its kin may have lost packets that came before its own first.
        )
        self._instruments = instruments
        self._unbroken = False  # A packet has come since the latest loss.
        self._touched: list[Book] = []  # by the open event
        self._has_levels = False  # The open event has book entries.
        self._time: int | None = None  # of the latest book message
        self._reset_at = 0  # the number of the latest packet with a reset
        self._rests: dict[int, list[Message]] = {}  # that packets lack which still wait in the sequencer
        self._kept = 0  # at least as many as the entries in backlogs

    def _on_gap(self, missing: int, resume: int) -> None:
        if self.first is None:
            self.first = resume
            if self is self._instruments.home:  # Its lines were all joined at once.
                return
        elif missing == JOINED:
            self.first, self._reset_at, self._restarting = resume, 0, True
            for book in self.books.values():
                book.last_packet = 0
            self.waiting.clear()
            self._rests.clear()
            self._instruments.begin_week(self)
            self.lose("The packet numbers started again")
        else:
            self.lose(f"Packets {missing} to {resume - 1} were lost")
        self._instruments.interrupt()

    def lose(self, why: str) -> None:
        """No book of this channel is known until a snapshot or a reset."""
        for book in self.books.values():
            if book.proved_until >= self.resumed:
                book.proved_until = max(book.proved_until, self.sent)
            book.doubt(why, lost=True)
        self.pending.update(self.books.values())
        self.doubt, self.presumes, self._unbroken, self._kept = why, False, False, 0
        self.snapshots.end_run(self.sent)
        self.resumed = self.sent + 1
        self.losses += 1
        self._end_event()

    def doubt_book(self, book: Book, why: str, lost: bool = False) -> None:
        book.doubt(why, lost)
        self.pending.add(book)

    def caveat(self, book: Book) -> str | None:
        """Why a book that lacks no entry may still be untrue. A later packet can lift this doubt."""
        if self.silence is not None:
            return self.silence
        if not book.presumed:
            return None
        if self._follows_twin:
            return _MAY_BE_TWIN
        return None if self._instruments.start.covers(book.first_number) else DISPROVED

    def follow_twin(self, follows: bool) -> None:
        if follows != self._follows_twin:
            self._follows_twin = follows
            self.weigh_again()

    def set_silence(self, silence: str | None) -> None:
        """Its books are Suspect until the next packet, whose number shows whether any was lost."""
        self.silence = silence
        self.weigh_again(everything=True)

    def weigh_again(self, everything: bool = False) -> None:
        """What `caveat` says may have changed."""
        for book in [book for book in self.books.values() if everything or book.presumed]:
            book.weigh_again()
            self.settle(book)

    def _on_packet(self, packet: tuple[int, list[Message]], number: int, _skip: int, _now: int) -> None:
        sent, messages = packet
        before = self.sent
        if self.silence is not None and self._unbroken and self._may_have_restarted(sent):
            self.lose(self.silence)
        self.sent, self.number = sent, number
        if not self._unbroken:
            self._resume(number, before, sent)
        if self.silence is not None:
            self.set_silence(None)
        if self._rests and number in self._rests:
            messages = messages + self._rests.pop(number)
        closes_trades = False
        for kind, root, body in messages:
            if kind == BOOK:
                self._time, self._has_levels = root[0], True
                self._on_levels(body[0], body[1])
            elif kind == STATISTICS:
                self._on_statistics(body[0], body[1], root[0])
                closes_trades = closes_trades or (root[-1] & LAST_TRADE) != 0
            elif kind == STATUS:
                self._on_status(body)
            elif kind == DEFINITION:
                self._instruments.define(body, sent, self)
            elif kind == RESET:
                self._on_reset(root[0], root[1] & END_OF_EVENT)
            elif kind == OTHER and sent - before > SECOND:  # A heartbeat: no more of an open event will come.
                if self._has_levels and self._touched:
                    self.lose("An event had no end, so one of its packets may have been cut short")
                self._end_event()
            elif kind == UNKNOWN:
                warn_of_unknown(root)
                self.lose(f"Template {root[0]} is not in the schema, and may have changed the book")
            if kind >= DEFINITION and self._touched and root[-1] & END_OF_EVENT:
                self._end_event()
                closes_trades = False
                if self.waiting:  # A packet may never end where an event does.
                    self.snapshots.use(number - 1, sent)
        if closes_trades:  # Only now, so that the volume comes with the last trade if the packet has it.
            self.send_notes()
        if self.waiting and not self._touched:
            self.snapshots.use(number, sent)
        if self._kept > _FEW:
            self._limit_backlogs(sent)

    def _may_have_restarted(self, sent: int) -> bool:
        """A live venue that sent no heartbeats for so long was down, and a number that follows may do so by chance."""
        return self is self._instruments.home and sent - self.sent > LONG_GAP

    def _resume(self, number: int, before: int, sent: int) -> None:
        self.resumed = sent
        self.snapshots.begin_run(number, sent, self._restarting)
        if self._restarting or (before and sent - before > LONG_GAP):
            for book in list(self.books.values()):
                self._instruments.question(book, sent)
        self._unbroken, self._restarting = True, False

    def complete(self, number: int, sent: int, rest: list[Message]) -> None:
        """A copy of a packet has more messages than the one that was taken, which was cut short."""
        if number > self.number:
            self._rests[number] = self._rests.get(number, []) + rest
        elif number == self.number and self._unbroken:
            self._on_packet((sent, rest), number, 0, 0)
        else:
            self.lose(f"Packet {number} was cut short")

    def take_early(self, number: int, messages: list[Message]) -> None:
        """A packet from before the first has come on a slower line. Its trades are sent if they are still in order."""
        if self.presumes and any(kind in (BOOK, UNKNOWN) for kind, _, _ in messages):
            self.lose(f"Packet {number} came after the books had been begun without it")
        for kind, root, body in messages:
            for entry in body[1] if kind == STATISTICS else ():
                trade = Statistic(body[0], entry, root[0])
                book = self._instruments.book(entry[0], self) if trade.is_trade() else None
                rpt_seq = entry[1] or 0
                if book is None or not self.adopt(book) or rpt_seq == book.notes.last_trade:
                    continue
                if book.trusted or book.image is not None or rpt_seq < book.notes.last_trade:
                    self.doubt_book(book, f"Packet {number} came late, with a trade", lost=True)
                if rpt_seq > book.notes.last_trade:
                    book.notes.add(rpt_seq, trade)
                    book.send_notes()

    def send_notes(self) -> None:
        """Send the open event's trades ahead of its books."""
        for book in self._touched:
            self._check_number(book)
            book.send_notes()

    def _end_event(self) -> None:
        touched, self._touched, self._has_levels = self._touched, [], False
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
        self._check_number(book)
        restoring = book.image is not None and book.ready
        if restoring and book in self.pending and book.listing.by_price.has_image:
            self.recoveries += 1
        book.end_event(time)
        if restoring and book.trusted:
            book.proved_until = max(book.proved_until, self.resumed)
            self.pending.discard(book)
        if len(book.notes.held) >= MAX_KEPT:
            self._instruments.release(book)
        self._review(book)

    def _check_number(self, book: Book) -> None:
        """An RptSeq that has gone back may be that of another instrument, which was given the id in a gap."""
        if book.renumbered:
            book.renumbered = False
            self._instruments.question(book, self.resumed)

    def _review(self, book: Book) -> None:
        """Act on what the book's entries have shown."""
        too_deep, book.too_deep = book.too_deep, None
        if book.implied_doubt is not None and book.trusted and (self.has_snapshots or book.contradicted):
            book.doubt(book.implied_doubt)
        if not book.trusted:
            self.pending.add(book)
        if too_deep is not None:
            self._instruments.refute_depth(book, too_deep)
        if book.contradicted:
            book.contradicted = False
            self._instruments.refute_start(book.first_number or 0)

    def _book(self, security_id: Any) -> Book | None:
        """The book that an entry is for, as a part of the open event."""
        book = self.books.get(security_id)
        if book is None:
            book = self._instruments.book(security_id, self)
            if book is None or not self.adopt(book):
                return None
        book.last_packet = self.number
        if not book.touched:
            book.touched = True
            self._touched.append(book)
        return book

    def adopt(self, book: Book) -> bool:
        if book.channel is not None:
            if book.channel is not self:
                book.channel.doubt_book(book, "Its entries come on two channels", True)
            return book.channel is self
        book.channel, self.books[book.id] = self, book
        book.floor = book.last_packet = (
            self.number if book.has_past else max(book.last_packet, self._reset_at)
        )
        self.pending.add(book)
        if self.doubt is not None:
            book.warn(self.silence or self.doubt, lost=self.losses > 0)
        elif not book.has_past:
            book.image, book.presumed = EMPTY, self.presumes
        self._instruments.on_adoption(book)
        return True

    def settle(self, book: Book) -> None:
        """Publish what has changed with no entry, unless an event is changing the book."""
        if (book.image is not None or book.trusted) and not book.touched:
            self._publish(book, None)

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
                self._empty(book, tuple(fields.STATISTICS))
            elif kind in (b"w", b"x"):
                self._note(security_id, rpt_seq, fields.market_best(kind, action, number, level[0], level[1]))
            elif not book.apply(rpt_seq, kind, action, number, level):
                self._kept += 1

    def _on_statistics(self, form: Form, entries: list[Any], time: int | None) -> None:
        for entry in entries:
            if entry[0] != form.null_id:
                rpt_seq = 0 if entry[1] == form.null_rpt_seq else entry[1] or 0
                self._note(entry[0], rpt_seq, Statistic(form, entry, time))

    def _on_status(self, message: Record) -> None:
        message[protocol.ENTRY_TYPE] = protocol.STATUS_TYPE
        if message.get(protocol.SECURITY_ID) is not None:
            self._note(message[protocol.SECURITY_ID], UNNUMBERED, message)
            return
        group, asset, unsure = (
            message.get(protocol.GROUP),
            message.get(protocol.ASSET),
            fields.unsure_status(message),
        )
        for book in list(self.books.values()):
            own = book.definition if book.ready else {}
            if not own or (
                own.get(protocol.GROUP) == group and (not asset or own.get(protocol.ASSET) == asset)
            ):
                last_packet = book.last_packet  # A snapshot need not name a packet that has no entry for it.
                self._note(book.id, UNNUMBERED, message if own else unsure)
                book.last_packet = last_packet

    def _note(self, security_id: Any, rpt_seq: int, entry: Statistic | Record) -> None:
        book = self._book(security_id)
        if book is not None:
            book.note(rpt_seq, entry)
            self._kept += not book.trusted

    def _on_reset(self, time: int, ends_event: int) -> None:
        self.doubt, self.presumes, self._time, self._reset_at = None, False, time, self.number
        for security_id in list(self.books):
            book = self._book(security_id)
            if book is not None:
                self._empty(book, tuple(fields.LASTING))
                if not ends_event:
                    book.warn("The venue is resetting the channel")

    def _empty(self, book: Book, keeps: tuple[int, ...]) -> None:
        """That proves the levels, but unlike a snapshot it tells nothing of whose the id is after a gap."""
        book.empty(keeps, self._time)
        if self.losses:
            self._instruments.question(book, self.resumed)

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
                    book.backlog, book.image, book.floor, book.presumed = [], None, book.last_packet, False
            self.snapshots.begin_run(self.number + 1, sent)
            self._kept = 0

    def on_snapshots(self, snapshots: list[Snapshot]) -> None:
        self.has_snapshots = True
        self.waiting.extend(snapshots)
        if not self._touched:
            self.snapshots.use(self.number, self.sent)

    def drop(self, book: Book) -> None:
        self.books.pop(book.id, None)
        self.pending.discard(book)
        book.channel = None


def warn_of_unknown(root: Any) -> None:
    log.warn(
        "a template is not in the schema: is it the one for this feed?", template=root[0], version=root[1]
    )
