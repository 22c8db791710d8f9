"""Joining (chapters 8 and 9), lines, gaps, silence, restarts and the new week."""

import pytest

import omm
from omm_trfx import recovery
from tests.adapters.omm_trfx.packets import delete, incremental, level, new, trade, trades

BOOK, JOINED = (level("B", "1.1", 5), level("S", "1.5", 7)), "5@1.1 | 7@1.5"


def test_a_late_join_applies_only_the_queued_messages_after_the_snapshot(tape):
    tape.begin()
    tape.send(incremental(1, 10, new("B", "1.1", 5)))
    tape.send(incremental(1, 11, delete("B", "1.1")))
    tape.send(incremental(1, 12, new("B", "1.2", 1)))
    assert tape.story() == []
    tape.snapshot(1, 10, 101, *BOOK)
    assert tape.story() == ["1@1.2 | 7@1.5"]
    assert tape.image().fields["SEQ_NO"] == 12


def test_a_snapshot_ahead_of_the_incremental_feed_waits_for_it(tape):
    tape.begin()
    tape.snapshot(1, 10, 101, *BOOK)
    assert tape.story() == []
    tape.send(incremental(1, 10, new("B", "1.1", 5)))
    assert tape.story() == [JOINED]


def test_an_incremental_feed_that_always_lags_the_snapshots_still_recovers(tape):
    tape.begin()
    for ahead in range(2, 6):
        tape.snapshot(1, 10, 100 + ahead, *BOOK)
        tape.send()
    assert tape.story() == [JOINED]


def test_a_snapshot_whose_rpt_seq_is_behind_the_packet_that_it_names_is_passed_over(tape):
    tape.begin()
    tape.send(incremental(1, 11, delete("B", "1.1")))
    tape.snapshot(1, 10, 101, *BOOK)
    assert tape.story() == []
    tape.snapshot(1, 11, 101, BOOK[1])
    assert tape.story() == ["| 7@1.5"]


def test_a_garbled_rpt_seq_does_not_keep_a_quiet_pair_suspect(tape):
    tape.join()
    tape.send(incremental(1, 9999, delete("B", "1.1")))
    tape.snapshot(1, 11, 101, BOOK[1])
    tape.snapshot(1, 11, 101, BOOK[1])
    assert tape.story() == [JOINED, "Suspect", "| 7@1.5"]


def test_what_came_before_the_definition_is_used_when_that_comes(tape):
    tape.send(incremental(1, 10, new("B", "1.1", 5)))
    tape.snapshot(1, 10, 100, *BOOK)
    tape.send(incremental(1, 11, delete("S", "1.5")))
    tape.define(1, "EUR/USD")
    assert tape.story() == ["5@1.1 |"]


def test_no_snapshot_is_believed_before_the_incremental_feed_is_heard(tape):
    tape.define(1, "EUR/USD")
    tape.snapshot(1, 10, 99, *BOOK)
    tape.snapshot(1, 10, 99, *BOOK)
    assert tape.story() == []


def test_a_quiet_pair_is_ok_once_a_second_snapshot_says_the_same(tape):
    tape.begin()
    tape.snapshot(2, 20, 100)
    tape.snapshot(1, 10, 7, *BOOK)
    assert tape.story() == []
    tape.snapshot(1, 10, 7, *BOOK)
    assert tape.story() == [JOINED]


def test_two_stale_snapshots_that_differ_prove_nothing(tape):
    tape.begin()
    tape.snapshot(2, 20, 100)
    tape.snapshot(1, 9, 7, BOOK[0])
    tape.snapshot(1, 10, 8, *BOOK)
    assert tape.story() == []


def test_both_snapshots_of_a_quiet_pair_must_come_after_the_gap(tape):
    tape.begin()
    tape.snapshot(1, 10, 7, *BOOK)
    tape.lose()
    tape.snapshot(2, 20, 101)
    tape.snapshot(1, 10, 7, *BOOK)
    assert tape.story() == []
    tape.snapshot(1, 10, 7, *BOOK)
    assert tape.story() == [JOINED]


def test_a_repeated_snapshot_is_refused_if_we_saw_a_later_message(tape):
    tape.join()
    tape.send(incremental(1, 11, delete("B", "1.1")))
    tape.lose()
    tape.snapshot(2, 20, 102)
    tape.snapshot(1, 10, 100, *BOOK)
    tape.snapshot(1, 10, 100, *BOOK)
    assert tape.story() == [JOINED, "| 7@1.5", "Suspect"]


