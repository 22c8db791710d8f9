"""Messages too large for one packet (section 5.1.3), whose parts have one root and no end mark."""

import pytest

from tests.adapters.omm_trfx.packets import delete, incremental, level, new, snapshot
from tests.support.helpers import books

FULL = 70  # entries that make a packet of over 1,200 bytes


def bids(first, count, entry=level):
    return [entry("B", str(1000 - at), 1) for at in range(first, first + count)]


def depths(tape):
    """The number of bids in each Ok book."""
    return [len(book.bids) for book in books(tape.source, "EUR=") if book.state.ok]


@pytest.fixture
def tape(tape):
    tape.sealed = False
    return tape


@pytest.fixture
def deep(tape):
    tape.sealed = True
    tape.join(level("S", "2000", 1), depth=250)
    tape.sealed = False
    return tape


@pytest.mark.parametrize("rpt_seq", [11, 160], ids=["by message", "by entry"])
def test_the_parts_of_an_incremental_are_one_update(deep, rpt_seq):
    deep.send(incremental(1, rpt_seq, *bids(0, FULL, new)))
    deep.send(incremental(1, rpt_seq, *bids(FULL, FULL, new)))
    assert depths(deep) == [0]
    deep.send(incremental(1, rpt_seq, *bids(2 * FULL, 10, new)))
    assert depths(deep) == [0, 150]


def test_a_last_part_may_share_its_packet_with_the_next_message(deep):
    deep.send(incremental(1, 11, *bids(0, FULL, new)))
    deep.send(incremental(1, 11, *bids(FULL, 1, new)), incremental(2, 21, new("B", "150", 1)))
    deep.send()
    assert depths(deep) == [0, FULL + 1]
    assert deep.story("JPY=") == ["|", "1@150.0 |"]


@pytest.mark.parametrize("following", [[], [incremental(2, 21)]], ids=["heartbeat", "other message"])
def test_a_whole_message_in_a_full_packet_waits_for_the_next_packet(deep, following):
    deep.send(incremental(1, 11, *bids(0, FULL, new)))
    assert depths(deep) == [0]
    deep.send(*following)
    assert depths(deep) == [0, FULL]


@pytest.mark.parametrize("part", [1, 3, 20])
@pytest.mark.parametrize(
    "before", [[], [incremental(2, 21, new("B", "150", 1))]], ids=["alone", "after another"]
)
def test_no_size_of_packet_is_assumed(deep, part, before):
    deep.send(*before, incremental(1, 11, *bids(0, part, new)))
    deep.send(incremental(1, 11, *bids(part, 1, new)))
    deep.send()
    assert depths(deep) == [0, part + 1]


@pytest.mark.parametrize(("entries", "shown"), [(9, [0, 10, 19]), (10, [0, 10])])
def test_a_message_does_not_wait_if_its_packet_had_room_for_another_entry(deep, entries, shown):
    deep.send(incremental(1, 11, *bids(0, 10, new)))
    deep.send(incremental(1, 12, *bids(10, entries, new)))
    assert depths(deep) == shown


def test_a_capture_that_ends_at_what_may_be_a_first_part_says_so(deep):
    deep.send(incremental(1, 11, *bids(0, 10, new)))
    assert deep.story() == ["| 1@2000.0", "Suspect"]
    assert "may be only a first part" in deep.image().state.text


def test_packets_may_be_smaller_after_a_gap(deep):
    deep.send(incremental(1, 11, *bids(0, FULL, new)))
    deep.lose()
    deep.snapshot(1, 11, 104, sealed=True)
    deep.send(incremental(1, 12, *bids(0, 5, new)))
    deep.send(incremental(1, 12, *bids(5, 1, new)))
    assert depths(deep)[-2:] == [0, 6]


def test_a_venue_that_has_split_a_message_with_room_to_spare_is_waited_for_from_then_on(deep):
    deep.send(incremental(2, 21, *bids(0, FULL, new)))
    for number in 11, 12:
        deep.send(incremental(1, number, *bids(0, 2, new)))
        deep.send(incremental(1, number, *bids(2, 2, new)))
        deep.send()
        if number == 11:
            assert deep.story()[-1] == "Suspect"
            deep.snapshot(1, 11, deep.next["incremental"] - 1, sealed=True)
    assert depths(deep)[-2:] == [0, 4]


