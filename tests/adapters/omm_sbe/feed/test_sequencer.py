"""Line arbitration, by seeded properties and at its edges."""

import random
from itertools import accumulate, pairwise

from hypothesis import given
from hypothesis import strategies as st

from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.feed import JOINED, MAX_HELD, NEVER, LineStats, Sequencer, Timer, Timing

REORDER = Timing().reorder
STARTS = st.integers(0, 2**48)
COUNTS = st.lists(st.integers(0, 5), min_size=1, max_size=80)  # of each packet's numbers; 0 is a heartbeat
CHANCES = st.integers(0, 2**32).map(random.Random)


class Bench:
    """Drives a sequencer as a handler does. `told` has each number delivered, and each gap as a pair."""

    def __init__(self, start):
        self.timer, self.now, self.told, self.gap_times = Timer(), 0, [], []
        self.lines = {"A": LineStats(), "B": LineStats()}
        self.sequencer = Sequencer("test", Timing(), self.timer, self._deliver, self._gap)
        self.receive(start, 0)
        assert self.told.pop() == (JOINED, start)
        self.gap_times.clear()

    def _deliver(self, numbers, _first, skip, _now):
        self.told += numbers[skip:]

    def _gap(self, missing, resume):
        self.told.append((missing, resume))
        self.gap_times.append(self.now)

    def receive(self, first, count=1, line="A"):
        if self.sequencer.is_new(first, count, self.lines[line], self.now):
            self.sequencer.offer(first, count, range(first, first + count), self.lines[line], self.now)

    def wait_until(self, time):
        """It is ticked only when it has asked to be."""
        while self.timer.due <= time:
            self.now, self.timer.due = max(self.now, self.timer.due), NEVER
            self.sequencer.tick(self.now)
        self.now = time

    def play(self, arrivals):
        for time, first, count, line in sorted(arrivals):
            self.wait_until(time)
            self.receive(first, count, line)
        self.wait_until(self.now + REORDER)


def packets(start, counts):
    """When each is sent, its first number and its count."""
    firsts = accumulate(counts, initial=start)
    return [(at * 7 * MILLISECOND, *packet) for at, packet in enumerate(zip(firsts, counts, strict=False))]


def stormy(start, counts, chance):
    """Arrivals with loss on both lines, copies, and delays far over the limit."""
    return [
        (sent + chance.randrange(chance.choice((1, REORDER, 5 * REORDER))), first, count, line)
        for sent, first, count in packets(start, counts)
        for line in chance.choice(("", "", "A", "B", "AB", "AAB"))
    ]


@given(STARTS, COUNTS, CHANCES)
def test_one_copy_in_time_on_any_line_gives_every_number_once_and_no_gap(start, counts, chance):
    bench = Bench(start)
    bench.play(
        (sent + chance.randrange(REORDER), first, count, line)
        for sent, first, count in packets(start, counts)
        for line in chance.choice(("A", "B", "AB", "AAB"))
    )
    assert bench.told == list(range(start, start + sum(counts)))
    assert bench.sequencer.gaps == 0


@given(STARTS, COUNTS, CHANCES)
def test_lines_may_group_the_same_messages_differently(start, counts, chance):
    bench, regrouped = Bench(start), chance.sample(counts, len(counts))
    arrivals = [
        (chance.randrange(REORDER), first, count, line)
        for line, grouping in (("A", counts), ("B", regrouped))
        for _, first, count in packets(start, grouping)
    ]
    bench.play(arrivals)
    assert bench.told == list(range(start, start + sum(counts)))


@given(STARTS, COUNTS, CHANCES)
def test_whatever_the_faults_each_number_is_delivered_or_in_a_gap_once_and_in_order(start, counts, chance):
    bench, arrivals = Bench(start), stormy(start, counts, chance)
    bench.play(arrivals)
    covered = [
        number for each in bench.told for number in (range(*each) if isinstance(each, tuple) else [each])
    ]
    assert covered == list(range(start, max([start] + [first + count for _, first, count, _ in arrivals])))
    assert bench.sequencer.gaps == len(bench.gap_times)
    assert not bench.sequencer.behind


@given(STARTS, COUNTS, CHANCES)
def test_a_gap_has_only_numbers_that_had_not_come_and_were_overdue(start, counts, chance):
    bench, arrivals = Bench(start), stormy(start, counts, chance)
    bench.play(arrivals)
    gaps = [each for each in bench.told if isinstance(each, tuple)]
    for (missing, resume), declared in zip(gaps, bench.gap_times, strict=True):
        earlier = [(time, first, count) for time, first, count, _ in arrivals if time < declared]
        assert not [first for _, first, count in earlier if count and missing <= first < resume]
        assert min(time for time, first, _ in earlier if first >= resume) + REORDER <= declared