def test_a_start_before_the_open_is_ok_and_empty_on_heartbeats_alone(wire):
    wire.new_week(after=0)
    wire.define(1, "EUR/USD", "A")
    wire.send()
    wire.snapshot(1, 0, 0, level("J", None, 0))
    wire.send(incremental(1, 1, new("B", "1.1", 5)))
    assert wire.story() == ["|", "5@1.1 |"]


def test_a_start_before_the_open_does_not_trust_incrementals_without_a_snapshot(tape):
    tape.new_week(after=0)
    tape.define(1, "EUR/USD", "A")
    tape.send(incremental(1, 1, new("B", "1.1", 5), new("S", "1.5", 7)))
    assert tape.story() == []
    tape.snapshot(1, 1, 1, *BOOK)
    assert tape.story() == [JOINED]


@pytest.mark.parametrize("lines", ["A", "B", "AB"])
def test_either_snapshot_line_is_enough_and_both_give_one_refresh(tape, lines):
    tape.join(lines=lines)
    assert tape.story() == [JOINED]
    assert len(tape.messages()) == 1


def test_each_line_fills_the_holes_of_the_other(tape):
    tape.join()
    late = tape.send(incremental(1, 11, delete("B", "1.1")), lines="")
    tape.send(incremental(1, 12, new("B", "1.2", 1)), lines="A")
    tape.raw(late, lines="B")
    tape.send(incremental(1, 13, delete("S", "1.5")), lines="B")
    assert tape.story() == [JOINED, "| 7@1.5", "1@1.2 | 7@1.5", "1@1.2 |"]
    assert tape.counts()["gaps"] == 0


def test_a_heartbeat_uses_up_a_number(tape):
    tape.join()
    tape.settle()
    assert tape.story() == [JOINED]
    tape.lose()
    assert tape.story() == [JOINED, "Suspect"]


@pytest.mark.parametrize("domain", ["MarketByPrice", "MarketPrice"])
def test_a_gap_names_the_lost_packets_and_a_snapshot_refreshes_the_same_handle(tape, domain):
    tape.join()
    tape.lose(incremental(1, 11, delete("B", "1.1")))
    tape.snapshot(1, 11, 101, BOOK[1])
    _, status, refresh = tape.messages(domain=domain)
    text = "Incremental packets 101 to 101 were lost"
    assert status.state == omm.State("Open", "Suspect", "GapDetected", text)
    assert (type(refresh), refresh.state.ok, refresh.solicited) == (omm.Refresh, True, False)
    assert tape.counts() == {"gaps": 1, "recoveries": 1, "mismatches": 0}


def test_a_snapshot_must_reach_the_last_missed_packet(tape):
    tape.join()
    tape.send(incremental(1, 11, delete("B", "1.1")), lines="")
    tape.lose(incremental(1, 12, delete("S", "1.5")))
    tape.snapshot(1, 11, 101, BOOK[1])
    assert tape.story() == [JOINED, "Suspect"]
    tape.snapshot(1, 12, 102)
    assert tape.story() == [JOINED, "Suspect", "|"]


def test_an_rpt_seq_that_seems_to_follow_does_not_hide_a_gap(tape):
    tape.join()
    tape.lose(incremental(1, 11, delete("B", "1.1")))
    tape.send(incremental(1, 12, delete("S", "1.5"), new("S", "1.6", 1)))
    assert tape.story() == [JOINED, "Suspect"]


@pytest.mark.parametrize("feed", ["snapshot", "definitions"])
def test_loss_on_a_feed_that_repeats_itself_leaves_books_ok(tape, feed):
    tape.join()
    tape.lose(feed=feed)
    assert tape.story() == [JOINED]
    assert tape.stats()["feeds"][f"trfx {feed}"] == {"gaps": 1}


def test_a_full_recovery_buffer_makes_recovery_wait_for_a_later_snapshot(tape, monkeypatch):
    monkeypatch.setattr(recovery, "MAX_BACKLOG", 3)
    tape.begin()
    for number in 1, 2, 3, 4:
        tape.send(incremental(1, 10 + number, new("B", "1.1", number)))
    tape.snapshot(1, 10, 100)
    assert tape.story() == []
    tape.snapshot(1, 14, 104, level("B", "1.1", 4))
    assert tape.story() == ["4@1.1 |"]


