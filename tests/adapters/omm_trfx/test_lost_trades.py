"""Faults of the definitions and the trades while the books go on, on a fake clock."""

import gc
import tracemalloc

import omm
from tests.adapters.omm_trfx.packets import HEARTBEAT, incremental, level, new, packet, trade, trades


def go_on(tape, seconds, *pairs):
    for _ in range(seconds):
        tape.wait(1)
        tape.send()
        for pair in pairs:
            tape.define(*pair)


def test_a_pair_that_drops_out_of_the_definitions_closes(tape):
    tape.join()
    go_on(tape, 10, (1, "EUR/USD"))
    assert (tape.story("JPY=")[-1], len(tape.story())) == ("Closed", 1)


def test_the_list_waits_for_a_slow_pair_that_is_known_to_exist(tape):
    tape.send(incremental(2, 20))
    go_on(tape, 8, (1, "EUR/USD"))
    tape.define(2, "USD/JPY", every=10)
    tape.snapshot(2, 20, 100)
    assert tape.story("JPY=") == ["|"]


def test_a_dead_trades_feed_leaves_no_old_trade_standing(tape):
    tape.join()
    tape.send(trades(1, trade("1.3")), feed="trades")
    go_on(tape, 25)
    assert tape.image(domain=omm.Domain.MARKET_PRICE).fields["TRDPRC_1"] is not None
    go_on(tape, 10)
    assert tape.image(domain=omm.Domain.MARKET_PRICE).fields["TRDPRC_1"] is None


def test_a_copy_that_line_b_stamped_later_is_no_new_week(tape):
    tape.join()
    for _ in range(3):
        tape.send(lines="A")
        tape.wait(0.15)
        tape.raw(packet(tape.next["incremental"] - 1, tape.now, [HEARTBEAT]), lines="B")
    assert tape.story() == ["5@1.1 | 7@1.5"]


def test_a_new_id_does_not_begin_from_a_snapshot_older_than_its_messages(tape):
    tape.join()
    tape.send(incremental(7, 5, new("B", "1.2", 1)))
    tape.define(7, "EUR/USD")
    tape.snapshot(7, 4, 100, level("B", "1.1", 5))
    assert tape.story()[-1] == "Suspect"


def test_a_tenor_is_read_with_or_without_a_slash(tape):
    tape.define(1, "EURUSD1M", kind=3)
    (row,) = tape.image("EUR1M=", omm.Domain.REFERENCE_DATA).payload
    assert row.value["TENOR"] == "1M"


def test_a_dead_definitions_feed_leaves_no_reference_data_ok(tape):
    tape.join()
    go_on(tape, 25)
    assert tape.image("*", "ReferenceData").state.ok
    go_on(tape, 10)
    assert not tape.image("*", "ReferenceData").state.ok
    go_on(tape, 2, (1, "EUR/USD"), (2, "USD/JPY"))
    assert tape.image("*", "ReferenceData").state.ok


def test_deleted_pairs_leave_no_memory_behind_once_their_week_has_ended(wire):
    def held_after(weeks):
        for week in weeks:
            wire.new_week()
            for number in range(1000 * week, 1000 * week + 50):
                wire.define(number, f"EURUSD{number}D")
                wire.send(incremental(number, 1, new("B", "1.1", 1)))
                wire.define(number, f"EURUSD{number}D", "D")
        wire.story()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held_after([1, 2]) + held_after(range(3, 9)) < 300 * 100
    finally:
        tracemalloc.stop()