@given(STARTS, COUNTS, CHANCES)
def test_no_hole_outlasts_the_wait_of_the_packet_just_behind_it(start, counts, chance):
    bench, arrivals = Bench(start), sorted(stormy(start, counts, chance))
    for at, (time, first, count, line) in enumerate(arrivals):
        bench.wait_until(time)
        waiting = [
            (each[1], each[2], each[0]) for each in arrivals[:at] if each[1] > bench.sequencer.expected
        ]
        assert bench.sequencer.behind == bool(waiting)
        assert not waiting or time < min(waiting)[2] + REORDER
        bench.receive(first, count, line)


@given(STARTS, st.lists(st.sampled_from(("A", "B", "AB", "BA", "AA")), min_size=1, max_size=80))
def test_each_line_counts_its_own_packets_duplicates_and_jumps(start, carriers):
    bench = Bench(start)
    bench.receive(start, 0, "B")
    for number, lines in enumerate(carriers, start):
        for line in lines:
            bench.receive(number, 1, line)
    for name, stats in bench.lines.items():
        carried = [-1] + [at for at, lines in enumerate(carriers) if name in lines]
        assert stats.packets == 1 + "".join(carriers).count(name)
        assert stats.duplicates == sum(lines[1:] == name for lines in carriers)
        assert stats.gaps == sum(b - a > 1 for a, b in pairwise(carried))


@given(STARTS, st.integers(2000, 2**31), st.integers(1, 20))
def test_one_wild_number_amid_a_steady_stream_is_dropped(start, jump, at):
    bench = Bench(start)
    bench.play(
        [(*packet, "A") for packet in packets(start, [1] * 40)] + [(at * MILLISECOND, start + jump, 1, "B")]
    )
    assert bench.told == list(range(start, start + 40))


def test_a_gap_is_declared_by_time_with_no_further_packet():
    bench = Bench(10)
    bench.receive(12)
    bench.wait_until(REORDER - 1)
    assert bench.told == []
    bench.wait_until(REORDER)
    assert bench.told == [(10, 12), 12]


def test_a_gap_is_declared_by_count_with_the_clock_standing_still():
    bench = Bench(10)
    for number in range(11, 11 + MAX_HELD):
        bench.receive(number)
    assert bench.told == []
    bench.receive(11 + MAX_HELD)
    assert bench.told == [(10, 11), *range(11, 12 + MAX_HELD)]


def test_a_wild_number_that_was_believed_is_undone_when_the_stream_goes_on():
    bench = Bench(10)
    bench.play([(0, 9_000_000, 1, "A"), (SECOND, 10, 1, "A"), (SECOND, 11, 1, "A")])
    assert bench.told == [(10, 9_000_000), 9_000_000, (JOINED, 10), 10, 11]


def test_nothing_but_old_numbers_for_the_time_of_silence_is_a_new_start():
    bench = Bench(500)
    bench.play([(seconds * SECOND, seconds, 1, "A") for seconds in range(18)])
    assert bench.told == [(JOINED, 16), 16, 17]


def test_a_repair_puts_off_the_gap_until_it_gives_up():
    bench, asked = Bench(10), []

    def repair(first, end, now):
        asked.append((first, end))
        return now + SECOND if len(asked) < 3 else None

    bench.sequencer.repair = repair
    bench.play([(0, 14, 1, "A"), (SECOND // 2, 10, 2, "B")])
    assert bench.told == [10, 11]
    bench.wait_until(5 * SECOND)
    assert asked == [(10, 14), (12, 14), (12, 14)]
    assert bench.told == [10, 11, (12, 14), 14]


def test_the_end_of_a_capture_gives_up_on_every_hole():
    bench = Bench(10)
    bench.receive(14)
    bench.receive(12)
    bench.sequencer.flush()
    assert bench.told == [(10, 12), 12, (13, 14), 14]


@given(CHANCES)
def test_no_order_of_wild_numbers_waits_and_resets_hides_a_gap(chance):
    bench = Bench(10)
    for _ in range(60):
        near = max(bench.sequencer.expected, 2) + chance.randint(-2, 3)
        bench.receive(
            chance.choice((near, near, chance.randrange(9000))), chance.randrange(3), chance.choice("AB")
        )
        bench.wait_until(bench.now + chance.choice((0, 0, REORDER, 20 * SECOND)))
        if chance.random() < 0.1:
            chance.choice((bench.sequencer.reset, bench.sequencer.flush))()
    expected = None
    for each in bench.told[next((at for at, each in enumerate(bench.told) if type(each) is tuple), 999) :]:
        assert isinstance(each, tuple) or each == expected
        expected = each[1] if isinstance(each, tuple) else each + 1
