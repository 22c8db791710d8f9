"""Routes FX Matching datagrams to the five feeds of one market data group, and notices a new week."""

from functools import partial
from typing import Any

from omm.model.messages import UpdateType
from omm.model.state import StateCode, suspect
from omm_sbe.capture import Line
from omm_sbe.handler import SECOND, Handler, Timing
from omm_sbe.listing import Listing
from omm_sbe.schema import DecodeError, Schema
from omm_sbe.sequencer import JOINED, Sequencer, begin_again
from omm_sbe.watchdog import Watchdog
from omm_trfx import fields, wire
from omm_trfx.books import Books
from omm_trfx.definitions import Definitions, TrfxMarket
from omm_trfx.packets import Joiner, read_header
from omm_trfx.wire import DEFINITIONS, INCREMENTAL, SNAPSHOT, STATISTICS, TRADES

_TOO_HIGH = 2**62  # as a packet's number: the sequencer counts in 64 bits with a sign
_BREAK = 3600 * SECOND  # After this long with no packet on any feed, a weekend may have passed.


class TrfxHandler(Handler):
    def __init__(self, market: TrfxMarket, timing: Timing, schema: Schema, split_at: int) -> None:
        super().__init__(timing)
        self._decoder = decoder = wire.make_decoder(schema)
        self._market = market
        self._books = Books(decoder.null_price)
        self._definitions = Definitions(market, self._books, decoder.exponent)
        self._watchdog = Watchdog("trfx", timing.silence, self.timer)
        self._incrementals = Joiner(split_at, self._books.on_incremental, repeats=False)
        self._snapshots = Joiner(split_at, self._books.on_snapshot, repeats=True)
        takers = {INCREMENTAL: self._on_incrementals, SNAPSHOT: self._on_snapshots, TRADES: self._on_trades}
        takers |= {DEFINITIONS: self._on_definitions, STATISTICS: self._on_statistics}
        self._sequencers = {
            feed: Sequencer(f"trfx {feed}", timing, self.timer, take, partial(self._on_gap, feed))
            for feed, take in takers.items()
        }
        # Of the trades and the statistics, once they are heard.
        self._side_watchdogs: dict[str, Watchdog] = {}
        self._heard: int | None = None  # when any feed last had a packet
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
                    self.skipped["heartbeat on a line not yet known"] += 1
                    return
                stats = self.add_line(line, feed)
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

    def _begin_week(self, sent: int, now: int) -> None:
        """Numbers start again on every feed, and yesterday's id can be another pair's."""
        begin_again(self._sequencers.values(), sent, now)
        self._heard = now
        self._incrementals.interrupt()
        self._snapshots.interrupt()
        self._books.forget("The venue has begun a new week")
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
        elif feed == DEFINITIONS:
            self._definitions.interrupt()
            self._report()
        elif missing != JOINED:
            for listing in self._definitions.listings():
                self._blank(listing, feed, why)

    def _blank(self, listing: Listing, feed: str, why: str) -> None:
        """Nothing repeats a lost trade or statistic, so say that it happened, and that we no longer know."""
        listing.prices |= fields.NO_TRADE_PRICES if feed == TRADES else fields.NO_STATISTICS
        if listing.level_one.state.ok:
            listing.level_one.set_state(suspect(why, StateCode.GAP_DETECTED))
            listing.level_one.refresh()
        if feed == TRADES and any(listing.summary[fid] is not None for fid in fields.NO_TRADE):
            listing.publish(fields.NO_TRADE.copy())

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
        for definition, *_ in packet[0]:
            self._definitions.add(definition, now)
        self._report()

    def _on_trades(self, packet: Any, _number: int, _skip: int, now: int) -> None:
        self._hear(TRADES, now)
        for root, entries, *_ in packet[0]:
            if (listing := self._listing(root)) and entries:
                for entry in entries:
                    last, prices = fields.trade(entry, listing.scale)
                    listing.publish_prices(prices, UpdateType.TRADE)
                listing.publish(last)

    def _on_statistics(self, packet: Any, _number: int, _skip: int, now: int) -> None:
        self._hear(STATISTICS, now)
        for root, entries, *_ in packet[0]:
            changes: dict[Listing, dict[int, Any]] = {}
            for entry in entries:
                if listing := self._listing(root | entry):
                    changes.setdefault(listing, {}).update(fields.statistic(entry, listing.scale))
            for listing, prices in changes.items():
                listing.publish_prices(prices, UpdateType.UNSPECIFIED)

    def _hear(self, feed: str, now: int) -> None:
        watchdog = self._side_watchdogs.get(feed)
        if watchdog is None:  # Twice the time, so that the silence of every feed is known first.
            watchdog = self._side_watchdogs[feed] = Watchdog(
                f"trfx {feed}", 2 * self.timing.silence, self.timer, feed
            )
        watchdog.heard = now
        if watchdog.alarm is not None:
            watchdog.revive(now)

    def _listing(self, record: Any) -> Listing | None:
        instrument = self._books.by_id.get(record.get(wire.SECURITY_ID))
        return instrument.listing if instrument else None

    def on_tick(self, now: int) -> None:
        for sequencer in self._sequencers.values():
            sequencer.tick(now)
        if self._watchdog.tick(now):
            self._books.set_hold(self._watchdog.alarm)
            self._report()
        for feed, watchdog in self._side_watchdogs.items():
            if self._watchdog.alarm is not None:
                watchdog.heard = now
            if watchdog.tick(now):
                for listing in self._definitions.listings():
                    self._blank(listing, feed, str(watchdog.alarm))

    def _report(self) -> None:
        self._market.report(self, self._definitions.whole, self._watchdog.alarm)

    def finish(self) -> None:
        for sequencer in self._sequencers.values():
            sequencer.flush()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        stats = {sequencer.name: {"gaps": sequencer.gaps} for sequencer in self._sequencers.values()}
        stats["trfx incremental"] |= {
            "recoveries": self._books.recoveries,
            "mismatches": self._books.mismatches,
        }
        return stats
