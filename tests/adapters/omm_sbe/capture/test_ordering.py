"""Putting datagrams in the order of time."""

import random
from itertools import pairwise

import pytest

from omm_sbe._kernels import JITTER, WINDOW
from omm_sbe.capture.ordering import TimeOrder
from omm_sbe.datagram import MILLISECOND, SECOND

START = 1_700_000_000 * SECOND


def ordered(records, interface_count, chance):
    """Each record is an interface, a line and a time. The payloads that come back are the records' indexes."""
    order, result, at = TimeOrder(), [], 0
    while at < len(records):
        chunk = list(enumerate(records))[at : at + chance.randint(1, 50)]
        datagrams = [(time, line, index) for index, (_, line, time) in chunk]
        result += order.add(datagrams, [record[0] for _, record in chunk], interface_count)
        at += len(chunk)
    return result + order.flush()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("interface_count", "batch"), [(1, JITTER), (2, WINDOW)])
def test_batches_within_the_limit_come_out_sorted_with_their_own_times(seed, interface_count, batch):
    chance = random.Random(seed)
    sent = [(chance.randrange(2), START + at * batch // 50) for at in range(300)]
    written = sorted(sent, key=lambda each: (each[1] // batch, each[0]))
    records = [(line % interface_count, line, time) for line, time in written]
    assert [(line, time) for time, line, _ in ordered(records, interface_count, chance)] == sent


@pytest.mark.parametrize("seed", range(30))
def test_whatever_the_clocks_do_time_never_goes_back_and_each_line_keeps_its_order(seed):
    chance, clocks, records = random.Random(seed), [START, START], []
    for _ in range(300):
        interface = chance.randrange(2)
        clocks[interface] += chance.choices((MILLISECOND, SECOND, 99 * SECOND), (20, 5, 1))[
            0
        ] * chance.randint(-1, 2)
        records.append((interface, (interface, chance.randrange(2)), clocks[interface]))
    result = ordered(records, 2, chance)
    assert all(early[0] <= late[0] for early, late in pairwise(result))
    assert sorted(index for *_, index in result) == list(range(300))
    for line in {line for _, line, _ in records}:
        indexes = [index for _, each, index in result if each == line]
        assert indexes == sorted(indexes)


def test_a_trickle_after_a_burst_is_not_held_for_long():
    order = TimeOrder()
    assert order.add([(START, "A", b"")] * 1000, [0] * 1000, 1) == []
    assert len(order.add([(START + 2 * JITTER, "A", b"")], [0], 1)) == 1000
