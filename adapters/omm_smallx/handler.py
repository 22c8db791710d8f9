"""Routes Small Exchange datagrams to their channels. The packet header says which, and which line."""

from omm.model.messages import Domain
from omm.model.primitives import DataType
from omm.provider import Hub
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import NEVER, SECOND, Handler, Timing, Watchdog
from omm_sbe.market import Market, Table
from omm_sbe.schema.model import DecodeError
from omm_smallx import protocol
from omm_smallx.channel import Channel, next_incarnation
from omm_smallx.decoder import shared_decoder
from omm_smallx.index import INDEX_LIST, IndexChannel
from omm_smallx.protocol import ADMINISTRATIVE, FEEDS, INCARNATION_END
from omm_smallx.retransmission import Retransmission

_BYTES = [bytes([code]) for code in range(256)]
_INDEX_WAIT = 6 * SECOND  # Every line sends something within five.


class SmallxMarket(Market):
    def __init__(self, hub: Hub) -> None:
        books = Domain.MARKET_PRICE, Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE
        domains = (*books, Domain.SYMBOL_LIST, Domain.REFERENCE_DATA)
        catalog = hub.add_service("SMALLX", "Small Exchange", domains, "*")
        super().__init__(hub, catalog, catalog)
        self.indices = Table(DataType.ASCII_STRING)
        catalog.add(Domain.SYMBOL_LIST, INDEX_LIST, self.indices.item)
        self._awaiting_indices: set[object] = set()

    def await_indices(self, handler: object, awaiting: bool) -> None:
        """While an index line may yet name it, an unknown MarketPrice item is not refused."""
        self._awaiting_indices.add(handler) if awaiting else self._awaiting_indices.discard(handler)
        self.late_domains = {Domain.MARKET_PRICE} if self._awaiting_indices else set()
        if not self._awaiting_indices:
            self.indices.item.refresh()
        self.review()


