"""Takes CME datagrams to their channel: the configured one, or in a capture those that `Survey` finds."""

from collections import defaultdict

import attrs

from omm import log
from omm.errors import SourceError
from omm_cme import protocol
from omm_cme.book import Depths
from omm_cme.channel import LATE, RECENT, Channel, warn_of_unknown
from omm_cme.decoder import Decoder
from omm_cme.instruments import Instruments
from omm_cme.recovery import Snapshot, Turns
from omm_cme.reference import ReferenceReader
from omm_cme.survey import Survey
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import NEVER, Handler, LineStats, Timing, Watchdog, begin_again
from omm_sbe.market import Market, scale
from omm_sbe.schema.model import DecodeError, Schema

_unpack_header = protocol.PACKET.unpack_from
_LAST_BITS = RECENT - 1
_REMEMBERED = 4096  # packets by which a copy is recognised


class CmeHandler(Handler):
    def __init__(
        self,
        market: Market,
        timing: Timing,
        schema: Schema,
        depths: Depths = (None, None),
        start_empty: bool = False,
    ) -> None:
        """`depths` and `start_empty` are the user's word."""
        super().__init__(timing)
        self._decoder = decoder = Decoder(schema)
        self._market = market
        self._start_empty = start_empty
        self._needs_definitions = not start_empty and depths[0] is None  # where they are to be had
        prices = scale(decoder.exponent, 0)
        self._instruments = Instruments(market, prices, ReferenceReader(schema), depths, self._report)
        self._routes: dict[LineStats | None, Channel] = {}  # of incremental lines
        self._survey = Survey(self, self._routes, self._instruments.rehome)
        self._instruments.on_first_entry = self._survey.on_first_entry
        self._watchdog: Watchdog | None = None  # if the lines are configured
        self._loop_packets: dict[bytes, None] = {}  # the latest headers
        self._turns: dict[object, Turns] = defaultdict(Turns)  # by channel, or by line until that is known
        self._understood = False  # A book entry or a definition has been read.
        self._unknown: tuple[int, int] | None = None  # a template that the schema lacks, and its version

    def assign(self, line: Line, feed: str) -> None:
        super().assign(line, feed)
        instruments = self._instruments
        if instruments.home is None:
            instruments.home = Channel(
                "cme incremental", instruments, "Waiting for a snapshot", self.timing, self.timer
            )
            instruments.insists = self._needs_definitions
            self._survey.channels.append(instruments.home)
            self._watchdog = Watchdog("cme", self.timing.silence, self.timer)
            self._report()
        if feed == protocol.INCREMENTAL:
            self._routes[self.lines[line]] = instruments.home
        elif feed == protocol.SNAPSHOTS:
            self._survey.snapshot_routes[line] = instruments.home

    def make_channel(self, line: Line) -> Channel:
        # The sending time shows a new start, so an old number after a quiet spell is only a late copy.
        timing, doubt = attrs.evolve(self.timing, silence=NEVER), None if self._start_empty else LATE
        return Channel(f"cme {line[0]}:{line[1]} incremental", self._instruments, doubt, timing, self.timer)

    def wants(self, feed: str) -> bool:
        """CME asks that its loops be joined only for recovery."""
        instruments, channel = self._instruments, self._instruments.home
        if channel is None or feed == protocol.INCREMENTAL:
            return True
        if feed == protocol.SNAPSHOTS:
            return channel.doubt is not None or bool(channel.pending)
        return not instruments.whole or bool(instruments.undefined)

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        stats = self.lines.get(line)
        channel = self._routes.get(stats)
        try:
            if len(payload) < 12:
                raise DecodeError("it is shorter than a packet header")
            if stats is None or channel is None:
                self._on_other_line(payload, line, now)
            elif channel.kin:
                messages = self._read(payload)
                self.take(self._survey.place(channel, payload, messages), payload, messages, stats, now)
            else:
                self.take(channel, payload, None, stats, now)
        except DecodeError as error:
            self.reject(line, error)
            self._survey.on_unreadable(line)

    def _read(self, payload: bytes) -> list[protocol.Message]:
        messages = self._decoder.decode(payload)
        if not self._understood:
            self._understand(messages)
        return messages

    def _understand(self, messages: list[protocol.Message]) -> None:
        self._understood = any(
            kind in (protocol.BOOK, protocol.DEFINITION, protocol.SNAPSHOT) for kind, _, _ in messages
        )
        self._unknown = next((root for kind, root, _ in messages if kind == protocol.UNKNOWN), self._unknown)

    def take(
        self,
        channel: Channel,
        payload: bytes,
        messages: list[protocol.Message] | None,
        stats: LineStats,
        now: int,
    ) -> None:
        """An incremental packet. If its `messages` have been read, `payload` need only be its header."""
        raw = payload  # Compiled, a pointer.
        number, sent = _unpack_header(payload)
        sequencer = channel.sequencer
        if now < sequencer.old_until and sequencer.is_straggler(sent, stats, now):
            return
        if (
            number < sequencer.expected
            and sent > sequencer.last_sent
            and sequencer.has_restarted(number, sent, stats)
        ):
            messages = self._read(payload) if messages is None else messages
            begin_again([sequencer], sent, now)
        is_new = sequencer.is_new(number, 1, stats, now)
        kept = channel.recent[number & _LAST_BITS]
        if is_new:
            messages = self._read(payload) if messages is None else messages
            channel.recent[number & _LAST_BITS] = payload
            sequencer.note_sent(number, sent)
            sequencer.offer(number, 1, (sent, messages), stats, now)
        elif payload != kept:
            self._on_other_copy(channel, payload, messages, kept)
        if self._watchdog is None:
            self._survey.saw(raw[:12], channel, now)  # New or not: it may have come too late to be used.
        elif is_new:
            self._watchdog.heard = now
            if self._watchdog.alarm is not None:
                self._watchdog.revive(now)
                self._instruments.interrupt()

    def _on_other_copy(
        self, channel: Channel, payload: bytes, messages: list[protocol.Message] | None, kept: bytes
    ) -> None:
        """A packet whose number has been passed, and which is not the one that was `kept` for that number."""
        number, sent = _unpack_header(payload)
        if kept.startswith(payload[:12]):
            # A packet has no length or count, so only its copy can show that it was cut between two messages.
            if len(payload) > len(kept) > 12 and payload.startswith(kept):
                rest = self._read(payload[:12] + payload[len(kept) :])
                channel.recent[number & _LAST_BITS] = payload
                channel.complete(number, sent, rest)
        elif channel.first is not None and number < channel.first and sent <= channel.sent:
            messages = self._read(payload) if messages is None else messages
            if not kept or _unpack_header(kept)[0] < channel.first:
                channel.recent[number & _LAST_BITS] = payload
            channel.take_early(number, messages)

    def _on_other_line(self, payload: bytes, line: Line, now: int) -> None:
        """A line of a loop, or one that has yet to show what it is. A loop's messages stand alone, in any order."""
        header, stats = payload[:12], self.lines.get(line)
        looping = stats is not None and stats.feed in (protocol.SNAPSHOTS, protocol.DEFINITIONS)
        # With the first template, since the two loops number their packets alike.
        key = header + payload[14:18]
        messages = [] if looping and key in self._loop_packets else self._read(payload)
        stats = stats or self.add_line(line, "other")
        if line not in self.lines or (
            not looping and self._survey.is_incremental(payload, messages, line, now)
        ):
            return
        number, sent = _unpack_header(header)
        if looping and self._watchdog is None:
            self._survey.note_time(sent)
        stats.packets += 1
        stats.duplicates += not messages
        stats.gaps += looping and 0 <= stats.end < number
        stats.end = number + 1
        self._loop_packets[key] = None
        if len(self._loop_packets) > _REMEMBERED:
            self._loop_packets = {key: None}
        channel = self._instruments.home or self._survey.snapshot_routes.get(line)
        if messages and (channel is None or not channel.sequencer.is_straggler(sent, None, now)):
            self._on_loop(messages, number, sent, line, stats)

    def _on_loop(
        self, messages: list[protocol.Message], number: int, sent: int, line: Line, stats: LineStats
    ) -> None:
        snapshots = []
        for kind, root, body in messages:
            if (
                kind == protocol.SNAPSHOT
                and body[protocol.LAST_PACKET] is not None
                and body[protocol.RPT_SEQ] is not None
            ):
                snapshots.append(body)
            elif kind == protocol.DEFINITION:
                if stats.feed == "other" and body.get(protocol.TOTAL):  # Only the loop gives a total.
                    stats.feed, self._instruments.insists = protocol.DEFINITIONS, self._needs_definitions
                self._instruments.define(body, sent)
                if stats.feed == "other" and (
                    book := self._instruments.books.get(body[protocol.SECURITY_ID])
                ):
                    self._survey.defined.setdefault(line, set()).add(book)
            elif kind == protocol.UNKNOWN:
                warn_of_unknown(root)
        if stats.feed == protocol.DEFINITIONS:
            if snapshots:
                log.warn(
                    "a line of definitions has snapshots: are the two swapped?", line=f"{line[0]}:{line[1]}"
                )
        elif snapshots or stats.feed == protocol.SNAPSHOTS:
            stats.feed = protocol.SNAPSHOTS
            channel = self._survey.snapshot_routes.get(line)
            if channel is not None and line in self._turns:
                self._turns[channel] = self._turns.pop(line)
            turn = self._turns[channel or line].of(number)
            taken = [Snapshot(sent, record, turn) for record in snapshots]
            self._survey.on_snapshots(taken, line, self._instruments.books)

    def on_tick(self, now: int) -> None:
        self._survey.tick(now)
        for channel in self._survey.channels:
            channel.sequencer.tick(now)
        if self._watchdog is not None and self._watchdog.tick(now):
            self._survey.channels[0].set_silence(self._watchdog.alarm)
            self._instruments.interrupt()

    def _report(self) -> None:
        instruments, watchdog = self._instruments, self._watchdog
        # In a capture, what has no definition may be of a channel whose loop is not there.
        if watchdog is None:
            self._market.report(self, instruments.whole and not instruments.undefined, None)
        else:
            self._market.report(self, instruments.whole, watchdog.alarm)

    def finish(self) -> None:
        if self._unknown is not None and not self._understood:
            template, version = self._unknown
            raise SourceError(
                f"the schema does not fit the capture, which has template {template} of version {version}: "
                "name CME's template file for the capture's date"
            )
        self._survey.finish()
        for channel in self._survey.channels:
            channel.sequencer.flush()
            channel.send_notes()
        self._instruments.finish()
        self._market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {
            each.sequencer.name: {
                "gaps": each.sequencer.gaps,
                "recoveries": each.recoveries,
                "mismatches": each.snapshots.mismatches,
            }
            for each in self._survey.channels
        }
