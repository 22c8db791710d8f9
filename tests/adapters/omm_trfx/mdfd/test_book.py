"""The image of a book, from messages made by hand."""

import datetime
from decimal import Decimal

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm_trfx import mdfd
from tests.adapters.omm_trfx.mdfd.rig import book_after, level, refresh, update

DAY = datetime.date(2012, 7, 18)
FIRST = {"PRIMACT_1": "1.0359", "ACT_TP_1": 16, "VALUE_DT1": DAY, "VALUE_TS1": omm.Time(15, 58, 41, 306)}
LATER = {"VALUE_DT1": DAY, "VALUE_TS1": omm.Time(16, 0, 0)}


@pytest.mark.parametrize(
    ("fields", "price", "side", "time"),
    [
        ({}, "1.0359", "paid", "15:58:41.306"),
        (LATER, "1.0359", "paid", "16:00"),
        (LATER | {"ACT_TP_1": 18}, "1.0359", "given", "16:00"),
        (LATER | {"PRIMACT_1": "1.0360"}, "1.0360", "paid", "16:00"),
        (LATER | {"PRIMACT_1": "1.0360", "ACT_TP_1": 18}, "1.0360", "given", "16:00"),
    ],
    ids=["no trade", "same price and side", "other side", "other price", "other price and side"],
)
def test_the_last_trade_table(fields, price, side, time):
    book = book_after(refresh(**FIRST), update(level("B", "1.0356", 5), **fields))
    assert book.last_trade == (Decimal(price), side, datetime.datetime.fromisoformat(f"{DAY} {time}Z"))


def test_a_blank_price_or_a_refresh_without_one_leaves_no_trade():
    assert book_after(refresh(**FIRST), update(PRIMACT_1=None)).last_trade is None
    assert book_after(refresh(**FIRST), refresh()).last_trade is None


def test_a_price_is_read_in_whichever_type_the_servers_dictionary_gives_it():
    values = {omm.Dictionary.builtin()["ORDER_PRC"].fid: "1.0356"}
    fields = omm.FieldList({"ORDER_SIDE": 1, "ORDER_SIZE": 5})
    as_text = omm.FieldList.from_ids({**fields.values_by_id, **values}, fields.dictionary)
    book = book_after(refresh(omm.MapEntry(omm.MapAction.ADD, b"B", as_text)))
    assert (book.best_bid.price, book.state.ok) == (Decimal("1.0356"), True)


def test_entries_in_any_order_make_a_sorted_book_and_an_update_may_omit_the_price():
    resize = omm.MapEntry(omm.MapAction.UPDATE, b"B.1.0356", omm.FieldList({"ORDER_SIZE": 3, "NO_ORD": 2}))
    book = book_after(
        refresh(level("S", "1.0361", 5), level("B", "1.0356", 5), level("S", "1.0359", 5), BOOK_DEPTH=2),
        update(
            level("S", "1.0360", 4),
            resize,
            omm.MapEntry(omm.MapAction.DELETE, b"S.1.0359"),
            level("B", "1.0357", 1),
            QUOTE_DATE=DAY,
            QUOTIM_MS=63656467,
            SEQ_NO=555618,
        ),
    )
    assert book.bids == ((Decimal("1.0357"), 1, None, False), (Decimal("1.0356"), 3, 2, False))
    assert [str(each) for each in book.asks] == ["4 @ 1.0360", "5 @ 1.0361"]
    assert (book.state.ok, book.seq_no, str(book.time)) == (True, 555618, "2012-07-18 17:40:56.467000+00:00")


@pytest.mark.parametrize(
    ("name", "price", "field", "worst"),
    [
        ("AUD=ABCD", "1.0356", "1.0355", Decimal("1.0355")),
        ("AUD=ABCD", "1.0356", None, None),
        ("AUD=ABCD", "1.0356", "0.0000", None),
        ("AUDON=ABCD", "0.00", "0.00", 0),
        ("AUDON=", "0.00", "0.00", None),
    ],
)
def test_a_worst_price_is_only_on_a_screened_item_and_zero_is_none_unless_a_level_has_it(
    name, price, field, worst
):
    assert book_after(refresh(level("B", price, 5), BID=field), name=name).worst_bid == worst
    assert book_after(refresh(level("S", price, 5), ASK=field), name=name).worst_ask == worst


