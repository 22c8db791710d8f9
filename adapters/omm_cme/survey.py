"""Sorts a capture's lines into channels, which no packet names: A and B are alike, and an instrument is on one."""

from collections import deque
from collections.abc import Callable
from typing import Any

from omm_cme import protocol
from omm_cme.book import Book
from omm_cme.channel import LONG_GAP, Channel
from omm_cme.recovery import MAX_WAITING, Snapshot
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import MAX_HELD, MAX_LINES, LineStats

_REMEMBERED = 4096  # packets by which a twin line can be recognised
_TRAIL = 2 * _REMEMBERED * protocol.PACKET.size  # of two lines
_PRELUDE = 1024  # packets remembered of a line that has had no market event
_MOST_KIN = 32
_SILENT = "No packet on any incremental line, while other lines of the capture go on"
_Packet = tuple[bytes, list[protocol.Message]]  # the packet, or only its header, and its messages


class Survey:
    def __init__(
        self,
        handler: Any,
        routes: dict[LineStats | None, Channel],
        rehome: Callable[[Channel, Channel], None],
    ) -> None:
        self.channels: list[Channel] = []
        self.snapshot_routes: dict[Line, Channel] = {}
        self._handler = handler
        self._routes = routes
        self._rehome = rehome
        self._quiet_until = 0  # No channel has been silent for too long before this sending time.
        self._starts: dict[Channel, tuple[int, int]] = {}  # the number and sending time of its first packet
        self._recent: dict[bytes, Channel] = {}  # by packet header
        self._older: dict[bytes, Channel] = {}
        self._trail = bytearray()  # a lone channel's latest headers, until a new line needs them in `_recent`
        self._preludes: dict[Line, deque[_Packet]] = {}  # of the lines that may yet prove incremental
        self._unpaired: dict[Line, tuple[int, list[_Packet]]] = {}  # that wait for a twin, and since when
        self._unread: dict[Line, int] = {}  # datagrams that came before a line's first readable one
        self.defined: dict[Line, set[Book]] = {}  # on the lines that may yet prove incremental
        self._unplaced: dict[Line, dict[int, Snapshot]] = {}  # snapshot lines of no channel yet

    def on_unreadable(self, line: Line) -> None:
        if line not in self._handler.lines and (line in self._unread or len(self._unread) < MAX_LINES):
            self._unread[line] = self._unread.get(line, 0) + 1

    def note_time(self, sent: int) -> None:
        """Some line has had a packet that was sent at this time. Unlike the capture's clock, that does not step."""
        if sent > self._quiet_until:
            silence = self._handler.timing.silence
            for channel in self.channels:
                if channel.silence is None and 0 < channel.sent < sent - silence:
                    channel.set_silence(_SILENT)
            self._quiet_until = min(
                [each.sent + silence for each in self.channels if each.silence is None], default=0
            )

    def saw(self, header: bytes, channel: Channel, now: int) -> None:
        """A channel has had a packet."""
        if len(self.channels) == 1 and not self._unpaired:
            self._trail += header
            if len(self._trail) > 2 * _TRAIL:
                del self._trail[:_TRAIL]
            return
        self.note_time(channel.sent)
        other = self._recent.setdefault(header, channel)
        if other is not channel:
            self._merge(channel, other)
        elif len(self._recent) > _REMEMBERED:
            self._older, self._recent = self._recent, {}
        if self._unpaired:
            self._pair(header, now)

    def _pair(self, header: bytes, now: int) -> None:
        for line, (_, packets) in list(self._unpaired.items()):
            if line in self._unpaired and any(each.startswith(header) for each, _ in packets):
                self._route(line, now)

    def is_incremental(self, payload: bytes, messages: list[protocol.Message], line: Line, now: int) -> bool:
        """If the line has shown itself to be, the packet has been taken."""
        header = payload[:12]
        if line not in self._unpaired:
            if all(kind < protocol.BOOK for kind, _, _ in messages):
                self._remember(header, messages, line)
                return False
            prelude, stats = list(self._preludes.pop(line, ())), self._handler.lines[line]
            stats.feed, stats.end = protocol.INCREMENTAL, -1
            stats.packets -= len(prelude)  # They are counted again.
            self._unpaired[line] = now, prelude
        packets = self._unpaired[line][1]
        packets.append((payload, messages))
        if self._twin(header) or not self.channels or len(packets) > MAX_HELD:
            self._route(line, now)
        self._handler.timer.wake_at(now + self._handler.timing.reorder // 2)
        return True

    def _twin(self, header: bytes) -> Channel | None:
        if self._trail:
            trail, self._trail = bytes(self._trail), bytearray()
            if len(self._recent) > _REMEMBERED:
                self._older, self._recent = self._recent, {}
            self._recent |= {trail[at : at + 12]: self.channels[0] for at in range(0, len(trail), 12)}
        return self._recent.get(header) or self._older.get(header)

    def _remember(self, header: bytes, messages: list[protocol.Message], line: Line) -> None:
        """Keep the packet's number: if the line proves incremental, a gap before that must still be seen."""
        prelude = self._preludes.setdefault(line, deque())
        if len(prelude) >= _PRELUDE:
            (oldest, unknown), (following, _) = prelude[0], prelude[1]
            if unknown or protocol.PACKET.unpack(following)[0] != protocol.PACKET.unpack(oldest)[0] + 1:
                return  # The doubt stays in front, and the packets left out now are one more gap.
            prelude.popleft()
        prelude.append((header, [message for message in messages if message[0] == protocol.UNKNOWN][:1]))

    def _route(self, line: Line, now: int) -> None:
        _, packets = self._unpaired.pop(line)
        channel = next(filter(None, (self._twin(each[:12]) for each, _ in packets)), None)
        first, sent = protocol.PACKET.unpack_from(packets[0][0])
        if channel is None:
            channel = self._handler.make_channel(line)
            self._add(channel, first, sent)
        stats = self._handler.lines[line]
        self._routes[stats] = channel
        unread = self._unread.pop(line, 0)
        if unread and (channel.first is None or channel.first > first - unread):  # No twin made up for them.
            channel.lose("The channel's first packets could not be read")
        defined = sorted(self.defined.pop(line, ()), key=lambda each: each.id)
        adopted = [book for book in defined if book.channel is None and channel.adopt(book)]
        for payload, messages in packets:
            self._handler.take(
                self.place(self._routes[stats], payload, messages), payload, messages, stats, now
            )
        for book in adopted:
            self._routes[stats].settle(book)

    def _add(self, channel: Channel, first: int, sent: int) -> None:
        """A line that shares no packet with a channel may still be its twin, and have come up as that one failed."""
        self._starts[channel] = first, sent
        kin = [each for each in self.channels if not self._rules_out(each, first, sent)]
        self.channels.append(channel)
        if len(kin) > _MOST_KIN:
            channel.lose("Its line began late, and may be the twin of too many others")
            return
        for each in kin:
            each.kin.add(channel)
            channel.kin.add(each)
        self._weigh(channel, *kin)

    def _rules_out(self, channel: Channel, number: int, sent: int) -> bool:
        """Whether a packet cannot be this channel's, in which a later packet has a higher number.

        After a long gap, the numbers may have started again.
        """
        for own, time in self._starts[channel], (channel.number, channel.sent):
            if number == own:
                if sent != time and abs(sent - time) <= LONG_GAP:
                    return True
            elif (number - own) * (sent - time) < 0 and abs(sent - time) <= LONG_GAP:
                return True
        return False

    def _weigh(self, *channels: Channel) -> None:
        """Tell each whether packets before its first are missing, should one of its kin be its twin."""
        for channel in channels:
            first, sent = self._starts[channel]
            earlier = [each for each in channel.kin if self._starts[each][::-1] < (sent, first)]
            channel.follow_twin(
                first > 1 and any(each.losses or each.number != first - 1 for each in earlier)
            )

    def place(self, channel: Channel, payload: bytes, messages: list[protocol.Message]) -> Channel:
        """The channel for a packet that has come on a line of this one, which the packet may show to be a twin."""
        number, sent = protocol.PACKET.unpack_from(payload)
        for other in [each for each in self.channels if each in channel.kin] if channel.kin else []:
            if self._rules_out(other, number, sent):
                channel.kin.discard(other)
                other.kin.discard(channel)
                self._weigh(channel, other)
            elif _has_entry_for(other.books, messages):
                return self._merge(channel, other)
        return channel

    def _merge(self, twin: Channel, channel: Channel) -> Channel:
        """Two lines that had no packet in common at first have proved to be twins. Return the channel that stays."""
        if twin.first is not None:
            if twin.sent > channel.sent:  # The one that is further on stays, or packets would be taken twice.
                twin, channel = channel, twin
            for each in twin, channel:
                each.lose("Lines A and B were taken for two channels")
        self.channels.remove(twin)
        del self._starts[twin]
        tables: list[dict[Any, Channel]] = [self._routes, self.snapshot_routes, self._recent, self._older]
        for table in tables:
            table.update({key: channel for key, each in table.items() if each is twin})
        self._rehome(twin, channel)
        for book in list(twin.books.values()):
            twin.drop(book)
            book.image, book.presumed = None, False
            channel.adopt(book)
        for each in twin.kin:
            each.kin.discard(twin)
        self._weigh(*twin.kin)
        return channel

    def on_snapshots(self, snapshots: list[Snapshot], line: Line, books: dict[int, Book]) -> None:
        channel = self.snapshot_routes.get(line)
        if channel is not None:
            channel.on_snapshots(snapshots)
            return
        kept = self._unplaced.setdefault(line, {})
        for snapshot in snapshots:
            security_id = snapshot.record[protocol.SECURITY_ID]
            if security_id in kept or len(kept) < MAX_WAITING:
                kept[security_id] = snapshot
            if security_id in books:
                channel = channel or books[security_id].channel
        if channel is not None:
            self.snapshot_routes[line] = channel
            channel.on_snapshots(list(self._unplaced.pop(line).values()))

    def on_first_entry(self, book: Book) -> None:
        for line in [line for line, kept in self._unplaced.items() if book.id in kept]:
            self.snapshot_routes[line] = book.channel
            book.channel.waiting.extend(self._unplaced.pop(line).values())

    def tick(self, now: int) -> None:
        # Half the wait, so that a twin's packets are in time to fill a hole.
        for line, (since, _) in list(self._unpaired.items()):
            due = since + self._handler.timing.reorder // 2
            if now < due:
                self._handler.timer.wake_at(due)
            elif line in self._unpaired:
                self._route(line, now)

    def finish(self) -> None:
        while self._unpaired:
            line, (since, _) = next(iter(self._unpaired.items()))
            self._route(line, since)


def _has_entry_for(books: dict[int, Book], messages: list[protocol.Message]) -> bool:
    for kind, _, body in messages:
        if kind in (protocol.BOOK, protocol.STATISTICS):
            at = 2 if kind == protocol.BOOK else 0  # of the security id
            if any(entry[at] in books for entry in body[1]):
                return True
    return False
