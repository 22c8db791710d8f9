"""Routes FX Matching datagrams to the five feeds of one market data group, and notices a new week."""

from collections.abc import Callable
from functools import partial
from typing import Any

from omm.model.state import StateCode, suspect
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import JOINED, MAX_LINES, SECOND, Handler, Place, Sequencer, Timing, Watchdog, begin_again
from omm_sbe.schema.model import DecodeError, Schema
from omm_trfx import protocol
from omm_trfx.books import Books
from omm_trfx.decoder import Joiner, read_header
from omm_trfx.definitions import Definitions, TrfxMarket
from omm_trfx.protocol import DEFINITIONS, INCREMENTAL, SNAPSHOT, STATISTICS, TRADES
from omm_trfx.side_feeds import SideFeeds

_TOO_HIGH = 2**62  # as a packet's number: the sequencer counts in 64 bits with a sign
_MAX_RUNS = 100  # of heartbeats on a line whose feed is not known. Those that do not fit count as lost.
_BREAK = 3600 * SECOND  # After this long with no packet on any feed, a weekend may have passed.


class TrfxHandler(Handler):
    def __init__(self, market: TrfxMarket, timing: Timing, schema: Schema) -> None:
        super().__init__(timing)
        self._decoder = decoder = protocol.make_decoder(schema)
        self._market = market
        self._books = Books(decoder.null_price)
        self._definitions = Definitions(market, self._books, decoder.exponent)
        self._watchdog = Watchdog("trfx", timing.silence, self.timer)
        self._side_feeds = SideFeeds(self._books)
        self._incrementals = Joiner(self._books.on_incremental, repeats=False)
        self._snapshots = Joiner(self._books.on_snapshot, repeats=True)
        takers: dict[str, Callable[[Any, int, int, int], None]] = {
            INCREMENTAL: self._on_incrementals,
            SNAPSHOT: self._on_snapshots,
            TRADES: partial(self._on_side_feed, TRADES),
            DEFINITIONS: self._on_definitions,
            STATISTICS: partial(self._on_side_feed, STATISTICS),
        }
        self._sequencers = {
            feed: Sequencer(f"trfx {feed}", timing, self.timer, take, partial(self._on_gap, feed))
            for feed, take in takers.items()
        }
        # Of the definitions, the trades and the statistics, once they are heard.
        self._side_watchdogs: dict[str, Watchdog] = {}
        self._heard: int | None = None  # when any feed last had a packet
        self._heartbeats: dict[Line, list[range]] = {}  # the numbers on each line whose feed is not known yet
        self._report()

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        try:
            number, sent, offset = read_header(payload)
            if number >= _TOO_HIGH:
                raise DecodeError(f"its number, {number}, is 2**62 or more")
            stats = self.lines.get(line)
            if stats is None:
                feed = self._decoder.decode(payload, offset)[0]
                if feed is None:
                    self._keep_heartbeat(line, number)
                    return
                stats = self.add_line(line, feed)
                self._take_heartbeats(line, number, now)
            feed = stats.feed
            sequencer = self._sequencers[feed]
            if sequencer.is_straggler(sent, stats, now):
                return
            after_a_break = self._heard is not None and now - self._heard > _BREAK
            if after_a_break or sequencer.has_restarted(number, sent, stats):
                self._decoder.decode(payload, offset)
                self._begin_week(sent, now)
            if not sequencer.is_new(number, 1, stats, now):
                return
            found, messages = self._decoder.decode(payload, offset)
            if found not in (None, feed):
                raise DecodeError(f"it has {found} messages, but the line is of the {feed} feed")
        except DecodeError as error:
            self.reject(line, error)
            return
        self._heard = now
        sequencer.note_sent(number, sent)
        sequencer.offer(number, 1, (messages, len(payload)), stats, now)

    def locate(self, payload: bytes) -> Place | None:
        try:
            number, sent, offset = read_header(payload)
            return Place(self._decoder.decode(payload, offset)[0], number, sent)
        except DecodeError:
            return None

    def _keep_heartbeat(self, line: Line, number: int) -> None:
        self.skipped["heartbeat on a line not yet known"] += 1
        if line not in self._heartbeats and len(self._heartbeats) >= MAX_LINES:
            return
        runs = self._heartbeats.setdefault(line, [])
        if runs and runs[-1].start <= number <= runs[-1].stop:
            runs[-1] = range(runs[-1].start, max(runs[-1].stop, number + 1))
        else:
            runs[_MAX_RUNS - 1 :] = [range(number, number + 1)]

    def _take_heartbeats(self, line: Line, number: int, now: int) -> None:
        """The heartbeats before a line's first message show whether any packet was lost among or after them."""
        runs, stats = self._heartbeats.pop(line, []), self.lines.get(line)
        if stats is None:
            return
        sequencer = self._sequencers[stats.feed]
        for run in runs:
            for part in run[:-1], run[-1:]:  # A packet advances the books only as far as its first number.
                if part and sequencer.expected < part.stop <= number:
                    sequencer.offer(part.start, len(part), ([], 0), stats, now)

    def _begin_week(self, sent: int, now: int) -> None:
        """Numbers start again on every feed, and yesterday's id can be another pair's."""
        begin_again(self._sequencers.values(), sent, now)
        self._heard = now
        self._heartbeats.clear()
        self._incrementals.interrupt()
        self._snapshots.interrupt()
        why = "The venue has begun a new week"
        self._books.forget(why)
        self._side_feeds.forget()
        for listing in self._definitions.listings():  # Trades may be lost, even of a pair that was not Ok.
            listing.level_one.set_state(suspect(why, StateCode.GAP_DETECTED))
        self._definitions.interrupt()
        self._report()
        self._definitions.forget_ids()

    def _on_gap(self, feed: str, missing: int, resume: int) -> None:
        why = f"{feed.title()} packets {missing} to {resume - 1} were lost"
        if feed == INCREMENTAL:
            self._incrementals.interrupt()
            self._books.interrupt("The packet numbers started again" if missing == JOINED else why, resume)
        elif feed == SNAPSHOT:
            self._snapshots.interrupt()
            self._books.interrupt_loop()
        elif feed == DEFINITIONS:
            self._definitions.interrupt()
            self._report()
        elif missing != JOINED:
            self._side_feeds.lose(feed, why, self._definitions.listings())
        elif (
            resume > 1 and feed in self._side_watchdogs
        ):  # The numbers started again, and the first are missing.
            why = f"{feed.title()} packets before {resume} were lost"
            self._side_feeds.lose(feed, why, self._definitions.listings())

    def _on_incrementals(self, packet: Any, number: int, _skip: int, now: int) -> None:
        joiner = self._incrementals
        joiner.add(packet[0], number, packet[1])
        self._books.advance(number if joiner.held_from is None else joiner.held_from - 1)
        self._watchdog.heard = now
        if self._watchdog.alarm is not None:
            self._watchdog.revive(now)
            self._books.set_hold(None)
            self._report()

    def _on_snapshots(self, packet: Any, number: int, _skip: int, _now: int) -> None:
        self._snapshots.add(packet[0], number, packet[1])

    def _on_definitions(self, packet: Any, _number: int, _skip: int, now: int) -> None:
        self._hear(DEFINITIONS, now)
        for definition, *_ in packet[0]:
            self._definitions.add(definition, now)
            self._side_feeds.release(definition.get(protocol.SECURITY_ID))
        self._report()

    def _on_side_feed(self, feed: str, packet: Any, _number: int, _skip: int, now: int) -> None:
        self._hear(feed, now)
        for root, entries, *_ in packet[0]:
            self._side_feeds.add(feed, root, entries)

    def _hear(self, feed: str, now: int) -> None:
        watchdog = self._side_watchdogs.get(feed)
        if watchdog is None:  # Twice the time, so that the silence of every feed is known first.
            watchdog = self._side_watchdogs[feed] = Watchdog(
                f"trfx {feed}", 2 * self.timing.silence, self.timer, feed
            )
        watchdog.heard = now
        if watchdog.alarm is not None:
            watchdog.revive(now)

    def on_tick(self, now: int) -> None:
        for sequencer in self._sequencers.values():
            sequencer.tick(now)
        if self._watchdog.tick(now):
            self._books.set_hold(self._watchdog.alarm)
            self._report()
        for feed, watchdog in self._side_watchdogs.items():
            if self._watchdog.alarm is not None:
                watchdog.heard = now
            if not watchdog.tick(now):
                continue
            if feed == DEFINITIONS:
                self._definitions.interrupt()
                self._report()
            else:
                self._side_feeds.lose(feed, str(watchdog.alarm), self._definitions.listings())

    def _report(self) -> None:
        self._market.report(self, self._definitions.whole, self._watchdog.alarm)

    def finish(self) -> None:
        for sequencer in self._sequencers.values():
            sequencer.flush()
        if (root := self._incrementals.waiting) is not None:
            why = "The capture ended at a message that may be only a first part"
            self._books.doubt(self._books.get(root[0]), why)
        for instrument in map(self._books.get, self._side_feeds.waiting()):
            if instrument.listing is None:
                self._definitions.list_by_id(instrument)
        self._side_feeds.flush()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        stats = {sequencer.name: {"gaps": sequencer.gaps} for sequencer in self._sequencers.values()}
        stats["trfx incremental"] |= {
            "recoveries": self._books.recoveries,
            "mismatches": self._books.mismatches,
        }
        return stats
