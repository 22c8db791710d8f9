"""Sorts a CME capture's lines into channels. Nothing in a packet names its channel, but A and B are alike."""

from collections import deque

from omm.errors import SourceError
from omm_cme import wire
from omm_cme.channel import Channel, warn_of_unknown
from omm_cme.decoder import Decoder
from omm_cme.instruments import Instruments
from omm_sbe.book import scale
from omm_sbe.capture import Line
from omm_sbe.handler import MAX_LINES, Handler, LineStats, Timing
from omm_sbe.market import Market
from omm_sbe.schema import DecodeError, Schema
from omm_sbe.sequencer import MAX_HELD, numbers_restarted

_unpack_header = wire.PACKET.unpack
_REMEMBERED = 4096  # packets by which a twin line can be recognised
_PRELUDE = 1024  # packets remembered of a line that has had no market event

# A packet's header and its messages.
_Packet = tuple[bytes, list[wire.Message]]


class CmeHandler(Handler):
    def __init__(self, market: Market, timing: Timing, schema: Schema, start_empty: bool) -> None:
        super().__init__(timing)
        self._decoder = decoder = Decoder(schema)
        self._market = market
        self._instruments = Instruments(market, scale(decoder.exponent, 0))
        self._start_empty = start_empty
        self._channels: list[Channel] = []
        self._routes: dict[Line, Channel] = {}
        self._recent: deque[tuple[bytes, Channel]] = deque(maxlen=_REMEMBERED)  # packet headers
        self._preludes: dict[Line, deque[_Packet]] = {}  # of the lines that may yet prove incremental
        # Incremental lines that wait for a twin, and since when.
        self._unpaired: dict[Line, tuple[int, list[_Packet]]] = {}
        self._unread: dict[Line, int] = {}  # datagrams that came before a line's first readable one
        self._understood = False  # A book entry or a definition has been read.
        self._unknown: tuple[int, int] | None = None  # a template that the schema lacks, and its version

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        raw = payload  # Compiled, a pointer.
        channel, header = self._routes.get(line), raw[: min(len(payload), 12)]
        try:
            if channel is None:
                self._identify(header, self._read(payload), line, now)
                return
            if len(header) < 12:
                raise DecodeError("it is shorter than a packet header")
            self._take(channel, header, payload, self.lines[line], now)
        except DecodeError as error:
            self._reject(line, error)
            if line not in self.lines and (line in self._unread or len(self._unread) < MAX_LINES):
                self._unread[line] = self._unread.get(line, 0) + 1
            return
        if self._unpaired:
            self._pair(header, channel, now)

    def _pair(self, header: bytes, channel: Channel, now: int) -> None:
        for other, (_, packets) in list(self._unpaired.items()):
            if any(header == each for each, _ in packets):
                self._route(other, channel, now)

    def _read(self, payload: bytes) -> list[wire.Message]:
        messages = self._decoder.decode(payload)
        if not self._understood:
            self._understand(messages)
        return messages

    def _understand(self, messages: list[wire.Message]) -> None:
        self._understood = any(kind in (wire.BOOK, wire.DEFINITION) for kind, _, _ in messages)
        self._unknown = next((root for kind, root, _ in messages if kind == wire.UNKNOWN), self._unknown)

    def _take(
        self, channel: Channel, header: bytes, body: bytes | list[wire.Message], stats: LineStats, now: int
    ) -> None:
        """`body` is the whole datagram, or its messages if they have been read."""
        number, sent = _unpack_header(header)
        if numbers_restarted(number, sent, channel.sequencer, channel.last_sent):
            channel.sequencer.reset()
        is_new = channel.sequencer.is_new(number, 1, stats, now)
        if is_new or (channel.first is not None and number < channel.first):
            messages = self._read(body) if isinstance(body, bytes) else body
            if is_new:
                channel.last_sent = max(sent, channel.last_sent)
                self._recent.append((header, channel))
                channel.sequencer.offer(number, 1, messages, stats, now)
            elif _may_change_books(messages):
                channel.lose(f"Packet {number} came after the books had been begun without it")

    def _identify(self, header: bytes, messages: list[wire.Message], line: Line, now: int) -> None:
        stats = self.lines.get(line) or self._add_line(line, "other")
        if line not in self.lines:
            return
        if line not in self._unpaired and all(kind < wire.BOOK for kind, _, _ in messages):
            stats.packets += 1
            self._on_other(header, messages, line)
            return
        if line not in self._unpaired:
            prelude = list(self._preludes.pop(line, ()))
            stats.feed, stats.packets = "incremental", stats.packets - len(prelude)  # They are counted again.
            self._unpaired[line] = now, prelude
        packets = self._unpaired[line][1]
        packets.append((header, messages))
        twin = next((channel for each, channel in reversed(self._recent) if each == header), None)
        if twin or not self._channels or len(packets) > MAX_HELD:
            self._route(line, twin, now)
        self.timer.wake_at(now + self.timing.reorder // 2)

    def _on_other(self, header: bytes, messages: list[wire.Message], line: Line) -> None:
        """Keep the packet's number: if the line proves incremental, a gap before that must still be seen."""
        for kind, root, entries in messages:
            if kind == wire.DEFINITION:
                self._instruments.define(root, entries)
            elif kind == wire.UNKNOWN:
                warn_of_unknown(root)
        prelude = self._preludes.setdefault(line, deque())
        if len(prelude) >= _PRELUDE:
            (oldest, unknown), (following, _) = prelude[0], prelude[1]
            if unknown or wire.PACKET.unpack(following)[0] != wire.PACKET.unpack(oldest)[0] + 1:
                return  # The doubt stays in front, and the packets left out now are one more gap.
            prelude.popleft()
        prelude.append((header, [message for message in messages if message[0] == wire.UNKNOWN][:1]))

    def _route(self, line: Line, channel: Channel | None, now: int) -> None:
        _, packets = self._unpaired.pop(line)
        if channel is None:
            headers = {header for header, _ in packets}
            channel = next((channel for header, channel in self._recent if header in headers), None)
        if channel is None:
            name = f"cme {line[0]}:{line[1]} incremental"
            channel = Channel(name, self._instruments, self._start_empty, self.timing, self.timer)
            self._channels.append(channel)
        self._routes[line] = channel
        if unread := self._unread.pop(line, 0):
            first = wire.PACKET.unpack(packets[0][0])[0]
            if channel.first is None or channel.first > first - unread:  # No twin has made up for them.
                channel.lose("The channel's first packets could not be read")
        for header, messages in packets:
            self._take(channel, header, messages, self.lines[line], now)

    def _tick(self, now: int) -> None:
        # Half the wait, so that a twin's packets are in time to fill a hole.
        for line, (since, _) in list(self._unpaired.items()):
            due = since + self.timing.reorder // 2
            self._route(line, None, now) if now >= due else self.timer.wake_at(due)
        for channel in self._channels:
            channel.sequencer.tick(now)

    def finish(self) -> None:
        if self._unknown is not None and not self._understood:
            template, version = self._unknown
            raise SourceError(
                f"the schema does not fit the capture, which has template {template} of version {version}: "
                "name CME's template file for the capture's date"
            )
        for line, (since, _) in list(self._unpaired.items()):
            self._route(line, None, since)
        for channel in self._channels:
            channel.sequencer.flush()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {channel.sequencer.name: {"gaps": channel.sequencer.gaps} for channel in self._channels}


def _may_change_books(messages: list[wire.Message]) -> bool:
    return any(kind in (wire.BOOK, wire.UNKNOWN) for kind, _, _ in messages)
