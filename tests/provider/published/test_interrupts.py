"""Ctrl-C inside a provider in the same process, which several consumers share."""

import contextlib
import itertools

import pytest

import omm
from omm.provider import ProviderSession
from tests.consumer.sources import Ladder, follow_ladder, level
from tests.consumer.test_interrupts import interrupt, pytestmark  # noqa: F401

SUSPECT = omm.State("Open", "Suspect")
CHANGES = {
    "update": lambda ladder: ladder.item.update({"1": None, "2": level(2)}),
    "publish": lambda ladder: ladder.service.publish("X", {"2": level(2)}, domain="MarketByPrice"),
    "doubt": lambda ladder: ladder.item.set_state(SUSPECT),
    "withdraw": lambda ladder: ladder.item.set_state(omm.State("Closed", "Suspect")),
    "doubt the service": lambda ladder: ladder.service.set_state(SUSPECT),
    "take down": lambda ladder: ladder.service.set_up(False),
    "bring up": lambda ladder: ladder.service.set_up(True),
}


def drain(*consumers):
    while sum(consumer.dispatch() for consumer in consumers):
        pass


@pytest.mark.parametrize("change", CHANGES)
def test_every_consumer_ends_with_the_same_whole_image_wherever_a_change_was_interrupted(change):
    now, finished, outcomes = [0.0], [], []
    for after in itertools.count(0, 5):
        ladder = Ladder()
        with (
            omm.Consumer(ladder.provider, clock=lambda: now[0]) as one,
            omm.Consumer(ladder.provider, clock=lambda: now[0]) as two,
        ):
            followers = [follow_ladder(one), follow_ladder(two)]
            if change == "bring up":
                ladder.service.set_up(False)
            drain(one, two)
            interrupt(lambda ladder=ladder: finished.append(CHANGES[change](ladder)), after)
            for _ in range(2):
                drain(one, two)
                now[0] += 2
            followers.append(follow_ladder(one))
            drain(one, two)
        (outcome,) = {str(follower.shown[-1]) for follower in followers}
        outcomes.append(outcome)
        assert all(follower.was_always_true for follower in followers)
        if finished:
            break
    assert len(list(itertools.groupby(outcomes))) == 2  # Up to some point it has no effect, and then all.


def test_an_interrupted_timer_leaves_no_consumer_ok(connect):
    def read_and_lose():
        raise KeyboardInterrupt

    now = [0.0]
    ladder = Ladder(clock=lambda: now[0])
    ladder.provider.every(1, read_and_lose)
    consumers = connect(ladder.provider), connect(ladder.provider)
    followers = [follow_ladder(each) for each in consumers]
    drain(*consumers)
    now[0] = 1.0
    for consumer in consumers:
        # Whichever thread polls first runs the timer.
        with contextlib.suppress(KeyboardInterrupt, omm.OmmError):
            drain(consumer)
        with contextlib.suppress(omm.OmmError):
            drain(consumer)
    assert [follower.shown[-1] for follower in followers] == [None, None]


def inserted(price):
    entry = omm.VectorEntry(omm.VectorAction.INSERT, 0, omm.FieldList({"BID": price}))
    return omm.Vector([entry], sortable=True)


def rows_of(value):
    return omm.Map([omm.MapEntry(omm.MapAction.UPDATE, key, value) for key in "abc"])


# Each is an image and a change to it, which would give another image if it were made twice.
UNREPEATABLE = {
    "a ripple": (rows_of(omm.FieldList({"BID": 1})), rows_of(omm.FieldList({"BID": 2}))),
    "a nested insert": (rows_of(inserted(1)), rows_of(inserted(2))),
    "a part of a series": (
        omm.Series([b"one"]),
        omm.Refresh(payload=omm.Series([b"two"]), clear_cache=False),
    ),
}


@pytest.mark.parametrize("case", UNREPEATABLE)
def test_an_interrupted_change_is_never_made_twice(case, connect):
    image, change = UNREPEATABLE[case]
    provider, finished = omm.Provider(), []
    service = provider.add_service("FEED", [200])
    for after in itertools.count():
        item = service.publish(str(after), image, domain=200)
        make = item.send if isinstance(change, omm.Refresh) else item.update
        interrupt(lambda make=make: finished.append(make(change)), after)
        if finished:
            break
    images = connect(provider).snapshot([str(each) for each in range(after + 1)], domain=200)
    payloads = [images[str(each)].payload for each in range(after + 1)]
    assert len(list(itertools.groupby(payloads))) == 2  # Up to some point it has no effect, and then all.


def test_an_interrupted_update_keeps_the_orders_in_their_queue(connect):
    order = {"ORDER_SIDE": "BID", "ORDER_PRC": 1, "ORDER_SIZE": 1}
    change = omm.Map([omm.MapEntry(omm.MapAction.ADD, key, omm.FieldList(order)) for key in "ac"])
    provider, finished = omm.Provider(), []
    service = provider.add_service("FEED")
    for after in itertools.count():
        item = service.publish(str(after), {"a": order, "b": order}, domain="MarketByOrder")
        interrupt(lambda item=item: finished.append(item.update(change)), after)
        if finished:
            break
    images = connect(provider).snapshot([str(each) for each in range(after + 1)], domain="MarketByOrder")
    assert {"".join(each.id for each in image.bids) for image in images.values()} == {"ab", "bac"}


def test_an_item_that_loses_a_field_to_an_interrupted_dictionary_is_not_ok(tmp_path):
    dictionaries = []
    for name in "OURS", "THEIRS":
        (tmp_path / name).write_text(f'{name} "" -1 NULL PRICE 17 REAL64 7\n')
        dictionaries.append(omm.Dictionary.load(tmp_path / name))
    finished = []
    for after in itertools.count():
        provider, sent = omm.Provider(dictionary=dictionaries[0]), []
        provider.add_service("FEED").publish("X", {"OURS": 1})
        interrupt(lambda each=provider: finished.append(each.set_dictionary(dictionaries[1])), after)
        session = ProviderSession(provider.runtime.registry, sent.append)
        session.receive(omm.Request("desk", domain="Login", stream_id=1))
        session.receive(omm.Request("X", service="FEED", stream_id=5))
        assert "OURS" in sent[-1].fields or not sent[-1].state.ok
        # Python swallows an interrupt that comes as a generator is discarded, so one finish is not the end.
        if len(finished) == 10:
            break


def test_a_second_interrupt_leaves_no_half_made_change_ok():
    def send(message):
        sent.append(message)
        if isinstance(message, omm.Status) and "interrupted" in message.state.text and again:
            raise again.pop()

    image, change = UNREPEATABLE["a ripple"]
    finished = []
    for after in itertools.count():
        provider, sent, again = omm.Provider(), [], [KeyboardInterrupt]
        item = provider.add_service("FEED", [200]).publish("X", image, domain=200)
        session = ProviderSession(provider.runtime.registry, send)
        session.receive(omm.Request("desk", domain="Login", stream_id=1))
        interrupt(lambda item=item: finished.append(item.update(change)), after)
        if finished:
            break
        if not again:
            assert session.login is None
            session.receive(omm.Request("desk", domain="Login", stream_id=1))
            assert sent[-1].state.closed
            stopped_at = after
    assert stopped_at
