"""Takes a steady channel's packets, from the datagram to the published events. `lane.pxi` does the same."""

from collections.abc import Callable, Hashable, Sized
from typing import Any, Protocol

from omm_cme._kernels.levels import publish_steady, take_steady
from omm_cme.protocol import END_OF_EVENT, LAST_TRADE, PACKET, BookUpdate, LevelEntry, Message
from omm_sbe.datagram import Line
from omm_sbe.feed import NEVER, LineStats, Sequencer, Watchdog
from omm_sbe.recovery import Run
from omm_sbe.schema import DecodeError

_HEADER_SIZE, _read_header = PACKET.size, PACKET.unpack_from


class SteadyBooks:
    """The base of `omm_cme.recovery.Books`, which describes each member. It has what the kernel uses."""

    number: int
    sent: int
    silence: str | None
    run: Run
    instruments: dict[Hashable, Any]
    in_event: dict[Any, None]
    event_time: int | None
    event_has_levels: bool

    def take_entry(self, entry: LevelEntry) -> None:
        raise NotImplementedError

    def publish(self, instrument: Any, time: int | None) -> None:
        raise NotImplementedError

    def send_trades(self) -> None:
        raise NotImplementedError


class Loop(Protocol):
    """What the kernel uses of `omm_cme.snapshots.SnapshotLoop`."""

    @property
    def waiting(self) -> Sized: ...
    def use(self, number: int) -> None: ...


class Events:
    """Cuts the messages of one channel's packets into events."""

    def __init__(self, books: SteadyBooks, loop: Loop, take_other: Callable[[Message, int], int]) -> None:
        """`take_other` gets each message that is no `BookUpdate`, and the pause. It returns the flags to act on."""
        self.books, self._loop, self._take_other = books, loop, take_other

    def take(self, messages: list[Message], number: int, pause: int) -> None:
        """Take the messages of the books' latest packet, which was sent this long after the one before."""
        books, loop, closes_trades = self.books, self._loop, 0
        in_event = books.in_event
        for message in messages:
            if type(message) is BookUpdate:
                flags, books.event_time, books.event_has_levels = message.flags, message.time, True
                take_steady(message.entries, books.instruments, in_event, number, books.take_entry)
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
        slot, expected = number % len(kept), sequencer.expected
        if number != stats.end:
            return self._receive_other(payload, line, now)
        if number != expected:
            is_copy = number < expected and kept[slot] == payload and sent <= sequencer.last_sent
            if not is_copy or now - sequencer.delivered_at > silence:
                return self._receive_other(payload, line, now)
            stats.packets, stats.duplicates, stats.end = stats.packets + 1, stats.duplicates + 1, number + 1
            return None
        books, watchdog, headers = events.books, self.watchdog, self.headers
        if books.silence is not None or not books.run.started or sent > self.next_silence:
            return self._receive_other(payload, line, now)
        try:
            messages = self._decode(payload)
        except DecodeError:
            return self._receive_other(payload, line, now)
        if watchdog is not None and watchdog.alarm is None:
            watchdog.heard = now
        elif (
            watchdog is not None
            or len(headers) >= self._most_headers
            or headers.setdefault(payload[:_HEADER_SIZE], channel) is not channel
        ):
            return self._receive_other(payload, line, now)
        kept[slot] = payload
        stats.packets += 1
        stats.end = sequencer.expected = number + 1
        sequencer.last_sent, sequencer.delivered_at = sent, now
        pause, books.number, books.sent = sent - books.sent, number, sent
        return events.take(messages, number, pause)
