"""A callback that raises, or is cancelled, may have missed its event."""

import asyncio
import random
from itertools import pairwise

import pytest

import omm
from tests.consumer.rig import dispatch_until, follow, is_update
from tests.consumer.sources import Follower, Ladder, broker, follow_ladder, level, source_of  # noqa: F401


def failing(count, kind=omm.Message):
    """Raises for the first so many messages of the kind."""
    errors = [OSError("the disk is full")] * count

    def before(message):
        if isinstance(message, kind) and errors:
            raise errors.pop()

    return before


def drain(consumer):
    while consumer.dispatch():
        pass


def test_the_handle_turns_suspect_and_is_refreshed_and_no_other_is_disturbed(source_of, connect):  # noqa: F811
    ladder = Ladder()
    consumer = connect(source_of(ladder.provider))
    unlucky, other = follow_ladder(consumer, failing(1, omm.Update)), follow_ladder(consumer)
    dispatch_until(consumer, lambda: unlucky.has(ladder) and other.has(ladder))
    other.messages[:-1] = []
    for _ in range(3):
        ladder.step()
    dispatch_until(consumer, lambda: unlucky.has(ladder) and other.has(ladder))
    assert unlucky.was_always_true
    assert None in unlucky.shown
    assert other.shown == [[1], [2], [3], [4]]
    assert consumer.stats()["callback_errors"] == 1


def test_with_raise_the_error_leaves_dispatch_and_the_program_can_go_on(connect, caplog):
    ladder = Ladder()
    consumer = connect(ladder.provider, on_error="raise")
    follower = follow_ladder(consumer, failing(1, omm.Update))
    ladder.step()
    ladder.step()
    with pytest.raises(OSError, match="disk"):
        drain(consumer)
    drain(consumer)
    assert (follower.shown, caplog.text) == ([[1], None, None, [3]], "")


def test_an_unknown_on_error_is_refused():
    with pytest.raises(omm.UsageError, match="'log' or 'raise'"):
        omm.Consumer(omm.Provider(), on_error="ignore")


def test_refreshes_for_a_callback_that_keeps_failing_come_further_and_further_apart(connect):
    ladder, now, times = Ladder(), [0.0], []

    def before(message):
        if isinstance(message, omm.Refresh):
            times.append(now[0])
        if now[0] < 100:
            raise ValueError

    consumer = connect(ladder.provider, clock=lambda: now[0])
    follower = follow_ladder(consumer, before)
    for now[0] in range(130):
        ladder.step()
        drain(consumer)
    assert [later - earlier for earlier, later in pairwise(times)] == [0, 1, 2, 4, 8, 16, 30, 30, 30]
    assert follower.has(ladder)


def test_trades_go_on_while_the_refresh_is_awaited(connect):
    provider, sizes = omm.Provider(), []
    item = provider.add_service("FEED").publish("X", {"TRDVOL_1": 0})

    def on_event(event):
        if is_update(event):
            sizes.append(event.message.fields["TRDVOL_1"])
            raise ValueError

    consumer = connect(provider, clock=lambda: 0.0)
    consumer.register_client(omm.Request("X"), on_event)
    for size in range(1, 6):
        item.update({"TRDVOL_1": size}, update_type="Trade")
        drain(consumer)
    assert sizes == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("burst", [1, 7])
def test_a_callback_that_reads_only_one_field_gets_every_trade_and_few_refreshes(connect, caplog, burst):
    provider, now, seen = omm.Provider(), [0.0], []
    item = provider.add_service("FEED").publish("X", {"BID": 0, "TRDPRC_1": 0})
    consumer = connect(provider, clock=lambda: now[0])
    consumer.register_client(
        omm.Request("X"), lambda event: seen.append((event.message.fields["TRDPRC_1"], is_update(event)))
    )
    for price in range(1, 141):
        now[0] = price / 10
        item.update({"BID": price})
        item.update({"TRDPRC_1": price})
        if price % burst == 0:
            drain(consumer)
    assert [price for price, is_trade in seen if is_trade] == list(range(1, 141))
    assert len(seen) <= 140 + 6
    assert consumer.stats()["callback_errors"] == 140
    assert len(caplog.records) <= 10


async def test_a_coroutine_that_reads_only_one_field_gets_every_trade():
    provider, prices = omm.Provider(), []
    item = provider.add_service("FEED").publish("X", {"BID": 0, "TRDPRC_1": 0})

    async def on_event(event):
        prices.append(event.message.fields["TRDPRC_1"])

    async with omm.AsyncConsumer(provider, clock=lambda: 0.0) as consumer:
        consumer.register_client(omm.Request("X"), on_event)
        for price in range(1, 6):
            item.update({"BID": price})
            item.update({"TRDPRC_1": price})
            while await consumer.dispatch():
                pass
    assert set(prices) == set(range(6))


