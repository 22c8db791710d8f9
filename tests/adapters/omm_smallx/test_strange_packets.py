"""Datagrams that are cut short or garbled, and messages of older and newer schemas."""

import random

import pytest

import omm
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    BOOK_BEGIN,
    END,
    INCARNATION_END,
    INSTRUMENT,
    WHOLE,
    bust,
    change,
    correction,
    day,
    definition,
    delete,
    frame,
    future,
    incremental,
    index,
    last_trade,
    new,
    orders,
    packet,
    past_trade,
    snapshot,
    spread,
    summary,
    trade,
    trades,
)

JOINED, LINE_A = "5@9.00 | 7@11.00", "239.255.1.1:30001"
TWO = [orders(1, 11, delete(2, "S")), orders(1, 12, new(3, "B", "8", 1), new(4, "B", "7", 1))]
AFTER_TWO = [JOINED, "5@9.00 |", "5@9.00 1@8.00 1@7.00 |"]
BUST = bust(1, 11, last_trade("9", 1, 5), past_trade(501, "10", 2))


def garble(payload, at, byte):
    return payload[:at] + bytes([byte]) + payload[at + 1 :]


def test_a_datagram_cut_at_any_length_applies_nothing_and_the_other_line_makes_up_for_it(tape):
    tape.join()
    payload = packet(b"I", 100, TWO)
    for length in range(1, len(payload)):
        tape.raw(payload[:length], lines="A")
    assert tape.story() == [JOINED]
    assert tape.stats()["lines"][LINE_A]["malformed"] == len(payload) - 1
    tape.raw(payload, lines="B")
    assert tape.story() == AFTER_TWO


SECOND = 10 + len(TWO[0])
GARBLES = {
    "source": (3, ord("Z")),
    "source of another line": (3, ord("S")),
    "administrative flag": (4, 4),
    "fewer messages": (9, 1),
    "more messages": (9, 3),
    "frame length zero": (SECOND, 0),
    "frame length too long": (SECOND + 1, 9),
    "block too short": (SECOND + 2, 3),
    "unknown template": (SECOND + 4, 99),
    "template with no group": (SECOND + 4, 3),
    "schema id": (SECOND + 6, 9),
    "entry too short": (SECOND + 35, 20),
    "fewer entries": (SECOND + 37, 1),
    "more entries": (SECOND + 37, 3),
}


@pytest.mark.parametrize("where", GARBLES)
def test_a_packet_with_garbled_framing_is_counted_and_lost_whole(tape, where):
    tape.join()
    tape.raw(garble(tape.send(*TWO, lines=""), *GARBLES[where]), lines="A")
    tape.heartbeat()
    assert tape.story() == [JOINED, "Suspect"]
    assert tape.stats()["lines"][LINE_A]["malformed"] == 1


@pytest.mark.parametrize(
    ("message", "at", "byte"),
    [(BUST, 4, 4), (BUST, 8, 2), (summary(1, 11, day("9")), 4, 3)],
    ids=["bust as trade", "bust as version 2", "summary as status"],
)
def test_a_garbled_header_that_would_still_decode_publishes_no_false_price(tape, message, at, byte):
    tape.join()
    tape.raw(packet(b"I", 100, [garble(message, at, byte)]), lines="A")
    tape.send(message, lines="B")
    _, update = tape.messages(domain="MarketPrice")
    assert update.fields.get("TRDPRC_1", update.fields.get("OPEN_PRC")) == 9


def test_a_garbled_sequence_number_far_ahead_does_not_stop_the_feed(tape):
    tape.join()
    tape.raw(packet(b"I", 2**31, TWO[:1]), lines="A")
    tape.send(TWO[0], lines="B")
    tape.wait(0.1)
    tape.send(TWO[1])
    assert tape.story() == AFTER_TWO


def test_a_garbled_end_flag_is_undone_when_the_incarnation_goes_on(tape):
    tape.join()
    tape.send(flags=INCARNATION_END, lines="A")
    tape.send(TWO[0])
    tape.snapshot(1, 11, 100, future("ALFA"))
    assert tape.story() == [JOINED, "Suspect", "|"]


