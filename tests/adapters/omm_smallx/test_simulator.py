"""The simulated venue: its retransmission service, alone and with the handler as its client."""

import random
import struct

import pytest

from omm.channels import find_adapter
from tests.adapters.omm_smallx.packets import ADMINISTRATIVE, RETRANSMITTED, request
from tests.support.helpers import START

HEADER = struct.Struct("<BHcBIB")
UNKNOWN_SOURCE, TOO_LOW, TOO_HIGH, RATE_LIMIT = range(1, 5)


def run(steps):
    """A simulator after so many steps, and its incremental packets."""
    simulator = find_adapter("smallx").simulator(3, START)
    sent = [packet for _ in range(steps) for feed, packet in simulator.step() if feed == "incremental"]
    return simulator, sent


def code_and_wait(answer):
    assert HEADER.unpack_from(answer)[3:] == (RETRANSMITTED | ADMINISTRATIVE, 0, 1)
    assert struct.unpack_from("<4H", answer, 10) == (len(answer) - 10, 17, 1, 2)
    return struct.unpack_from("<Bq", answer, 28)


def test_the_service_answers_with_as_many_of_the_same_messages_as_fit_one_packet():
    simulator, sent = run(300)
    first = HEADER.unpack_from(sent[0])[4]
    answer = simulator.answer(request(first, 255), START)
    *head, count = HEADER.unpack_from(answer)
    assert head == [1, 1, b"I", RETRANSMITTED, first]
    assert 0 < count < 255
    assert len(answer) <= 1300
    assert b"".join(packet[10:] for packet in sent).startswith(answer[10:])


@pytest.mark.parametrize(
    ("asked", "code"),
    [(request(1, 1, incarnation=9), UNKNOWN_SOURCE), (request(0, 1), TOO_LOW), (request(2**31, 1), TOO_HIGH)],
    ids=["unknown source", "too low", "too high"],
)
def test_the_service_refuses_what_it_does_not_have(asked, code):
    simulator, _ = run(1)
    assert code_and_wait(simulator.answer(asked, START)) == (code, 0)


def test_the_service_limits_the_rate_and_answers_again_after_the_wait_that_it_names():
    simulator, sent = run(10)
    asked = request(HEADER.unpack_from(sent[0])[4], 1)
    first, *_, last = (simulator.answer(asked, START) for _ in range(1000))
    code, wait = code_and_wait(last)
    assert code == RATE_LIMIT
    assert simulator.answer(asked, START + wait) == first


def test_the_service_ignores_what_is_no_request():
    simulator, _ = run(1)
    assert simulator.answer(request(1, 1)[:-1], START) is None


def listen(wire, seed, loss):
    """Ten seconds of the market. After the first, both lines lose the same share of packets until the last."""
    simulator, chance = find_adapter("smallx").simulator(seed, START), random.Random(seed)
    for step in range(1000):
        wire.wait(max(simulator.now - wire.now, 0) / 1e9)
        for feed, payload in simulator.step():
            if feed == "snapshot" and step < 100:
                wire.raw(payload, source=b"S")
            elif feed == "incremental" and not (100 <= step < 900 and chance.random() < loss):
                wire.raw(payload)
        while wire.requests:
            wire.answer(simulator.answer(wire.requests.pop(0), wire.now))
    return [str(message) for message in wire.messages()]


@pytest.mark.parametrize("seed", range(3))
def test_with_the_service_and_no_snapshots_loss_on_both_lines_changes_no_message(watch, seed):
    whole, lossy = watch("/SM75H27"), watch("/SM75H27")
    assert listen(lossy, seed, loss=0.1) == listen(whole, seed, loss=0)
    assert len(lossy.story()) > 100
    assert "Suspect" not in lossy.story()
    assert lossy.stats()["feeds"]["smallx 1 incremental"]["retransmission_requests"] > 50