@pytest.mark.parametrize("error", [KeyError, OSError])
def test_a_callback_that_fails_on_everything_for_a_while_is_told_before_its_next_update(connect, error):
    ladder, broken = Ladder(), []

    def before(_message):
        if broken:
            raise error

    consumer = connect(ladder.provider, clock=lambda: 0.0)
    follower = follow_ladder(consumer, before)
    for broken[:] in [], [True], [True], [], []:
        ladder.step()
        drain(consumer)
    assert follower.shown == [[1], [2], None, None, None]


@pytest.mark.parametrize("seed", range(20))
def test_whichever_events_fail_an_ok_book_is_true_and_one_comes_in_the_end(connect, seed):
    dice, now, keys = random.Random(seed), [0.0], [1, 2, 3]
    provider = omm.Provider()
    feed = provider.add_service("FEED")

    def publish():
        return feed.publish("X", {str(key): level(key) for key in keys}, domain="MarketByPrice", part_size=1)

    def before(_message):
        if now[0] < 60 and dice.random() < 0.3:
            raise ValueError

    item, consumer = publish(), connect(provider, clock=lambda: now[0])
    follower = follow_ladder(consumer, before)
    for now[0] in range(100):
        keys.append(keys[-1] + 1)
        item.update({str(keys.pop(0)): None, str(keys[-1]): level(keys[-1])})
        if now[0] < 60 and dice.random() < 0.2:
            item.set_state(omm.State("Open", "Suspect"))
            dice.choice([publish, lambda: item.set_state(omm.State())])()
        if dice.random() < 0.5:
            drain(consumer)
    drain(consumer)
    assert all(prices == [prices[0] - each for each in range(3)] for prices in follower.shown if prices)
    assert follower.shown[-1] == keys[::-1]


@pytest.mark.parametrize(("failures", "last"), [(1, None), (5, [1])])
def test_a_close_that_the_callback_missed_is_repeated_once(connect, failures, last):
    ladder = Ladder()
    consumer = connect(ladder.provider)
    follower = follow_ladder(consumer, failing(failures, omm.Status))
    ladder.item.set_state(omm.State("Closed", "Suspect", "NotFound"))
    drain(consumer)
    assert (follower.shown[-1], consumer.stats()["callback_errors"]) == (last, min(failures, 2))


def test_a_program_that_recovers_items_itself_has_the_handle_closed(connect):
    ladder = Ladder()
    consumer = connect(ladder.provider, single_open=False, allow_suspect_data=False)
    follower = follow_ladder(consumer, failing(1, omm.Update))
    ladder.step()
    ladder.step()
    drain(consumer)
    assert [str(each.state.stream) for each in follower.messages] == ["Open", "ClosedRecover"]


@pytest.mark.parametrize("domain", ["Login", "Source"])
def test_a_login_or_directory_handle_is_refreshed_too(connect, domain):
    consumer, follower = connect(Ladder().provider), Follower(failing(1))
    consumer.register_client(omm.Request(domain=domain), follower)
    drain(consumer)
    assert [(type(each), each.state.ok) for each in follower.messages] == [
        (omm.Status, False),
        (omm.Refresh, True),
    ]


def test_on_a_capture_the_back_off_counts_updates(connect, script):
    consumer = connect(script.snapshots().ticks(12).source)
    alfa = follow(consumer, then=lambda event: is_update(event) and 1 / 0)
    consumer.run()
    assert (
        alfa.story
        == "R1 U2 Suspect R2 U3 Suspect U4 R4 U5 Suspect U6 U7 R7 U8 Suspect U9 U10 U11 U12 R12 U13 Suspect"
    )


@pytest.mark.parametrize("ending", ["cancelled", "raises", "raises out of run"])
async def test_a_coroutine_callback_that_does_not_finish_has_failed(ending):
    ladder, follower, waiting = Ladder(), Follower(), asyncio.Event()

    async def on_event(event):
        if is_update(event) and not waiting.is_set():
            waiting.set()
            await asyncio.sleep(60 if ending == "cancelled" else 0)
            raise OSError
        follower.process_event(event)

    on_error = "raise" if ending == "raises out of run" else "log"
    async with omm.AsyncConsumer(ladder.provider, on_error=on_error) as consumer:
        consumer.register_client(follower.request, on_event)
        ladder.step()
        ladder.step()
        task = asyncio.create_task(consumer.dispatch(20))
        await waiting.wait()
        if ending == "cancelled":
            task.cancel()
        (outcome,) = await asyncio.gather(task, return_exceptions=True)
        while await consumer.dispatch():
            pass
    assert type(outcome) is {"cancelled": asyncio.CancelledError, "raises": int}.get(ending, OSError)
    assert follower.shown == [[1], None, None, [3]]
