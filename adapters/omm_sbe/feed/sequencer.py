"""Line arbitration: makes one ordered stream out of the copies on any number of lines."""

import heapq
from collections.abc import Callable, Collection
from typing import Generic, TypeVar

import attrs

from omm import log
from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.feed.handler import RETRANSMIT, LineStats
from omm_sbe.feed.timing import Timer, Timing

JOINED = -1  # As the first missing number of a gap, it says that nothing is known of what came before.
MAX_HELD = 10_000  # Once more packets than this wait behind a hole, it is a gap, whatever the time.

_FAR = 1000  # A jump of more numbers than this is not believed on the word of one datagram.
_STRAGGLERS = 10 * SECOND  # Packets with the old numbers may go on arriving for this long after a restart.
# The two lines may stamp their copies of a packet apart. Within these bounds, an old number is taken for a copy.
_COPY_NUMBERS, _COPY_TIME = 64, 100 * MILLISECOND

P = TypeVar("P")


@attrs.define
class _Held(Generic[P]):
    packet: P
    arrived: int
    expected: int  # the number that was expected when it came
    copies: int = 1


@attrs.define(eq=False)
class Sequencer(Generic[P]):
    """Puts the packets of one feed in order, from any number of lines.

    The first copy of each number wins, and a hole is a gap once nothing has filled it within `timing.reorder`. A
    packet takes `count` numbers from `first`. With a count of 0 it is a heartbeat that names the next number. Call
    `is_new` or `admit` for every packet, and `offer` if the answer is true.

    `deliver(packet, first, skip, now)` gets each packet in order, with how many of its numbers came before.
    `gap(missing, resume)` is called before the first packet of each unbroken run, and `missing` is -1 at a join.

    - `name`: the feed's name in the log.
    - `gaps`: the number of holes that nothing filled.
    - `expected`: the next number, or -1 before the first packet.
    - `repair`: `None`, or a function that you set to put off a gap. It gets an overdue hole's first number, its end
      and the time. It returns when to ask again, or `None` to give the hole up.
    """

    name: str
    _timing: Timing
    _timer: Timer
    _deliver: Callable[[P, int, int, int], None]
    _gap: Callable[[int, int], None]
    gaps: int = attrs.field(default=0, init=False)
    expected: int = attrs.field(default=JOINED, init=False)
    repair: Callable[[int, int, int], int | None] | None = attrs.field(default=None, init=False)
    last_sent: int = attrs.field(default=0, init=False)  # the sending time of the newest packet
    _held: dict[tuple[int, int], _Held[P]] = attrs.field(factory=dict, init=False)  # by first and count
    _order: list[tuple[int, int]] = attrs.field(factory=list, init=False)  # a heap of those keys
    # These are the two ends of a jump that was made on the word of one datagram, whose number may be garbled.
    _unconfirmed: tuple[int, int] | None = attrs.field(default=None, init=False)
    _skipped: tuple[int, int] = attrs.field(default=(JOINED, JOINED), init=False)  # the latest skip
    delivered_at: int = attrs.field(default=0, init=False)  # when the latest packet was delivered
    _old_before: int = attrs.field(default=0, init=False)  # A straggler was sent before this time.
    _old_until: int = attrs.field(default=0, init=False)  # Stragglers are looked for until this time.

    @property
    def behind(self) -> bool:
        """Whether later packets are held than the one that is being delivered."""
        return bool(self._held)

    @property
    def is_steady(self) -> bool:
        """Whether a packet in order would move only `expected` and `delivered_at`. This is not part of the API."""
        return self.expected != JOINED and not self._held and self._unconfirmed is None

    @property
    def held_since(self) -> int:
        """When the packet behind the first hole came. There is one only while the sequencer is `behind`."""
        return self._held[self._order[0]].arrived

    def is_new(self, first: int, count: int, line: LineStats, now: int) -> bool:
        """Count a packet in its line's counters, and say whether it is worth decoding and offering."""
        line.packets += 1
        end, reached = first + count, line.end
        if first == reached:
            line.end = end
        else:
            self._count_line_jump(first, end, line)
        if self._unconfirmed:
            self._review_jump(first, *self._unconfirmed)
        if end > self.expected or first == self.expected:
            if not self._held or (first, count) not in self._held:
                return True
            self._held[first, count].copies += 1
        elif now - self.delivered_at > self._timing.silence and not self._is_late_copy(first, end, reached):
            self.reset()  # Only old numbers have come for so long that the sender must have started again.
            return True
        line.duplicates += 1
        return False

    def admit(self, number: int, sent: int, line: LineStats, now: int) -> bool:
        """Use this in place of `is_new` if each packet has one number and a sending time.

        It sees at once that the numbers have started again, whereas `is_new` takes the new packets for copies until
        `timing.silence` has passed.
        """
        if self.is_straggler(sent, line, now):
            return False
        if self.has_restarted(number, sent, line):
            begin_again([self], sent, now)
        if not self.is_new(number, 1, line, now):
            return False
        self.note_sent(number, sent)
        return True

    def offer(self, first: int, count: int, packet: P, line: LineStats, now: int) -> None:
        """Take a new packet that has decoded. It is delivered at once, unless it is behind a hole."""
        if self.expected == JOINED:
            self._jump_to(first, is_confirmed=False)
        if first <= self.expected:
            self._pass_on(first, count, packet, now)
            if self._held:
                line.recoveries += count > 0
                self._release(now)
        elif (first, count) not in self._held:
            self._held[first, count] = _Held(packet, now, self.expected)
            heapq.heappush(self._order, (first, count))
            if len(self._held) > MAX_HELD:
                self._give_up(now)
            self._timer.wake_at(now + self._timing.reorder)

    def tick(self, now: int) -> None:
        """Declare a gap at each hole that is overdue."""
        while self._held:
            first, head = self._order[0][0], self._held[self._order[0]]
            if now < head.arrived + self._timing.reorder:
                self._timer.wake_at(head.arrived + self._timing.reorder)
                return
            stream_went_on = head.expected < self.expected
            if stream_went_on and first - self.expected > _FAR and self._is_head_alone():
                del self._held[heapq.heappop(self._order)]  # The packet's number was garbled.
            elif self.repair and (again := self.repair(self.expected, first, now)) is not None:
                self._timer.wake_at(again)
                return
            else:
                self._give_up(now)

    def flush(self) -> None:
        """Declare a gap at every hole, as at the end of a capture."""
        while self._held:
            self._give_up(self.delivered_at)

    def skip_to(self, number: int) -> None:
        """From within `deliver`, say that the stream goes on at this number with nothing missing."""
        self._skipped = self.expected, number
        self.expected = number

    def reset(self) -> None:
        """Forget the stream, and join it again at the next packet."""
        self.expected, self._unconfirmed = JOINED, None
        self._held.clear()
        self._order.clear()

    # A venue whose feeds start again together uses the next four, with `begin_again`, in place of `admit`.

    def note_sent(self, number: int, sent: int) -> None:
        """Note a packet's sending time before `offer`. This is not part of the API."""
        # The next packet in order sets a garbled time right.
        if sent > self.last_sent or (number == self.expected and not self._held):
            self.last_sent = sent

    def has_restarted(self, number: int, sent: int, line: LineStats) -> bool:
        """Say whether an old number was sent after the newest, and so is no copy. This is not part of the API."""
        behind = self.expected - number
        if behind <= 0 or sent <= self.last_sent:
            return False
        line_went_back = not 0 <= line.end <= number + 1
        return behind > _COPY_NUMBERS or (sent - self.last_sent > _COPY_TIME and line_went_back)

    def restart(self, old_before: int, now: int) -> None:
        """Reset, and for a while refuse the packets sent before `old_before`. This is not part of the API."""
        self.reset()
        self.last_sent = 0
        self._old_before, self._old_until = old_before, now + _STRAGGLERS

    def is_straggler(self, sent: int, line: LineStats | None, now: int) -> bool:
        """Say whether a packet is from before a restart, and count it as a copy. This is not part of the API."""
        if now >= self._old_until or sent >= self._old_before:
            return False
        if line is not None:
            line.packets += 1
            line.duplicates += 1
        return True

    def _review_jump(self, first: int, missing: int, resume: int) -> None:
        if first >= resume:
            self._unconfirmed = None
        elif missing <= first < resume - _FAR:
            self.reset()  # The stream goes on where it was, so the jump came from a garbled number.

    def _is_late_copy(self, first: int, end: int, reached: int) -> bool:
        """Say whether an old number only carries on a slower line, which had `reached` so far.

        A new start takes the line itself back. The time proves nothing, since a clock can be set forward.
        """
        return reached <= end and self.expected - first <= _FAR

    def _count_line_jump(self, first: int, end: int, line: LineStats) -> None:
        if line.feed == RETRANSMIT:
            return  # That line carries only what was asked for.
        if first > line.end >= 0 and (line.end, first) != self._skipped:
            line.gaps += 1
        # A late packet does not set a line back, unless the stream itself has gone back.
        if end > line.end or (line.end > self.expected and not self._held):
            line.end = end

    def _is_head_alone(self) -> bool:
        """Say whether the first held packet came only once, and no other held packet is near it."""
        head = self._order[0]
        return self._held[head].copies == 1 and all(first - head[0] > _FAR for first, _ in self._order[1:3])

    def _give_up(self, now: int) -> None:
        self.gaps += 1
        log.warn("packets were lost on every line", feed=self.name)
        self._jump_to(self._order[0][0], is_confirmed=not self._is_head_alone())
        self._release(now)

    def _jump_to(self, first: int, is_confirmed: bool) -> None:
        missing, self.expected = self.expected, first
        self._unconfirmed = None if is_confirmed else (missing, first)
        self._gap(missing, first)

    def _pass_on(self, first: int, count: int, packet: P, now: int) -> None:
        skip, self.expected = self.expected - first, first + count
        self.delivered_at = now
        self._deliver(packet, first, skip, now)

    def _release(self, now: int) -> None:
        """Deliver the held packets that are now in order."""
        while self._order and self._order[0][0] <= self.expected:
            first, count = heapq.heappop(self._order)
            packet = self._held.pop((first, count)).packet
            if first + count > self.expected or first == self.expected:
                self._pass_on(first, count, packet, now)
        if self._order:
            # The next hole may be overdue already.
            self._timer.wake_at(self.held_since + self._timing.reorder)


def begin_again(sequencers: Collection[Sequencer[P]], sent: int, now: int) -> None:
    """Restart feeds whose numbers start again together, as a packet with the sending time `sent` has shown."""
    last = max((each.last_sent for each in sequencers if each.last_sent < sent), default=0)
    for sequencer in sequencers:
        sequencer.restart((last + sent + 1) // 2, now)
