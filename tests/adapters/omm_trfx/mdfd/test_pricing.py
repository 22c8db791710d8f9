"""Regular amount (section 3.2.3) and worst price (3.2.4)."""

from decimal import Decimal

import pytest

import omm
from omm_trfx.mdfd import regular_level, worst_price
from tests.adapters.omm_trfx.mdfd.rig import book_after, level, refresh

PRICE = Decimal("1.3027")
BIDS = [(Decimal("1.5289"), 10), (Decimal("1.5288"), 7), (Decimal("1.5287"), 19)]


@pytest.mark.parametrize(
    ("orders", "size", "count", "exceeded"),
    [
        ([], 0, 0, False),
        ([10, 5], 15, 2, False),
        ([30, 5], 35, 2, False),
        ([30, 5, 1], 35, 2, True),
        ([30, 10, 100], 35, 2, True),
        ([135], 35, 1, True),
    ],
)
def test_the_regular_amount_caps_the_size_and_the_count(orders, size, count, exceeded):
    assert regular_level(PRICE, orders, 35) == (PRICE, size, count, exceeded)


@pytest.mark.parametrize(
    ("size", "flag", "shown", "ok"),
    [(34, 0, "34", True), (35, 0, "35", True), (35, 1, "35+", True), (36, 0, "36", False)],
    ids=["below", "exactly", "exceeded", "impossible"],
)
def test_the_regular_amount_table(size, flag, shown, ok):
    book = book_after(refresh(level("B", PRICE, size, ORDSIZEIND=flag), REG_AMOUNT=35))
    assert (book.regular_amount, book.best_bid.exceeded, book.state.ok) == (35, bool(flag), ok)
    assert str(book.best_bid) == f"{shown} @ 1.3027"


@pytest.mark.parametrize(("standard", "worst"), [(20, "1.5287"), (15, "1.5288")])
def test_the_worst_price_examples(standard, worst):
    assert worst_price(BIDS, standard) == Decimal(worst)


@pytest.mark.parametrize(
    ("standard", "limits", "worst"),
    [
        (17, {}, Decimal("1.5288")),
        (36, {}, Decimal("1.5287")),
        (37, {}, None),
        (None, {}, None),
        (1, {"minimum_quantity": 1}, None),
        (2, {"minimum_quantity": 1}, Decimal("1.5289")),
        (20, {"threshold": Decimal("0.0002")}, Decimal("1.5287")),
        (20, {"threshold": Decimal("0.0001")}, None),
    ],
)
def test_the_conditions_for_a_worst_price(standard, limits, worst):
    assert worst_price(BIDS, standard, **limits) == worst


def test_the_worst_offer_is_the_highest_and_an_empty_side_has_none():
    assert worst_price([omm.Level(price, Decimal(size)) for price, size in BIDS[::-1]], 20) == Decimal(
        "1.5288"
    )
    assert worst_price([], 20) is None


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (worst_price, ([(1.5289, 10)], 5), "a price must be a finite Decimal"),
        (worst_price, ([(Decimal("NaN"), 10)], 5), "a price must be a finite Decimal"),
        (worst_price, ([BIDS[1], BIDS[0], BIDS[2]], 5), "best price first"),
        (worst_price, ([PRICE], 5), "a level is a price and a size"),
        (worst_price, (BIDS, "20"), "the standard quantity"),
        (regular_level, (PRICE, [5, -1], 35), "an order's size must be above 0"),
        (regular_level, (PRICE, [5], 0), "the regular amount must be above 0"),
    ],
)
def test_wrong_input_is_named(function, arguments, words):
    with pytest.raises(omm.UsageError, match=words):
        function(*arguments)
