"""Books by level number: actions, events, implied levels and resets."""

import datetime
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    DELETE_FROM,
    DELETE_THRU,
    EMPTY_BOOK,
    IMPLIED_BID,
    IMPLIED_OFFER,
    LAST_QUOTE,
    NEW,
    OFFER,
    OVERLAY,
    book,
    definition,
    entry,
    reset,
    status,
)

OPEN = "5@9 | 7@11"


def bids(count):
    return book(*(entry(NEW, BID, level, 100 - level, level) for level in range(1, count + 1)))


def test_a_refresh_has_each_levels_fields_and_the_time_of_the_event(tape):
    tape.send(book(entry(NEW, BID, 1, "-0.25", 5, 2), entry(NEW, OFFER, 1, "0.000000001", 7, None)))
    (refresh,) = tape.messages()
    assert (refresh.service, refresh.state.ok) == ("CME", True)
    assert {each.key: each.value.to_dict() for each in refresh.payload} == {
        b"B.-0.25": {"ORDER_PRC": Decimal("-0.25"), "ORDER_SIDE": "BID", "ORDER_SIZE": 5, "NO_ORD": 2},
        b"S.0.000000001": {"ORDER_PRC": Decimal("1E-9"), "ORDER_SIDE": "ASK", "ORDER_SIZE": 7},
    }
    times = refresh.fields["QUOTE_DATE"], refresh.fields["QUOTIM_MS"]
    assert times == (datetime.date(2027, 1, 15), 8 * 3_600_000)


def test_without_start_empty_no_book_is_ok_until_a_reset(tape):
    tape.options = tape.options.removesuffix("&start=empty")
    tape.open()
    assert "add start=empty" in tape.state().text
    tape.send(reset())
    tape.open()
    assert tape.story() == ["|", OPEN]


def test_both_price_exponents_of_one_schema_make_one_book(tape):
    tape.open()
    tape.send(book(entry(CHANGE, BID, 1, "9", 6, exponent=-7), template=32))
    assert tape.story() == [OPEN, "6@9 | 7@11"]


def test_longer_blocks_of_a_newer_sender_are_stepped_over(tape):
    tape.send(book(entry(NEW, BID, 1, "9", 5), entry(NEW, OFFER, 1, "11", 7), padding=4, version=10))
    assert tape.story() == [OPEN]


@pytest.mark.parametrize(
    ("change", "after"),
    [
        (entry(NEW, BID, 2, "98.5", 9), "1@99 9@98.5 2@98 3@97 |"),
        (entry(CHANGE, BID, 2, "98", 9), "1@99 9@98 3@97 |"),
        (entry(DELETE, BID, 2, "98"), "1@99 3@97 |"),
        (entry(DELETE, BID, 2), "1@99 3@97 |"),
        (entry(DELETE_THRU, BID, 1), "|"),
        (entry(DELETE_FROM, BID, 2), "3@97 |"),
        (entry(OVERLAY, BID, 1, "100", 9), "9@100 2@98 3@97 |"),
    ],
    ids=["new", "change", "delete", "delete with no price", "delete thru", "delete from", "overlay"],
)
def test_each_action_works_by_level_number(tape, change, after):
    tape.send(bids(3))
    tape.send(book(change))
    assert tape.story() == ["1@99 2@98 3@97 |", after]


@pytest.mark.parametrize("depth", [None, 3])
def test_an_insert_into_a_full_book_deletes_its_last_level(tape, depth):
    if depth:
        tape.send(definition(1, "ESH7", depth=depth))
    tape.send(bids(depth or 10))
    tape.send(book(entry(NEW, BID, 1, "100", 9)))
    _, update = tape.messages()
    last = f"B.{100 - (depth or 10)}".encode()
    assert {each.key: str(each.action) for each in update.payload} == {b"B.100": "Add", last: "Delete"}


CONTRADICTIONS = {
    "change of no level": entry(CHANGE, BID, 2, "8", 1),
    "change of another price": entry(CHANGE, BID, 1, "8", 1),
    "delete of no level": entry(DELETE, BID, 2, "8"),
    "delete of another price": entry(DELETE, BID, 1, "8"),
    "delete from no level": entry(DELETE_FROM, BID, 2),
    "new past the end": entry(NEW, BID, 3, "7", 1),
    "level zero": entry(NEW, BID, 0, "10", 1),
    "out of order": entry(NEW, BID, 1, "8", 1),
    "the same price twice": entry(NEW, BID, 2, "9", 1),
    "null price": entry(NEW, BID, 1, None, 1),
    "null size": entry(NEW, BID, 1, "10", None),
    "negative size": entry(NEW, BID, 1, "10", -1),
    "unknown action": entry(9, BID, 1, "9", 1),
}


