"""Late joins and gaps, recovered from the snapshot loop."""

import random

import pytest

import omm
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    EMPTY_BOOK,
    IMPLIED_BID,
    NEW,
    OFFER,
    book,
    definition,
    entry,
    reset,
    snapshot,
    status,
    trade,
)
from tests.support.helpers import START


@pytest.fixture
def tape(tape):
    """It joins in mid-stream, at packet 100."""
    tape.options = tape.options.removesuffix("&book_depth=10&start=empty")
    tape.next[1] = 100
    return tape


def size(number, **options):
    """The entry with this RptSeq makes that the size of the bid."""
    return book(entry(CHANGE, BID, 1, "9", number, number=number), **options)


def after(number, last_packet, **options):
    return snapshot(last_packet, number, (BID, 1, "9", number), **options)


def recover(tape):
    tape.send(size(5))
    tape.loop(after(5, 100))


@pytest.mark.parametrize(("number", "last_packet"), [(4, 99), (5, 100), (6, 101), (5, 101)])
def test_a_snapshot_is_joined_to_the_entries_after_it_by_rpt_seq(tape, number, last_packet):
    tape.send(size(5))
    tape.send(size(6))
    tape.loop(after(number, last_packet))
    tape.send(size(7))
    assert tape.story() == ["6@9 |", "7@9 |"]


@pytest.mark.parametrize(("number", "last_packet"), [(3, 98), (3, 100), (9, 100)])
def test_a_snapshot_that_does_not_meet_the_entries_is_not_used(tape, number, last_packet):
    tape.send(size(5))
    tape.loop(after(number, last_packet))
    assert tape.story() == []


def test_a_snapshot_that_comes_first_waits_for_the_incremental_feed(tape):
    tape.loop(after(6, 101))
    tape.send(size(5))
    assert tape.story() == []
    tape.send(size(6))
    assert tape.story() == ["6@9 |"]


def test_recovery_shows_no_half_of_an_event(tape):
    tape.send(size(5))
    tape.send(size(6, flags=0))
    tape.loop(after(5, 100))
    assert tape.story() == []
    tape.send(size(7))
    assert tape.story() == ["7@9 |"]


def test_after_a_gap_only_a_snapshot_that_reaches_it_will_do(tape):
    recover(tape)
    tape.send(size(6), lines="")
    tape.settle()
    tape.loop(after(5, 100))
    assert tape.story() == ["5@9 |", "Suspect"]
    tape.loop(after(6, 101))
    assert tape.story() == ["5@9 |", "Suspect", "6@9 |"]
    assert [feed["recoveries"] for feed in tape.stats()["feeds"].values()] == [1]


def test_a_quiet_instruments_snapshot_is_believed_once_a_later_turn_repeats_it(tape):
    recover(tape)
    for story in [], ["3@9 |"]:
        tape.loop(after(3, 20, security=2, total=2))
        tape.send()
        assert tape.story("2") == story


def test_an_instrument_that_a_whole_loop_lacks_has_had_no_order(tape):
    tape.loop(*(definition(n, f"ES{n}", total=3, channel=310) for n in (1, 2, 3)), channel=3)
    tape.send(size(5))
    tape.loop(after(5, 100, total=2))
    assert tape.story("ES3") == []
    tape.loop(after(1, 100, security=2, total=2))
    assert tape.story("ES3") == []  # Two turns may not have had the same members.
    tape.loop(after(5, 100, total=2))
    tape.send(after(1, 100, security=2, total=2), channel=2)
    tape.send(book(entry(NEW, OFFER, 1, "11", 7, security=3)))
    assert tape.story("ES3") == ["|", "| 7@11"]


def test_where_there_are_definitions_a_book_waits_for_its_own_depth(tape):
    tape.loop(definition(2, "NQH7", total=2), channel=3)
    recover(tape)
    tape.send(book(entry(NEW, BID, 1, "10", 1, number=6)))
    assert "before the instrument was defined" in tape.state().text
    tape.loop(definition(1, "ESH7", total=2, depth=1), channel=3)
    assert tape.story("ESH7") == ["1@10 |"]


