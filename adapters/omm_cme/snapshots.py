"""What a channel's snapshots do to its books: they restore those in doubt, and check the others."""

from collections import deque
from typing import TYPE_CHECKING

from omm_cme import protocol
from omm_cme.book import EMPTY, UNNUMBERED, Book
from omm_cme.recovery import Run, Snapshot, agrees, image_of, next_reached
from omm_sbe.codec import Record

if TYPE_CHECKING:
    from omm_cme.channel import Channel
    from omm_cme.instruments import Instruments


class Snapshots:
    def __init__(self, channel: "Channel", instruments: "Instruments", waiting: deque[Snapshot]) -> None:
        self.waiting = waiting  # until the incremental feed reaches them
        self.run: Run | None = None  # until a packet follows the latest loss
        self.mismatches = 0
        self._channel = channel
        self._instruments = instruments
        self._broken = 0  # the sending time of the last packet before the latest loss
        self._renumbered = 0  # about when the packet numbers started again, until a snapshot is from later

    def end_run(self, sent: int) -> None:
        """What came after the packet with this sending time is lost."""
        self.run, self._broken = None, sent

    def begin_run(self, first: int, sent: int, renumbered: bool = False) -> None:
        self.run = Run(first, sent)
        if renumbered:
            self._renumbered = (self._broken + sent) // 2

    def use(self, number: int, sent: int) -> None:
        """Use those that the incremental feed has reached with this packet. No event may be open."""
        run, channel = self.run, self._channel
        while run is not None and (snapshot := next_reached(self.waiting, number, sent)) is not None:
            record = snapshot.record
            book = self._instruments.book(record[protocol.SECURITY_ID])
            expired = self._instruments.is_deleted(record[protocol.SECURITY_ID])  # It stays in the loop.
            if not expired and (book is None or not channel.adopt(book)):
                continue
            # One from before the packet numbers started again may name a packet of the old numbering.
            last, numbered = (
                record[protocol.LAST_PACKET],
                (record.get(protocol.TIME) or sent) >= self._renumbered,
            )
            current = run.is_current(snapshot, numbered, sent)
            if run.has_caught_up:
                self._renumbered = 0
            if book is not None:
                self._check_start(book, record)
                # The last packet missed may have ended inside an event, so its snapshots do not end the recovery.
                usable = current or (numbered and last == run.first - 1)
                if usable and last >= (book.last_packet if book.trusted else book.floor):
                    self._take(book, record)
            if current and run.count(snapshot, book is None or book.ready or bool(book.definition)):
                self._on_whole_loop(run, record)

    def _check_start(self, book: Book, record: Record) -> None:
        """A snapshot with levels that no entry of the capture gave disproves an empty start."""
        predates = book.first_number is None or record[protocol.RPT_SEQ] < book.first_number
        if book.presumed and predates and any(isinstance(each, tuple) for each in image_of(record).changes):
            self._channel.doubt_book(book, "A snapshot shows that it was not empty at the start")
            self._instruments.refute_start(record[protocol.RPT_SEQ] + 1)

    def _take(self, book: Book, record: Record) -> None:
        image, presumed = image_of(record), book.presumed
        if not book.trusted:
            self._check_identity(book, record, went_back=image.rpt_seq < book.passed)
        elif image.rpt_seq < book.rpt_seq:
            return
        differs = book.trusted and book.has_proved_levels() and not agrees(book, image)
        self.mismatches += differs
        book.presumed = False
        if differs or not book.trusted or book.rpt_seq == UNNUMBERED or not book.is_sure():
            book.image = image
            self._channel.settle(book)
        if differs and presumed:
            self._instruments.refute_start(book.first_number or 0)

    def _check_identity(self, book: Book, record: Record, went_back: bool) -> None:
        """A snapshot tells when a definition of the channel last changed. A gap may have hidden that change."""
        changed = record.get(protocol.UPDATED) or 0
        if self._channel.losses and self._broken < changed <= self._channel.resumed:
            self._instruments.await_change(book, self._broken)
        if went_back or changed > book.proved_until:
            self._instruments.question(book, self._channel.resumed)

    def _on_whole_loop(self, run: Run, last: Record) -> None:
        """The loop leaves out only the instruments that have had no order since the week or the channel began."""
        channel = self._channel
        for book in list(channel.books.values() if channel.presumes else channel.pending):
            if not run.leaves_out(book):
                continue
            if book.presumed:
                book.presumed = False
                book.weigh_again()
            elif book.image is None and not book.trusted:
                self._check_identity(book, last, went_back=book.has_levels())
                book.image = EMPTY
            channel.settle(book)
        channel.doubt, channel.presumes = None, False
