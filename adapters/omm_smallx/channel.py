"""One market data channel: its incremental and snapshot lines in order, across incarnations (section 4.2)."""

from functools import partial

from omm_sbe.datagram import MILLISECOND
from omm_sbe.feed import JOINED, Sequencer, Timer, Timing, Watchdog
from omm_sbe.market import Lane, Market, SteadyState
from omm_smallx.decoder import decode, read_header
from omm_smallx.protocol import Header, Packet, feed_number, next_incarnation, split_number
from omm_smallx.recovery import Instruments
from omm_smallx.retransmission import Retransmission
from omm_smallx.steady import key_of

# A retransmission may take this long before the items are shown as Suspect meanwhile.
_PATIENCE = 500 * MILLISECOND
_STALLED = "Waiting for lost packets to be sent again"


class Channel:
    def __init__(
        self,
        number: int,
        market: Market,
        timing: Timing,
        timer: Timer,
        retransmission: Retransmission | None,
        steady: SteadyState,
    ) -> None:
        name = f"smallx {number}"
        self.incrementals = Sequencer(f"{name} incremental", timing, timer, self._on_packet, self._on_gap)
        self.snapshots = Sequencer(f"{name} snapshot", timing, timer, self._on_snapshots, self._on_loop_gap)
        self.retransmission = retransmission
        self.needs_snapshots = True
        # One datagram could have had a garbled channel id, so a channel counts only from its second.
        self.established = False
        self._number = number
        self._market = market
        self._steady = steady
        self._lane: Lane | None = None
        self._instruments = Instruments(market, number)
        self._watchdog = Watchdog(name, timing.silence, timer)
        self._incarnation = -1
        self._ended_at = -1, 0  # This incarnation was said to end at this sequence number.
        self._gave_up_at = -1
        if retransmission is not None:
            self.incrementals.repair = partial(self._repair, retransmission)

    def establish(self) -> None:
        self.established = True
        self._review()

    def goes_past_end(self, header: Header) -> bool:
        """Whether an incremental packet carries on an incarnation that was said to have ended."""
        incarnation, end = self._ended_at
        return header.incarnation == incarnation and header.sequence + header.message_count > end

    def lend(self) -> None:
        """Leave the packets to the steady-state kernel, if one that comes in order would change only books."""
        sequencer = self.incrementals
        if self._lane or not (self.established and sequencer.is_steady and self._instruments.is_steady):
            return
        incarnation = split_number(sequencer.expected)[0]
        if incarnation == self._incarnation != self._ended_at[0] and self._watchdog.alarm is None:
            idle_key = None if self.needs_snapshots else key_of(self._number, incarnation, b"S")
            numbers = feed_number(incarnation, 0), sequencer.expected, sequencer.delivered_at
            self._lane = Lane(
                key_of(self._number, incarnation, b"I"), idle_key, *numbers, self._instruments.lend
            )
            self._steady.open(self._lane)

    def take_back(self) -> None:
        """Catch up with the kernel. This must come before any use of the sequencers or of the instruments."""
        lane = self._lane
        if lane is None:
            return
        self._steady.close(lane)
        self.incrementals.expected = lane.expected
        self.incrementals.delivered_at = self._watchdog.heard = lane.delivered_at
        self._instruments.take_back(lane)
        self._lane = None
        for payload in lane.held:
            for message in decode(payload, read_header(payload)):
                if message.position > lane.position:
                    self._instruments.add(message)

    def tick(self, now: int) -> None:
        self.take_back()
        self.incrementals.tick(now)
        self.snapshots.tick(now)
        if self._watchdog.tick(now):
            self._instruments.set_hold(self._watchdog.alarm)
        self._review()
        self.lend()

    def finish(self) -> None:
        self.take_back()
        self.incrementals.flush()
        self.snapshots.flush()
        self._instruments.finish()
        self._review()

    def stats(self) -> dict[str, dict[str, int]]:
        counters = {"gaps": self.incrementals.gaps, "recoveries": self._instruments.recoveries}
        if self.retransmission is not None:
            counters["retransmission_requests"] = self.retransmission.requests
        return {self.incrementals.name: counters, self.snapshots.name: {"gaps": self.snapshots.gaps}}

    def _on_packet(self, packet: Packet, first: int, skip: int, now: int) -> None:
        instruments = self._instruments
        for message in packet.messages[skip:]:
            instruments.add(message)
        if packet.ends_incarnation:
            self._ended_at = split_number(first + len(packet.messages))
            self.incrementals.skip_to(next_incarnation(first))
            self._incarnation = split_number(next_incarnation(first))[0]
            instruments.next_incarnation()
        elif not packet.messages:
            instruments.idle()
        self._watchdog.heard = now
        if instruments.hold is not None and not self.incrementals.behind:
            self._watchdog.revive(now)
            instruments.set_hold(None)
        instruments.catch_up()
        self._review()

    def _on_gap(self, missing: int, resume: int) -> None:
        (old_incarnation, first_lost), (incarnation, sequence) = split_number(missing), split_number(resume)
        if missing != JOINED and incarnation == old_incarnation:
            self._instruments.interrupt(f"Messages {first_lost} to {sequence - 1} were lost", sequence)
            return
        why = f"The venue began incarnation {incarnation} with no clean end to the last"
        why = "The message numbers started again" if missing == JOINED else why
        self._instruments.start_again(why, sequence)
        self._incarnation, self._ended_at = incarnation, (-1, 0)

    def _repair(self, retransmission: Retransmission, first: int, end: int, now: int) -> int | None:
        """Work on an overdue hole. Return when to be called again, or None to make it a gap."""
        since = self.incrementals.held_since
        if since <= self._gave_up_at:  # To try each queued hole in its turn could leave us behind for ever.
            return None
        again = retransmission.repair(first, end, now)
        if again is None:
            self._gave_up_at = now
        elif self._instruments.hold is None:
            if now < since + _PATIENCE:
                return min(again, since + _PATIENCE)
            self._instruments.set_hold(_STALLED)
        return again

    def _on_snapshots(self, packet: Packet, first: int, skip: int, _now: int) -> None:
        if split_number(first)[0] == self._incarnation:
            for message in packet.messages[skip:]:
                self._instruments.add_to_snapshot(message)
        else:
            self._instruments.assembler.interrupt()
        if packet.ends_incarnation:
            self.snapshots.skip_to(next_incarnation(first))
        self._review()

    def _on_loop_gap(self, _missing: int, _resume: int) -> None:
        self._instruments.assembler.interrupt()

    def _review(self) -> None:
        """Decide whether the snapshot line is still needed, and tell the market what the channel knows."""
        instruments = self._instruments
        needed_before, self.needs_snapshots = self.needs_snapshots, instruments.needs_snapshots()
        if needed_before and not self.needs_snapshots:
            self.snapshots.reset()  # Step 3a of section 10 leaves the line, and joins it afresh next time.
        if self.established:
            listed = instruments.is_listed()
            obstacle = None if listed else instruments.obstacle
            self._market.report(self, listed, self._watchdog.alarm or obstacle)
