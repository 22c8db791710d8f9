"""Sorts the lines of a capture into channels, which no packet names.

Lines A and B of a channel are *twins*. They are known by a packet that both have, or by an instrument that both
have, since an instrument is on one channel only. A line of snapshots joins the channel that has its instruments.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from omm_cme import protocol
from omm_cme._kernels import Lanes
from omm_cme.channel import LONG_GAP, Channel
from omm_cme.decoder import Decoder
from omm_cme.instrument import Instrument
from omm_cme.protocol import PACKET, BookUpdate, MarketEvent, Message, Snapshot, Statistics, Unknown
from omm_cme.snapshots import MAX_WAITING
from omm_sbe.datagram import Line
from omm_sbe.feed import MAX_HELD, MAX_LINES, Handler

REMEMBERED = 4096  # A twin is recognised by at least this many of the latest packets.
_MAX_PRELUDE = 1024  # This many packets are remembered of a line that has had no market event.
_MAX_POSSIBLE_TWINS = 32
_SILENT = "No packet on any incremental line, while other lines of the capture go on"


class _Packet(NamedTuple):
    payload: bytes  # It may be the header alone.
    messages: list[Message]

    @property
    def header(self) -> bytes:
        return self.payload[: PACKET.size]


class _Stamp(NamedTuple):
    """What a packet's header says."""

    sent: int
    number: int


