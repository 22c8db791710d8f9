"""Line arbitration: one ordered stream out of the copies on any number of lines."""

import heapq
from collections.abc import Callable, Collection
from typing import Any

from omm import log
from omm_sbe.datagram import SECOND
from omm_sbe.feed.handler import RETRANSMIT, LineStats, Timer, Timing

JOINED = -1  # as the first missing number: nothing is known of what came before
MAX_HELD = 10_000  # packets kept behind a hole before it is a gap, whatever the time
_FAR = 1000  # a jump beyond this is not believed on the word of one datagram
_STRAGGLERS = 10 * SECOND  # how long packets with the old numbers may go on arriving


class _Held:
    __slots__ = ("arrived", "copies", "packet", "progress")

    def __init__(self, packet: Any, arrived: int, progress: int) -> None:
        self.packet = packet
        self.arrived = arrived
        self.progress = progress  # the number that was expected when it came
        self.copies = 1


class Sequencer:
    """The first copy of each number wins, and a hole is a gap once nothing has filled it in time.

    A packet takes `count` numbers from `first`. With a count of 0 it is a heartbeat that names the next.
    `deliver(packet, first, skip, now)` gets each packet in order, with how many of its numbers were had before.
    `gap(missing, resume)` comes before the first packet of each unbroken run.
    """

    __slots__ = (
        "_before",
        "_deliver",
        "_gap",
        "_held",
        "_landing",
        "_moved",
        "_old_before",
        "_order",
        "_reorder",
        "_silence",
        "_skipped",
        "_timer",
        "expected",
        "gaps",
        "last_sent",
        "name",
        "old_until",
        "repair",
    )

    def __init__(
        self,
        name: str,
        timing: Timing,
        timer: Timer,
        deliver: Callable[[Any, int, int, int], None],
        gap: Callable[[int, int], None],
    ) -> None:
        self.name = name
        self.expected = JOINED
        self.gaps = 0
        self.last_sent = 0  # the sending time of the newest packet, if the venue gives one
        self._old_before = self.old_until = 0
        # Asked about an overdue hole, with its first number, its end and the time: when to ask again, or None.
        self.repair: Callable[[int, int, int], int | None] | None = None
        self._reorder, self._silence = timing.reorder, timing.silence
        self._timer = timer
        self._deliver = deliver
        self._gap = gap
        self._held: dict[tuple[int, int], _Held] = {}
        self._order: list[tuple[int, int]] = []
        self._skipped = JOINED, JOINED  # the two ends of the latest `skip_to`
        self._moved = 0  # when a packet was last delivered
        self._before = self._landing = JOINED  # the two ends of a jump that no second datagram has confirmed

    @property
    def behind(self) -> bool:
        """Later packets are held than the one being delivered."""
        return bool(self._held)

    @property
    def held_since(self) -> int:
        """When the packet behind the first hole came."""
        return self._held[self._order[0]].arrived

    def is_new(self, first: int, count: int, line: LineStats, now: int) -> bool:
        """Count a packet, and say whether it is worth decoding."""
        line.packets += 1
        end, reached = first + count, line.end
        if first == reached:
            line.end = end
        else:
            self._note_jump(first, end, line)
        if self._landing >= 0:
            if first >= self._landing:
                self._landing = JOINED
            elif self._before <= first < self._landing - _FAR:
                self.reset()  # The stream goes on where it was, so the jump was a garbled number.
        if end > self.expected or first == self.expected:
            if not self._held or (first, count) not in self._held:
                return True
            self._held[first, count].copies += 1
        elif now - self._moved > self._silence and not self._is_late_copy(first, end, reached):
            self.reset()  # Nothing but old numbers for so long: the sender has started again.
            return True
        line.duplicates += 1
        return False

    def offer(self, first: int, count: int, packet: Any, line: LineStats, now: int) -> None:
        """Take a packet that `is_new` let through and that decoded."""
        if self.expected == JOINED:
            self._jump(first, lone=True)
        if first <= self.expected:
            skip = self.expected - first
            self.expected = first + count
            self._moved = now
            self._deliver(packet, first, skip, now)
            if self._held:
                line.recoveries += count > 0
                self._drain(now)
        elif (first, count) not in self._held:
            self._held[first, count] = _Held(packet, now, self.expected)
            heapq.heappush(self._order, (first, count))
            if len(self._held) > MAX_HELD:
                self._give_up(now)
            self._timer.wake_at(now + self._reorder)

    def tick(self, now: int) -> None:
        while self._held:
            first = self._order[0][0]
            head = self._held[self._order[0]]
            if now < head.arrived + self._reorder:
                self._timer.wake_at(head.arrived + self._reorder)
                return
            stream_went_on = head.progress < self.expected
            if stream_went_on and head.copies == 1 and first - self.expected > _FAR and self._alone():
                del self._held[heapq.heappop(self._order)]  # Its number was garbled.
            elif self.repair and (again := self.repair(self.expected, first, now)) is not None:
                self._timer.wake_at(again)
                return
            else:
                self._give_up(now)

    def flush(self) -> None:
        """Give up on every hole."""
        while self._held:
            self._give_up(self._moved)

    def skip_to(self, number: int) -> None:
        """From within `deliver`: the stream goes on at this number, with nothing missing."""
        self._skipped = self.expected, number
        self.expected = number

    def reset(self) -> None:
        """Forget the stream, and join it again at the next packet."""
        self.expected = self._landing = JOINED
        self._held.clear()
        self._order.clear()

    def admit(self, number: int, sent: int, line: LineStats, now: int) -> bool:
        """`is_new`, for a decoded packet that has one number and a sending time. It notices a new start."""
        if self.is_straggler(sent, line, now):
            return False
        if self.has_restarted(number, sent, line):
            begin_again([self], sent, now)
        if not self.is_new(number, 1, line, now):
            return False
        self.note_sent(number, sent)
        return True

    def note_sent(self, number: int, sent: int) -> None:
        """Before `offer`, for `has_restarted`. The newest packet sets a garbled time right."""
        if sent > self.last_sent or (number == self.expected and not self._held):
            self.last_sent = sent

    def has_restarted(self, number: int, sent: int, line: LineStats) -> bool:
        """Whether a packet with an old number was sent later than the newest, and so is no mere copy.

        The two lines may stamp their copies apart, so a short step back must be one on its own line too.
        """
        behind = self.expected - number
        if behind <= 0 or sent <= self.last_sent:
            return False
        return behind > 64 or (sent - self.last_sent > 100_000_000 and not 0 <= line.end <= number + 1)

    def is_straggler(self, sent: int, line: LineStats | None, now: int) -> bool:
        """Whether a packet is from before the latest `begin_again`. If so, `line` counts it as a duplicate."""
        if now >= self.old_until or sent >= self._old_before:
            return False
        if line is not None:
            line.packets += 1
            line.duplicates += 1
        return True

    def _is_late_copy(self, first: int, end: int, reached: int) -> bool:
        """Whether an old number only carries on a slower line, which had `reached` so far.

        A new start takes the line itself back. The time proves nothing, since a clock can be set forward.
        """
        return reached <= end and self.expected - first <= _FAR

    def _note_jump(self, first: int, end: int, line: LineStats) -> None:
        if line.feed == RETRANSMIT:  # It carries only what was asked for.
            return
        if first > line.end >= 0 and (line.end, first) != self._skipped:
            line.gaps += 1
        # A late packet does not set a line back, unless the stream itself has gone back.
        if end > line.end or (line.end > self.expected and not self._held):
            line.end = end

    def _alone(self) -> bool:
        """Whether no other held packet is near the first one."""
        return all(first - self._order[0][0] > _FAR for first, _ in self._order[1:3])

    def _give_up(self, now: int) -> None:
        key = self._order[0]
        self.gaps += 1
        log.warn("packets were lost on every line", feed=self.name)
        self._jump(key[0], lone=self._held[key].copies == 1 and self._alone())
        self._drain(now)

    def _jump(self, first: int, lone: bool) -> None:
        missing, self.expected = self.expected, first
        self._before, self._landing = missing, first if lone else JOINED
        self._gap(missing, first)

    def _drain(self, now: int) -> None:
        while self._order and self._order[0][0] <= self.expected:
            first, count = key = heapq.heappop(self._order)
            packet = self._held.pop(key).packet
            if first + count > self.expected or first == self.expected:
                skip = self.expected - first
                self.expected = first + count
                self._moved = now
                self._deliver(packet, first, skip, now)
        if self._order:  # The next hole may be overdue already.
            self._timer.wake_at(self.held_since + self._reorder)


def begin_again(sequencers: Collection[Sequencer], sent: int, now: int) -> None:
    """A packet that was sent at this time shows that the numbers of these feeds have started again."""
    last = max([each.last_sent for each in sequencers if each.last_sent < sent], default=0)
    for sequencer in sequencers:
        sequencer.reset()
        sequencer.last_sent = 0
        sequencer._old_before, sequencer.old_until = (last + sent + 1) // 2, now + _STRAGGLERS