def test_zero_is_no_worst_price_if_the_levels_do_not_fill_a_standard_order():
    books = [
        book_after(refresh(level("B", "0", size), BID="0", STD_AMOUNT=20), name="AUDON=ABCD")
        for size in (1, 20)
    ]
    assert [book.worst_bid for book in books] == [None, 0]


@pytest.mark.parametrize(("limit", "value"), [("BOOK_DEPTH", 1), ("PRICETHOLD", "0.0001"), ("REG_AMOUNT", 5)])
def test_a_book_is_suspect_for_as_long_as_it_breaks_its_limits(limit, value):
    broken = refresh(level("B", "1.0356", 5), level("B", "1.0354", 6), **{limit: value})
    assert not book_after(broken).state.ok
    assert limit in book_after(broken).state.text
    assert book_after(broken, update(omm.MapEntry(omm.MapAction.DELETE, b"B.1.0354"))).state.ok


def test_half_a_refresh_is_not_ok():
    first = attrs.evolve(refresh(level("B", "1.0356", 5)), complete=False)
    last = attrs.evolve(refresh(level("S", "1.0359", 5)), clear_cache=False)
    assert (book_after(first).state.ok, book_after(first, last).state.ok) == (False, True)


@pytest.mark.parametrize(
    "payload",
    [
        None,
        b"bytes",
        omm.FieldList({"BID": 1}),
        omm.Map([omm.MapEntry(omm.MapAction.ADD, b"B.1", b"bytes")]),
        omm.Map([omm.MapEntry(omm.MapAction.UPDATE, b"B.1", omm.FieldList({"ORDER_SIZE": 3}))]),
        omm.Map([level("B", "NaN", 1), level("B", "1.1", 1)]),
        omm.Map([level("B", "1.1", 1, ORDER_SIDE=3)]),
    ],
)
def test_a_payload_of_the_wrong_shape_is_suspect(payload):
    assert not book_after(omm.Refresh(payload=payload)).state.ok


FIDS = st.sampled_from(
    [22, 25, 270, 393, 875, 1010, 3386, 3427, 3428, 3429, 3855, 3859, 6305, 6306, 6454, 6455]
)
ODD = st.sampled_from(
    [None, 1, 2, 10**30, "1.5", "x", b"x", 1.5, Decimal("sNaN"), Decimal("1E+999999"), omm.Map()]
) | st.sampled_from([datetime.date.min, datetime.date.max, omm.PartialDate(2027), omm.Time(23, 59, 60)])


@pytest.fixture(scope="module")
def untyped(tmp_path_factory):
    """A dictionary with none of these fields, so that they can hold anything."""
    path = tmp_path_factory.mktemp("dictionary") / "RDMFieldDictionary"
    path.write_text('OTHER "Other" 9 NULL INTEGER 5 UINT64 2\n')
    return omm.Dictionary.load(path)


@given(st.lists(st.dictionaries(FIDS, ODD, min_size=8), min_size=1, max_size=3))
def test_values_of_any_type_raise_nothing(untyped, rows):
    summary, *levels = (omm.FieldList(row, untyped) for row in rows)
    entries = [omm.MapEntry(omm.MapAction.ADD, key, fields) for key, fields in enumerate(levels)]
    message = omm.Refresh(payload=omm.Map(entries, summary))
    book, newest = book_after(message, name="AUD=ABCD"), mdfd.NewestBook("AUD=ABCD", ["one"])
    newest.apply("one", message)
    assert not book.state.ok or len(book.bids + book.asks) == len(levels)
    assert newest.book.state.ok == (book.state.ok and book.seq_no is not None and book.seq_no >= 0)
