"""One CME channel: puts its incremental packets in order, and gives each message to what it changes."""

from omm import log
from omm_cme import fields, protocol
from omm_cme._kernels import Events, Lane
from omm_cme.decoder import Decoder
from omm_cme.protocol import END_OF_EVENT, PACKET, BookUpdate, EventMessage, Message, Statistics, Unknown
from omm_cme.recovery import Books
from omm_cme.snapshots import SnapshotLoop
from omm_sbe.codec import Record
from omm_sbe.datagram import SECOND
from omm_sbe.feed import JOINED, LineStats, Sequencer, Timer, Timing, begin_again
from omm_sbe.recovery import RecoveryState

# After this long, over two heartbeats are missing, so nothing is assumed of what the venue did.
LONG_GAP = 60 * SECOND
_RECENT = 1024  # This many packets are kept for comparison with their copies.


class Channel:
    def __init__(self, name: str, books: Books, decoder: Decoder, timing: Timing, timer: Timer) -> None:
        self.sequencer = Sequencer(name, timing, timer, self._on_packet, self._on_gap)
        self.books = books
        self.loop = SnapshotLoop(books)
        self.first: int | None = None  # The channel was joined at this packet.
        self._events = Events(books, self.loop, self._on_message)
        self._silence = timing.silence
        self._decoder = decoder
        self._definitions = books.definitions
        self._is_configured = books is books.definitions.only_channel
        self._recent = [b""] * _RECENT
        self._restarting = False  # The packet numbers start again with the next packet.
        # The messages that were cut from packets which still wait in the sequencer, by packet number.
        self._rests: dict[int, list[Message]] = {}

    def receive(self, payload: bytes, messages: list[Message] | None, stats: LineStats, now: int) -> bool:
        """Take in a packet, and return whether it is new. With its `messages`, only its header is needed."""
        sequencer, (number, sent) = self.sequencer, PACKET.unpack_from(payload)
        if sequencer.is_straggler(sent, stats, now):
            return False
        if sequencer.has_restarted(number, sent, stats):
            messages = self._read(payload, messages)  # A garbled packet must not start the numbers again.
            begin_again([sequencer], sent, now)
        slot = number % _RECENT
        kept = self._recent[slot]
        if sequencer.is_new(number, 1, stats, now):
            messages = self._decoder.decode(payload) if messages is None else messages
            self._recent[slot] = payload
            sequencer.note_sent(number, sent)
            sequencer.offer(number, 1, (sent, messages), stats, now)
            return True
        if kept == payload:
            return False
        if kept.startswith(payload[: PACKET.size]):
            # A packet has no length or count, so only its copy can show that it was cut between two messages.
            if len(payload) > len(kept) > PACKET.size and payload.startswith(kept):
                rest = self._decoder.decode(payload[: PACKET.size] + payload[len(kept) :])
                self._recent[slot] = payload
                self._complete(number, sent, rest)
        elif self.first is not None and number < self.first and sent <= self.books.sent:
            messages = self._read(payload, messages)
            if not kept or PACKET.unpack_from(kept)[0] < self.first:
                self._recent[slot] = payload
            self._take_early(number, messages)
        return False

    def is_steady(self, now: int) -> bool:
        """Whether a `Lane` may take its packets. Only a packet that goes to `receive` can end that."""
        awaits_stragglers = self.sequencer.is_straggler(0, None, now)
        return self.sequencer.is_steady and not (awaits_stragglers or self._rests or self._restarting)

    def lane(self, stats: LineStats) -> Lane:
        return stats, self, self.sequencer, self._recent, self._events, self._silence

    def on_snapshots(self, snapshots: list[protocol.Snapshot]) -> None:
        self.books.expect_snapshots()
        self.loop.waiting.extend(snapshots)
        self.loop.use(self.books.number)

    def stats(self) -> dict[str, int]:
        gaps, recoveries = self.sequencer.gaps, self.books.recoveries
        return {"gaps": gaps, "recoveries": recoveries, "mismatches": self.loop.mismatches}

    def _read(self, payload: bytes, messages: list[Message] | None) -> list[Message]:
        return self._decoder.decode(payload) if messages is None else messages

    def _on_gap(self, missing: int, resume: int) -> None:
        if self.first is None:
            self.first = resume
            if self._is_configured:  # Its lines were all joined at once, so no definition was missed.
                return
        elif missing == JOINED:
            self.first, self._restarting = resume, True
            self.books.forget_positions()
            self._rests.clear()
            self._definitions.begin_week(self.books)
            self.books.lose("The packet numbers started again")
        else:
            self.books.lose(f"Packets {missing} to {resume - 1} were lost")
        self._definitions.interrupt()

    def _on_packet(self, packet: tuple[int, list[Message]], number: int, _skip: int, _now: int) -> None:
        (sent, messages), books = packet, self.books
        pause = sent - books.sent
        if books.silence is None and books.run.started:
            books.number, books.sent, self._restarting = number, sent, False
        else:
            self._begin_packet(number, sent)
        self._events.take(messages + self._rests.pop(number, []), number, pause)

    def _begin_packet(self, number: int, sent: int) -> None:
        books = self.books
        long_gap = sent - books.sent > LONG_GAP and books.sent > 0
        # A live venue that sent no heartbeats for so long was down, and a number that follows may do so by chance.
        if books.silence is not None and books.run.started and long_gap and self._is_configured:
            books.lose(books.silence)
        resumes = not books.run.started
        books.begin_packet(number, sent)
        if resumes and self._restarting:
            self.loop.restart()
        if resumes and (self._restarting or long_gap):
            for instrument in list(books.instruments.values()):
                self._definitions.require_proof(instrument, sent)
        self._restarting = False
        if books.silence is not None:
            books.set_silence(None)

    def _on_message(self, message: Message, pause: int) -> int:
        """Take any message but a book's. Return the flags that say whether it ends an event, or its trades."""
        books = self.books
        match message:
            case Statistics():
                for record in message.entries:
                    if instrument := books.entry_for(record[protocol.SECURITY_ID]):
                        instrument.take_statistic(books.number, record[protocol.RPT_SEQ] or 0, record)
                return message.flags
            case protocol.GroupStatus():
                self._on_group_status(message.record)
            case protocol.Definition():
                self._definitions.define(message, books.sent, books)
            case protocol.ChannelReset():
                books.reset(message.time, fields.LASTING, bool(message.flags & END_OF_EVENT))
            case protocol.Heartbeat() if pause > SECOND:
                books.abandon_event()
            case Unknown():
                warn_of_unknown(message)
                books.lose(f"Template {message.template} is not in the schema, and may have changed the book")
        return message.flags & END_OF_EVENT if isinstance(message, EventMessage) else 0

    def _on_group_status(self, status: Record) -> None:
        group, asset = status.get(protocol.GROUP), status.get(protocol.ASSET)
        unsure = fields.unsure_status(status)
        for instrument in self.books.instruments.values():
            own = instrument.definition if instrument.named else None
            if own is None or (own.group == group and (not asset or own.asset == asset)):
                self.books.entry_for(instrument.id)
                instrument.take_group_status(self.books.number, status if own else unsure)

    def _complete(self, number: int, sent: int, rest: list[Message]) -> None:
        """Act on the further messages of a copy, which show that the packet that was taken had been cut short."""
        if number > self.books.number:
            self._rests[number] = self._rests.get(number, []) + rest
        elif number == self.books.number and self.books.run.started:
            self._on_packet((sent, rest), number, 0, 0)
        else:
            self.books.lose(f"Packet {number} was cut short")

    def _take_early(self, number: int, messages: list[Message]) -> None:
        """Act on a packet from before the first, off a slower line. Its trades are sent if they are still in order."""
        if self.books.presumes and any(isinstance(each, BookUpdate | Unknown) for each in messages):
            self.books.lose(f"Packet {number} came after the books had been begun without it")
        entries = (entry for each in messages if isinstance(each, Statistics) for entry in each.entries)
        for trade in filter(fields.is_trade, entries):
            instrument = self._definitions.get(trade[protocol.SECURITY_ID], self.books)
            if instrument is None or not self.books.adopt(instrument):
                continue
            rpt_seq, latest = trade[protocol.RPT_SEQ] or 0, instrument.trades.last_rpt_seq
            if rpt_seq < latest or (rpt_seq > latest and instrument.state is not RecoveryState.WAITING):
                instrument.doubt(f"Packet {number} came late, with a trade", lost=True)
            if rpt_seq > latest:
                instrument.trades.add(rpt_seq, trade)
                instrument.send_trades()


def warn_of_unknown(message: Unknown) -> None:
    log.warn("a template is not in the schema: is it the one for this feed?", **message._asdict())
