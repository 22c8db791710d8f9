"""Lines A and B, several channels, gaps and packets that cannot be read."""

import random
import struct
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    HEARTBEAT,
    NEW,
    OFFER,
    book,
    definition,
    entry,
    message,
    reset,
)

OPEN, AFTER = "5@9 | 7@11", "| 7@11"
MOVE = book(entry(DELETE, BID, 1, "9"))
LINE_A, LINE_B = "239.255.1.1:30001", "239.255.2.1:30001"


def test_two_lines_are_one_channel_and_each_fills_the_holes_of_the_other(tape):
    tape.open()
    late = tape.send(MOVE, lines="")
    tape.send(book(entry(CHANGE, OFFER, 1, "11", 1)), lines="A")
    tape.raw(late, lines="B")
    tape.settle()
    assert tape.story() == [OPEN, AFTER, "| 1@11"]
    assert [feed["gaps"] for feed in tape.stats()["feeds"].values()] == [0]


def test_a_line_that_appears_late_and_ahead_joins_its_twin(tape):
    tape.open(lines="A")
    tape.send(MOVE, lines="BA")
    tape.settle()
    assert tape.story() == [OPEN, AFTER]
    assert len(tape.stats()["feeds"]) == 1


@pytest.mark.parametrize("packets", [4000, 17_000])
def test_a_line_that_appears_thousands_of_packets_behind_joins_its_twin(tape, packets):
    tape.open(lines="A")
    sent = [
        tape.send(MOVE if number == packets - 4000 else HEARTBEAT, lines="A") for number in range(packets)
    ]
    tape.raw(sent[-4000], lines="B")
    assert (len(tape.stats()["feeds"]), tape.story()) == (1, [OPEN, AFTER])


def test_lines_that_share_no_packet_at_first_become_one_channel_when_they_do(tape):
    tape.open(lines="A")
    tape.open(2, lines="B")
    tape.wait(1)
    tape.settle()
    tape.send(reset())
    tape.open()
    assert (len(tape.stats()["feeds"]), tape.story()[-1], tape.story("2")[-1]) == (1, OPEN, "|")


@pytest.mark.parametrize(("wait", "lines"), [(0.3, "AB"), (0.3, "B"), (0.001, "B")])
def test_a_twin_that_begins_within_a_hole_does_not_start_its_books_empty(tape, wait, lines):
    tape.open(lines="A")
    tape.send(book(entry(NEW, BID, 1, "9", 5, security=2)), lines="")
    late = tape.send(book(entry(NEW, OFFER, 1, "11", 7, security=2)), lines="")
    last = tape.send(MOVE, lines="A")
    tape.wait(wait)
    tape.raw(late, lines=lines)
    tape.wait(0.1)
    tape.raw(last, lines="B")
    assert tape.story("2") in ([], ["Closed"])
    assert len(tape.stats()["feeds"]) == 1


def test_a_twin_is_known_by_a_packet_that_came_too_late_to_be_used(tape):
    tape.open(lines="A")
    late = tape.send(MOVE, lines="")
    last = tape.send(reset(), lines="A")
    tape.wait(0.3)
    tape.raw(late)
    tape.wait(0.1)
    tape.raw(last, lines="B")
    tape.open()
    assert tape.story()[-1] == OPEN


def test_a_channel_from_its_first_packet_starts_empty_after_anothers_gap(tape):
    tape.open()
    tape.send(lines="")
    tape.settle()
    tape.open(2, channel=2)
    assert (tape.story(), tape.story("2")) == ([OPEN, "Suspect"], [OPEN])


def test_a_late_copy_on_a_quiet_channel_is_only_a_duplicate(tape):
    late = tape.open(lines="A")
    tape.wait(30)
    tape.raw(late, lines="B")
    tape.send(MOVE)
    assert tape.story() == [OPEN, AFTER]


