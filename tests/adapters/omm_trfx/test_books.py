"""MarketByPrice while nothing is lost: entries, depth, resets, and the check against snapshots."""

import datetime
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_trfx.packets import EMPTY_BOOK, change, delete, incremental, level, new
from tests.support.helpers import START

JOINED = "5@1.1 | 7@1.5"
FIVE_BIDS = [level("B", f"0.{tenth}", tenth) for tenth in (9, 8, 7, 6, 5)]


def actions(message):
    return {entry.key: str(entry.action) for entry in message.payload}


def test_a_refresh_has_the_keys_and_fields_of_the_matching_guide(tape):
    tape.join(level("B", "1.0356", 5), level("S", "1.036", 7), places=4)
    (refresh,) = tape.messages()
    assert (refresh.service, refresh.name, refresh.state.ok) == ("TRFX_MDFD_Standard", "EUR=", True)
    assert {entry.key: entry.value.to_dict() for entry in refresh.payload} == {
        b"B.1.0356": {"ORDER_PRC": Decimal("1.0356"), "ORDER_SIDE": "BID", "ORDER_SIZE": 5},
        b"S.1.0360": {"ORDER_PRC": Decimal("1.036"), "ORDER_SIDE": "ASK", "ORDER_SIZE": 7},
    }
    assert dict(refresh.fields) == {
        "DSPLY_NAME": "EUR/USD",
        "CCY1": "EUR",
        "CCY2": "USD",
        "CURRENCY": 840,
        "TENOR": "SPOT",
        "VDATE_P1C1": "19 JAN 2027",
        "TRD_UNITS": 4,
        "PRICE_CONV": 1,
        "BOOK_DEPTH": 5,
        "SEQ_NO": 10,
        "QUOTE_DATE": datetime.date(2027, 1, 15),
        "QUOTIM_MS": 8 * 3_600_000,
        "QUOTIM_NS": omm.Time(8, 0, 0, 0, 0, 0),
        **dict.fromkeys(["PRIMACT_1", "ACT_TP_1", "VALUE_DT1", "VALUE_TS1"]),
    }


def test_a_price_keeps_all_nine_decimals(tape):
    tape.join(level("B", "9000000000.000000001", 1))
    assert tape.story() == ["1@9000000000.000000001 |"]


def test_an_update_has_only_what_changed_with_its_number_and_time(tape):
    tape.join()
    entries = new("B", "1.2", 1), change("B", "1.1", 6), delete("S", "1.5")
    tape.send(incremental(1, 11, *entries, time=START + 86_400_250_000_000))
    _, update = tape.messages()
    assert actions(update) == {b"B.1.2": "Add", b"B.1.1": "Update", b"S.1.5": "Delete"}
    assert dict(update.fields) == {
        "SEQ_NO": 11,
        "QUOTIM_MS": 28_800_250,
        "QUOTIM_NS": omm.Time(8, 0, 0, 250, 0, 0),
        "QUOTE_DATE": datetime.date(2027, 1, 16),
    }


def test_one_message_is_one_update_and_the_book_is_never_crossed(tape):
    tape.join()
    tape.send(incremental(1, 11, new("B", "1.6", 2), delete("S", "1.5"), new("S", "1.7", 3)))
    assert len(tape.messages()) == 2
    assert tape.story() == [JOINED, "2@1.6 5@1.1 | 3@1.7"]


def test_each_message_of_a_packet_goes_to_its_own_pair(tape):
    tape.join()
    tape.send(incremental(1, 11, delete("B", "1.1")), incremental(2, 21, new("S", "150", 3)))
    assert tape.story("EUR=") == [JOINED, "| 7@1.5"]
    assert tape.story("JPY=") == ["|", "| 3@150.0"]


def test_the_example_of_chapter_7_with_its_errors_corrected(tape):
    bids = zip(["1.0981", "1.0980", "1.0979", "1.0978", "1.0975"], [5, 12, 8, 14, 6], strict=True)
    asks = zip(["1.0983", "1.0984", "1.0986", "1.0987", "1.0989"], [10, 14, 12, 10, 20], strict=True)
    tape.join(*(level("B", *each) for each in bids), *(level("S", *each) for each in asks), places=4)
    entries = [change("B", "1.0981", 3), new("B", "1.0982", 7), delete("B", "1.0975", 6)]
    entries += [delete("S", "1.0987", 10), delete("S", "1.0989", 20), new("S", "1.0987", 5)]
    tape.send(incremental(1, 11, *entries, new("S", "1.0990", 1), change("S", "1.0983", 5)))
    assert tape.story()[1:] == [
        "7@1.0982 3@1.0981 12@1.0980 8@1.0979 14@1.0978 | 5@1.0983 14@1.0984 12@1.0986 5@1.0987 1@1.0990"
    ]