def test_a_contradiction_is_mended_by_a_later_snapshot(tape):
    recover(tape)
    tape.send(book(entry(CHANGE, IMPLIED_BID, 2, "1", 1, number=6)))
    tape.loop(after(5, 100))
    assert tape.story() == ["5@9 |", "Suspect"]
    tape.loop(snapshot(101, 6, (IMPLIED_BID, 2, "1", 1), (BID, 1, "9", 5), (IMPLIED_BID, 1, "2", 1)))
    assert (tape.story()[2:], tape.story("1.implied")[-1]) == (["5@9 |"], "1@2 1@1 |")


def test_a_snapshot_corrects_an_untrue_start_empty(tape):
    tape.options += "&start=empty"
    tape.send(book(entry(NEW, BID, 1, "9", 5, number=5)))
    tape.loop(snapshot(100, 5, (BID, 1, "9", 5), (OFFER, 1, "11", 7)))
    assert tape.story() == ["5@9 |", "5@9 | 7@11"]
    assert [feed["mismatches"] for feed in tape.stats()["feeds"].values()] == [1]


@pytest.mark.parametrize("emptying", [reset(), book(entry(NEW, EMPTY_BOOK, 0))], ids=["channel", "book"])
def test_a_snapshot_from_before_a_reset_is_not_used(tape, emptying):
    recover(tape)
    tape.send(emptying)
    tape.loop(after(5, 100))
    tape.send(book(entry(NEW, BID, 1, "8", 1, number=1)))
    assert tape.story() == ["5@9 |", "|", "1@8 |"]


def test_in_a_new_week_an_id_may_be_another_instruments(tape):
    tape.loop(definition(1, "ESH7", total=2), definition(2, "NQH7", total=2), channel=3)
    recover(tape)
    tape.send(book(entry(NEW, BID, 1, "3", 1, security=2)))
    tape.wait(100_000)
    tape.next[1] = 1
    tape.send(reset())
    tape.open()
    tape.loop(definition(1, "ESM7", total=1), channel=3)
    assert (tape.story("ESH7"), tape.story("ESM7")) == (["5@9 |", "Suspect", "Closed"], ["5@9 | 7@11"])
    assert tape.state("NQH7").text == "The venue no longer defines the instrument"


def test_the_loop_does_not_bring_back_what_the_incremental_feed_has_deleted(tape):
    tape.loop(definition(1, "ESH7", total=1, updated=5), channel=3)
    recover(tape)
    tape.send(definition(1, "ESH7", "D", updated=6))
    tape.loop(definition(1, "ESH7", total=1, updated=5), channel=3)
    assert [str(row.action) for each in tape.messages("*known", "SymbolList") for row in each.payload] == [
        "Add",
        "Delete",
    ]


def test_market_price_is_the_snapshots_with_what_came_after_it(tape):
    tape.send(trade("8", 1, number=4))
    tape.send(trade("9", 2, number=5), status(code=2, security=1))
    tape.loop(
        snapshot(100, 4, (BID, 1, "9", 5), (b"2", 127, "8", 1), (b"e", 127, None, 30), (b"7", 127, "12", 0))
    )
    refresh = tape.messages(domain=omm.Domain.MARKET_PRICE)[-1]
    wanted = {
        "BID": 9,
        "TRDPRC_1": 9,
        "TRDVOL_1": 2,
        "ACVOL_1": 30,
        "HIGH_1": 12,
        "UPLIMIT": 20,
        "MKT_STATUS": "2",
    }
    assert refresh.state.ok
    assert wanted.items() <= refresh.fields.to_dict().items()


def test_a_loop_that_lags_is_not_believed_for_repeating_itself(tape):
    recover(tape)
    tape.send(size(6), lines="")
    tape.settle()
    for _ in range(30):
        tape.loop(after(5, 100))
        tape.send()
        tape.wait(10)
    assert tape.story() == ["5@9 |", "Suspect"]


def test_a_quiet_instrument_is_believed_only_after_another_shows_that_the_loop_has_caught_up(tape):
    recover(tape)
    tape.send(size(6), lines="")
    tape.settle()
    quiet = after(3, 20, security=2, total=2)
    for last_packet, story in (100, []), (100, []), (101, []), (101, ["3@9 |"]):
        tape.loop(quiet, after(last_packet - 95, last_packet, total=2))
        tape.send()
        assert tape.story("2") == story


