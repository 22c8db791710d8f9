"""One market data channel: its lines in order, across incarnations (section 4.2)."""

from typing import Any

from omm_sbe.feed import JOINED, MILLISECOND, Sequencer, Timer, Timing, Watchdog
from omm_sbe.market import Market
from omm_smallx import protocol
from omm_smallx.instruments import Instruments
from omm_smallx.retransmission import Retransmission
from omm_smallx.snapshots import Assembler

# A sequencer's numbers carry the incarnation above the venue's 32 bits, so old packets are mere duplicates.
LOW = 0xFFFFFFFF
_PATIENCE = 500 * MILLISECOND  # for a retransmission, before items are shown as Suspect meanwhile
_STALLED = "Waiting for lost packets to be sent again"


def next_incarnation(number: int) -> int:
    return ((number >> 32) + 1 & 0xFFFF) << 32 | 1


class Channel:
    def __init__(
        self, number: int, market: Market, timing: Timing, timer: Timer, retransmission: Retransmission | None
    ) -> None:
        self.name = f"smallx {number}"
        self.instruments = Instruments(market, number)
        self.incrementals = Sequencer(
            f"{self.name} incremental", timing, timer, self._on_packet, self._on_gap
        )
        self.snapshots = Sequencer(
            f"{self.name} snapshot", timing, timer, self._on_snapshots, self._on_snapshot_gap
        )
        self.retransmission = retransmission
        self.needs_snapshots = True
        self.established = False  # One datagram could have had a garbled channel id.
        self.ended_at = JOINED  # where the last incarnation was said to end
        self._market = market
        self._timer = timer
        self._assembler = Assembler(self.instruments.offer, self.instruments.end_cycle)
        self._watchdog = Watchdog(self.name, timing.silence, timer)
        self._incarnation = -1
        self._interruptions = 0
        self._gave_up_at = -1  # on a retransmission
        if retransmission is not None:
            self.incrementals.repair = self._repair

    def establish(self) -> None:
        self.established = True
        self._review()

    def tick(self, now: int) -> None:
        self.incrementals.tick(now)
        self.snapshots.tick(now)
        if self._watchdog.tick(now):
            self.instruments.set_hold(self._watchdog.alarm)
        self._review()

    def finish(self) -> None:
        self.incrementals.flush()
        self.snapshots.flush()
        self.instruments.finish()
        self._review()

    def stats(self) -> dict[str, dict[str, int]]:
        counters = {"gaps": self.incrementals.gaps, "recoveries": self.instruments.recoveries}
        if self.retransmission is not None:
            counters["retransmission_requests"] = self.retransmission.requests
        return {self.incrementals.name: counters, self.snapshots.name: {"gaps": self.snapshots.gaps}}

    def _on_packet(self, packet: Any, first: int, skip: int, now: int) -> None:
        messages, ends = packet
        instruments = self.instruments
        for message in messages[skip:] if skip else messages:
            instruments.add(message)
        if ends:
            self.ended_at = first + len(messages)
            self.incrementals.skip_to(next_incarnation(first))
            self._incarnation = self.incrementals.expected >> 32
            self._assembler.interrupt()
            instruments.next_incarnation()
        elif not messages:
            instruments.idle()
        self._watchdog.heard = now
        if instruments.hold is not None and not self.incrementals.behind:
            self._watchdog.revive(now)
            instruments.set_hold(None)
        elif not self.needs_snapshots and instruments.is_whole():
            return
        instruments.catch_up()
        self._review()

    def _on_gap(self, missing: int, resume: int) -> None:
        if missing == JOINED or missing >> 32 != resume >> 32:
            why = f"The venue began incarnation {resume >> 32} with no clean end to the last"
            self.instruments.start_again(
                "The message numbers started again" if missing == JOINED else why, resume & LOW
            )
            self._incarnation, self.ended_at = resume >> 32, JOINED
            self._assembler.interrupt()
        else:
            self.instruments.interrupt(
                f"Messages {missing & LOW} to {(resume & LOW) - 1} were lost", resume & LOW
            )

    def _repair(self, first: int, end: int, now: int) -> int | None:
        assert self.retransmission is not None
        since = self.incrementals.held_since
        if since <= self._gave_up_at:  # To try each queued hole in its turn could leave us behind for ever.
            return None
        again, patience = self.retransmission.repair(first, end, now), since + _PATIENCE
        if again is None:
            self._gave_up_at = now
        if again is None or self.instruments.hold is not None:
            return again
        if now < patience:
            return min(again, patience)
        self.instruments.set_hold(_STALLED)
        return again

    def _on_snapshots(self, packet: Any, first: int, skip: int, _now: int) -> None:
        messages, ends = packet
        if first >> 32 == self._incarnation:
            for message in messages[skip:]:
                if message[0] == protocol.LEGACY:
                    self.instruments.meet_legacy()
                self._assembler.add(message)
        else:
            self._assembler.interrupt()
        if ends:
            self.snapshots.skip_to(next_incarnation(first))
        self._review()

    def _on_snapshot_gap(self, _missing: int, _resume: int) -> None:
        self._assembler.interrupt()

    def _review(self) -> None:
        instruments = self.instruments
        if instruments.interruptions != self._interruptions:
            self._interruptions = instruments.interruptions
            self._assembler.restart_cycle()
        whole = instruments.is_whole()
        if whole and self.needs_snapshots:
            self.snapshots.reset()  # Step 3a of section 10: leave the line, and join it afresh next time.
        self.needs_snapshots = not whole
        if self.established:
            listed = instruments.listed
            self._market.report(
                self, listed, self._watchdog.alarm or (None if listed else instruments.obstacle)
            )
