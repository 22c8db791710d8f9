"""The summary's PR_RNK_RUL and OR_RNK_RUL decide what comes first in a book."""

import copy
import datetime
import random

import pytest

import omm
from tests.consumer.watchlist.rig import ADD, BUY, DELETE, SELL, UPDATE, fields, level, rows

LEVELS = [
    (ADD, f"{side}{n}", level(side, n, 1))
    for side, base in ((BUY, 0), (SELL, 4))
    for n in (base + 2, base + 1, base + 3)
]
SIDES = {
    None: ([3, 2, 1], [5, 6, 7]),
    "NOR": ([3, 2, 1], [5, 6, 7]),
    "PON": ([3, 2, 1], [5, 6, 7]),
    "INV": ([1, 2, 3], [7, 6, 5]),
    "DCB": ([1, 2, 3], [5, 6, 7]),
}


def prices(book):
    return [each.price for each in book.bids], [each.price for each in book.asks]


def refresh(*entries, **summary):
    return omm.Refresh("X", payload=rows(*entries, summary=fields(**summary)))


def update(*entries, **summary):
    return omm.Update("X", payload=rows(*entries, summary=fields(**summary)))


@pytest.mark.parametrize("rule", SIDES)
def test_levels_and_orders_follow_the_price_rule(rule):
    image, orders = omm.MarketByPrice(), omm.MarketByOrder()
    for each in image, orders:
        each.apply(refresh(*LEVELS, PR_RNK_RUL=rule))
        assert each.state.ok
    assert prices(image.book) == prices(orders) == SIDES[rule]
    shallow = omm.BookBuilder(depth=2).apply(refresh(*LEVELS, PR_RNK_RUL=rule))
    assert prices(shallow) == tuple(side[:2] for side in SIDES[rule])


def test_a_rule_holds_until_an_update_or_a_new_image_changes_it():
    builder = omm.BookBuilder()
    builder.apply(refresh(*LEVELS))
    assert prices(builder.apply(update(PR_RNK_RUL="INV"))) == SIDES["INV"]
    assert builder.apply(update(PR_RNK_RUL="INV")) is None
    builder = copy.deepcopy(builder)
    assert prices(builder.apply(update((ADD, "new", level(BUY, 0, 1)), CURRENCY="USD")))[0] == [0, 1, 2, 3]
    assert prices(builder.apply(refresh(*LEVELS))) == SIDES[None]


def test_the_first_part_of_a_refresh_gives_the_rule_for_all():
    builder = omm.BookBuilder()
    builder.apply(omm.Refresh(payload=rows(*LEVELS[:2], summary=fields(PR_RNK_RUL="INV")), complete=False))
    assert prices(builder.apply(omm.Refresh(payload=rows(*LEVELS[2:]), clear_cache=False))) == SIDES["INV"]


@pytest.mark.parametrize("rule", ["SQX", 77])
@pytest.mark.parametrize("kind", [omm.MarketByPrice, omm.MarketByOrder])
def test_a_price_rule_that_cannot_be_applied_is_suspect_while_it_stands(kind, rule):
    image = kind()
    image.apply(refresh(*LEVELS, PR_RNK_RUL=rule))
    image.apply(omm.Status(state=omm.State()))
    for shown in image, getattr(image, "book", image):
        assert not shown.state.ok
        assert f"PR_RNK_RUL {rule}" in shown.state.text
    image.apply(update(PR_RNK_RUL="NOR"))
    assert image.state.ok
    assert getattr(image, "book", image).state.ok


