"""`dispatch`, `run` and `books` on the blocking consumer."""

import contextlib
from itertools import groupby, islice

import pytest

import omm
from tests.adapters.omm_smallx.packets import definition, future, new, orders
from tests.consumer.rig import PATIENCE, follow, in_thread
from tests.support.helpers import books

ITEMS = {"smallx": ("/SM75H27", "/SM75M27"), "trfx": ("EUR=", "JPY=")}


def sizes(all_books, item="ALFA"):
    return [book.best_bid.size for book in all_books if book.item == item and book.state.ok]


@pytest.mark.parametrize("venue", ITEMS)
def test_a_capture_gives_the_same_events_however_it_is_read(connect, simulated, venue):
    def events(read):
        consumer, every = connect(simulated[venue]), []
        for name in ITEMS[venue]:
            for domain in "MarketPrice", "MarketByPrice":
                consumer.register_client(omm.Request(name, domain=domain), every.append)
        read(consumer)
        return [event.message for event in every]

    def in_steps(consumer):
        while not consumer.finished:
            consumer.dispatch()

    first = events(omm.Consumer.run)
    assert len(first) > 100
    assert events(omm.Consumer.run) == events(in_steps) == first


def test_a_capture_does_not_start_before_the_first_dispatch(consumer):
    follow(consumer)
    assert (consumer.stats()["lines"], consumer.finished) == ({}, False)


def test_at_a_captures_end_nothing_waits_and_items_keep_their_state(consumer):
    alfa = follow(consumer)
    consumer.run()
    assert in_thread(consumer.dispatch, None)() == 0
    assert (consumer.finished, alfa.handle.active, alfa.story) == (True, True, "R1 U2 U3 U4 U5")


def test_one_dispatch_delivers_at_most_1000_events_and_the_rest_are_the_queue_depth(consumer):
    consumer.run()
    recorders = [follow(consumer) for _ in range(1300)]
    assert (consumer.dispatch(), consumer.stats()["queue_depth"], consumer.finished) == (1000, 300, False)
    assert (consumer.dispatch(), consumer.stats()["queue_depth"], consumer.finished) == (300, 0, True)
    assert {one.story for one in recorders} == {"R5"}


def test_on_a_live_source_with_no_events_each_call_ends_when_its_time_is_up(connect):
    consumer = connect("sim:trfx")
    assert in_thread(lambda: (consumer.dispatch(), consumer.dispatch(0.01), consumer.run(0.01)))() == (
        0,
        0,
        None,
    )
    assert not consumer.finished


@pytest.mark.parametrize("seconds", [-1, float("nan")])
def test_an_impossible_time_is_refused(consumer, seconds):
    for call in consumer.dispatch, consumer.run:
        with pytest.raises(omm.UsageError, match="seconds"):
            call(seconds)


def test_a_callback_may_dispatch(consumer):
    alfa, beta = follow(consumer, then=lambda _event: consumer.dispatch()), follow(consumer, "BETA")
    in_thread(consumer.run)()
    assert alfa.story == beta.story == "R1 U2 U3 U4 U5"
    assert consumer.stats()["callback_errors"] == 0


def test_stats_count_each_lines_packets_and_each_feeds_gaps(connect, script):
    consumer = connect(script.snapshots().ticks(2).gap().source)
    consumer.run()
    stats = consumer.stats()
    assert stats["lines"]["239.255.1.1:30001"]["packets"] == 7  # four ticks and three heartbeats
    assert sum(feed["gaps"] for feed in stats["feeds"].values()) == 1
    assert (stats["queue_depth"], stats["merged_events"], stats["callback_errors"]) == (0, 0, 0)


def test_books_gives_each_change_of_the_named_item(consumer):
    every = list(consumer.books("ALFA"))
    assert {book.item for book in every} == {"ALFA"}
    assert sizes(every) == [1, 2, 3, 4, 5]
    assert every[-1] == omm.Book("ALFA", omm.State(), (omm.Level(9, 5),), (), "SMALLX")


def test_books_with_no_items_follows_instruments_as_they_come_and_go(script):
    script.snapshots().send(definition(3, 1, b"A", future("NEW"))).send(orders(3, 2, new(7, "B", "4", 8)))
    script.send(definition(1, script.number(1), b"D", future("ALFA")))
    last = {book.item: book for book in books(script.source)}
    assert {name: (book.state.closed, book.bids) for name, book in last.items()} == {
        "ALFA": (True, ()),
        "BETA": (False, ((9, 1),)),
        "NEW": (False, ((4, 8),)),
    }


def test_a_suspect_book_keeps_its_levels_until_the_recovery(script):
    every = [book for book in books(script.snapshots().gap().snapshots().source, "ALFA") if book.bids]
    told = [key for key, _ in groupby((book.state.ok, book.best_bid.size) for book in every)]
    assert told == [(True, 1), (False, 1), (True, 2)]


def test_books_with_a_depth_passes_over_changes_below_it(connect, script):
    script.snapshots().send(orders(1, script.number(1), new(7, "B", "8", 3))).ticks(1)
    shown = [book.bids for book in connect(script.source).books("ALFA", depth=1) if book.state.ok]
    assert shown == [((9, 1),), ((9, 2),)]


@pytest.mark.parametrize("venue", ITEMS)
def test_every_ok_book_is_sorted_and_uncrossed(simulated, venue):
    every = [book for book in books(simulated[venue]) if book.state.ok]
    assert len(every) > 100
    for book in every:
        prices = [level.price for level in (*reversed(book.bids), *book.asks)]
        assert prices == sorted(set(prices))


def test_books_dispatches_for_other_handles_too(consumer):
    beta = follow(consumer, "BETA")
    assert sizes(consumer.books("ALFA")) == [1, 2, 3, 4, 5]
    assert beta.story == "R1 U2 U3 U4 U5"


def test_two_generators_read_in_turn_each_get_every_book(consumer):
    alfa, beta = consumer.books("ALFA"), consumer.books("BETA")
    first = [next(alfa), next(beta)]
    assert sizes([*first, *alfa]) == sizes([*first, *beta], "BETA") == [1, 2, 3, 4, 5]


def test_a_closed_generator_leaves_no_stream_open(consumer):
    with contextlib.closing(consumer.books()) as generator:
        assert len(list(islice(generator, 3))) == 3
    assert consumer.dispatch(None) == 0


def test_books_on_a_live_source_ends_when_all_its_items_are_closed(connect):
    last = in_thread(list, connect("sim:smallx").books("MISSING"))()[-1]
    assert (last.item, last.state.code, last.bids) == ("MISSING", omm.StateCode.NOT_FOUND, ())


@pytest.mark.parametrize("venue", ITEMS)
def test_a_simulator_gives_ok_books_as_it_goes(connect, venue):
    live = connect(f"sim:{venue}").books(ITEMS[venue][0], seconds=PATIENCE)
    assert len(list(islice((book for book in live if book.state.ok), 3))) == 3


@pytest.mark.parametrize(("keywords", "words"), [({"depth": 0}, "depth"), ({"service": "NONE"}, "NONE")])
def test_a_mistake_in_books_raises(consumer, keywords, words):
    with pytest.raises(omm.UsageError, match=words):
        list(consumer.books(**keywords))