def test_the_split_option_of_a_stored_source_is_accepted(deep):
    deep.options = "?split=248"
    assert depths(deep) == [0]


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_an_incremental_that_lost_a_part_is_never_shown(deep, lost):
    for part, count in enumerate([FULL, FULL, 10]):
        deep.send(incremental(1, 11, *bids(part * FULL, count, new)), lines="" if part == lost else "AB")
    deep.settle()
    assert deep.story() == ["| 1@2000.0", "Suspect"]


def test_a_snapshot_is_not_checked_against_a_book_that_waits_for_a_part(deep):
    deep.send(incremental(1, 11, *bids(0, FULL, new)))
    deep.snapshot(1, 11, 101, *bids(0, FULL), level("S", "2000", 1))
    deep.send(feed="snapshot")
    deep.send()
    assert depths(deep) == [0, FULL]
    assert deep.counts()["mismatches"] == 0


def test_a_last_part_at_the_join_is_not_applied_to_a_quiet_snapshot(tape):
    tape.define(1, "EUR/USD", depth=250)
    tape.send(incremental(1, 11, delete("B", "1000")), sealed=True)
    tape.snapshot(2, 20, 99)
    for _ in range(3):
        tape.snapshot(1, 10, 7, *bids(0, 3))
    assert depths(tape) == []


def test_the_parts_of_a_snapshot_are_one_book(tape):
    tape.begin(depth=250)
    tape.snapshot(2, 20, 100)
    tape.snapshot(1, 10, 100, *bids(0, FULL))
    assert depths(tape) == []
    tape.snapshot(1, 10, 100, *bids(FULL, 10))
    tape.send(feed="snapshot")
    assert depths(tape) == [FULL + 10]


def test_half_a_snapshot_is_never_a_book_though_its_packet_had_room(deep):
    deep.send(incremental(1, 11, delete("S", "2000"), *bids(0, 4, new)), sealed=True)
    deep.snapshot(2, 20, 101, *bids(0, FULL))
    deep.snapshot(1, 11, 101, *bids(0, 2))
    deep.snapshot(1, 11, 101, *bids(2, 2))
    deep.send(feed="snapshot")
    assert depths(deep) == [0, 4]
    assert deep.image().state.ok


def test_a_join_at_the_last_part_of_a_snapshot_waits_for_a_whole_one(tape):
    tape.begin(depth=250)
    tape.looping = True
    tape.snapshot(1, 10, 100, *bids(FULL, 10))
    assert depths(tape) == []
    tape.snapshot(1, 10, 100, *bids(0, FULL))
    tape.snapshot(1, 10, 100, *bids(FULL, 10))
    assert depths(tape) == [FULL + 10]


@pytest.mark.parametrize(("depth", "shown"), [(3, [3]), (4, [])])
def test_a_first_snapshot_is_trusted_only_if_it_has_every_level_that_the_book_can_hold(tape, depth, shown):
    tape.begin(depth=depth)
    tape.looping = True
    tape.snapshot(
        1, 10, 100, *bids(0, 3), *[level("S", price, 1) for price in ("2001", "2002", "2003")], sealed=True
    )
    assert depths(tape) == shown


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_snapshot_that_lost_a_part_does_not_replace_a_good_book(deep, lost):
    deep.send(incremental(1, 11, delete("S", "2000"), *bids(0, 150, new)))
    deep.send()
    for part, count in enumerate([FULL, FULL, 10]):
        deep.snapshot(1, 11, 101, *bids(part * FULL, count), lines="" if part == lost else "AB")
    deep.settle("snapshot")
    assert depths(deep) == [0, 150]
    assert deep.counts()["mismatches"] == 0


@pytest.mark.parametrize("joined_at", [0, 1])
@pytest.mark.parametrize("then", [[], [snapshot(2, 20, 100)]], ids=["heartbeat", "other pair"])
def test_copies_of_a_snapshot_in_a_row_that_fill_every_packet_give_only_the_whole_book(tape, joined_at, then):
    tape.begin(depth=250)
    tape.looping = True
    for part in [0, 1, 0, 1, 0, 1][joined_at:]:
        tape.snapshot(1, 10, 100, *bids(part * FULL, FULL))
    assert depths(tape) == [2 * FULL]
    tape.send(*then, feed="snapshot")
    assert depths(tape) == [2 * FULL]
