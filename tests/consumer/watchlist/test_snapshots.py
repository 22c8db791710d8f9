"""`snapshot` and `chain` on both front ends."""

import asyncio
import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest

import omm
from tests.consumer.rig import Script
from tests.consumer.watchlist.rig import SUSPECT, fields

FOR_EVER = 1e9  # so that a call which waits out its timeout hangs, and is noticed


@pytest.fixture
def provider():
    with omm.Provider() as provider:
        service = provider.add_service("A")
        service.publish("X", {"BID": 1, "ASK": 2})
        service.publish("WAITING")
        service.publish("DOUBTED", {"LINK_1": "X"}, state=SUSPECT)
        service.publish("0#C", {"LINK_1": "X", "LINK_2": "stale", "REF_COUNT": 1, "NEXT_LR": "1#C"})
        service.publish("1#C", {"LINK_1": " ", "LINK_2": "Y ", "NEXT_LR": ""})
        service.publish("L", list("abcde"), domain="SymbolList", part_size=2)
        yield provider


async def result(value):
    return await value if inspect.isawaitable(value) else value


@pytest.fixture(params=[omm.Consumer, omm.AsyncConsumer])
async def connect(request):
    opened = []

    async def connect(source):
        opened.append(request.param(source))
        return await opened[-1].open() if request.param is omm.AsyncConsumer else opened[-1]

    yield connect
    for each in opened:
        await result(each.close())


@pytest.fixture
async def consumer(connect, provider):
    return await connect(provider)


async def test_a_snapshot_gives_each_image_once_in_the_order_asked(consumer, provider):
    images = await result(consumer.snapshot(["NONE", "X", "DOUBTED", "X"], view=["BID"], timeout=FOR_EVER))
    assert [(name, each.state.ok, each.state.closed) for name, each in images.items()] == [
        ("NONE", False, True),
        ("X", True, False),
        ("DOUBTED", False, False),
    ]
    assert (images["X"].fields, provider.requests) == (fields(BID=1), [])
    assert await result(consumer.snapshot([])) == {}


async def test_a_snapshot_in_parts_is_whole(consumer):
    assert (await result(consumer.snapshot(["L"], domain="SymbolList")))["L"].names == list("abcde")


async def test_what_is_late_is_closed_with_the_providers_reason(consumer, provider):
    state = (await result(consumer.snapshot(["WAITING"], timeout=0.01)))["WAITING"].state
    chain = await result(consumer.chain("WAITING", timeout=0))
    assert (state.closed, state.code, chain.state.code) == (True, *[omm.StateCode.TIMEOUT] * 2)
    assert provider.requests == []


async def test_a_chain_stops_at_its_count_and_skips_blank_links(consumer):
    assert await result(consumer.chain("0#C", timeout=FOR_EVER)) == (("X", "Y"), omm.State(), ("0#C", "1#C"))


@pytest.mark.parametrize(("name", "words"), [("X", "no link fields"), ("DOUBTED", "is suspect: doubt")])
async def test_a_record_that_is_no_chain_or_is_suspect_is_reported(consumer, name, words):
    chain = await result(consumer.chain(name))
    assert (chain.names, chain.state.ok) == ((), False)
    assert words in chain.state.text


async def test_both_work_from_a_callback_and_leave_its_stream_open(consumer, provider):
    found = []

    def blocking(_event):
        found.extend([consumer.snapshot(["X"])["X"]["BID"], consumer.chain("0#C").names])

    async def awaiting(_event):
        found.extend([(await consumer.snapshot(["X"]))["X"]["BID"], (await consumer.chain("0#C")).names])

    consumer.register_client(omm.Request("X"), blocking if isinstance(consumer, omm.Consumer) else awaiting)
    await result(consumer.dispatch(None))
    assert (found, [each.name for each in provider.requests]) == ([1, ("X", "Y")], ["X"])


async def test_on_a_capture_a_snapshot_reads_only_as_far_as_it_must(connect, tmp_path):
    consumer = await connect(Script(tmp_path / "script.pcap").snapshots().ticks(4).source)
    first = (await result(consumer.snapshot(["ALFA"], domain="MarketByPrice")))["ALFA"]
    assert (first.book.state.ok, consumer.finished) == (True, False)
    await result(consumer.run())
    images = await result(consumer.snapshot(["ALFA", "NONE"], domain="MarketByPrice"))
    assert (images["ALFA"].book.state.ok, images["NONE"].state.closed) == (True, True)
    assert images["ALFA"].book.bids != first.book.bids
    assert (await result(consumer.chain("0#NONE"))).state.closed


@pytest.mark.parametrize(
    ("names", "keywords"),
    [
        ("X", {}),
        (["L"], {"domain": 10, "data_streams": True}),
        (["X"], {"name": "Y"}),
        (["X"], {"timeout": -1}),
    ],
)
async def test_a_mistake_in_a_snapshot_raises_and_opens_nothing(consumer, provider, names, keywords):
    with pytest.raises(omm.UsageError):
        await result(consumer.snapshot(names, **keywords))
    assert provider.requests == []


async def test_a_snapshot_returns_when_another_task_has_dispatched_its_answer(provider):
    async with omm.AsyncConsumer(provider) as consumer, asyncio.timeout(20):
        task = asyncio.ensure_future(consumer.snapshot(["X"], timeout=FOR_EVER))
        await asyncio.sleep(0)  # It has registered, and has given way before its first step.
        consumer.session.poll()
        consumer.session.dispatcher.deliver(1)
        assert (await task)["X"].state.ok


async def test_run_returns_whenever_it_is_called_after_the_provider_has_closed(consumer, provider):
    provider.close()
    for _ in range(2):
        await result(consumer.run())
    assert consumer.finished


def test_snapshots_from_several_threads_all_return(provider):
    with ThreadPoolExecutor(3) as pool, omm.Consumer(provider) as consumer:
        calls = [pool.submit(consumer.snapshot, ["X"], timeout=FOR_EVER) for _ in range(60)]
        assert [call.result(20)["X"]["BID"] for call in calls] == [1] * 60


def test_answers_that_may_not_be_cached_still_make_a_snapshot_and_a_chain(scripted):
    answer = omm.Refresh(payload=fields(LINK_1="Y"), state=omm.State("NonStreaming"), do_not_cache=True)
    scripted.channel.send = lambda message: scripted.say(answer, to=message.stream_id, run=False)
    assert scripted.consumer.snapshot(["X"])["X"]["LINK_1"] == "Y"
    assert scripted.consumer.chain("X").names == ("Y",)