def test_a_loop_that_lags_behind_a_new_start_names_packets_of_the_old_numbering(tape):
    tape.next[1] = 1
    tape.send(size(5))
    tape.loop(after(5, 1))
    tape.settle()
    tape.wait(10)
    tape.next[1] = 1
    for _ in range(3):
        tape.send()
        tape.loop(after(5, 1))
    assert tape.story() == ["5@9 |", "Suspect"]
    tape.loop(after(2, 3, time=tape.now))
    assert tape.story() == ["5@9 |", "Suspect", "2@9 |"]


@pytest.mark.parametrize("entries_after", [0, 1])
def test_a_recovered_book_has_the_time_of_its_own_last_event(tape, entries_after):
    tape.send(size(5, time=START + 10**6))
    tape.send(size(6, time=START + 2 * 10**6) if entries_after else status())
    tape.send(book(entry(NEW, BID, 1, 9, 1, security=2), time=START + 9 * 10**6))
    tape.loop(after(5, 100, total=2, time=START + 10**6))
    assert tape.messages()[0].fields["QUOTIM_MS"] % 1000 == 1 + entries_after


def hide_in_a_short_gap(tape):
    """Return a time within the gap."""
    tape.loop(definition(1, "ESH7", total=1), channel=3)
    recover(tape)
    tape.send(lines="")
    within = tape.now
    tape.settle()
    return within


def test_a_short_gap_that_changed_no_definition_needs_none(tape):
    hide_in_a_short_gap(tape)
    tape.loop(after(6, 103))
    assert tape.story("ESH7") == ["5@9 |", "Suspect", "6@9 |"]


@pytest.mark.parametrize("symbol", ["ESH7", "ESM7"])
@pytest.mark.parametrize(
    "sign", ["the snapshot's RptSeq", "an entry's RptSeq", "its LastUpdateTime", "a reset"]
)
def test_an_id_that_a_short_gap_may_have_dealt_again_waits_for_its_definition(tape, sign, symbol):
    within = hide_in_a_short_gap(tape)
    if sign == "an entry's RptSeq":
        for number in range(2, 8):
            tape.send(size(number))
    if sign == "a reset":
        tape.send(reset(), book(entry(NEW, BID, 1, 9, 7)))
    else:
        number, updated = 1 if sign == "the snapshot's RptSeq" else 7, within * (sign == "its LastUpdateTime")
        tape.loop(snapshot(tape.next[1] - 1, number, (BID, 1, 9, 7), updated=updated))
    assert tape.story("ESH7") == ["5@9 |", "Suspect"]
    tape.loop(definition(1, symbol, "M", total=1, updated=within), channel=3)
    assert tape.story("ESH7")[2:] == ["7@9 |" if symbol == "ESH7" else "Closed"]
    assert tape.story(symbol)[-1] == "7@9 |"


def test_a_loop_of_definitions_that_lacks_a_known_change_proves_no_name(tape):
    within = hide_in_a_short_gap(tape)
    for _ in range(2):
        tape.loop(definition(1, "ESH7", total=1), channel=3)
        tape.loop(after(7, 103, updated=within))
    tape.loop(definition(1, "ESM7", total=1, updated=within), channel=3)
    assert (tape.story("ESH7"), tape.story("ESM7")) == (["5@9 |", "Suspect", "Closed"], ["7@9 |"])


def test_an_instrument_that_the_loop_has_dropped_since_a_gap_waits_for_its_definition(tape):
    hide_in_a_short_gap(tape)
    tape.send(definition(2, "NQH7"))
    tape.loop(after(1, 104, security=2))
    assert tape.story("ESH7") == ["5@9 |", "Suspect"]
    tape.loop(definition(1, "ESH7", "D", total=2, updated=1), channel=3)
    assert tape.story("ESH7") == ["5@9 |", "Suspect", "Closed"]


def define_two(tape, second="ES2", action="A", updated=0):
    second = definition(2, second, action, total=2, channel=310, updated=updated)
    tape.loop(definition(1, "ES1", total=2, channel=310), second, channel=3)


