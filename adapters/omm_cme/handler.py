"""Sorts a CME capture's lines into channels. Nothing in a packet names its channel, but A and B are alike."""

from collections import deque

from omm_cme import wire
from omm_cme.channel import Channel, warn_of_unknown
from omm_cme.instruments import Instruments
from omm_sbe.book import scale
from omm_sbe.capture import Line
from omm_sbe.handler import Handler, LineStats, Timing
from omm_sbe.market import Market
from omm_sbe.schema import DecodeError, Schema
from omm_sbe.sequencer import MAX_HELD, numbers_restarted

_REMEMBERED = 4096  # packets by which a twin line can be recognised


class CmeHandler(Handler):
    def __init__(self, market: Market, timing: Timing, schema: Schema, start_empty: bool) -> None:
        super().__init__(timing)
        decoder = wire.Decoder(schema)
        self._decode = decoder.decode
        self._market = market
        self._instruments = Instruments(market, scale(decoder.exponent, 0))
        self._start_empty = start_empty
        self._channels: list[Channel] = []
        self._routes: dict[Line, Channel] = {}
        self._recent: deque[tuple[bytes, Channel]] = deque(maxlen=_REMEMBERED)  # packet headers
        self._unpaired: dict[Line, list[tuple[bytes, int]]] = {}  # incremental lines that wait for a twin

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        channel = self._routes.get(line)
        try:
            if channel is None:
                self._identify(payload, line, now)
            else:
                self._take(channel, payload, self.lines[line], now)
        except DecodeError as error:
            self._reject(line, error)
        for other, packets in list(self._unpaired.items()) if self._unpaired and channel else ():
            if any(payload[:12] == packet[:12] for packet, _ in packets):
                self._route(other, channel)

    def _take(self, channel: Channel, payload: bytes, stats: LineStats, now: int) -> None:
        if len(payload) < wire.PACKET.size:
            raise DecodeError("it is shorter than a packet header")
        number, sent = wire.PACKET.unpack_from(payload)
        if numbers_restarted(number, sent, channel.sequencer, channel.last_sent):
            channel.sequencer.reset()
        if channel.sequencer.is_new(number, 1, stats, now):
            messages = self._decode(payload)
            channel.last_sent = max(sent, channel.last_sent)
            self._recent.append((payload[:12], channel))
            channel.sequencer.offer(number, 1, messages, stats, now)

    def _identify(self, payload: bytes, line: Line, now: int) -> None:
        messages = self._decode(payload)
        stats = self.lines.get(line) or self._add_line(line, "other")
        if line in self.lines and (
            line in self._unpaired or any(kind >= wire.BOOK for kind, _, _ in messages)
        ):
            stats.feed = "incremental"
            packets = self._unpaired.setdefault(line, [])
            packets.append((payload, now))
            twin = next(
                (channel for header, channel in reversed(self._recent) if header == payload[:12]), None
            )
            if twin or not self._channels or len(packets) > MAX_HELD:
                self._route(line, twin)
            self.timer.wake_at(now + self.timing.reorder // 2)
            return
        stats.packets += 1
        for kind, root, entries in messages:
            if kind == wire.DEFINITION:
                self._instruments.define(root, entries)
            elif kind == wire.UNKNOWN:
                warn_of_unknown(root)

    def _route(self, line: Line, channel: Channel | None) -> None:
        packets = self._unpaired.pop(line)
        if channel is None:
            headers = {packet[:12] for packet, _ in packets}
            channel = next((channel for header, channel in self._recent if header in headers), None)
        if channel is None:
            name = f"cme {line[0]}:{line[1]} incremental"
            channel = Channel(name, self._instruments, self._start_empty, self.timing, self.timer)
            self._channels.append(channel)
        self._routes[line] = channel
        for payload, time in packets:
            self._take(channel, payload, self.lines[line], time)

    def _tick(self, now: int) -> None:
        # Half the wait, so that a twin's packets are in time to fill a hole.
        for line, packets in list(self._unpaired.items()):
            due = packets[0][1] + self.timing.reorder // 2
            self._route(line, None) if now >= due else self.timer.wake_at(due)
        for channel in self._channels:
            channel.sequencer.tick(now)

    def finish(self) -> None:
        for line in list(self._unpaired):
            self._route(line, None)
        for channel in self._channels:
            channel.sequencer.flush()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {channel.sequencer.name: {"gaps": channel.sequencer.gaps} for channel in self._channels}
