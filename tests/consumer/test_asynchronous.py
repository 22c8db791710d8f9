"""The asyncio consumer."""

import asyncio
import contextlib
import threading

import pytest

import omm
from tests.consumer.rig import PATIENCE, follow
from tests.support.helpers import books, messages
from tests.support.waiting import until

WHOLE = "R1 U2 U3 U4 U5"


@pytest.fixture
async def consumer(script):
    async with omm.AsyncConsumer(script.snapshots().ticks(4).source) as opened:
        yield opened


@pytest.fixture
async def live():
    async with omm.AsyncConsumer("sim:trfx") as opened:
        yield opened


async def test_it_gives_the_events_and_books_of_the_blocking_consumer(simulated):
    source = simulated["trfx"]
    async with omm.AsyncConsumer(source) as consumer:
        euro = follow(consumer, "EUR=", domain=omm.Domain.MARKET_BY_PRICE)
        await consumer.run()
    async with omm.AsyncConsumer(source) as consumer:
        every = [book async for book in consumer.books()]
    assert len(every) > len(euro.messages) > 10
    assert (euro.messages, every) == (messages(source, "EUR="), books(source))


async def test_it_cannot_be_used_until_it_is_open(script):
    consumer = omm.AsyncConsumer(script.snapshots().source)
    with pytest.raises(omm.UsageError, match="async with"):
        follow(consumer)
    await consumer.close()
    assert await consumer.open() is await consumer.open() is consumer
    assert list(consumer.services) == ["SMALLX"]
    await consumer.close()


async def test_a_bad_source_raises_on_opening():
    with pytest.raises(omm.SourceError, match="nyse"):
        await omm.AsyncConsumer("sim:nyse").open()


async def test_the_next_event_waits_for_a_coroutine_callback_even_with_two_tasks_running(consumer):
    steps = []

    class Client:
        async def process_event(self, event):
            steps.append(event)
            for _ in range(3):
                await asyncio.sleep(0)
            steps.append(event)

    for name in "ALFA", "BETA":
        consumer.register_client(omm.Request(name), Client())
    await asyncio.wait_for(asyncio.gather(consumer.run(), consumer.run()), PATIENCE)
    assert len(steps) >= 20
    assert steps[::2] == steps[1::2]


async def test_a_coroutine_callback_that_raises_harms_no_stream(consumer):
    failed = []

    async def fail(event):
        failed.append(event)
        await asyncio.sleep(0)
        raise RuntimeError

    consumer.register_client(omm.Request("ALFA"), fail)
    alfa = follow(consumer)
    await consumer.run()
    assert (alfa.story, consumer.stats()["callback_errors"]) == (WHOLE, len(failed))


async def test_pause_resume_and_unregister_work_as_on_the_blocking_consumer(consumer):
    alfa, beta = follow(consumer, pause=True), follow(consumer, "BETA")
    while "U3" not in beta.story:
        assert await consumer.dispatch(None)
    consumer.reissue_client(alfa.handle, pause=False)
    consumer.unregister_client(beta.handle)
    await consumer.run()
    assert (alfa.story, beta.story) == ("R1 R3 U4 U5", "R1 U2 U3")


async def test_other_tasks_run_while_a_capture_is_read(consumer):
    alfa, seen = follow(consumer), set()
    running = asyncio.create_task(consumer.run())
    while not running.done():
        seen.add(alfa.story)
        await asyncio.sleep(0)
    assert seen - {"", WHOLE}


async def test_two_tasks_each_get_all_their_books(consumer):
    async def sizes(item):
        return [book.best_bid.size async for book in consumer.books(item) if book.state.ok]

    both = await asyncio.wait_for(asyncio.gather(sizes("ALFA"), sizes("BETA")), PATIENCE)
    assert both == [[1, 2, 3, 4, 5]] * 2


async def test_a_closed_generator_leaves_no_stream_open(consumer):
    async with contextlib.aclosing(consumer.books("ALFA")) as generator:
        assert (await anext(generator)).item == "ALFA"
    assert await consumer.dispatch(None) == 0


async def test_a_live_sources_callbacks_run_on_the_loops_thread(live):
    threads = set()
    euro = follow(live, "EUR=", lambda _event: threads.add(threading.current_thread()))
    while not euro.of(omm.Update):
        assert await live.dispatch(PATIENCE)
    assert threads == {threading.current_thread()}


async def test_a_coroutine_callback_closes_the_consumer(live):
    events = []

    async def close(event):
        events.append(event)
        await live.close()

    for name in "EUR=", "JPY=":
        live.register_client(omm.Request(name), close)
    await asyncio.wait_for(live.run(), PATIENCE)
    await live.close()
    assert (len(events), live.finished) == (1, True)


async def test_closing_from_another_task_ends_an_idle_run(live):
    running = asyncio.create_task(live.run())
    await live.dispatch(0.01)
    await live.close()
    assert await asyncio.wait_for(running, PATIENCE) is None


async def test_a_run_cancelled_inside_a_callback_leaves_the_consumer_usable(consumer):
    entered = asyncio.Event()

    async def stall(event):
        consumer.unregister_client(event.handle)
        entered.set()
        await asyncio.Event().wait()

    consumer.register_client(omm.Request("ALFA"), stall)
    alfa, running = follow(consumer), asyncio.create_task(consumer.run())
    await asyncio.wait_for(entered.wait(), PATIENCE)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    await asyncio.wait_for(consumer.run(), PATIENCE)
    assert alfa.story == WHOLE


async def test_what_a_provider_publishes_is_ready_for_the_next_dispatch():
    provider, image = omm.Provider(), omm.MarketPrice()
    item = provider.add_service("A").publish("X", {"BID": 0})
    async with omm.AsyncConsumer(provider) as consumer:
        consumer.register_client(omm.Request("X"), lambda event: image.apply(event.message))
        for bid in range(200):
            item.update({"BID": bid})
            while await consumer.dispatch():
                pass
            assert image.quote.bid == bid


async def test_a_dispatch_sees_that_a_fake_clock_has_moved():
    now, events, readers = 0.0, [], []

    def clock():
        readers.append(threading.current_thread().name)
        return now

    provider = omm.Provider(on_message=lambda message: message.name != "X")
    provider.add_service("A")
    async with omm.AsyncConsumer(provider, clock=clock) as consumer:
        consumer.register_client(omm.Request("X"), events.append)
        # The background poller reads the clock to poll, and again to fall asleep until the request's time-out.
        until(lambda: readers[-2:] == ["omm-poller"] * 2)
        now += 16
        await consumer.dispatch()
    assert [event.message.state.code for event in events] == [omm.StateCode.TIMEOUT]
