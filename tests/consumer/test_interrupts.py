"""Ctrl-C, a cancelled open, and a source that raises."""

import asyncio
import contextlib
import gc
import inspect
import os
import random
import sys
import threading
from functools import partial

import pytest

import omm
from tests.consumer.rig import PATIENCE, dispatch_until, follow, in_thread
from tests.consumer.sources import Follower, Ladder, broker, follow_ladder, source_of  # noqa: F401
from tests.support.waiting import until

ROUNDS = int(os.environ.get("OMM_TEST_EXAMPLES", 12))
# As with a real signal, the exception can come inside a finalizer, which has nobody to raise it to.
pytestmark = pytest.mark.filterwarnings(
    "ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning"
)


@pytest.fixture(autouse=True, scope="module")
def _collect_what_was_cut_short():
    """An interrupt can strand a socket, whose warning would otherwise fail a test of another file."""
    yield
    gc.collect()


def interrupt(work, after):
    """Raise KeyboardInterrupt where Python would look for a signal: as a function begins, or a built-in returns."""
    left = [after]

    def count(_frame, event, _argument):
        left[0] -= event in ("call", "c_return")
        if left[0] < 0:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        try:
            sys.setprofile(count)
            work()
        finally:
            left[0] = sys.maxsize
            sys.setprofile(None)


def test_a_live_consumer_goes_on_with_true_books_wherever_it_was_interrupted(source_of, connect):  # noqa: F811
    ladder, dice = Ladder(), random.Random(1)
    consumer = connect(source_of(ladder.provider))
    follower = follow_ladder(consumer)
    calls = [
        lambda: consumer.run(0.005),
        lambda: consumer.dispatch(0.005),
        lambda: list(consumer.books("X", seconds=0.005)),
        lambda: consumer.snapshot(["X"], domain="MarketByPrice"),
        lambda: consumer.reissue_client(follower.handle),
        lambda: consumer.unregister_client(follow_ladder(consumer).handle),
    ]
    for number in range(ROUNDS):
        dispatch_until(consumer, lambda: follower.has(ladder))
        assert follower.was_always_true
        follower.messages[
            : max(at for at, each in enumerate(follower.messages) if type(each) is omm.Refresh)
        ] = []
        for _ in range(3):
            ladder.step()
        interrupt(calls[number % len(calls)], int(2 ** dice.uniform(2, 9)))
        ladder.step()
    in_thread(dispatch_until, consumer, lambda: follower.has(ladder))()  # No lock was left held.
    assert follower.was_always_true


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
async def test_a_coroutine_callback_loses_no_event_wherever_its_dispatch_was_interrupted():
    ladder, follower = Ladder(), Follower()

    async def on_event(event):
        follower.process_event(event)

    async with omm.AsyncConsumer(ladder.provider, retry_delay=0.001, max_retry_delay=0.001) as consumer:
        consumer.register_client(follower.request, on_event)
        for after in range(80):
            ladder.step()
            dispatching = consumer.dispatch()
            dispatching.send(None)  # It first lets other tasks run.
            with contextlib.suppress(StopIteration):
                interrupt(partial(dispatching.send, None), after)
            dispatching.close()
            ladder.step()
            while not follower.has(ladder):
                assert await consumer.dispatch(PATIENCE)
                assert follower.was_always_true