def queue(rule, **orders):
    image = omm.MarketByOrder()
    entries = [(ADD, name, level(BUY, 5, more.pop("size", 1), **more)) for name, more in orders.items()]
    image.apply(refresh(*entries, OR_RNK_RUL=rule))
    return "".join(order.id for order in image.bids) if image.state.ok else image.state.text


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (None, "dcba"),
        ("PST", "badc"),
        ("PTS", "bcad"),
        ("PRS", "dcba"),
        ("PN", "dcba"),
        ("PEN", "acbd"),
        ("PT", "cbda"),
        ("PTR", "cbda"),
    ],
)
def test_each_order_rule(rule, expected):
    facts = {"a": (9, 20, 4, 1), "b": (9, 10, 3, 3), "c": (1, 10, 2, 2), "d": (5, 20, 1, 4)}
    names = "size", "QUOTIM_MS", "ORDER_PRIY", "SEQNUM"
    assert (
        queue(rule, **{name: dict(zip(names, each, strict=True)) for name, each in facts.items()}) == expected
    )


def test_the_priority_time_and_its_date_go_before_the_time_of_the_quote():
    monday, tuesday = datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)
    early = {"PR_DATE": tuesday, "PR_TIM_MS": 5, "QUOTIM_MS": 1}
    assert queue("PT", a=early, b={"PR_DATE": monday, "PR_TIM_MS": 900, "QUOTIM_MS": 2}) == "ba"
    assert queue("PT", a={"QUOTIM_NS": omm.Time(9, 0, 0, 0, 0, 2)}, b={"QUOTIM_NS": omm.Time(9, 0)}) == "ba"


def test_orders_that_the_rule_cannot_rank_are_suspect():
    assert "no time" in queue("PT", a={"QUOTIM_MS": 1}, b={})
    assert "no time" in queue("PST", a={}, b={})
    assert "no time" in queue(
        "PT", a={"PR_DATE": datetime.date(2024, 1, 1), "PR_TIM_MS": 9}, b={"PR_TIM_MS": 1}
    )
    assert queue("PST", a={}, b={"size": 2}) == "ba"
    assert queue("PT", a={}) == "a"
    assert "OR_RNK_RUL OPTS" in queue("OPTS", a={"QUOTIM_MS": 1})


def test_an_order_with_no_price_field_is_suspect_until_it_goes_and_one_with_a_blank_price_is_not():
    image = omm.MarketByOrder()
    image.apply(refresh((ADD, "a", level(BUY, None, 1)), (ADD, "b", fields(ORDER_SIDE=BUY, ORDER_SIZE=1))))
    assert not image.state.ok
    image.apply(update((DELETE, "b")))
    assert image.state.ok
    assert image.bids == []


@pytest.mark.parametrize("seed", range(10))
def test_an_image_that_is_read_as_it_goes_ranks_like_a_new_one(seed):
    chance, image = random.Random(seed), omm.MarketByOrder()
    image.apply(refresh())
    for _ in range(150):
        key, action = str(chance.randrange(12)), chance.choice([ADD, ADD, UPDATE, DELETE])
        time = chance.choice([None, *range(6)])
        order = level(chance.choice([BUY, SELL]), chance.randrange(2), chance.randrange(3), QUOTIM_MS=time)
        rules = {
            "OR_RNK_RUL": chance.choice([None, "PT", "PST"]),
            "PR_RNK_RUL": chance.choice(["NOR", "INV"]),
        }
        image.apply(
            update(
                (action, key, None if action is DELETE else order), **rules if chance.random() < 0.1 else {}
            )
        )
        new = omm.MarketByOrder()
        new.apply(omm.Refresh(payload=image.payload))
        if chance.random() < 0.4:
            assert image.state.ok == new.state.ok
        if chance.random() < 0.3:
            assert (image.bids, image.asks, image.state.ok) == (new.bids, new.asks, new.state.ok)


def test_an_update_of_a_level_that_a_whole_book_lacks_must_give_all_of_it():
    builder = omm.BookBuilder()
    builder.apply(omm.Refresh(payload=rows(), complete=False))
    builder.apply(update((UPDATE, "late", fields(ORDER_SIZE=2))))
    assert builder.apply(
        omm.Refresh(payload=rows((ADD, "late", level(BUY, 1, 2))), clear_cache=False)
    ).state.ok
    assert builder.apply(update((UPDATE, "new", level(BUY, 2, 2)))).state.ok
    assert not builder.apply(update((UPDATE, "missed", fields(ORDER_SIZE=2)))).state.ok