class CaptureLines:
    def __init__(
        self, handler: Handler, decoder: Decoder, lanes: Lanes, make_channel: Callable[[Line], Channel]
    ) -> None:
        self.channels: list[Channel] = []
        self.incremental: dict[Line, Channel] = {}
        self.snapshot: dict[Line, Channel] = {}
        self._handler = handler
        self._decoder = decoder
        self._make_channel = make_channel
        self._lanes = lanes
        lanes.next_silence = 0  # No channel will have been silent for too long before this sending time.
        self._starts: dict[Channel, _Stamp] = {}
        self._possible_twins: dict[Channel, list[Channel]] = defaultdict(list)
        # The channel of each of the latest packets, by header, in two generations.
        self._recent: dict[bytes, Channel] = lanes.headers
        self._older: dict[bytes, Channel] = {}
        # What has come on the lines that may yet prove incremental.
        self._preludes: dict[Line, deque[_Packet]] = defaultdict(deque)
        self._unreadable: Counter[Line] = Counter()
        self._defined: dict[Line, dict[int, Instrument]] = defaultdict(dict)
        # The incremental lines that wait for a twin, with the time at which they give up.
        self._unpaired: dict[Line, tuple[int, list[_Packet]]] = {}
        # The latest snapshot of each instrument, on the lines of snapshots that have no channel yet.
        self._unplaced: dict[Line, dict[int | None, Snapshot]] = defaultdict(dict)

    def tick(self, now: int) -> None:
        for line, (due, _) in list(self._unpaired.items()):
            if now < due:
                self._handler.timer.wake_at(due)
            elif line in self._unpaired:
                self._route(line, now)

    def finish(self) -> None:
        while self._unpaired:
            line, (due, _) = next(iter(self._unpaired.items()))
            self._route(line, due)

    def note_time(self, sent: int) -> None:
        """Look for silent channels at this sending time, which unlike the capture's clock never steps."""
        if sent <= self._lanes.next_silence:
            return
        limit, every = self._handler.timing.silence, [channel.books for channel in self.channels]
        for books in every:
            if books.silence is None and 0 < books.sent < sent - limit:
                books.set_silence(_SILENT)
        self._lanes.next_silence = min(
            (books.sent + limit for books in every if books.silence is None), default=0
        )

    # Lines that have yet to show what they are.

    def on_unreadable(self, line: Line) -> None:
        has_room = line in self._unreadable or len(self._unreadable) < MAX_LINES
        if has_room and line not in self._handler.lines:
            self._unreadable[line] += 1

    def on_definition(self, line: Line, instrument: Instrument) -> None:
        self._defined[line][instrument.id] = instrument

    def classify(self, line: Line, payload: bytes, messages: list[Message], now: int) -> bool:
        """Take the packet, and return True, if its line has had a market event."""
        packet = _Packet(payload, messages)
        if line not in self._unpaired:
            if not any(isinstance(message, MarketEvent) for message in messages):
                self._add_to_prelude(line, packet)
                return False
            prelude, stats = list(self._preludes.pop(line, ())), self._handler.lines[line]
            stats.feed, stats.end = protocol.INCREMENTAL, -1
            stats.packets -= len(prelude)  # They are counted again.
            self._lanes.open.clear()  # Any channel's next packet may show that it is this line's twin.
            # It waits for half the time, so that a twin's packets are soon enough to fill a hole.
            self._unpaired[line] = now + self._handler.timing.reorder // 2, prelude
        due, packets = self._unpaired[line]
        packets.append(packet)
        if self._channel_of(packet) or not self.channels or len(packets) > MAX_HELD:
            self._route(line, now)
        self._handler.timer.wake_at(due)
        return True

    def _add_to_prelude(self, line: Line, packet: _Packet) -> None:
        """Keep the packet's number, so that a gap before the line proves incremental is still seen."""
        prelude = self._preludes[line]
        if len(prelude) >= _MAX_PRELUDE:
            oldest, following = (PACKET.unpack(prelude[at].header)[0] for at in (0, 1))
            if prelude[0].messages or following != oldest + 1:
                return  # The cause for doubt stays in front, and the packets left out now are one more gap.
            prelude.popleft()
        unknown: list[Message] = [message for message in packet.messages if isinstance(message, Unknown)]
        prelude.append(_Packet(packet.header, unknown[:1]))

    # Incremental lines.

    def take(self, line: Line, payload: bytes, messages: list[Message] | None, now: int) -> None:
        """Take a packet of a line that has a channel. Its `messages` may have been read already."""
        channel = self.incremental[line]
        if self._possible_twins[channel]:
            messages = self._decoder.decode(payload) if messages is None else messages
            channel = self._compare_with_possible_twins(channel, _Packet(payload, messages))
        channel.receive(payload, messages, self._handler.lines[line], now)
        self.note_time(channel.books.sent)
        # Even a packet that has come too late to be used shows whose twin a line is.
        header = payload[: PACKET.size]
        other = self._recent.setdefault(header, channel)
        if other is not channel:
            self._merge(channel, other)
        elif len(self._recent) > REMEMBERED:
            self._older = self._recent.copy()
            self._recent.clear()
        for unpaired, (_, packets) in list(self._unpaired.items()) if self._unpaired else ():
            if unpaired in self._unpaired and any(packet.header == header for packet in packets):
                self._route(unpaired, now)

    def review_lane(self, line: Line, now: int) -> None:
        """After a datagram on an incremental line, open its lane, or close those of its channel."""
        channel, lanes = self.incremental[line], self._lanes.open
        if channel.is_steady(now) and not (self._unpaired or self._possible_twins[channel]):
            lanes[line] = channel.lane(self._handler.lines[line])
        else:
            for each in [each for each in lanes if self.incremental[each] is channel]:
                del lanes[each]

    def _channel_of(self, packet: _Packet) -> Channel | None:
        return self._recent.get(packet.header) or self._older.get(packet.header)

    def _route(self, line: Line, now: int) -> None:
        """Give an incremental line the channel of its twin or a new one, and take the packets that have waited."""
        _, packets = self._unpaired.pop(line)
        first, sent = PACKET.unpack(packets[0].header)
        channel = next(filter(None, map(self._channel_of, packets)), None)
        channel = self.incremental[line] = channel or self._add_channel(line, _Stamp(sent, first))
        unreadable = self._unreadable.pop(line, 0)
        if unreadable and (channel.first is None or channel.first > first - unreadable):
            channel.books.lose("The channel's first packets could not be read")
        defined = [instrument for _, instrument in sorted(self._defined.pop(line, {}).items())]
        adopted = [each for each in defined if each.channel is None and channel.books.adopt(each)]
        for payload, messages in packets:
            self.take(line, payload, messages, now)
        for instrument in adopted:
            self.incremental[line].books.settle(instrument)

    def _add_channel(self, line: Line, start: _Stamp) -> Channel:
        """A line that shares no packet with a channel may still be its twin, and have come up as that one failed."""
        channel = self._make_channel(line)
        possible_twins = [each for each in self.channels if not self._rules_out(each, start)]
        self.channels.append(channel)
        self._starts[channel] = start
        if len(possible_twins) > _MAX_POSSIBLE_TWINS:
            channel.books.lose("Its line began late, and may be the twin of too many others")
            return channel
        self._possible_twins[channel] = possible_twins
        for each in possible_twins:
            self._possible_twins[each].append(channel)
        self._review_late_starts(channel, *possible_twins)
        return channel

    def _rules_out(self, channel: Channel, packet: _Stamp) -> bool:
        """Whether a packet cannot be this channel's, in which a later packet has a higher number.

        After a long gap, the numbers may have started again.
        """
        for own in self._starts[channel], _Stamp(channel.books.sent, channel.books.number):
            ahead, later = packet.number - own.number, packet.sent - own.sent
            if (ahead * later < 0 or (later and not ahead)) and abs(later) <= LONG_GAP:
                return True
        return False

    def _review_late_starts(self, *channels: Channel) -> None:
        """Tell each channel whether packets before its first are missing, should an earlier one be its twin."""
        for channel in channels:
            start = self._starts[channel]
            earlier = [each.books for each in self._possible_twins[channel] if self._starts[each] < start]
            has_hole = any(books.losses or books.number != start.number - 1 for books in earlier)
            channel.books.set_may_be_twin(start.number > 1 and has_hole)

    def _compare_with_possible_twins(self, channel: Channel, packet: _Packet) -> Channel:
        """Return the channel for a packet from a line of this one, which the packet may show to be a twin."""
        number, sent = PACKET.unpack(packet.header)
        for other in self._possible_twins[channel].copy():
            if self._rules_out(other, _Stamp(sent, number)):
                self._possible_twins[channel].remove(other)
                self._possible_twins[other].remove(channel)
                self._review_late_starts(channel, other)
            elif not other.books.instruments.keys().isdisjoint(_security_ids(packet.messages)):
                return self._merge(channel, other)
        return channel

    def _merge(self, twin: Channel, channel: Channel) -> Channel:
        """Make one channel of two that had no packet in common at first. Return the one that stays."""
        if twin.first is not None:
            # The one that is further on stays, or packets would be taken twice.
            if twin.books.sent > channel.books.sent:
                twin, channel = channel, twin
            for each in twin, channel:
                each.books.lose("Lines A and B were taken for two channels")
        self._lanes.open.clear()
        self.channels.remove(twin)
        del self._starts[twin]
        for by_line in self.incremental, self.snapshot:
            by_line.update({line: channel for line, each in by_line.items() if each is twin})
        for by_header in self._recent, self._older:
            by_header.update({header: channel for header, each in by_header.items() if each is twin})
        channel.books.absorb(twin.books)
        others = self._possible_twins.pop(twin, [])
        for each in others:
            self._possible_twins[each].remove(twin)
        self._review_late_starts(*others)
        return channel

    # Lines of snapshots.

    def on_snapshots(self, line: Line, snapshots: list[Snapshot], instruments: dict[int, Instrument]) -> None:
        if line in self.snapshot:
            self.snapshot[line].on_snapshots(snapshots)
            return
        kept, channel = self._unplaced[line], None
        for snapshot in snapshots:
            security_id = snapshot.security_id
            if security_id in kept or len(kept) < MAX_WAITING:
                kept[security_id] = snapshot
            if security_id is not None and security_id in instruments:
                channel = channel or self._channel_with(instruments[security_id])
        if channel is not None:
            self.snapshot[line] = channel
            channel.on_snapshots(list(self._unplaced.pop(line).values()))

    def on_adopted(self, instrument: Instrument) -> None:
        """Give an instrument's channel the lines of snapshots that have had that instrument."""
        for line in [line for line, kept in self._unplaced.items() if instrument.id in kept]:
            if (channel := self._channel_with(instrument)) is not None:
                self.snapshot[line] = channel
                channel.loop.waiting.extend(self._unplaced.pop(line).values())

    def _channel_with(self, instrument: Instrument) -> Channel | None:
        return next((channel for channel in self.channels if channel.books is instrument.channel), None)


def _security_ids(messages: list[Message]) -> list[int]:
    ids = [entry.security_id for each in messages if isinstance(each, BookUpdate) for entry in each.entries]
    statistics = (entry for each in messages if isinstance(each, Statistics) for entry in each.entries)
    return ids + [entry[protocol.SECURITY_ID] for entry in statistics]