def interrupted_in_the_source(consumer, ladder_hook):
    ladder_hook.append(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        consumer.register_client(
            omm.Request("X", domain="MarketByOrder"), lambda event: pytest.fail(str(event))
        )


def test_what_the_program_had_set_up_outlasts_an_interrupt(connect):
    errors, heard = [], []

    def hear(message):
        heard.append(message)
        if errors:
            raise errors.pop()

    ladder = Ladder(on_message=hear)
    listed = ladder.service.publish("ALL", ["X"], domain="SymbolList")
    consumer, events = connect(ladder.provider, token="first"), []
    consumer.renew_token("second")
    private = follow(consumer, "X", domain="MarketByPrice", private=True)
    paused = follow(consumer, "X", domain="MarketByPrice", pause=True)
    consumer.register_client(
        omm.Request("ALL", domain="SymbolList", data_streams=Follower.request), events.append
    )
    dispatch_until(consumer, lambda: len(events) == 2)
    interrupted_in_the_source(consumer, errors)
    heard.clear()
    dispatch_until(consumer, lambda: len(events) == 6)
    assert [event.message.state.ok for event in events[2:]] == [False, False, True, True]
    assert (heard[0].name, private.handle.active, list(consumer.services)) == ("second", False, ["FEED"])
    ladder.step()
    listed.update({"X": None})
    dispatch_until(consumer, lambda: not events[1].handle.active)
    assert (paused.of(omm.Update), paused.messages[-1].state.ok) == ([], True)


def test_a_provider_that_never_answers_the_login_after_an_interrupt_closes_every_handle(connect):
    errors, now, answers = [], [0.0], [True]

    def hear(_message):
        if errors:
            raise errors.pop()
        return answers[0]

    ladder = Ladder(on_message=hear)
    consumer = connect(ladder.provider, clock=lambda: now[0], background=False)
    item = follow(consumer, "X", domain="MarketByPrice")
    dispatch_until(consumer, lambda: item.events)
    interrupted_in_the_source(consumer, errors)
    answers[0] = False
    dispatch_until(consumer, lambda: not item.messages[-1].state.ok)
    assert item.handle.active
    now[0] += 16
    consumer.run(PATIENCE)
    last = item.messages[-1].state
    assert (last.closed, last.code, "did not answer the login" in last.text) == (
        True,
        omm.StateCode.TIMEOUT,
        True,
    )
    assert (item.handle.active, consumer.finished) == (False, True)


def test_an_interrupted_capture_plays_to_its_end_or_says_that_it_cannot(script):
    source, dice, endings = script.snapshots().ticks(20).source, random.Random(2), set()
    for _ in range(3 * ROUNDS):
        with omm.Consumer(source) as consumer:
            alfa = follow(consumer)
            consumer.dispatch()
            interrupt(consumer.run, int(2 ** dice.uniform(1, 11)))
            try:
                consumer.run()
                assert alfa.story[-2:] == "21"
                endings.add("played")
            except omm.SourceError as error:
                assert "interrupted" in str(error)  # noqa: PT017
                assert (alfa.messages[-1].state.closed, consumer.finished) == (True, True)
                endings.add("refused")
    assert "played" in endings


class BrokenClock:
    """It fails once, on the threads that `fails_on` accepts."""

    def __init__(self):
        self.fails_on = lambda thread: False

    def __call__(self):
        if inspect.currentframe().f_back.f_code.co_name != "wakeup" and self.fails_on(
            threading.current_thread()
        ):
            self.fails_on = lambda thread: False
            raise OSError(24, "Too many open files")
        return 0.0


@pytest.mark.parametrize("in_the_background", [False, True])
def test_an_error_in_a_poll_closes_every_handle_before_it_is_raised(source_of, connect, in_the_background):  # noqa: F811
    ladder, clock = Ladder(), BrokenClock()
    consumer = connect(source_of(ladder.provider), clock=clock)
    follower, books = follow_ladder(consumer), consumer.books("X")
    assert next(book for book in books if book.state.ok).bids
    clock.fails_on = lambda thread: in_the_background == (thread is not threading.main_thread())
    ladder.step()
    if in_the_background:
        until(lambda: consumer.stats()["queue_depth"] >= 2 and not clock.fails_on(None))
    last = []
    with pytest.raises(OSError, match="open files"):
        last.extend(books)
    assert (last[-1].state.closed, follower.shown[-1], follower.handle.active) == (True, None, False)
    assert consumer.finished
    with pytest.raises(OSError, match="open files"):
        consumer.dispatch()


async def test_an_error_in_a_poll_reaches_an_asyncio_program_after_the_closes():
    ladder, clock = Ladder(), BrokenClock()
    async with omm.AsyncConsumer(ladder.provider, clock=clock) as consumer:
        follower = follow_ladder(consumer)
        await consumer.dispatch(PATIENCE)
        clock.fails_on = lambda thread: True
        ladder.step()
        with pytest.raises(OSError, match="open files"):
            await consumer.run(PATIENCE)
    assert follower.shown == [[1], None]


@pytest.mark.parametrize("served", [False, True])
@pytest.mark.parametrize("ending", ["cancelled", "closed"])
async def test_an_open_that_is_given_up_leaves_nothing_and_can_be_made_again(ending, served):
    asked, go_on = threading.Event(), threading.Event()
    ladder = Ladder(on_login=lambda _request: asked.set() or (go_on.wait(PATIENCE) and None))

    def started():
        """The names of the new threads, other than those of `asyncio.to_thread`."""
        return [each.name for each in set(threading.enumerate()) - before if "asyncio" not in each.name]

    with omm.Server(ladder.provider, rssl="127.0.0.1:0") if served else contextlib.nullcontext() as server:
        before = set(threading.enumerate())
        consumer = omm.AsyncConsumer(f"rssl://{server.rssl_address}" if served else ladder.provider)
        task = asyncio.create_task(consumer.open())
        await asyncio.to_thread(asked.wait)
        if ending == "cancelled":
            task.cancel()
        else:
            await consumer.close()
        await asyncio.sleep(0)
        go_on.set()
        with pytest.raises(asyncio.CancelledError if ending == "cancelled" else omm.UsageError):
            await task
        until(lambda: not started() and not ladder.provider.runtime.registry.sessions)
        first, second = await asyncio.gather(consumer.open(), consumer.open())
        follower = follow_ladder(first)
        await second.dispatch(PATIENCE)
        until(lambda: started() == ["omm-poller"])
        await consumer.close()
        assert (follower.has(ladder), started()) == (True, [])