def test_silence_makes_books_suspect_and_the_service_down(tape):
    tape.join()
    tape.wait(16)
    tape.snapshot(1, 10, 100, level("B", "1.1", 6))
    assert tape.story() == [JOINED, "Suspect"]
    assert tape.image().state.text == "No packet on any incremental line for 15 seconds"
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        assert [service.up for service in consumer.services.values()] == [False, False]


@pytest.mark.parametrize(("lines", "end"), [("AB", [JOINED]), ("", [])], ids=["nothing lost", "one lost"])
def test_traffic_after_silence_brings_books_back_only_if_nothing_was_lost(tape, lines, end):
    tape.join()
    tape.wait(16)
    tape.send(lines=lines)
    tape.settle()
    assert tape.story() == [JOINED, "Suspect", *end]


@pytest.mark.parametrize("last_packet", [0, 50_001], ids=["names no packet", "names a new packet"])
def test_a_restart_within_the_week_recovers_though_rpt_seq_starts_again(tape, last_packet):
    tape.join()
    tape.next = dict.fromkeys(tape.next, 50_000)
    tape.settle()
    tape.settle("snapshot")
    tape.settle("definitions")
    tape.define(1, "EUR/USD", "A")
    tape.snapshot(2, 0, 50_001)
    tape.snapshot(1, 0, last_packet, BOOK[0])
    tape.snapshot(1, 0, last_packet, BOOK[0])
    tape.send(incremental(1, 1, new("S", "1.4", 1)))
    assert tape.story() == [JOINED, "Suspect", "5@1.1 |", "5@1.1 | 1@1.4"]


def swap_ids(tape):
    tape.define(1, "USD/JPY", "A")
    tape.define(2, "EUR/USD", "A")
    tape.define(1, "USD/JPY")


def send_books_under_swapped_ids(tape):
    tape.send(incremental(1, 11, new("B", "150", 1)))
    tape.snapshot(1, 11, 1, level("B", "150", 1))
    tape.snapshot(2, 1, 1, level("B", "1.2", 2))


@pytest.mark.parametrize("after", [1, 2 * 86_400], ids=["at once", "after a weekend"])
@pytest.mark.parametrize("definitions_first", [True, False])
def test_in_a_new_week_a_handle_follows_its_pair_and_not_its_old_id(tape, after, definitions_first):
    tape.join()
    tape.new_week(after)
    for step in (swap_ids, send_books_under_swapped_ids)[:: 1 if definitions_first else -1]:
        step(tape)
    assert tape.story("EUR=") == [JOINED, "Suspect", "2@1.2 |"]
    assert tape.story("JPY=") == ["|", "Suspect", "1@150.0 |"]
    rows = tape.image("*", "ReferenceData").payload
    assert {entry.key: entry.value["RIC"] for entry in rows} == {1: "JPY=", 2: "EUR="}


@pytest.mark.parametrize(("ahead", "apart"), [(100, 0), (1, 0.2)], ids=["a burst", "a slow line"])
def test_the_copies_that_follow_a_filled_hole_are_no_new_week(tape, ahead, apart):
    tape.options = "?reorder=0.5"
    tape.join()
    packets = [tape.send(incremental(1, 11, delete("B", "1.1")), lines="")]
    tape.wait(apart)
    packets += [tape.send(lines="A") for _ in range(ahead)]
    for payload in packets:
        tape.raw(payload, lines="B")
    assert tape.story() == [JOINED, "| 7@1.5"]


def test_a_late_packet_of_the_old_week_is_dropped(tape):
    tape.join()
    late = tape.send(incremental(2, 21, new("S", "150", 1)), lines="A")
    tape.new_week(after=1)
    swap_ids(tape)
    send_books_under_swapped_ids(tape)
    tape.raw(late, lines="B")
    tape.settle()
    assert tape.story() == [JOINED, "Suspect", "2@1.2 |"]


def test_a_new_week_forgets_trades_and_a_trade_under_an_old_id_goes_to_nobody(tape):
    tape.join()
    tape.send(trades(1, trade("1.3")), feed="trades")
    tape.new_week()
    tape.send(trades(1, trade("150")), feed="trades")
    swap_ids(tape)
    send_books_under_swapped_ids(tape)
    assert {each.fields.get("TRDPRC_1") for each in tape.messages(domain="MarketPrice")[2:]} == {None}
    assert tape.image().fields["PRIMACT_1"] is None


def test_a_pair_that_the_new_week_does_not_define_closes(tape):
    tape.join()
    tape.new_week()
    for _ in range(4):
        tape.define(1, "USD/JPY")
        tape.wait(1)
    assert tape.story() == [JOINED, "Suspect", "Closed"]
