"""Requests and posts that wait behind others, and what of a request goes upstream."""

import contextlib
from collections import Counter

import pytest

import omm
from tests.consumer.rig import dispatch_until
from tests.consumer.watchlist.rig import Rig, fields
from tests.support.waiting import until

SINGLY = {"login_attributes": {"SupportBatchRequests": 0}, "on_post": lambda post, login: None}


@pytest.fixture
def rig():
    with Rig(scripted=True, provider=SINGLY) as rig:
        yield rig


@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize(
    "answer", [omm.Refresh(), omm.Status(state=omm.State("Closed", "Suspect", "NotFound"))]
)
def test_requests_that_are_answered_in_turn_do_not_time_out(rig, order, answer):
    clients = rig.open_batch([f"I{n}" for n in range(10)])
    for request in order(rig.sent.copy()):
        rig.run(10)
        rig.say(answer, to=request.stream_id)
    assert (len(rig.sent), rig.faults, {len(each.messages) for each in clients}) == (10, 0, {1})


def test_a_request_waits_behind_the_parts_of_an_earlier_answer(rig):
    _, second = rig.open("FIRST"), rig.open("SECOND")
    for number in range(5):
        rig.run(10)
        rig.say(omm.Refresh(complete=False, clear_cache=not number), to=rig.sent[0].stream_id)
    assert (second.news(), rig.faults) == ([], 0)


@pytest.mark.parametrize("recovering", [False, True])
def test_the_time_that_the_consumer_takes_to_send_them_all_does_not_count(rig, recovering):
    def send_slowly(message, send=rig.channel.send):
        rig.now += 10 * (message.domain == omm.Domain.MARKET_PRICE)
        send(message)

    if not recovering:
        rig.channel.send = send_slowly
    rig.open_batch("ABC")
    if recovering:
        rig.provider.log_out(omm.State("ClosedRecover", "Suspect"))
        rig.run()
        rig.channel.send = send_slowly
        rig.run(1)
    faults = rig.faults
    rig.run(14)
    assert (rig.now >= 44, rig.faults, faults) == (True, faults, int(recovering))


def test_a_mistake_late_in_a_large_batch_opens_none_of_it(rig):
    with pytest.raises(omm.UsageError, match="name"):
        rig.consumer.register_batch(omm.Request(), [*map(str, range(2500)), ""], print)
    assert rig.sent == []


def test_answers_to_later_requests_give_a_lost_one_no_more_time(rig):
    lost = rig.open("LOST")
    for number in range(15):
        assert lost.news() == []
        rig.run(1)
        rig.open(f"I{number}")
        rig.say(omm.Refresh())
    assert lost.last.state.code == omm.StateCode.TIMEOUT


def test_the_rest_time_out_once_the_answers_stop(rig):
    _, second = rig.open_batch(["FIRST", "SECOND"])
    rig.run(10)
    rig.say(omm.Refresh(), to=rig.sent[0].stream_id)
    rig.run(14)
    assert second.news() == []
    rig.run(1)
    assert second.last.state.code == omm.StateCode.TIMEOUT


def test_posts_that_are_acknowledged_in_turn_do_not_time_out(rig):
    client = rig.open()
    rig.say(omm.Refresh())
    for post_id in [rig.consumer.submit(client.handle, omm.Post(ack=True)) for _ in range(5)]:
        rig.run(10)
        rig.say(omm.Ack(ack_id=post_id))
    assert [each.nak_code for each in client.messages[1:]] == [None] * 5


def test_through_a_gateway_each_item_is_requested_once_however_long_they_all_take(connect):
    """Each request costs the source a third of a second, so together they take 13 times the time-out."""
    names, asked, ok = [f"I{n}" for n in range(600)], Counter(), set()

    def count(request, _login):
        until(lambda: len(asked) - len(ok) < 30)  # or the clock could outrun answers that are on their way
        asked[request.name] += 1

    provider = omm.Provider(on_request=count)
    feed = provider.add_service("FEED", open_window=10)
    for name in names:
        feed.publish(name, {"BID": 1})

    def on_event(event):
        (ok.add if event.message.state.ok else ok.discard)(event.handle)

    with contextlib.ExitStack() as stack:
        source = stack.enter_context(omm.Server(provider, rssl=0))
        gateway = stack.enter_context(omm.Server(f"rssl://{source.rssl_address}", rssl=0))
        consumer = connect(f"rssl://{gateway.rssl_address}?ping_timeout=255", clock=lambda: len(asked) / 3)
        consumer.register_batch(omm.Request(), names, on_event)
        dispatch_until(consumer, lambda: len(ok) == len(names))
        assert ({asked[name] for name in names}, consumer.stats()["provider_faults"]) == ({1}, 0)


@pytest.mark.parametrize("snapshot_first", [False, True])
def test_a_snapshot_out_of_band_does_not_wait_with_a_stream_of_its_item(snapshot_first):
    with Rig() as rig:
        rig.service.change(
            open_limit=0, open_window=0 if snapshot_first else None, out_of_band_snapshots=True
        )
        rig.service.publish("X", {"BID": 1})
        rig.run()
        clients = {each: rig.open(streaming=each) for each in (not snapshot_first, snapshot_first)}
        rig.service.change(open_window=10)
        rig.run()
    assert (clients[False].image.state.ok, clients[True].last.state.code) == (
        True,
        omm.StateCode.TOO_MANY_ITEMS,
    )


@pytest.mark.parametrize("wire", ["local", "rssl", "ws"])
def test_a_requests_members_reach_the_provider(wire):
    with Rig(channel=wire) as rig:
        for name in "XYZ":
            rig.service.publish(name, fields(BID=1))
        rig.open("X", extended_header=b"1")
        rig.open("X", extended_header=b"2", qualified=True)
        rig.open_batch("YZ", conflation_in_updates=True)
        got = [
            (each.extended_header, each.qualified, each.conflation_in_updates)
            for each in rig.provider.requests
        ]
        assert got == [(b"1", False, False), (b"2", True, False), (None, False, True), (None, False, True)]
        rig.open("X", extended_header=b"1", conflation_in_updates=True)
        assert rig.sent[-1].conflation_in_updates