@pytest.mark.parametrize("wrong", CONTRADICTIONS.values(), ids=CONTRADICTIONS)
def test_a_contradiction_makes_that_book_suspect_for_good_and_shows_none_of_its_event(tape, wrong):
    tape.open()
    tape.send(book(entry(CHANGE, OFFER, 1, "11", 1), wrong, entry(NEW, BID, 1, "3", 1, security=2)))
    tape.send(book(entry(CHANGE, OFFER, 1, "11", 2)))
    _, last = tape.messages()
    assert (last.state.ok, last.state.text.partition(":")[0]) == (False, "An entry contradicts the book")
    assert tape.story("2") == ["1@3 |"]


def test_an_event_over_several_packets_is_one_update_and_never_crossed(tape):
    tape.open()
    tape.send(book(entry(NEW, BID, 1, "12", 2), flags=0))
    tape.send(book(entry(DELETE, OFFER, 1, "11"), flags=LAST_QUOTE))
    assert tape.story() == [OPEN]
    tape.send(book(entry(NEW, OFFER, 1, "13", 3)))
    assert tape.story() == [OPEN, "2@12 5@9 | 3@13"]
    assert len(tape.messages()) == 2


@pytest.mark.parametrize(
    "last",
    [book(), status(), book(entry(NEW, BID, 1, "3", 1, security=2)), definition(2, "NQH7", flags=0x80)],
    ids=["no entries", "status", "another book", "definition"],
)
def test_any_message_can_end_an_event(tape, last):
    tape.open()
    tape.send(book(entry(DELETE, BID, 1, "9"), flags=0))
    tape.send(last)
    assert tape.story() == [OPEN, "| 7@11"]


def test_two_events_in_one_packet_are_two_updates(tape):
    tape.open()
    tape.send(book(entry(DELETE, BID, 1, "9")), book(entry(DELETE, OFFER, 1, "11")))
    assert tape.story() == [OPEN, "| 7@11", "|"]


def test_another_channels_event_does_not_end_this_ones(tape):
    tape.open()
    tape.send(book(entry(DELETE, BID, 1, "9"), flags=0))
    tape.open(2, channel=2)
    tape.settle(2)
    assert tape.story("1") == tape.story("2") == [OPEN]


def test_implied_levels_neither_show_nor_shift_the_outright_ones(tape):
    tape.open()
    tape.send(book(entry(NEW, IMPLIED_BID, 1, "10", 1), entry(NEW, IMPLIED_OFFER, 1, "11", 1)))
    tape.send(book(entry(DELETE, IMPLIED_OFFER, 2, "12")))
    assert len(tape.messages()) == 1
    tape.send(book(entry(CHANGE, BID, 1, "9", 6)))
    assert tape.story() == [OPEN, "6@9 | 7@11"]


def test_the_implied_book_is_an_item_of_its_own_two_levels_deep(tape):
    tape.open()
    for price in "7", "8", "8.5":
        tape.send(book(entry(NEW, IMPLIED_BID, 1, price, 2, None)))
    tape.send(book(entry(CHANGE, IMPLIED_OFFER, 1, "12", 1)))
    assert tape.story("1.implied") == ["|", "2@7 |", "2@8 2@7 |", "2@8.5 2@8 |", "Suspect"]
    assert tape.story() == [OPEN]


def test_a_jump_in_rpt_seq_shows_a_loss_that_packet_numbers_do_not(tape):
    tape.send(book(entry(NEW, BID, 1, "9", 5, number=7)))
    tape.send(book(entry(CHANGE, BID, 1, "9", 6, number=9)))
    assert tape.story() == ["5@9 |", "Suspect"]
    assert "RptSeq 9 follows 7" in tape.state().text


def test_no_old_level_survives_a_channel_reset(tape):
    tape.send(bids(10))
    tape.send(reset(flags=0))
    tape.open()
    *_, refresh = tape.messages()
    assert (type(refresh), refresh.clear_cache) == (omm.Refresh, True)
    assert tape.story()[1:] == ["Suspect", OPEN]


@pytest.mark.parametrize(("pause", "story"), [(0.1, [OPEN]), (30, [OPEN, "Suspect"])])
def test_a_heartbeat_after_a_pause_shows_that_an_event_lost_its_end(tape, pause, story):
    tape.open()
    tape.send(book(entry(NEW, BID, 1, "12", 5), flags=0))
    tape.wait(pause)
    tape.send()
    assert tape.story() == story


def test_a_reset_empties_every_book_of_its_channel_and_no_other(tape):
    tape.open(1)
    tape.open(2)
    tape.open(3, channel=2)
    tape.settle(2)
    tape.send(reset())
    assert [tape.story(name) for name in "123"] == [[OPEN, "|"], [OPEN, "|"], [OPEN]]


def test_entry_type_j_empties_one_book(tape):
    tape.open(1)
    tape.open(2)
    tape.send(book(entry(NEW, EMPTY_BOOK, 0)))
    assert [tape.story(name) for name in "12"] == [[OPEN, "|"], [OPEN]]