class SmallxHandler(Handler):
    def __init__(self, market: SmallxMarket, timing: Timing) -> None:
        super().__init__(timing)
        self._market = market
        self._decoder = shared_decoder()
        self._channels: dict[int, Channel] = {}
        self._indices: dict[int, IndexChannel] = {}
        self._retransmits = False
        self._only_indices = False  # Its table names no other lines, so it has no instruments to wait for.
        # Until a channel is heard, which has its own.
        self._watchdog: Watchdog | None = Watchdog("smallx", timing.silence, self.timer)
        self._index_deadline: int | None = None  # NEVER once the wait is over
        market.report(self, False, None)
        market.await_indices(self, True)

    def assign(self, line: Line, feed: str) -> None:
        super().assign(line, feed)
        self._retransmits |= feed == "retransmit"
        self._only_indices = {stats.feed for stats in self.lines.values()} == {"index"}
        awaited = "index" if self._only_indices else "incremental"
        self._watchdog = Watchdog("smallx", self.timing.silence, self.timer, awaited)

    def wants(self, feed: str) -> bool:
        channels = [channel for channel in self._channels.values() if channel.established]
        return feed != "snapshot" or not channels or any(channel.needs_snapshots for channel in channels)

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        if len(payload) < 10:
            self.reject(line, "it is shorter than a packet header")
            return
        number, source, flags, count = payload[0], _BYTES[payload[3]], payload[4], payload[9]
        incarnation = payload[1] | payload[2] << 8
        sequence = payload[8]
        sequence = sequence << 24 | payload[7] << 16 | payload[6] << 8 | payload[5]
        stats = self.lines.get(line)
        feed = FEEDS.get(source)
        channel = self._channels.get(number)
        first, ends = incarnation << 32 | sequence, flags & INCARNATION_END
        try:
            if feed is None:
                raise DecodeError("its header names no kind of line")
            if flags & ADMINISTRATIVE:
                self._on_refusal(channel, incarnation, payload, now)
                if stats is not None:
                    stats.packets += 1
                return
            if stats is None or stats.feed != feed or (channel is None and source != b"X"):
                # Neither foreign traffic nor a garbled source may make a line or reach a channel.
                self._decoder.decode(payload, source, count)
                stats = stats or self.add_line(line, feed)
            if source == b"X":
                sequencer = self._index_channel(number).sequencer
            else:
                if channel is None:
                    channel = self._add_channel(number)
                elif not channel.established:
                    self._establish(channel)
                if source == b"I":
                    sequencer = channel.incrementals
                    if first >> 32 == channel.ended_at >> 32 and first + count > channel.ended_at:
                        self._decoder.decode(payload, source, count)  # The count may be what is garbled.
                        sequencer.reset()  # The incarnation goes on, so its end was a garbled flag.
                elif channel.needs_snapshots:
                    sequencer = channel.snapshots
                else:
                    stats.packets += 1
                    stats.end = -1
                    return
            if ends and not count and sequencer.expected == next_incarnation(first):
                first, ends = sequencer.expected, 0  # Said again (section 4.5), it is a heartbeat.
            # The end of an incarnation takes up a number, so that it is delivered once, and in its turn.
            if not sequencer.is_new(first, count + ends, stats, now):
                return
            messages = self._decoder.decode(payload, source, count)
        except DecodeError as error:
            self.reject(line, error)
            return
        sequencer.offer(first, count + ends, (messages, ends), stats, now)
        if source == b"X":
            self._review_indices(now)

    def _review_indices(self, now: int) -> None:
        if self._only_indices and self._watchdog is not None:
            self._watchdog.heard = now
            self._watchdog.revive(now)
            self._market.report(self, True, None)
        if all(index.whole for index in self._indices.values()):
            self._stop_awaiting_indices()

    def _on_refusal(self, channel: Channel | None, incarnation: int, payload: bytes, now: int) -> None:
        sequence, _, code, wait, text = protocol.read_admin_response(payload)
        if channel is not None and channel.retransmission is not None:
            channel.retransmission.refused(incarnation << 32 | sequence, code, wait, text, now)
            self.timer.wake_at(now)

    def _add_channel(self, number: int) -> Channel:
        retransmission = Retransmission(number, self.outbox.append) if self._retransmits else None
        channel = self._channels[number] = Channel(
            number, self._market, self.timing, self.timer, retransmission
        )
        return channel

    def _establish(self, channel: Channel) -> None:
        channel.establish()
        self._watchdog = None
        self._market.withdraw(self)

    def _index_channel(self, number: int) -> IndexChannel:
        if number not in self._indices:
            self._indices[number] = IndexChannel(
                number, self._market, self._market.indices, self.timing, self.timer
            )
        return self._indices[number]

    def _stop_awaiting_indices(self) -> None:
        if self._index_deadline != NEVER:
            self._index_deadline = NEVER
            self._market.await_indices(self, False)

    def on_tick(self, now: int) -> None:
        if self._index_deadline is None:
            feeds = {stats.feed for stats in self.lines.values()}  # none yet, unless they are configured
            self._index_deadline = now + (0 if feeds and "index" not in feeds else _INDEX_WAIT)
        if now >= self._index_deadline:
            self._stop_awaiting_indices()
        self.timer.wake_at(self._index_deadline)
        if self._watchdog is not None:
            self._watchdog.tick(now)
            self._market.report(self, self._only_indices, self._watchdog.alarm)
        for channel in self._channels.values():
            channel.tick(now)
        for index in self._indices.values():
            index.tick(now)

    def finish(self) -> None:
        for channel in self._channels.values():
            channel.finish()
        for index in self._indices.values():
            index.sequencer.flush()
        self._stop_awaiting_indices()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        stats = {index.sequencer.name: {"gaps": index.sequencer.gaps} for index in self._indices.values()}
        for channel in self._channels.values():
            stats |= channel.stats()
        return stats
