"""Subscribers that come and go at any moment, in the middle of an event too, see only whole events."""

import random

import pytest

import omm
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    END_OF_EVENT,
    IMPLIED_BID,
    IMPLIED_OFFER,
    NEW,
    OFFER,
    book,
    daily_statistic,
    entry,
    limits,
    session_statistic,
    status,
    trade,
    volume,
)
from tests.support.helpers import START

STEPS = 150
DEPTHS = {BID: 10, OFFER: 10, IMPLIED_BID: 2, IMPLIED_OFFER: 2}
ITEMS = [("1", "MarketByPrice"), ("1.implied", "MarketByPrice"), ("1", "MarketPrice")]


def change(dice, kind, levels):
    """Make one change to the levels, and return its entry."""
    price, size = dice.randint(1, 12), dice.randint(1, 3)
    at = sum(each > price if kind in (BID, IMPLIED_BID) else each < price for each, _ in levels)
    if at == DEPTHS[kind]:
        return change(dice, kind, levels)
    if at < len(levels) and levels[at][0] == price:
        action = dice.choice((CHANGE, DELETE))
        levels[at : at + 1] = [(price, size)] if action == CHANGE else []
    else:
        action = NEW
        levels.insert(at, (price, size))
        del levels[DEPTHS[kind] :]
    return entry(action, kind, at + 1, price, size)


def record(tape, dice):
    """Each packet is followed by a tick on another channel. Returns each item's truth at each tick."""
    sides, truths = {kind: [] for kind in DEPTHS}, []
    for step in range(STEPS):
        kind, ends = dice.choice(list(DEPTHS)), step == 0 or dice.random() < 0.5
        tape.send(book(change(dice, kind, sides[kind]), flags=END_OF_EVENT * ends))
        if ends:
            bids, asks, *implied = (list(levels) for levels in sides.values())
            truth = dict(zip(ITEMS, ([bids, asks], implied, [bids[:1], asks[:1]]), strict=True))
        truths.append(truth)
        tape.wait(0.1)
        tape.send(book(entry(CHANGE if step else NEW, BID, 1, 1, step + 1, security=2)), channel=2)
        tape.settle(2)
    return truths


def shown(image):
    if isinstance(image, omm.BookBuilder):
        return [list(image.book.bids), list(image.book.asks)]
    top = [(image.fields[side], image.fields[f"{side}SIZE"]) for side in ("BID", "ASK")]
    return [[] if level[0] is None else [level] for level in top]


@pytest.mark.parametrize("seed", range(6))
def test_a_subscriber_always_has_the_book_of_the_last_whole_event(tape, seed):
    dice = random.Random(seed)
    truths, watching, seen, expected = record(tape, dice), {}, [], []

    def on_tick(event):
        if clock.apply(event.message) is None or not clock.book.bids:
            return
        for item, (_, image) in watching.items():
            seen.append(shown(image))
            expected.append(truths[int(clock.book.best_bid.size) - 1][item])
        name, domain = item = dice.choice(ITEMS)
        if item in watching:
            consumer.unregister_client(watching.pop(item)[0])
        elif dice.random() < 0.4:
            image = omm.Image() if domain == "MarketPrice" else omm.BookBuilder()
            request = omm.Request(name, domain=domain)
            watching[item] = consumer.register_client(request, lambda each: image.apply(each.message)), image

    with omm.Consumer(tape.source) as consumer:
        clock = omm.BookBuilder()
        consumer.register_client(omm.Request("2", domain="MarketByPrice"), on_tick)
        consumer.run()
        assert consumer.stats()["callback_errors"] == 0
    assert len(seen) > STEPS // 3
    assert seen == expected


def test_an_implied_book_that_nobody_watched_has_the_time_of_its_own_last_change(tape):
    tape.send(book(entry(NEW, IMPLIED_BID, 1, 7, 2), time=START + 10**6))
    tape.send(book(entry(NEW, BID, 1, 9, 5), time=START + 3 * 10**6))
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        images = consumer.snapshot(["1", "1.implied"], domain="MarketByPrice")
    outright, implied = images["1"].fields, images["1.implied"].fields
    assert (outright["QUOTIM_MS"] - implied["QUOTIM_MS"], implied["SECURITY_ID"]) == (2, 1)


def statistic(dice):
    price, size = str(dice.randint(1, 12)), dice.randint(1, 9)
    action = dice.choice((NEW, NEW, NEW, CHANGE, DELETE))
    return dice.choice(
        (
            trade(price, size, action=action),
            volume(size),
            session_statistic(dice.choice((b"4", b"7", b"8")), price, dice.choice((0, 5, 255)), action),
            daily_statistic(dice.choice((b"6", b"B", b"C")), price, size, dice.randrange(16)),
            limits(price, "1"),
            status(event=dice.choice((0, 0, 4)), security=1),
        )
    )


@pytest.mark.parametrize("seed", range(5))
def test_statistics_that_nobody_watched_give_the_image_that_their_updates_would(tape, seed):
    dice = random.Random(seed)
    tape.open()
    for _ in range(STEPS):
        tape.send(statistic(dice))
    tape.open(security=2)
    watched, images = {}, []
    for message in tape.messages("1", omm.Domain.MARKET_PRICE):
        watched |= message.fields.by_id()

    with omm.Consumer(tape.source) as consumer:

        def on_other_book(event):
            if isinstance(event.message, omm.Refresh):
                consumer.register_client(omm.Request("1"), lambda event: images.append(event.message))

        consumer.register_client(omm.Request("2", domain="MarketByPrice"), on_other_book)
        consumer.run()
    assert images[0].state.ok
    assert images[0].fields.by_id() == watched
