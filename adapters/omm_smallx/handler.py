"""Routes Small Exchange datagrams to their channels. A packet's header names its channel and its feed."""

from omm.model import Domain
from omm.primitives import DataType
from omm.provider import Registry
from omm_sbe.datagram import SECOND, Line
from omm_sbe.feed import NEVER, RETRANSMIT, Handler, LineStats, Sequencer, Timing, Watchdog
from omm_sbe.market import Market, SteadyState, Table
from omm_sbe.schema import DecodeError
from omm_smallx import protocol, steady
from omm_smallx.channel import Channel
from omm_smallx.decoder import decode, read_header, read_refusal
from omm_smallx.index import IndexChannel
from omm_smallx.protocol import Header, Packet, feed_number, next_incarnation
from omm_smallx.retransmission import Retransmission

_INDEX_WAIT = 6 * SECOND  # Every line sends something within five seconds.


class SmallxMarket(Market):
    """One service for all channels, with MarketByOrder and a further symbol list for the indices."""

    def __init__(self, registry: Registry) -> None:
        books = Domain.MARKET_PRICE, Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE
        domains = (*books, Domain.SYMBOL_LIST, Domain.REFERENCE_DATA)
        catalog = registry.add_service("SMALLX", "Small Exchange", domains, "*")
        super().__init__(registry, catalog, catalog)
        self.indices = Table(DataType.ASCII_STRING)
        catalog.add(Domain.SYMBOL_LIST, "INDICES", self.indices.item)
        self._awaiting_indices: set[Handler] = set()

    def await_indices(self, handler: Handler) -> None:
        """Refuse no unknown MarketPrice item while an index line of this handler may yet name it."""
        self._awaiting_indices.add(handler)
        self.late_domains = {Domain.MARKET_PRICE}
        self.review()

    def stop_awaiting_indices(self, handler: Handler) -> None:
        self._awaiting_indices.discard(handler)
        if not self._awaiting_indices:
            self.late_domains = set()
            self.indices.item.refresh()
        self.review()


class SmallxHandler(Handler):
    def __init__(self, market: SmallxMarket, timing: Timing) -> None:
        super().__init__(timing)
        self._market = market
        self._channels: dict[int, Channel] = {}
        self._indices: dict[int, IndexChannel] = {}
        self._configured_feeds: set[str] = set()
        self._only_indices = False  # With only index lines, it has no instruments to wait for.
        # This watchdog serves until a channel is heard, which has its own.
        self._watchdog: Watchdog | None = Watchdog("smallx", timing.silence, self.timer)
        # The first tick sets this, and it is NEVER once the wait is over.
        self._index_deadline: int | None = None
        self._steady = SteadyState(steady.plan(), self.lines, timing.silence, self._receive_unusual)
        self.receive = self._steady.receive  # type: ignore[method-assign]
        market.report(self, False, None)
        market.await_indices(self)

    def assign(self, line: Line, feed: str) -> None:
        super().assign(line, feed)
        self._configured_feeds.add(feed)
        self._only_indices = self._configured_feeds == {"index"}
        awaited = "index" if self._only_indices else "incremental"
        self._watchdog = Watchdog("smallx", self.timing.silence, self.timer, awaited)

    def wants(self, feed: str) -> bool:
        if feed != "snapshot":
            return True
        is_wanted = True  # So it is until a channel is established.
        for channel in self._channels.values():
            if channel.established:
                if channel.needs_snapshots:
                    return True
                is_wanted = False
        return is_wanted

    def _receive_unusual(self, payload: bytes, line: Line, now: int) -> None:
        try:
            header = read_header(payload)
            if header.flags & protocol.ADMINISTRATIVE:
                self._on_refusal(header, payload, line, now)
            else:
                self._on_market_data(header, payload, line, now)
        except DecodeError as error:
            self.reject(line, error)

    def _on_market_data(self, header: Header, payload: bytes, line: Line, now: int) -> None:
        stats, feed = self.lines.get(line), protocol.FEEDS[header.source]
        if stats is None or stats.feed != feed or (feed != "index" and header.channel not in self._channels):
            # Neither foreign traffic nor a garbled source may make a line or reach a channel.
            decode(payload, header)
            stats = stats or self.add_line(line, feed)
        sequencer = self._sequencer(header, payload, stats)
        if sequencer is None:
            return
        first = feed_number(header.incarnation, header.sequence)
        ends = bool(header.flags & protocol.INCARNATION_END)
        if ends and not header.message_count and sequencer.expected == next_incarnation(first):
            first, ends = sequencer.expected, False  # An end that is said again is a heartbeat (section 4.5).
        # The end of an incarnation takes up a number, so that it is delivered once, and in its turn.
        count = header.message_count + ends
        if sequencer.is_new(first, count, stats, now):
            sequencer.offer(first, count, Packet(decode(payload, header), ends), stats, now)
            if feed == "index":
                self._review_indices(now)
        if feed != "index":
            self._channels[header.channel].lend()

    def _sequencer(self, header: Header, payload: bytes, stats: LineStats) -> Sequencer[Packet] | None:
        """Return the sequencer of the packet's feed, or None for snapshots that nobody needs."""
        if header.source == b"X":
            return self._index_channel(header.channel).sequencer
        channel = self._channel(header.channel)
        if header.source == b"I":
            channel.take_back()
            if channel.goes_past_end(header):
                decode(payload, header)  # The count may be what is garbled.
                channel.incrementals.reset()  # The incarnation goes on, so its end was a garbled flag.
            return channel.incrementals
        if channel.needs_snapshots:
            channel.take_back()
            return channel.snapshots
        stats.packets += 1
        stats.end = -1
        return None

    def _review_indices(self, now: int) -> None:
        if self._only_indices and self._watchdog is not None:
            self._watchdog.hear(now)
            self._market.report(self, True, None)
        if self._index_deadline != NEVER and all(index.whole for index in self._indices.values()):
            self._stop_awaiting_indices()

    def _on_refusal(self, header: Header, payload: bytes, line: Line, now: int) -> None:
        refusal, channel = read_refusal(payload), self._channels.get(header.channel)
        if channel is not None and channel.retransmission is not None:
            channel.retransmission.on_refusal(header.incarnation, refusal, now)
            self.timer.wake_at(now)
        if line in self.lines:
            self.lines[line].packets += 1

    def _channel(self, number: int) -> Channel:
        channel = self._channels.get(number)
        if channel is None:
            retransmits = RETRANSMIT in self._configured_feeds
            retransmission = Retransmission(number, self.outbox.append) if retransmits else None
            channel = Channel(number, self._market, self.timing, self.timer, retransmission, self._steady)
            self._channels[number] = channel
        elif not channel.established:
            channel.establish()
            self._watchdog = None
            self._market.withdraw(self)
        return channel

    def _index_channel(self, number: int) -> IndexChannel:
        if number not in self._indices:
            names = self._market.indices
            self._indices[number] = IndexChannel(number, self._market, names, self.timing, self.timer)
        return self._indices[number]

    def _stop_awaiting_indices(self) -> None:
        if self._index_deadline != NEVER:
            self._index_deadline = NEVER
            self._market.stop_awaiting_indices(self)

    def on_tick(self, now: int) -> None:
        if self._index_deadline is None:
            may_have_indices = not self._configured_feeds or "index" in self._configured_feeds
            self._index_deadline = now + (_INDEX_WAIT if may_have_indices else 0)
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