@pytest.mark.parametrize("explicit", [[], [delete("B", "0.5")]], ids=["never", "later in the message"])
def test_a_level_pushed_past_the_depth_is_deleted_once(tape, explicit):
    tape.join(*FIVE_BIDS)
    tape.send(incremental(1, 11, new("B", "1.0", 1), *explicit))
    _, update = tape.messages()
    assert len(update.payload) == 2
    assert actions(update) == {b"B.1.0": "Add", b"B.0.5": "Delete"}


def test_a_trimmed_level_may_be_deleted_in_a_later_message(tape):
    tape.join(*FIVE_BIDS)
    tape.send(incremental(1, 11, new("B", "1.0", 1)))
    tape.send(incremental(1, 12, delete("B", "0.5")))
    assert tape.story()[1:] == ["1@1.0 9@0.9 8@0.8 7@0.7 6@0.6 |"]


def test_offers_are_trimmed_at_their_highest_price(tape):
    tape.join(level("S", "1.5", 7), level("S", "1.6", 8), depth=2)
    tape.send(incremental(1, 11, new("S", "1.4", 1)))
    assert tape.story()[1:] == ["| 1@1.4 7@1.5"]


@pytest.mark.parametrize("kept", [True, False])
def test_a_level_that_is_pushed_out_and_has_room_again_stays_only_once_the_venue_has_kept_one(tape, kept):
    tape.join(*FIVE_BIDS)
    tape.send(incremental(1, 11, new("B", "1.0", 1), delete("B", "0.8")))
    assert tape.story()[1:] == ["Suspect"]
    levels = [level("B", *each) for each in [("1.0", 1), ("0.9", 9), ("0.7", 7), ("0.6", 6), ("0.5", 5)]]
    tape.snapshot(1, 11, 101, *levels[: 4 + kept])
    tape.send(
        incremental(1, 12, new("B", "1.2", 1), new("B", "1.1", 1), delete("B", "1.2"), delete("B", "1.0"))
    )
    assert tape.story()[-1] == ("1@1.1 9@0.9 7@0.7 6@0.6 5@0.5 |" if kept else "Suspect")


def test_a_pushed_out_level_does_not_return_when_another_takes_its_place(tape):
    tape.join(*FIVE_BIDS)
    tape.send(incremental(1, 11, new("B", "1.0", 1), delete("B", "0.8"), new("B", "0.4", 4)))
    assert tape.story()[1:] == ["1@1.0 9@0.9 7@0.7 6@0.6 4@0.4 |"]


def test_no_old_level_survives_a_reset(tape):
    old = [level(side, f"{base}.{tenth}", 1) for side, base in ("B1", "S2") for tenth in range(10)]
    tape.join(*old, depth=10)
    fresh = new("B", "1.0", 2), new("B", "0.9", 3), new("S", "3.0", 4), new("S", "3.1", 5)
    tape.send(incremental(1, 11, EMPTY_BOOK, *fresh))
    _, refresh = tape.messages()
    assert (type(refresh), refresh.clear_cache, refresh.fields["SEQ_NO"]) == (omm.Refresh, True, 11)
    assert tape.story()[1:] == ["2@1.0 3@0.9 | 4@3.0 5@3.1"]


def test_a_snapshot_with_entry_type_j_is_an_empty_book(tape):
    tape.join(level("J", None, 0))
    assert tape.story() == ["|"]


def test_a_null_price_in_a_snapshot_is_no_level(tape):
    tape.join(level("B", None, 1), level("S", "1.5", 7))
    assert tape.story() == ["| 7@1.5"]
    assert tape.image(domain="MarketPrice").fields["BID"] is None


def test_entries_of_other_types_leave_the_book_alone(tape):
    tape.join()
    tape.send(incremental(1, 11, new("E", "1.3", 1), new("4", "1.2", 0)))
    assert tape.story() == [JOINED]


@pytest.mark.parametrize("step", [1, 2], ids=["by message", "by entry"])
def test_rpt_seq_may_count_messages_or_entries(tape, step):
    tape.join()
    tape.send(incremental(1, 10 + step, delete("B", "1.1"), new("B", "1.2", 1)))
    tape.send(incremental(1, 10 + 2 * step, delete("S", "1.5"), new("S", "1.4", 2)))
    assert tape.story() == [JOINED, "1@1.2 | 7@1.5", "1@1.2 | 2@1.4"]


