"""`omm.Provider` as a user scripts it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import EntryPoint, EntryPoints

import pytest

import omm
from omm.channels import adapters
from tests.consumer.watchlist.rig import ADD, DELETE, SUSPECT, UPDATE, Client, fields, rows


def test_a_late_subscriber_gets_the_present_image_and_state(rig, item):
    item.update({"BID": 5})
    item.update({"ASK": 9}, do_not_cache=True)
    item.set_state(SUSPECT)
    assert not item.watched
    client = rig.open()
    assert (client.image.fields, client.image.state, item.watched) == (
        fields(BID=5, BID_1=1, ASK=2),
        SUSPECT,
        True,
    )


def test_an_update_carries_its_members(rig, item):
    client = rig.open()
    item.update({"BID": 5}, update_type=omm.UpdateType.QUOTE, seq_num=7)
    rig.run()
    assert (client.last.name, client.last.update_type, client.last.seq_num) == ("X", omm.UpdateType.QUOTE, 7)


def test_a_maps_actions_are_made_exact_for_subscribers(rig):
    item, client = rig.service.publish("X", {"a": {}, "b": {}}, domain=9), rig.open(domain=9)
    item.update(rows((ADD, "a", fields()), (UPDATE, "c", fields()), (DELETE, "d"), (DELETE, "b")))
    rig.run()
    sent = [(each.action, each.key) for each in client.last.payload]
    assert sent == [(DELETE, "a"), (ADD, "a"), (ADD, "c"), (DELETE, "b")]


def test_a_large_map_goes_in_parts_with_a_count_hint(rig):
    rig.service.publish("X", list("abcde"), domain=10, part_size=2)
    parts = rig.open(domain=10).messages
    assert [(each.part_number, each.clear_cache, each.complete) for each in parts] == [
        (0, True, False),
        (1, False, False),
        (2, False, True),
    ]
    assert parts[0].payload.total_count_hint == 5


@pytest.mark.parametrize("who", ["late", "paused", "resumed"])
def test_a_subscriber_that_would_miss_some_of_a_refresh_in_parts_gets_it_whole_at_the_end(rig, who):
    item = rig.service.publish("X", ["old"], domain=10)
    client = None if who == "late" else rig.open(domain=10, pause=True)
    item.send(omm.Refresh(payload=["a"], complete=False))
    item.update(["b"])
    rig.run()
    client = client or rig.open(domain=10)
    if who == "resumed":
        rig.reissue(client, pause=False)
    item.send(omm.Refresh(payload=["c"], clear_cache=False))
    rig.run()
    assert (client.image.names, client.image.state.ok) == (["a", "b", "c"], True)


def test_an_image_published_while_closed_for_recovery_is_the_one_that_turns_ok(rig, item):
    client = rig.open()
    rig.service.publish("X", {"BID": 7}, state=omm.State("ClosedRecover", "Suspect"))
    rig.run()
    assert not client.image.state.ok
    item.set_state(omm.State())
    rig.run()
    assert (client.image.fields, client.image.state.ok) == (fields(BID=7), True)


def test_an_item_that_stops_streaming_ends_its_streams_with_a_refresh(rig, item):
    client = rig.open()
    item.set_state(omm.State("NonStreaming"))
    rig.run()
    assert (client.news()[1:], client.handle.active, item.watched) == (
        ["Refresh NonStreaming/Ok"],
        False,
        False,
    )


def test_a_closed_item_is_withdrawn_until_it_is_published_again(rig, item):
    client = rig.open()
    item.set_state(omm.State("Closed", "Suspect", text="delisted"))
    rig.run()
    assert (rig.open().last.state.code, client.last.state.text) == (omm.StateCode.NOT_FOUND, "delisted")
    with pytest.raises(omm.UsageError, match="publish it again"):
        item.update({"BID": 2})
    rig.service.publish("X", {"BID": 3})
    assert rig.open().image["BID"] == 3


def test_a_request_hook_can_publish_the_item_on_demand(make):
    rig = make(provider={"on_request": lambda asked, _: rig.service.publish(asked.name, {"BID": 1}) and None})
    assert rig.open("NEW").news() == ["Refresh Open/Ok"]


def test_several_consumers_each_have_their_own_view_pause_and_close(rig, item):
    other = rig.connect()
    paused, viewing = rig.open(pause=True), rig.open(consumer=other, view=["ASK"])
    item.update({"BID": 3, "ASK": 4})
    rig.run()
    rig.consumer.close()
    item.update({"ASK": 5})
    rig.run(consumer=other)
    assert ([each.fields["ASK"] for each in viewing.messages], len(paused.messages)) == ([2, 4, 5], 1)
    assert len(rig.provider.requests) == 1


def test_updates_from_other_threads_all_arrive_in_order_and_wake_the_consumer():
    def publish(item):
        for size in range(1, 301):
            item.update({"BIDSIZE": size})
        item.set_state(omm.State("Closed", "Ok"))

    with omm.Provider() as provider, ThreadPoolExecutor(2) as pool:
        service, clients = provider.add_service("A"), {"X": Client(), "Y": Client()}
        items = [service.publish(name, {"BIDSIZE": 0}) for name in clients]
        with omm.Consumer(provider) as consumer:
            handles = [consumer.register_client(omm.Request(name), each) for name, each in clients.items()]
            done = pool.map(publish, items)
            while any(handle.active for handle in handles):
                assert consumer.dispatch(20)
            list(done)
    for client in clients.values():
        assert [each.fields["BIDSIZE"] for each in client.messages[:-1]] == list(range(301))


def test_a_timer_keeps_its_beat_and_overdue_calls_count_as_one(rig):
    calls = []
    rig.provider.every(2, lambda: calls.append(rig.now))
    for seconds in 1, 1, 1, 6, 1:
        rig.run(seconds)
    assert calls == [2, 9, 10]


def test_a_timer_that_raises_leaves_nothing_ok(rig, item, caplog):
    client = rig.open()
    rig.provider.every(1, lambda: 1 / 0)
    rig.run(1)
    assert (client.image.state.closed, rig.consumer.finished) == (True, True)
    assert "ZeroDivisionError" in caplog.text


def test_a_request_hook_that_raises_closes_only_that_stream(make, caplog):
    rig = make(provider={"on_request": lambda request, _: {"BAD": None}.get(request.name, 1) - 1 or None})
    rig.service.publish("X", {"BID": 1})
    good, bad = rig.open(), rig.open("BAD")
    assert (good.image.state.ok, bad.last.state.code) == (True, omm.StateCode.ERROR)
    assert "TypeError" in caplog.text


def test_a_message_hook_that_raises_loses_nothing(rig, item, caplog):
    rig.lose = lambda _: 1 / 0
    assert rig.open().image.state.ok
    assert "ZeroDivisionError" in caplog.text


CALLS = {
    "register": lambda consumer: consumer.register_client(omm.Request("X"), print),
    "dispatch": lambda consumer: consumer.dispatch(),
    "snapshot": lambda consumer: consumer.snapshot(["X"]),
    "stats": lambda consumer: consumer.stats(),
    "close": lambda consumer: consumer.close(),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("whom", ["its own", "another"])
@pytest.mark.parametrize("where", ["hook", "timer"])
def test_a_hook_or_timer_that_calls_a_consumer_of_its_provider_is_told_not_to(rig, item, call, whom, where):
    consumer, errors = rig.consumer if whom == "its own" else rig.connect(), []

    def meddle(*_):
        with pytest.raises(omm.UsageError, match="cannot call") as error:
            CALLS[call](consumer)
        errors.append(error)

    if where == "hook":
        rig.lose = meddle
    else:
        rig.provider.every(1, meddle)
    client = rig.open()
    rig.run(1)
    assert (len(errors), client.image.state.ok, consumer.finished) == (1, True, False)


def test_a_timer_may_read_a_consumer_of_another_provider(rig, item, make):
    origin = make()
    origin.service.publish("X", {"BID": 8})
    rig.provider.every(1, lambda: item.update(origin.consumer.snapshot(["X"])["X"].fields))
    client = rig.open()
    rig.run(1)
    assert client.image["BID"] == 8


def test_a_consumer_that_is_collected_inside_a_hook_is_still_closed(rig, item):
    forgotten = [omm.Consumer(rig.provider)]
    forgotten[0].register_client(omm.Request("X"), print)
    before = set(threading.enumerate())
    rig.provider.every(1, forgotten.clear)
    rig.run(1)
    for thread in set(threading.enumerate()) - before:
        thread.join(20)
    assert (forgotten, item.watched) == ([], False)


def test_closing_ends_every_consumer_once_and_refuses_new_ones(make):
    closes = []
    rig = make(provider={"on_close": lambda: closes.append(1)})
    rig.service.publish("X", {"BID": 1})
    client = rig.open()
    for _ in range(2):
        rig.provider.close()
    rig.consumer.run()
    assert (client.image.state.closed, closes) == (True, [1])
    with pytest.raises(omm.LoginError, match="has closed"):
        omm.Consumer(rig.provider)


MISTAKES = {
    "did you mean BID": lambda service, item: item.update({"BIDD": 1}),
    "cannot hold 'x'": lambda service, item: item.update({"BID": "x"}),
    "container or a dict": lambda service, item: item.update([1]),
    "cannot be a Map": lambda service, item: item.update(rows("a")),
    "a state is an omm.State": lambda service, item: item.set_state("Suspect"),
    "cannot be Redirected": lambda service, item: service.publish("X", {}, state=omm.State("Redirected")),
    "redirect needs the name": lambda service, item: item.redirect(None),
    "use update or set_state": lambda service, item: item.send(omm.Update()),
    "does not offer items of": lambda service, item: service.publish("Y", {}, domain=201),
    "give each key a dict": lambda service, item: service.publish("Y", {"BID": 1}, domain=8),
    "part_size": lambda service, item: service.publish("Y", {}, part_size=0),
    "no image to update": lambda service, item: service.publish("Y").update({"BID": 1}),
    "no image that could be Ok": lambda service, item: service.publish("Y").set_state(omm.State()),
    "could be Ok": lambda service, item: service.publish("Y", state=omm.State(text="fine")),
    "not an attribute": lambda service, item: service.change(colour=1),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_publishers_mistake_raises_and_subscribers_see_nothing(rig, item, words):
    client = rig.open()
    with pytest.raises(omm.UsageError, match=words):
        MISTAKES[words](rig.service, item)
    assert (rig.open().image.fields, len(client.messages)) == (fields(BID=1, ASK=2), 1)


CLOSED = []


def toy(target, bid="1", *_more, **_rest):
    if bid == "bad":
        raise ValueError("bid must be a number")
    provider = omm.Provider(on_close=lambda: CLOSED.append(target) or {"angry": None}.get(target, 1) + 1)
    provider.add_service("TOY").publish("X", {"BID": bid, "PROV_SYMB": target})
    return provider


def needy(_target, key):
    return key


@pytest.fixture
def _installed(monkeypatch):
    points = EntryPoints(EntryPoint(name, f"{__name__}:{name}", "omm.adapters") for name in ("toy", "needy"))
    monkeypatch.setattr(adapters, "entry_points", points.select)
    CLOSED.clear()


@pytest.mark.usefixtures("_installed")
@pytest.mark.parametrize(
    ("source", "keywords", "expected"),
    [
        ("sim:toy", {}, (1, None)),
        ("toy:here?bid=2", {}, (2, "here")),
        ("toy:angry", {"bid": 3}, (3, "angry")),
    ],
)
def test_a_function_is_an_adapter_whose_provider_closes_with_the_consumer(source, keywords, expected):
    before = set(threading.enumerate())
    with omm.Consumer(source, **keywords) as consumer:
        assert tuple(consumer.snapshot(["X"])["X"].fields.values()) == expected
    assert (CLOSED, set(threading.enumerate()) - before) == ([expected[1]], set())


@pytest.mark.usefixtures("_installed")
@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("sim:toy?ask=1", "unknown option 'ask'; the options are bid$"),
        ("sim:toy?bid=bad", "sim:toy: bid must be a number"),
        ("sim:needy", "'key' is needed"),
        ("sim:needy?key=k", "no omm.Provider"),
    ],
)
def test_a_mistake_with_a_function_adapter_is_a_source_error(source, words):
    with pytest.raises(omm.SourceError, match=words):
        omm.Consumer(source)
