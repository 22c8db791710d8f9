"""Routes CME datagrams to their channel: the configured one, or in a capture one that `CaptureLines` finds."""

from collections import defaultdict

import attrs

from omm import log
from omm_cme import protocol
from omm_cme._kernels import Lanes
from omm_cme.channel import Channel, warn_of_unknown
from omm_cme.decoder import Decoder
from omm_cme.definitions import Definitions
from omm_cme.lines import REMEMBERED, CaptureLines
from omm_cme.protocol import PACKET, Definition, Depths, Message, Snapshot, Unknown
from omm_cme.recovery import Books
from omm_cme.snapshots import Turns
from omm_sbe.datagram import Line, line_name
from omm_sbe.feed import NEVER, Handler, LineStats, Timing, Watchdog
from omm_sbe.market import WAITING, Market, scale
from omm_sbe.schema import DecodeError, Schema

_LOOP_PACKETS = 4096  # A copy of a loop's packet is recognised among at most this many.
_UNSORTED = "other"  # This is the feed of a capture's line that has yet to show what it is.
_LATE_START = "The capture may have begun after the open. If it did not, add start=empty"


class CmeHandler(Handler):
    def __init__(
        self, market: Market, timing: Timing, schema: Schema, depths: Depths, start_empty: bool = False
    ) -> None:
        """`depths` and `start_empty` are the user's word."""
        super().__init__(timing)
        self._market = market
        self._start_empty = start_empty
        self._waits_for_definitions = not start_empty and depths.outright is None
        self._decoder = Decoder(schema)
        prices = scale(self._decoder.exponent, 0)
        self._definitions = Definitions(market, schema, prices, depths, self._report)
        self._lanes = Lanes(self._decoder.read_messages, self.receive_any, REMEMBERED)
        self.receive = self._lanes.receive  # type: ignore[method-assign]
        self._routes = CaptureLines(self, self._decoder, self._lanes, self._make_channel)
        self._definitions.on_adopted = self._routes.on_adopted
        # Configured lines have one channel and a watchdog.
        self._configured: Channel | None = None
        self._watchdog: Watchdog | None = None
        self._loop_packets: set[bytes] = set()
        # A line is the key until it has a channel.
        self._turns: dict[Channel | Line, Turns] = defaultdict(Turns)

    def assign(self, line: Line, feed: str) -> None:
        super().assign(line, feed)
        if self._configured is None:
            books = self._definitions.only_channel = Books(self._definitions, WAITING)
            self._configured = Channel("cme incremental", books, self._decoder, self.timing, self.timer)
            self._watchdog = self._lanes.watchdog = Watchdog("cme", self.timing.silence, self.timer)
            self._lanes.next_silence = NEVER
            self._routes.channels.append(self._configured)
            self._definitions.will_come = self._waits_for_definitions
            self._report()
        if feed == protocol.INCREMENTAL:
            self._routes.incremental[line] = self._configured
        elif feed == protocol.SNAPSHOTS:
            self._routes.snapshot[line] = self._configured

    def _make_channel(self, line: Line) -> Channel:
        # The sending time shows a new start, so an old number after a long pause is only a late copy.
        timing = attrs.evolve(self.timing, silence=NEVER)
        books = Books(self._definitions, None if self._start_empty else _LATE_START)
        return Channel(f"cme {line_name(line)} incremental", books, self._decoder, timing, self.timer)

    def wants(self, feed: str) -> bool:
        """CME asks that its loops be joined only for recovery."""
        if self._configured is None or feed == protocol.INCREMENTAL:
            return True
        if feed == protocol.SNAPSHOTS:
            return self._configured.books.doubt is not None or bool(self._configured.books.recovering)
        return not self._definitions.whole or bool(self._definitions.undefined)

    def receive_any(self, payload: bytes, line: Line, now: int) -> None:
        """Take any datagram in the general way. `receive` gives this all that no lane takes."""
        channel = self._routes.incremental.get(line)
        try:
            if len(payload) < PACKET.size:
                raise DecodeError("it is shorter than a packet header")
            if channel is None:
                self._on_other_line(payload, line, now)
            elif self._watchdog is None:
                self._routes.take(line, payload, None, now)
            elif channel.receive(payload, None, self.lines[line], now) and self._watchdog.hear(now):
                self._definitions.interrupt()
        except DecodeError as error:
            self.reject(line, error)
            self._routes.on_unreadable(line)
        if channel is not None:
            self._routes.review_lane(line, now)

    def _on_other_line(self, payload: bytes, line: Line, now: int) -> None:
        """Take a packet of a loop, whose messages stand alone, or of a line that has yet to show what it is."""
        stats = self.lines.get(line)
        in_loop = stats is not None and stats.feed in (protocol.SNAPSHOTS, protocol.DEFINITIONS)
        # The two loops number their packets alike, so the key has the first message's template too.
        key = payload[: PACKET.size] + payload[PACKET.size + 2 : PACKET.size + 6]
        messages = [] if in_loop and key in self._loop_packets else self._decoder.decode(payload)
        stats = stats or self.add_line(line, _UNSORTED)
        if line not in self.lines or (not in_loop and self._routes.classify(line, payload, messages, now)):
            return
        number, sent = PACKET.unpack_from(payload)
        if in_loop and self._configured is None:
            self._routes.note_time(sent)
        stats.packets += 1
        stats.duplicates += not messages
        stats.gaps += in_loop and 0 <= stats.end < number
        stats.end = number + 1
        if len(self._loop_packets) >= _LOOP_PACKETS:
            self._loop_packets.clear()
        self._loop_packets.add(key)
        channel = self._configured or self._routes.snapshot.get(line)
        if messages and (channel is None or not channel.sequencer.is_straggler(sent, None, now)):
            self._on_definitions(messages, sent, line, stats)
            self._on_snapshots([each for each in messages if isinstance(each, Snapshot)], number, line, stats)

    def _on_definitions(self, messages: list[Message], sent: int, line: Line, stats: LineStats) -> None:
        for message in messages:
            if isinstance(message, Unknown):
                warn_of_unknown(message)
            if not isinstance(message, Definition) or message.security_id is None:
                continue
            if stats.feed == _UNSORTED and message.total:  # Only the loop gives a total.
                stats.feed, self._definitions.will_come = protocol.DEFINITIONS, self._waits_for_definitions
            self._definitions.define(message, sent)
            if stats.feed == _UNSORTED and message.security_id in self._definitions.instruments:
                self._routes.on_definition(line, self._definitions.instruments[message.security_id])

    def _on_snapshots(self, snapshots: list[Snapshot], number: int, line: Line, stats: LineStats) -> None:
        if snapshots and stats.feed == protocol.DEFINITIONS:
            log.warn("a line of definitions has snapshots: are the two swapped?", line=line_name(line))
        elif snapshots or stats.feed == protocol.SNAPSHOTS:
            stats.feed = protocol.SNAPSHOTS
            channel = self._routes.snapshot.get(line)
            if channel is not None and line in self._turns:
                self._turns[channel] = self._turns.pop(line)
            turn = self._turns[channel or line].of(number)
            for snapshot in snapshots:
                snapshot.turn = turn
            self._routes.on_snapshots(line, snapshots, self._definitions.instruments)

    def on_tick(self, now: int) -> None:
        self._routes.tick(now)
        for channel in self._routes.channels:
            channel.sequencer.tick(now)
        if self._configured is not None and self._watchdog is not None and self._watchdog.tick(now):
            self._configured.books.set_silence(self._watchdog.alarm)
            self._definitions.interrupt()

    def _report(self) -> None:
        definitions = self._definitions
        if self._watchdog is not None:
            self._market.report(self, definitions.whole, self._watchdog.alarm)
        else:  # In a capture, an instrument with no definition may be of a channel whose loop is not there.
            self._market.report(self, definitions.whole and not definitions.undefined, None)

    def finish(self) -> None:
        self._decoder.check_fit()
        self._routes.finish()
        for channel in self._routes.channels:
            channel.sequencer.flush()
            channel.books.send_trades()
        self._definitions.finish()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {channel.sequencer.name: channel.stats() for channel in self._routes.channels}
