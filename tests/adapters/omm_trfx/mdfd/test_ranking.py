"""A Matching book is ranked by the rule in its summary, as any other book is."""

import pytest

import omm
from omm_trfx import mdfd


@pytest.mark.parametrize(
    ("rule", "bids", "asks", "ok"),
    [(1, [2, 1], [3, 4], True), (2, [1, 2], [4, 3], True), (3, [2, 1], [3, 4], False)],
)
def test_the_rule_decides_the_best_level(rule, bids, asks, ok):
    entries = [
        omm.MapEntry(
            omm.MapAction.ADD,
            b"%d" % price,
            omm.FieldList({"ORDER_PRC": price, "ORDER_SIDE": side, "ORDER_SIZE": 1}),
        )
        for price, side in ((1, 1), (2, 1), (3, 2), (4, 2))
    ]
    image = mdfd.BookImage("EUR=")
    image.apply(
        omm.Refresh("EUR=", payload=omm.Map(entries, omm.FieldList({"PR_RNK_RUL": rule})), state=omm.State())
    )
    book = image.book
    assert ([each.price for each in book.bids], [each.price for each in book.asks], book.state.ok) == (
        bids,
        asks,
        ok,
    )
