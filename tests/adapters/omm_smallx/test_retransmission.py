"""The client of the retransmission service (section 9), on a fake clock."""

import json
from itertools import pairwise

import pytest
from click.testing import CliRunner

import omm
from omm.cli.main import cli
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    END,
    INCARNATION_END,
    RETRANSMITTED,
    change,
    future,
    order,
    orders,
    packet,
    refusal,
    request,
)

UNKNOWN_SOURCE, TOO_LOW, TOO_HIGH, RATE_LIMIT, DROPPED = range(1, 6)
MILLISECOND = 10**6


def resize(size):
    return orders(1, 10 + size, change(1, "B", "9", 100 + size))


def books(count):
    return ["5@9.00 | 7@11.00", *(f"{100 + size}@9.00 | 7@11.00" for size in range(1, count + 1))]


def resent(first, frames):
    return packet(b"I", first, frames, flags=RETRANSMITTED)


def open_hole(wire, count=1):
    """Lose messages from 100 on, send one more, and wait until the first request is due."""
    lost = [resize(size) for size in range(1, count + 1)]
    wire.join()
    wire.next[b"I"] += count
    wire.send(resize(count + 1))
    wire.wait(0.06)
    return lost


def test_a_packet_lost_on_both_lines_is_filled_with_no_snapshot_and_no_refresh(wire):
    lost = open_hole(wire, 2)
    before = len(wire.messages())
    assert wire.requests == [request(100, 2)]
    assert not wire.handler.wants("snapshot")
    wire.answer(resent(100, lost))
    wire.wait(5)
    assert [type(message) for message in wire.messages()[before:]] == [omm.Update] * 3
    assert wire.story() == books(3)
    assert not wire.handler.wants("snapshot")
    counters = wire.stats()["feeds"]["smallx 1 incremental"]
    assert counters == {"gaps": 0, "recoveries": 0, "retransmission_requests": 1}


def test_nothing_is_requested_that_the_other_line_brings_in_time(wire):
    wire.join()
    late = wire.send(resize(1), lines="")
    wire.send(resize(2), lines="A")
    wire.wait(0.04)
    wire.raw(late, lines="B")
    wire.wait(1)
    assert wire.requests == []
    assert wire.story() == books(2)


def test_a_loss_that_only_a_heartbeat_shows_is_requested_in_its_incarnation(wire):
    wire.incarnation = 7
    wire.join()
    wire.lose(resize(1))
    assert wire.requests == [request(100, 1, incarnation=7)]
    wire.answer(packet(b"I", 100, [resize(1)], incarnation=7, flags=RETRANSMITTED))
    assert wire.story() == books(1)


def test_each_partial_answer_is_followed_at_once_by_a_request_for_the_rest(wire):
    lost = open_hole(wire, 6)
    for at, frame in enumerate(lost):
        wire.answer(resent(100 + at, [frame]))
    assert wire.requests == [request(100 + at, 6 - at) for at in range(6)]
    assert wire.story() == books(7)


def test_a_gap_of_2500_is_requested_255_at_a_time(wire):
    lost = open_hole(wire, 2500)
    for at in range(0, 2500, 10):
        wire.answer(resent(100 + at, lost[at : at + 10]))
    assert wire.requests == [request(100 + at, min(2500 - at, 255)) for at in range(0, 2500, 10)]
    assert wire.story() == books(2501)


def test_a_gap_over_2500_goes_straight_to_the_snapshot_line(wire):
    open_hole(wire, 2501)
    assert wire.requests == []
    assert wire.story()[1:] == ["Suspect"]
    assert wire.handler.wants("snapshot")


def test_a_lost_request_is_repeated_and_a_double_answer_applied_once(wire):
    lost = open_hole(wire)
    wire.wait(0.1)
    assert wire.requests == [request(100, 1)] * 2
    wire.answer(resent(100, lost))
    wire.answer(resent(100, lost))
    assert wire.story() == books(2)


def test_when_retries_run_out_a_snapshot_recovers_the_book(wire):
    open_hole(wire)
    wire.wait(5)
    assert [b - a for a, b in pairwise(wire.request_times)] == [n * MILLISECOND for n in (100, 200, 400)]
    assert wire.handler.wants("snapshot")
    wire.snapshot(1, 11, 100, future("ALFA"), order(1, "B", "9", 101), order(2, "S", "11", 7))
    assert wire.story() == [books(2)[0], "Suspect", books(2)[2]]


def test_a_dead_service_is_not_tried_in_turn_for_each_hole_that_queued_meanwhile(wire):
    open_hole(wire)
    for size in range(3, 13, 2):
        wire.send(resize(size), lines="")
        wire.send(resize(size + 1))
    wire.wait(2)
    wire.snapshot(1, 22, 111, future("ALFA"), order(1, "B", "9", 112), order(2, "S", "11", 7))
    assert wire.story()[-1] == books(12)[-1]
    wire.lose(resize(13))
    assert wire.requests == [request(100, 1)] * 4 + [request(112, 1)]


def test_a_slow_answer_makes_the_items_suspect_until_it_comes(wire):
    lost = open_hole(wire)
    wire.wait(0.6)
    assert wire.messages()[-1].state.text == "Waiting for lost packets to be sent again"
    wire.answer(resent(100, lost))
    assert wire.story() == [books(2)[0], "Suspect", books(2)[2]]
    assert not wire.handler.wants("snapshot")


@pytest.mark.parametrize("code", [UNKNOWN_SOURCE, TOO_LOW, 99])
def test_a_final_refusal_goes_to_the_snapshot_line_at_once(wire, code, caplog):
    open_hole(wire)
    wire.answer(refusal(100, 1, code, text=b"Not kept"))
    assert wire.story()[1:] == ["Suspect"]
    assert wire.handler.wants("snapshot")
    assert "text='Not kept'" in caplog.text
    wire.wait(5)
    assert len(wire.requests) == 1


