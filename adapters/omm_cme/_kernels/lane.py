"""Takes a steady channel's packets, from the datagram to the published events. `lane.pxi` does the same."""

from collections.abc import Callable, Hashable, Mapping, Sized
from typing import Any, Protocol

from omm_cme._kernels.levels import publish_steady, take_steady
from omm_cme.protocol import END_OF_EVENT, LAST_TRADE, PACKET, BookUpdate, LevelEntry, Message
from omm_sbe.datagram import Line
from omm_sbe.feed import NEVER, LineStats, Sequencer, Watchdog
from omm_sbe.recovery import Run
from omm_sbe.schema import DecodeError

_HEADER_SIZE, _read_header = PACKET.size, PACKET.unpack_from


class Books(Protocol):
    """What the kernel uses of `omm_cme.recovery.Books`, which describes each member."""

    number: int
    sent: int
    silence: str | None
    run: Run
    in_event: dict[Any, None]
    event_time: int | None
    event_has_levels: bool

    @property
    def instruments(self) -> Mapping[Hashable, Any]: ...
    def take_entry(self, entry: LevelEntry) -> None: ...
    def publish(self, instrument: Any, time: int | None) -> None: ...
    def send_trades(self) -> None: ...


class Loop(Protocol):
    """What the kernel uses of `omm_cme.snapshots.SnapshotLoop`."""

    @property
    def waiting(self) -> Sized: ...
    def use(self, number: int) -> None: ...


class Events:
    """Cuts the messages of one channel's packets into events."""

    def __init__(self, books: Books, loop: Loop, take_other: Callable[[Message, int], int]) -> None:
        """`take_other` gets each message that is no `BookUpdate`, and the pause. It returns the flags to act on."""
        self.books, self._loop, self._take_other = books, loop, take_other

    def take(self, messages: list[Message], number: int, pause: int) -> None:
        """Take the messages of the books' latest packet, which was sent this long after the one before."""
        books, loop, closes_trades = self.books, self._loop, 0
        in_event = books.in_event
        for message in messages:
            if type(message) is BookUpdate:
                flags, books.event_time, entries = message
                books.event_has_levels = True
                take_steady(entries, books.instruments, in_event, number, books.take_entry)
            else:
                flags = self._take_other(message, pause)
                closes_trades |= flags & LAST_TRADE
            if flags & END_OF_EVENT and in_event:
                books.event_has_levels, closes_trades = False, 0
                publish_steady(in_event, books.event_time, books.publish)
                if loop.waiting:
                    loop.use(number - 1)  # It may be that no packet ever ends where an event does.
        # This waits until now, so that the volume comes with the last trade if the packet has it.
        if closes_trades:
            books.send_trades()
        if loop.waiting:
            loop.use(number)


# A line of a steady channel: its counters, and the channel with its sequencer, its latest packets (each at its
# number modulo the length), its events and the silence of its timing. A plain tuple is the quickest to unpack.
Lane = tuple[LineStats, object, Sequencer[Any], list[bytes], Events, int]


class Lanes:
    """Takes a packet that is next on a line in `open`, if it is next in its channel too or copies a kept packet.

    Any other datagram changes nothing here, and goes to `receive_other`.
    """

    def __init__(
        self,
        decode: Callable[[bytes], list[Message]],
        receive_other: Callable[[bytes, Line, int], None],
        most_headers: int,
    ) -> None:
        self.open: dict[Line, Lane] = {}
        # Configured lines have a watchdog. Those of a capture use the other two, which `CaptureLines` describes.
        self.watchdog: Watchdog | None = None
        self.headers: dict[bytes, Any] = {}
        self.next_silence = NEVER
        self._decode, self._receive_other, self._most_headers = decode, receive_other, most_headers

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        lane = self.open.get(line)
        if lane is None or len(payload) <= _HEADER_SIZE:
            return self._receive_other(payload, line, now)
        stats, channel, sequencer, kept, events, silence = lane
        number, sent = _read_header(payload)
        books, watchdog, slot = events.books, self.watchdog, number % len(kept)
        if is_new := number == sequencer.expected:
            is_usual = books.silence is None and books.run.started and sent <= self.next_silence
        else:
            is_usual = kept[slot] == payload and number < sequencer.expected and sent <= sequencer.last_sent
            is_usual = (
                is_usual and now - sequencer.delivered_at <= silence and books.sent <= self.next_silence
            )
        if not is_usual or number != stats.end:
            return self._receive_other(payload, line, now)
        if watchdog is None:
            header, headers = payload[:_HEADER_SIZE], self.headers
            if headers.get(header, channel) is not channel or len(headers) >= self._most_headers:
                return self._receive_other(payload, line, now)
        elif watchdog.alarm is not None:
            return self._receive_other(payload, line, now)
        try:
            messages = self._decode(payload) if is_new else None
        except DecodeError:
            return self._receive_other(payload, line, now)
        stats.packets += 1
        stats.end = number + 1
        if watchdog is None:
            headers[header] = channel
        if messages is None:
            stats.duplicates += 1
            return None
        if watchdog is not None:
            watchdog.heard = now
        kept[slot] = payload
        sequencer.expected, sequencer.last_sent, sequencer.delivered_at = number + 1, sent, now
        pause, books.number, books.sent = sent - books.sent, number, sent
        return events.take(messages, number, pause)