def test_a_late_packet_with_a_garbled_count_does_not_undo_a_clean_end(tape):
    tape.join()
    last = tape.send(TWO[0], lines="A")
    tape.send(flags=INCARNATION_END, lines="A")
    tape.begin(2)
    tape.send(TWO[1], lines="A")
    tape.raw(garble(last, 9, 200), lines="B")
    tape.heartbeat()
    assert tape.story() == AFTER_TWO


def test_no_change_of_any_bytes_raises_out_of_the_feed(wire):
    chance, legs = random.Random(1), spread("S", (1, "ALFA", 1, b"B"))
    samples = [
        (
            b"I",
            [*TWO, BUST, summary(1, 13, day("9")), trades(1, 14, last_trade("9", 1, 1), trade(1, "9", 1))],
        ),
        (b"I", [correction(2, 21, last_trade(), past_trade(1, "9", 1), past_trade(2, "8", 1))]),
        (b"I", [definition(3, 1, b"A", legs), definition(3, 2, b"D", legs)]),
        (b"S", snapshot(1, 10, 0, future("ALFA")) + snapshot(2, 20, 0, legs)),
        (b"X", [index("75SME", 52)]),
    ]
    wire.join()
    for _ in range(3000):
        source, frames = chance.choice(samples)
        payload = wire.send(*frames, source=source, lines="")
        for _ in range(chance.randint(1, 4)):
            payload = garble(
                payload,
                chance.randrange(10, len(payload)),
                chance.choice((0, 128, 255, chance.randrange(256))),
            )
        wire.raw(payload, source=source, lines="A")
        wire.raw(packet(source, wire.next[source] - len(frames), frames), source=source, lines="B")
    assert wire.stats()["lines"][LINE_A]["malformed"] > 100


def test_longer_blocks_and_further_groups_of_a_newer_schema_are_stepped_over(tape):
    newer = {"version": 7, "padding": b"\xee" * 5, "trailer": b"\x02\x00\x01\xee\xee"}
    tape.join()
    tape.send(
        orders(1, 11, delete(2, "S"), **newer),
        orders(1, 12, new(3, "B", "8", 1), new(4, "B", "7", 1), **newer),
    )
    assert tape.story() == AFTER_TWO


def test_a_newer_template_is_passed_over_whether_or_not_it_takes_an_instruments_number(tape):
    tape.join()
    tape.send(
        frame(40, b"\xee" * 30, version=7), frame(41, b"", version=7), incremental(42, 1, 11, version=7)
    )
    tape.send(orders(1, 12, delete(2, "S")))
    assert tape.story() == [JOINED, "5@9.00 |"]


def test_a_newer_template_may_be_an_instruments_first_message_of_an_incarnation(tape):
    tape.join()
    tape.send(flags=INCARNATION_END)
    tape.begin(2)
    tape.send(incremental(42, 1, 1, version=7), orders(1, 2, delete(2, "S")))
    assert tape.story() == [JOINED, "5@9.00 |"]


def test_a_newer_template_that_says_it_changes_the_book_makes_it_suspect(tape):
    tape.join()
    tape.send(incremental(42, 1, 11, flags=WHOLE | BOOK_BEGIN, version=7))
    assert tape.story() == [JOINED, "Suspect"]


def test_a_transaction_that_an_unreadable_message_ended_is_published_at_the_next_heartbeat(tape):
    tape.join()
    tape.send(
        orders(1, 11, change(1, "B", "9", 1), flags=BEGIN | INSTRUMENT),
        incremental(42, 0, 0, flags=END, version=7),
    )
    tape.heartbeat()
    assert tape.story() == [JOINED, "1@9.00 | 7@11.00"]


@pytest.mark.parametrize(("source", "template"), [(b"I", 1), (b"I", 2), (b"S", 9), (b"S", 10)])
def test_a_version_5_definition_is_named_in_the_status_and_the_log(tape, caplog, source, template):
    tape.send()
    for _ in range(3):
        tape.send(frame(template, bytes(240), version=5), source=source)
    *_, waiting, _ = tape.messages()
    assert isinstance(waiting, omm.Status)
    assert "schema version 5" in waiting.state.text
    assert caplog.text.count("schema version 5") == 1
