"""Calls from several threads, and shutdown."""

import asyncio
import gc
import os
import threading
import weakref

import pytest

import omm
from tests.consumer.rig import PATIENCE, dispatch_until, follow, in_thread, is_update
from tests.support.waiting import until


@pytest.fixture
def live(connect):
    return connect("sim:smallx")


def resources():
    return set(threading.enumerate()), len(os.listdir("/dev/fd"))


def test_a_second_thread_subscribes_while_a_callback_is_held_which_then_reissues_and_leaves(live):
    barrier = threading.Barrier(2, timeout=PATIENCE)

    def hold(event):
        barrier.wait()
        barrier.wait()
        live.reissue_client(event.handle)
        live.unregister_client(event.handle)

    held, running = follow(live, "/SM75H27", hold), in_thread(live.run)
    barrier.wait()
    second = in_thread(follow, live, "/SM75M27")()
    assert in_thread(live.stats)()["callback_errors"] == 0
    barrier.wait()
    until(lambda: second.of(omm.Update))
    live.close()
    running()
    assert (len(held.events), live.stats()["callback_errors"]) == (1, 0)


def test_callbacks_run_only_on_the_dispatching_thread(live):
    threads = set()
    first = follow(live, "/SM75H27", lambda _event: threads.add(threading.current_thread()))
    until(lambda: live.stats()["queue_depth"] > 1)
    assert first.events == []
    dispatch_until(live, lambda: first.of(omm.Update))
    assert threads == {threading.current_thread()}


def test_threads_that_all_dispatch_get_callbacks_one_at_a_time_and_in_order(connect, script):
    consumer, inside = connect(script.snapshots().ticks(200).source), threading.Lock()

    def alone(_event):
        assert inside.acquire(blocking=False)
        os.sched_yield()
        inside.release()

    alfa = follow(consumer, then=alone)
    for join in [in_thread(consumer.run) for _ in range(3)]:
        join()
    assert alfa.story.split() == ["R1", *(f"U{size}" for size in range(2, 202))]
    assert consumer.stats()["callback_errors"] == 0


def test_no_callback_begins_after_another_thread_has_unregistered(live):
    running, counts = in_thread(live.run), {}
    for _ in range(20):
        one = follow(live, "/SM75H27")
        for _ in range(20):
            live.reissue_client(one.handle)
        until(lambda one=one: one.events)
        live.unregister_client(one.handle)
        counts[one] = len(one.events)
    witness = follow(live, "/SM75H27")
    until(lambda: witness.of(omm.Update))
    live.close()
    running()
    assert {one: len(one.events) for one in counts} == counts


def test_unregistering_does_not_deadlock_with_a_callback_that_waits_for_the_caller(consumer):
    entered, unregistered = threading.Event(), threading.Event()
    alfa = follow(consumer, then=lambda _event: (entered.set(), unregistered.wait(2 * PATIENCE)))
    running = in_thread(consumer.run)
    assert entered.wait(PATIENCE)
    in_thread(consumer.unregister_client, alfa.handle)()
    unregistered.set()
    running()
    assert len(alfa.events) == 1


def test_a_registration_wakes_a_dispatch_that_has_nothing_to_wait_for(live):
    waiting = in_thread(live.dispatch, None)
    first = follow(live, "/SFXH27")
    assert waiting() == len(first.events) > 0


@pytest.mark.parametrize("call", ["run", "dispatch", "books"])
def test_closing_from_another_thread_ends_a_call_with_no_time_limit(live, call):
    books = live.books()
    if call == "books":
        next(books)  # Its streams must be open by the time of the close, which would refuse them.
    reading = in_thread(*{"run": [live.run], "dispatch": [live.dispatch, None], "books": [list, books]}[call])
    until(lambda: sum(line["packets"] for line in live.stats()["lines"].values()) > 30)
    in_thread(live.close)()
    reading()
    assert live.finished


@pytest.mark.parametrize("is_live", [True, False], ids=["simulator", "capture"])
def test_a_callback_closes_the_consumer_and_no_event_follows(connect, simulated, is_live):
    consumer = connect("sim:smallx" if is_live else simulated["smallx"])
    closing = follow(consumer, "/SM75H27", lambda event: is_update(event) and consumer.close())
    other = follow(consumer, "/SM75H27")
    in_thread(consumer.run)()
    assert (len(closing.of(omm.Update)), len(other.of(omm.Update))) == (1, 0)
    assert consumer.stats()["callback_errors"] == 0


def test_a_closed_consumer_can_be_closed_again_and_refuses_only_new_streams(live):
    first = follow(live, "/SM75H27")
    until(lambda: live.stats()["queue_depth"])
    live.close()
    live.close()
    live.reissue_client(first.handle)
    live.unregister_client(first.handle)
    assert in_thread(lambda: (live.dispatch(None), live.run()))() == (0, None)
    assert (first.events, first.handle.active, live.finished) == ([], False, True)
    with pytest.raises(omm.UsageError, match="closed"):
        follow(live)


def test_an_error_in_the_with_block_closes_the_consumer():
    with pytest.raises(omm.UsageError), omm.Consumer("sim:trfx") as consumer:
        follow(consumer, None)
    assert consumer.finished


@pytest.mark.parametrize("is_live", [True, False], ids=["simulator", "capture"])
def test_fifty_cycles_leave_no_thread_or_descriptor(simulated, is_live):
    gc.collect()
    before, kept = resources(), []  # Kept, so that closing has to free them, and not the collector.
    for _ in range(50):
        source = "sim:trfx" if is_live else simulated["trfx"]
        with omm.Consumer(source, dictionary=omm.Dictionary.builtin()) as consumer:
            follow(consumer, "EUR=")
            assert consumer.dispatch(PATIENCE)
        kept.append(consumer)
    assert resources() == before


def test_fifty_asyncio_cycles_leave_no_thread_or_descriptor():
    async def cycles():
        for _ in range(50):
            async with omm.AsyncConsumer("sim:trfx", dictionary=omm.Dictionary.builtin()) as consumer:
                follow(consumer, "EUR=")
                assert await consumer.dispatch(PATIENCE)
            kept.append(consumer)

    gc.collect()
    before, kept = resources(), []
    asyncio.run(cycles())
    assert resources() == before


def test_a_failed_opening_leaves_no_thread_or_descriptor(simulated):
    gc.collect()
    before = resources()
    for source in "sim:trfx", simulated["trfx"]:
        with pytest.raises(omm.DictionaryError):
            omm.Consumer(source, dictionary="no-such")
        assert resources() == before


def test_a_consumer_that_is_dropped_unclosed_frees_its_thread():
    before = set(threading.enumerate())
    consumer = omm.Consumer("sim:trfx")
    assert set(threading.enumerate()) > before
    del consumer
    gc.collect()
    assert set(threading.enumerate()) == before


@pytest.mark.parametrize("is_live", [True, False], ids=["simulator", "capture"])
def test_a_closed_consumer_is_freed_though_its_callback_refers_to_it(simulated, is_live):
    with omm.Consumer("sim:trfx" if is_live else simulated["trfx"]) as consumer:
        request = omm.Request("EUR=", service="TRFX_MDFD_Standard")
        consumer.register_client(request, lambda _, own=consumer: own.stats())
        assert consumer.dispatch(PATIENCE)
    gone = weakref.ref(consumer)
    del consumer, request
    gc.collect()
    assert gone() is None