def test_a_gap_makes_its_channel_suspect_with_books_that_appear_later(tape):
    tape.open()
    tape.open(3, channel=2)
    tape.send(MOVE, lines="")
    tape.settle()
    tape.open(2)
    assert tape.state() == omm.State("Open", "Suspect", "GapDetected", "Packets 2 to 2 were lost")
    assert [tape.story(name) for name in "123"] == [[OPEN, "Suspect"], [], [OPEN]]


def test_a_hole_at_the_end_of_the_capture_is_a_gap(tape):
    tape.open()
    tape.send(MOVE, lines="")
    tape.send()
    assert tape.story() == [OPEN, "Suspect"]


def test_an_event_that_lost_a_packet_is_never_shown(tape):
    tape.open()
    tape.send(book(entry(NEW, BID, 1, "12", 2), flags=0))
    tape.send(book(entry(DELETE, OFFER, 1, "11"), flags=0), lines="")
    tape.send(book())
    tape.settle()
    assert [type(each) for each in tape.messages()] == [omm.Refresh, omm.Status]


@pytest.mark.parametrize(("reorder", "end"), [("0.05", "Suspect"), ("1", AFTER)])
def test_the_reorder_option_says_how_late_a_packet_may_be(tape, reorder, end):
    tape.options += f"&reorder={reorder}"
    tape.open()
    late = tape.send(MOVE, lines="")
    tape.settle()
    tape.raw(late)
    assert tape.story() == [OPEN, end]


@pytest.mark.parametrize("heartbeats", [1, 1500])
@pytest.mark.parametrize(("lines", "story"), [("AB", [OPEN]), ("", [])], ids=["nothing lost", "one lost"])
def test_a_gap_among_the_heartbeats_before_the_first_event_counts(tape, heartbeats, lines, story):
    tape.send()
    tape.send(lines=lines)
    for _ in range(heartbeats):
        tape.send()
    tape.open()
    tape.settle()
    assert tape.story() == story


def test_an_earlier_packet_that_comes_after_the_first_makes_the_books_suspect(tape):
    first = tape.open(lines="")
    tape.send(book(entry(NEW, BID, 1, "10", 1)))
    tape.raw(first, lines="B")
    assert not tape.state().ok


def test_packet_numbers_that_start_again_make_the_books_suspect(tape):
    tape.open()
    tape.settle()
    tape.wait(1)
    tape.next[1] = 1
    tape.send(MOVE)
    assert tape.story() == [OPEN, "Suspect"]
    assert tape.state().text == "The packet numbers started again"


def test_a_book_with_entries_on_two_channels_is_suspect(tape):
    tape.open()
    tape.send(MOVE, channel=2)
    tape.settle(2)
    assert tape.story() == [OPEN, "Suspect"]


@pytest.mark.parametrize("unknown", [message(999, b"\0" * 8), message(46, b"\0" * 8, schema=7)])
@pytest.mark.parametrize("first", [False, True], ids=["later", "before the first event"])
def test_a_template_that_the_schema_lacks_may_have_changed_any_book(tape, unknown, first):
    for step in (tape.open, lambda: tape.send(unknown))[:: -1 if first else 1]:
        step()
    assert tape.story() == ([] if first else [OPEN, "Suspect"])
    assert "is not in the schema" in tape.state().text