def test_an_id_that_was_dealt_again_in_a_long_gap_never_shows_under_its_old_symbol(tape):
    define_two(tape)
    tape.send(size(5))
    tape.loop(after(5, 100, total=2), after(3, 100, security=2, total=2))
    tape.send(lines="")
    tape.wait(100)
    tape.settle()
    tape.loop(after(5, 103, total=2), after(4, 103, security=2, total=2))
    define_two(tape, "NEW2", updated=1)
    assert (tape.story("ES2"), tape.story("NEW2")) == (["3@9 |", "Suspect", "Closed"], ["4@9 |"])


def test_an_id_whose_entries_came_while_it_was_deleted_does_not_begin_empty(tape):
    define_two(tape)
    recover(tape)
    tape.send(definition(2, "ES2", "D", updated=1))
    tape.send(book(entry(NEW, BID, 1, "9", 4, security=2)))
    define_two(tape, "NEW2", updated=2)
    assert tape.story("NEW2") == []
    tape.loop(after(5, 102, total=2), after(4, 102, security=2, total=2))
    assert tape.story("NEW2") == ["4@9 |"]


def test_a_symbol_passes_on_once_its_holder_is_known_to_be_deleted(tape):
    define_two(tape)
    recover(tape)
    tape.send(definition(7, "ES2"), book(entry(NEW, BID, 1, "3", 1, security=7)))
    define_two(tape, action="D", updated=1)
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        assert consumer.snapshot(["ES2"])["ES2"].fields["SECURITY_ID"] == 7


def test_an_instrument_with_no_orders_recovers_from_a_doubt_of_its_own(tape):
    define_two(tape)
    recover(tape)
    tape.send(definition(2, "ES2", "M", depth=3, updated=1))
    tape.loop(after(5, 101))
    assert tape.story("ES2") == ["|", "Suspect", "|"]


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_definitions_and_faults_leaves_each_listed_name_with_its_own_instrument(tape, seed):
    chance = random.Random(seed)
    for step in range(120):
        security, symbol = chance.randint(1, 4), chance.choice(("ES1", "ES2", "ES3", "NQ1", ""))
        terms = {"updated": step - chance.randrange(3) + 3, "depth": chance.choice((3, 10)), "channel": 310}
        action, roll = chance.choice("AAMD"), chance.randrange(9)
        if roll < 2:
            tape.send(definition(security, symbol, action, flags=chance.choice((0, 0x80)), **terms))
        elif roll < 4:
            tape.loop(definition(security, symbol, action, total=chance.randint(1, 2), **terms), channel=3)
        elif roll == 4:
            tape.loop(after(step, tape.next[1] - 1, security=security, total=chance.randint(1, 2)))
        elif roll == 5:
            tape.wait(chance.choice((0, 1, 100)))
            tape.next[1] = chance.choice((1, tape.next[1] + 1))
        else:
            level = book(entry(NEW, BID, 1, step, 1, security=security), flags=chance.choice((0, 0x80)))
            tape.send(chance.choice((level, level, status(), reset(), trade("9", 1))))
    with omm.Consumer(tape.source) as consumer:
        list(consumer.books())
        listed = consumer.snapshot(["*known"], domain="SymbolList")["*known"].entries
        for name, image in consumer.snapshot(list(listed)).items():
            assert image.state.code != omm.StateCode.NOT_FOUND
            assert image.fields.get("SECURITY_ID") in (None, listed[name]["SECURITY_ID"])
        assert len({row["SECURITY_ID"] for row in listed.values()}) == len(listed)


@pytest.mark.parametrize("definitions_first", [False, True])
def test_a_deletion_in_a_gap_that_the_loop_shows_only_by_its_absence_holds_up_no_other(
    tape, definitions_first
):
    define_two(tape)
    recover(tape)
    tape.send(lines="")
    within = tape.now
    tape.settle()
    turns = [(after(6, 103, updated=within), 2), (definition(1, "ES1", total=1, channel=310), 3)]
    for message, channel in (turns[::-1] if definitions_first else turns) * 3:
        tape.loop(message, channel=channel)
    assert (tape.story("ES1"), tape.story("ES2")[-1]) == (["5@9 |", "Suspect", "6@9 |"], "Closed")