@pytest.mark.parametrize("rpt_seq", [9, 10, 13])
def test_an_rpt_seq_that_follows_by_neither_count_makes_that_pair_suspect(tape, rpt_seq):
    tape.join()
    tape.send(incremental(1, rpt_seq, delete("B", "1.1"), new("B", "1.2", 1)))
    assert tape.story() == [JOINED, "Suspect"]
    assert f"RptSeq {rpt_seq} follows 10" in tape.messages()[-1].state.text
    assert tape.story("JPY=") == ["|"]


CONTRADICTIONS = {
    "change of no level": change("B", "1.0", 1),
    "delete of no level": delete("B", "1.3"),
    "null price": new("B", None, 1),
    "negative size": new("B", "1.0", -1),
    "action as a character": b"0" + level("B", "1.0", 1),
}


@pytest.mark.parametrize("entry", CONTRADICTIONS.values(), ids=CONTRADICTIONS)
def test_a_contradiction_shows_none_of_its_message_and_a_snapshot_mends_it(tape, entry):
    tape.join()
    tape.send(incremental(1, 11, change("S", "1.5", 1), entry))
    tape.snapshot(1, 10, 100, level("B", "1.1", 5), level("S", "1.5", 7))
    assert [type(each) for each in tape.messages()] == [omm.Refresh, omm.Status]
    tape.snapshot(1, 11, 101, level("S", "1.5", 1))
    assert tape.story() == [JOINED, "Suspect", "| 1@1.5"]


def test_a_contradicted_book_keeps_its_last_levels_for_a_late_handle(tape):
    tape.join()
    tape.send(incremental(1, 11, change("S", "1.5", 1), change("B", "1.0", 1)))
    refresh = tape.image()
    assert not refresh.state.ok
    assert {entry.key: entry.value["ORDER_SIZE"] for entry in refresh.payload} == {b"B.1.1": 5, b"S.1.5": 7}


def test_a_snapshot_that_agrees_sends_nothing(tape):
    tape.join()
    tape.snapshot(1, 10, 100, level("S", "1.5", 7), level("B", "1.1", 5))
    assert len(tape.messages()) == 1
    assert tape.counts() == {"gaps": 0, "recoveries": 0, "mismatches": 0}


def test_a_snapshot_of_the_same_rpt_seq_that_differs_refreshes_the_book_and_is_counted(tape):
    tape.join()
    tape.snapshot(1, 10, 100, level("B", "1.1", 6))
    assert [(type(each), each.state.ok) for each in tape.messages()] == [(omm.Refresh, True)] * 2
    assert tape.story() == [JOINED, "6@1.1 |"]
    assert tape.counts()["mismatches"] == 1


def test_a_snapshot_that_the_book_has_passed_is_no_mismatch(tape):
    tape.join()
    tape.send(incremental(1, 11, delete("B", "1.1")))
    tape.snapshot(1, 10, 100, level("B", "1.1", 5), level("S", "1.5", 7))
    assert tape.story() == [JOINED, "| 7@1.5"]
    assert tape.counts()["mismatches"] == 0


@pytest.mark.parametrize(("size", "mismatches"), [(7, 0), (8, 1)])
def test_a_snapshot_ahead_of_the_book_is_checked_when_the_book_gets_there(tape, size, mismatches):
    tape.join()
    tape.snapshot(1, 11, 101, level("S", "1.5", size))
    assert tape.story() == [JOINED]
    tape.send(incremental(1, 11, delete("B", "1.1")))
    assert tape.story()[-1] == f"| {size}@1.5"
    assert tape.counts()["mismatches"] == mismatches


def test_a_snapshot_that_proves_a_message_was_missed_replaces_the_book(tape):
    tape.join()
    tape.send()
    tape.snapshot(1, 11, 101, level("S", "1.5", 7))
    assert tape.story() == [JOINED, "Suspect", "| 7@1.5"]
    assert tape.counts() == {"gaps": 0, "recoveries": 1, "mismatches": 1}


def test_a_snapshot_whose_rpt_seq_lags_its_packet_number_never_takes_the_book_back(tape):
    tape.join()
    tape.send(incremental(1, 11, delete("B", "1.1")))
    tape.snapshot(1, 10, 101, level("B", "1.1", 5), level("S", "1.5", 7))
    tape.snapshot(1, 11, 101, level("S", "1.5", 7))
    assert tape.story() == [JOINED, "| 7@1.5", "Suspect", "| 7@1.5"]