DAMAGE = {
    "a cut second message": lambda good: good + MOVE[:-1],
    "a cut message header": lambda good: good + MOVE[:9],
    "a size of zero": lambda good: good + b"\0\0" + MOVE[2:],
    "a root longer than its message": lambda good: good[:14] + b"\xff\0" + good[16:],
    "too many entries": lambda good: good[:35] + b"\xff" + good[36:],
    "no message": lambda good: good[:12],
    "no bytes": lambda good: b"",
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_bad_packet_is_counted_and_lost_whole(tape, damage):
    tape.open()
    tape.raw(damage(tape.send(MOVE, lines="")))
    tape.settle()
    assert tape.story() == [OPEN, "Suspect"]
    assert [line["malformed"] for line in tape.stats()["lines"].values()] == [1, 1]


def test_a_packet_cut_at_any_byte_does_not_keep_out_the_good_copy(tape):
    tape.open()
    good = tape.send(MOVE, lines="")
    for size in range(len(good)):
        tape.raw(good[:size], lines="A")
    tape.raw(good, lines="B")
    assert tape.story() == [OPEN, AFTER]
    assert tape.stats()["lines"][LINE_A]["malformed"] == len(good)


@pytest.mark.parametrize("size", [3, 40])
@pytest.mark.parametrize("heartbeats", [0, 2])
def test_books_do_not_start_empty_after_a_first_packet_that_cannot_be_read(tape, size, heartbeats):
    tape.raw(tape.open(lines="")[:size])
    for _ in range(heartbeats):
        tape.send()
    tape.send(book(entry(NEW, BID, 1, "10", 1)))
    assert tape.story() == []


@pytest.mark.parametrize("size", [3, 40])
def test_the_other_line_makes_up_for_a_first_packet_that_cannot_be_read(tape, size):
    good = tape.open(lines="")
    tape.raw(good[:size], lines="A")
    tape.raw(good, lines="B")
    tape.send(MOVE)
    assert tape.story() == [OPEN, AFTER]


def test_a_garbled_packet_number_on_one_line_costs_nothing(tape):
    tape.open()
    good = tape.send(MOVE, lines="")
    tape.raw(struct.pack("<I", 2**31) + good[4:], lines="A")
    tape.raw(good, lines="B")
    tape.settle()
    assert tape.story() == [OPEN, AFTER]


@pytest.mark.parametrize("seed", range(5))
def test_random_damage_never_raises(tape, seed):
    chance = random.Random(seed)
    tape.open()
    for number in range(1, 200):
        body = definition(number, f"S{number}"), book(entry(NEW, BID, 1, "9", 1, security=number))
        good = tape.send(chance.choice(body), lines="")
        payload = bytearray(good)
        payload[chance.randrange(12, 80) % len(good)] = chance.choice([0, 127, 255, chance.randrange(256)])
        tape.raw(bytes(payload), lines="A")
        tape.raw(good, lines="B")
    assert all(map(str, tape.messages() + tape.messages("*", "SymbolList")))
    lines = tape.stats()["lines"]
    assert lines[LINE_A]["malformed"] > lines[LINE_B]["malformed"] == 0


TWO_EVENTS = MOVE, book(entry(CHANGE, OFFER, 1, "11", 1))


@pytest.mark.parametrize(
    ("order", "end"),
    [("012", "| 1@11"), ("120", "| 1@11"), ("0132", "Suspect")],
    ids=["latest", "held", "passed"],
)
def test_a_copy_shows_that_a_packet_was_cut_between_two_messages(tape, order, end):
    tape.open()
    before, whole, later = (tape.send(*messages, lines="") for messages in ((), TWO_EVENTS, ()))
    packets = before, whole[: -len(TWO_EVENTS[1])], whole, later
    for at in order:
        tape.raw(packets[int(at)], lines="B" if at == "2" else "A")
    assert tape.story() == [OPEN, AFTER, end]


def test_a_count_of_entries_that_was_damaged_to_zero_loses_the_packet(tape):
    tape.open()
    # What follows the count then reads as one order, in a row of 32 bytes.
    good = tape.send(book(entry(NEW, BID, 2, Decimal(32 + 2**56).scaleb(-9), 1)), lines="")
    tape.raw(good[:35] + b"\0" + good[36:])
    tape.settle()
    assert tape.story() == [OPEN, "Suspect"]


@pytest.mark.parametrize(("lines", "end"), [("AB", [OPEN]), ("", [])], ids=["nothing lost", "a packet lost"])
def test_a_channel_is_suspect_while_it_is_silent_and_the_capture_goes_on(tape, lines, end):
    tape.open()
    tape.open(2, channel=2)
    for _ in range(2):
        tape.wait(30)
        tape.send(channel=2)
    assert (tape.story(), tape.story("2")) == ([OPEN, "Suspect"], [OPEN])
    tape.send(lines=lines)
    tape.settle()
    assert tape.story() == [OPEN, "Suspect", *end]
