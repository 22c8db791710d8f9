"""Routes FX Matching datagrams to the five feeds of one market data group, and notices a new week."""

from functools import partial

from omm_sbe.datagram import Line
from omm_sbe.feed import JOINED, MAX_LINES, Handler, LineStats, Sequencer, Timing, Watchdog, begin_again
from omm_sbe.schema import DecodeError
from omm_trfx import protocol
from omm_trfx._kernels import Lanes, Route, take_steady
from omm_trfx.decoder import Decoder, read_header
from omm_trfx.definitions import Definitions, TrfxMarket
from omm_trfx.protocol import DEFINITIONS, INCREMENTAL, SNAPSHOT, Packet
from omm_trfx.recovery import Books
from omm_trfx.split_messages import Joiner
from omm_trfx.trades import Trades

_MAX_HEARTBEAT_RUNS = 100  # The limit is for each line. Heartbeats that do not fit count as lost.
_HEARTBEAT = Packet(None, [], [])


class TrfxHandler(Handler):
    def __init__(self, market: TrfxMarket, timing: Timing, decoder: Decoder) -> None:
        super().__init__(timing)
        self._decoder = decoder
        self._market = market
        self._books = Books()
        self._definitions = Definitions(market, self._books, decoder.exponent)
        self._trades = Trades(self._books, self._definitions.listings)
        self._incrementals = Joiner(partial(take_steady, self._books), repeats=False)
        self._snapshots = Joiner(self._books.on_snapshot, repeats=True)
        self._sequencers: dict[str, Sequencer[Packet]] = {}
        routes: dict[str, Route] = {}
        for feed in protocol.FEEDS:
            deliver = self._on_incrementals if feed == INCREMENTAL else partial(self._on_packet, feed)
            gap = partial(self._on_gap, feed)
            self._sequencers[feed] = Sequencer(f"trfx {feed}", timing, self.timer, deliver, gap)
            routes[feed] = self._sequencers[feed], deliver
        shapes = decoder.usual_shapes()
        self._lanes = Lanes(self.lines, routes, timing.silence, shapes, decoder.decode_from, self.receive_any)
        self.receive = self._lanes.receive  # type: ignore[method-assign]
        self._watchdog = Watchdog("trfx", timing.silence, self.timer)
        # The other feeds each get a watchdog once they are heard. Configured trades get theirs at once.
        self._other_watchdogs: dict[str, Watchdog] = {}
        self._joined_feeds: set[str] = set()
        # The numbers of the heartbeats on each line whose feed is not known yet.
        self._heartbeats: dict[Line, list[range]] = {}
        self._report()

    def assign(self, line: Line, feed: str) -> None:
        super().assign(line, feed)
        if feed == protocol.TRADES:
            self._watch(feed)

    def _watch(self, feed: str) -> Watchdog:
        """These watchdogs wait twice as long, so that a silence of every feed is known first."""
        if feed not in self._other_watchdogs:
            self._other_watchdogs[feed] = Watchdog(f"trfx {feed}", 2 * self.timing.silence, self.timer, feed)
        return self._other_watchdogs[feed]

    def receive_any(self, payload: bytes, line: Line, now: int) -> None:
        """Take any datagram. `receive` is the kernel's, and passes on all that is not ordinary."""
        try:
            number, sent, offset = read_header(payload)
            if number >= protocol.MAX_NUMBER:
                raise DecodeError(f"its number, {number}, is 2**62 or more")
            stats = self.lines.get(line) or self._identify(line, payload, number, now)
            if stats is None:
                return
            sequencer = self._sequencers[stats.feed]
            if sequencer.is_straggler(sent, stats, now):
                return
            last_heard = self._lanes.last_heard
            after_a_break = last_heard is not None and now - last_heard > protocol.BREAK
            if after_a_break or sequencer.has_restarted(number, sent, stats):
                self._decoder.decode(payload)  # A garbled packet must not begin a week.
                self._begin_week(sent, now)
            if not sequencer.is_new(number, 1, stats, now):
                return
            packet = self._decoder.decode_from(payload, number, offset)
            if packet.feed not in (None, stats.feed):
                raise DecodeError(f"it has {packet.feed} messages, but the line is of the {stats.feed} feed")
        except DecodeError as error:
            self.reject(line, error)
            return
        self._lanes.last_heard = now
        sequencer.note_sent(number, sent)
        sequencer.offer(number, 1, packet, stats, now)

    def _identify(self, line: Line, payload: bytes, number: int, now: int) -> LineStats | None:
        """Learn the feed of a capture's line from its first message. A heartbeat does not show it."""
        feed = self._decoder.decode(payload).feed
        if feed is None:
            self._keep_heartbeat(line, number)
            return None
        stats, sequencer = self.add_line(line, feed), self._sequencers[feed]
        # The heartbeats before this message show whether any packet was lost among or after them.
        runs = self._heartbeats.pop(line, [])
        for run in runs if line in self.lines else ():
            for part in run[:-1], run[-1:]:  # A packet advances the books only as far as its first number.
                if part and sequencer.expected < part.stop <= number:
                    sequencer.offer(part.start, len(part), _HEARTBEAT, stats, now)
        return stats

    def _keep_heartbeat(self, line: Line, number: int) -> None:
        self.skipped["heartbeat on a line not yet known"] += 1
        if line not in self._heartbeats and len(self._heartbeats) >= MAX_LINES:
            return
        runs = self._heartbeats.setdefault(line, [])
        if runs and runs[-1].start <= number <= runs[-1].stop:
            runs[-1] = range(runs[-1].start, max(runs[-1].stop, number + 1))
        else:
            runs[_MAX_HEARTBEAT_RUNS - 1 :] = [range(number, number + 1)]

    def _begin_week(self, sent: int, now: int) -> None:
        """Numbers start again on every feed, and yesterday's id can be another pair's."""
        begin_again(self._sequencers.values(), sent, now)
        self._lanes.last_heard = now
        self._heartbeats.clear()
        self._incrementals.interrupt()
        self._snapshots.interrupt()
        why = "The venue has begun a new week"
        self._books.drop_all(why)
        self._trades.begin_week(why)
        self._definitions.begin_week()
        self._report()

    def _on_packet(self, feed: str, packet: Packet, _number: int, _skip: int, now: int) -> None:
        if feed == SNAPSHOT:
            self._snapshots.add(packet)
            return
        self._watch(feed).hear(now)
        if feed != DEFINITIONS:
            for records in packet.records:
                self._trades.add(feed, records)
            return
        for (definition,) in packet.records:
            self._definitions.add(definition, now)
            self._trades.release(definition.get(protocol.SECURITY_ID))
        self._report()

    def _on_incrementals(self, packet: Packet, number: int, _skip: int, now: int) -> None:
        self._incrementals.add(packet)
        held_from = self._incrementals.held_from
        self._books.advance(number if held_from is None else held_from - 1)
        if self._watchdog.hear(now):
            self._books.set_hold(None)
            self._report()

    def _on_gap(self, feed: str, missing: int, resume: int) -> None:
        why = f"{feed.title()} packets {missing} to {resume - 1} were lost"
        if feed == INCREMENTAL:
            self._incrementals.interrupt()
            self._books.interrupt("The packet numbers started again" if missing == JOINED else why, resume)
        elif feed == SNAPSHOT:
            self._snapshots.interrupt()
            self._books.run.distrust_loop()
        elif feed == DEFINITIONS or missing != JOINED:
            self._lose(feed, why)
        elif resume > 1 and feed in self._joined_feeds:
            # The numbers have started again, and the first of them are missing.
            self._lose(feed, f"{feed.title()} packets before {resume} were lost")
        self._joined_feeds.add(feed)

    def on_tick(self, now: int) -> None:
        for sequencer in self._sequencers.values():
            sequencer.tick(now)
        if self._watchdog.tick(now):
            self._books.set_hold(self._watchdog.alarm)
            self._report()
        for feed, watchdog in self._other_watchdogs.items():
            if self._watchdog.alarm is not None:  # Only a feed that is silent alone has lost something.
                watchdog.heard = now
            if watchdog.tick(now):
                self._lose(feed, str(watchdog.alarm))

    def _lose(self, feed: str, why: str) -> None:
        """Act on a gap or a silence of the definitions, the trades or the statistics."""
        if feed == DEFINITIONS:
            self._definitions.interrupt()
            self._report()
        else:
            self._trades.lose(feed, why)

    def _report(self) -> None:
        self._market.report(self, self._definitions.whole, self._watchdog.alarm)

    def finish(self) -> None:
        for sequencer in self._sequencers.values():
            sequencer.flush()
        if (held := self._incrementals.held) is not None:
            why = "The capture ended at a message that may be only a first part"
            self._books.get(held.root.security_id).doubt(why)
        self._trades.flush(self._definitions.list_by_id)
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        stats = {sequencer.name: {"gaps": sequencer.gaps} for sequencer in self._sequencers.values()}
        stats["trfx incremental"].update(recoveries=self._books.recoveries, mismatches=self._books.mismatches)
        return stats