@pytest.mark.parametrize("code", [TOO_HIGH, DROPPED])
def test_a_passing_refusal_is_tried_again_after_a_pause(wire, code):
    lost = open_hole(wire)
    wire.answer(refusal(100, 1, code))
    assert len(wire.requests) == 1
    wire.wait(0.1)
    assert wire.requests == [request(100, 1)] * 2
    wire.answer(resent(100, lost))
    assert wire.story() == books(2)
    assert wire.stats()["lines"]["127.0.0.1:30010"]["packets"] == 2


def test_the_rate_limits_wait_is_kept_to_the_nanosecond(wire):
    lost = open_hole(wire)
    refused_at = wire.now
    wire.answer(refusal(100, 1, RATE_LIMIT, wait=300_000_007))
    wire.wait(0.31)
    assert wire.request_times[1:] == [refused_at + 300_000_007]
    wire.answer(resent(100, lost))
    assert wire.story() == books(2)


def test_the_rate_limit_binds_the_next_hole_too(wire):
    lost = open_hole(wire)
    refused_at = wire.now
    wire.answer(refusal(100, 1, RATE_LIMIT, wait=400 * MILLISECOND))
    wire.raw(packet(b"I", 100, lost))
    wire.lose(resize(3))
    wire.wait(0.35)
    assert wire.requests[1:] == [request(102, 1)]
    assert wire.request_times[1:] == [refused_at + 400 * MILLISECOND]


def test_a_rate_limit_of_a_minute_is_not_waited_for(wire):
    open_hole(wire)
    wire.answer(refusal(100, 1, RATE_LIMIT, wait=60_000 * MILLISECOND))
    assert wire.handler.wants("snapshot")
    assert len(wire.requests) == 1


def test_a_refusal_of_some_other_request_does_not_end_this_one(wire):
    lost = open_hole(wire)
    wire.answer(refusal(50, 1, TOO_LOW))
    wire.answer(resent(100, lost))
    assert wire.story() == books(2)


def test_answers_that_are_cut_short_are_counted_and_asked_for_again(wire):
    lost = open_hole(wire)
    wire.answer(resent(100, lost)[:-1])
    wire.answer(refusal(100, 1, TOO_LOW)[:30])
    wire.wait(0.1)
    assert len(wire.requests) == 2
    assert wire.stats()["lines"]["127.0.0.1:30010"]["malformed"] == 2
    assert wire.story() == books(0)


def test_nothing_is_requested_across_an_unclean_incarnation(wire):
    wire.join()
    wire.begin(2)
    wire.send(resize(1))
    wire.wait(0.06)
    assert wire.requests == []
    assert wire.story()[1:] == ["Suspect"]


@pytest.mark.parametrize("flag", [0, INCARNATION_END], ids=["answer unflagged", "answer flagged"])
def test_the_last_packet_of_an_incarnation_is_filled_and_the_end_stays_clean(wire, flag):
    wire.join()
    wire.send(resize(1), flags=INCARNATION_END, lines="")
    wire.send(flags=INCARNATION_END)
    wire.begin(2)
    wire.send(orders(1, 1, change(1, "B", "9", 102)))
    wire.wait(0.06)
    assert wire.requests == [request(100, 1)]
    wire.answer(packet(b"I", 100, [resize(1)], flags=RETRANSMITTED | flag))
    assert wire.story() == books(2)


def test_the_first_packet_of_an_incarnation_is_requested_in_the_new_one(wire):
    wire.join()
    wire.send(flags=INCARNATION_END)
    wire.begin(2)
    first = orders(1, 1, change(1, "B", "9", 101))
    wire.lose(first)
    assert wire.requests == [request(1, 1, incarnation=2)]
    wire.answer(packet(b"I", 1, [first], incarnation=2, flags=RETRANSMITTED))
    assert wire.story() == books(1)


def test_a_transaction_whose_middle_is_sent_again_is_still_one_update(wire):
    middle = orders(1, 12, change(1, "B", "9", 60), flags=0)
    wire.join()
    wire.send(orders(1, 11, change(1, "B", "9", 50), flags=BEGIN))
    wire.lose(middle)
    wire.send(orders(1, 13, change(1, "B", "9", 101), flags=END))
    wire.answer(resent(101, [middle]))
    assert wire.story() == books(1)


def test_the_three_spare_bytes_after_a_refusals_count_mean_nothing(wire):
    open_hole(wire)
    payload = refusal(100, 1, TOO_HIGH)
    wire.answer(payload[:25] + bytes([TOO_LOW] * 3) + payload[28:])
    wire.wait(0.1)
    assert wire.requests == [request(100, 1)] * 2


def test_an_answer_in_a_capture_fills_the_hole(tape):
    tape.join()
    tape.send(resize(1), lines="")
    tape.send(resize(2))
    tape.emit(("127.0.0.1", 30010), request(100, 1))
    tape.emit(("127.0.0.1", 40000), resent(100, [resize(1)]))
    assert tape.story() == books(2)


def test_omm_decode_shows_a_refusal(tape):
    tape.raw(refusal(100, 3, RATE_LIMIT, wait=7, text=b"Slow down"), lines="A")
    result = CliRunner().invoke(cli, ["decode", tape.source, "--json"])
    assert json.loads(result.stdout)["fields"] == {
        "RequestedMessageSequence": 100,
        "RequestedMessageCount": 3,
        "ResponseCode": RATE_LIMIT,
        "RateLimitTimeout": 7,
        "Description": "Slow down",
    }
