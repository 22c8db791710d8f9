"""The orders at one price, as they come and go."""

import pickle
import random
import sys

import pytest

import omm
from tests.consumer.watchlist.rig import ADD, BUY, DELETE, UPDATE, fields, level, rows


def book(rule, *entries):
    image = omm.MarketByOrder()
    image.apply(omm.Refresh(payload=rows(*entries, summary=fields(OR_RNK_RUL=rule))))
    return image


@pytest.mark.parametrize("seed", range(5))
def test_a_queue_is_always_its_orders_sorted_by_the_rule(seed):
    chance, image, orders = random.Random(seed), book("PST"), {}
    for _ in range(200):
        key, size, time = str(chance.randrange(15)), chance.randrange(1, 4), chance.randrange(3)
        if chance.random() < 0.3:
            orders.pop(key, None)
            image.apply(omm.Update(payload=rows((DELETE, key))))
        else:
            orders[key] = -size, time
            image.apply(omm.Update(payload=rows((ADD, key, level(BUY, 5, size, QUOTIM_MS=time)))))
        assert image.state.ok
        assert [order.id for order in image.bids] == sorted(orders, key=orders.get)


def test_a_queue_moves_to_a_better_field_once_every_order_has_it():
    a, b = level(BUY, 5, 1, PR_TIM_MS=2, QUOTIM_MS=1), level(BUY, 5, 1, PR_TIM_MS=1, QUOTIM_MS=2)
    image = book("PT", (ADD, "a", a), (ADD, "b", b), (ADD, "c", level(BUY, 5, 1, QUOTIM_MS=3)))
    assert [order.id for order in image.bids] == ["a", "b", "c"]
    image.apply(omm.Update(payload=rows((DELETE, "c"))))
    assert [order.id for order in image.bids] == ["b", "a"]


@pytest.mark.parametrize("rule", range(1, 10))
def test_a_pickled_book_goes_on_as_the_original_does(rule):
    image = book(rule, *[(ADD, str(n), level(BUY, 5, n, QUOTIM_MS=n, ORDER_PRIY=n)) for n in (1, 3)])
    copy = pickle.loads(pickle.dumps(image))
    for each in image, copy:
        each.apply(omm.Update(payload=rows((ADD, "2", level(BUY, 5, 2, QUOTIM_MS=2, ORDER_PRIY=2)))))
    assert (copy.state, copy.bids) == (image.state, image.bids)


@pytest.mark.parametrize("prices", [1, 1000], ids=["one price", "many prices"])
@pytest.mark.parametrize("rule", [None, "PST"])
def test_an_update_costs_no_more_in_a_large_book(rule, prices):
    def calls_for_one_update(count):
        image = book(rule, *[(ADD, str(n), level(BUY, n % prices, 1, QUOTIM_MS=n)) for n in range(count)])
        update, calls = omm.Update(payload=rows((UPDATE, "7", fields(QUOTIM_MS=count)))), []
        assert image.state.ok
        sys.setprofile(lambda *_event: calls.append(None))
        try:
            image.apply(update)
            assert image.state.ok
        finally:
            sys.setprofile(None)
        return len(calls)

    assert calls_for_one_update(1000) <= 1.2 * calls_for_one_update(10)
