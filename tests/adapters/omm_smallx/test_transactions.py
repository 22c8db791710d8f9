"""The incremental lines with nothing lost on both: arbitration, whole transactions and book resets."""

import omm
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    BOOK_RESET,
    END,
    INSTRUMENT,
    WHOLE,
    change,
    delete,
    new,
    orders,
    packet,
    spread,
)

JOINED = "5@9.00 | 7@11.00"


def resize(number, size):
    return orders(1, number, change(1, "B", "9", size))


def sizes(*bid_sizes):
    return [JOINED, *(f"{size}@9.00 | 7@11.00" for size in bid_sizes)]


def test_the_second_lines_copy_is_counted_and_dropped(tape):
    tape.join()
    tape.send(orders(1, 11, new(3, "B", "9", 1)))
    assert tape.story() == sizes(6)
    lines = tape.stats()["lines"]
    assert (lines["239.255.1.1:30001"]["duplicates"], lines["239.255.2.1:30001"]["duplicates"]) == (0, 1)


def test_each_line_makes_up_for_the_others_losses(tape):
    tape.join()
    for size, line in enumerate("ABBA", 1):
        tape.send(resize(10 + size, size), lines=line)
    assert tape.story() == sizes(1, 2, 3, 4)


def test_packets_that_overtake_each_other_are_put_in_order(tape):
    tape.join()
    late = tape.send(resize(11, 1), lines="")
    tape.send(resize(12, 2))
    tape.wait(0.04)
    tape.raw(late)
    assert tape.story() == sizes(1, 2)


def test_messages_sent_again_in_another_grouping_are_applied_once(tape):
    frames = [orders(1, 11 + at, new(3 + at, "B", "9", 1)) for at in range(5)]
    tape.join()
    tape.send(frames[0])
    tape.send(*frames[1:4])
    tape.raw(packet(b"I", 100, frames))
    assert tape.story() == sizes(6, 7, 8, 9, 10)


def test_a_regrouped_packet_fills_a_hole_and_overlaps_what_waited_behind_it(tape):
    frames = [orders(1, 11 + at, new(3 + at, "B", "9", 1)) for at in range(3)]
    tape.join()
    tape.raw(packet(b"I", 101, frames[1:]))
    tape.raw(packet(b"I", 100, frames[:2]))
    assert tape.story() == sizes(6, 7, 8)


def test_a_bid_raised_past_a_deleted_ask_is_one_update_and_never_a_crossed_book(tape):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "12", 5), delete(2, "S")))
    _, update = tape.messages()
    assert {entry.key: entry.action for entry in update.payload} == {
        b"B.9.00": omm.MapAction.DELETE,
        b"B.12.00": omm.MapAction.ADD,
        b"S.11.00": omm.MapAction.DELETE,
    }
    assert tape.story() == [JOINED, "5@12.00 |"]


def test_a_transaction_over_several_packets_and_instruments_is_one_update_for_each(tape):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "12", 5), flags=BEGIN))
    tape.send(orders(2, 21, new(7, "B", "3", 1), flags=0))
    tape.send(orders(1, 12, delete(2, "S"), flags=0))
    tape.send(orders(2, 22, new(8, "S", "4", 1), flags=END))
    assert tape.story("ALFA") == [JOINED, "5@12.00 |"]
    assert tape.story("BETA") == ["|", "1@3.00 | 1@4.00"]


def test_a_transaction_cut_off_by_the_end_of_the_capture_is_not_shown(tape):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "12", 5), flags=BEGIN))
    tape.heartbeat()
    assert tape.story() == [JOINED]


def test_a_transaction_that_undoes_itself_sends_no_update(tape):
    tape.join()
    tape.send(orders(1, 11, new(3, "B", "10", 1), change(3, "B", "8", 2), delete(3, "B")))
    assert [type(message) for message in tape.messages()] == [omm.Refresh]


def test_a_transaction_with_no_end_mark_counts_only_if_each_instrument_ended(tape):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "9", 1), flags=BEGIN | INSTRUMENT))
    tape.send(orders(1, 12, change(1, "B", "9", 2), flags=BEGIN))
    tape.send(orders(2, 21, new(7, "B", "3", 1)))
    assert tape.story() == [*sizes(1), "Suspect"]


def test_no_old_level_survives_a_book_reset(tape):
    tape.join()
    tape.send(orders(1, 11, *(new(10 + at, "B", at, 1) for at in range(1, 9))))
    tape.send(orders(1, 12, new(1, "B", "4", 1), new(2, "B", "3", 1), flags=BEGIN | BOOK_RESET))
    tape.send(orders(1, 13, new(3, "S", "5", 1), new(4, "S", "6", 1), flags=END))
    assert tape.story()[2:] == ["1@4.00 1@3.00 | 1@5.00 1@6.00"]
    for domain in omm.Domain.MARKET_BY_PRICE, omm.Domain.MARKET_BY_ORDER:
        last = tape.messages(domain=domain)[-1]
        assert (type(last), last.clear_cache, last.state.ok, len(last.payload)) == (
            omm.Refresh,
            True,
            True,
            4,
        )


def test_a_book_reset_with_no_orders_leaves_the_book_empty_and_ok(tape):
    tape.join()
    tape.send(orders(1, 11, flags=WHOLE | BOOK_RESET))
    assert tape.story() == [JOINED, "|"]


def test_a_spread_with_spaces_and_slashes_in_its_symbol_has_negative_prices(tape):
    tape.send()
    tape.snapshot(3, 1, 99, spread("/A H7-/B H7", (1, "ALFA", 1, b"B"), (2, "BETA", 1, b"S")), count=1)
    tape.send(orders(3, 2, new(1, "B", "-0.30", 1), new(2, "B", "-0.25", 2), new(3, "S", "0", 3)))
    assert tape.story("/A H7-/B H7") == ["|", "2@-0.25 1@-0.30 | 3@0.00"]


def test_a_price_finer_than_the_tick_keeps_every_digit(tape):
    tape.join()
    tape.send(orders(2, 21, new(1, "B", "922337203685.4775806", 1)))
    assert tape.story("BETA")[-1] == "1@922337203685.4775806 |"


def test_a_level_counts_its_orders_and_includes_implied_ones(tape):
    tape.join()
    tape.send(orders(1, 11, new(3, "B", "9", 2, implied=True)))
    (entry,) = tape.messages()[-1].payload
    assert entry.value.to_dict() == {"ORDER_PRC": 9, "ORDER_SIDE": "BID", "ORDER_SIZE": 7, "NO_ORD": 2}
