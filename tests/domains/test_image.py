"""Images from messages, with no consumer (RDM guide, section 2.6 and chapters 6 to 11)."""

from decimal import Decimal

import pytest

import omm
from omm import Refresh, Status, Update
from omm import VectorAction as Act
from tests.consumer.watchlist.rig import ADD, BUY, DELETE, SELL, SUSPECT, UPDATE, fields, level, rows

DOMAINS = ["MarketPrice", "MarketByOrder", "MarketByPrice", "MarketMaker", "YieldCurve", "SymbolList", 200]


def image_of(domain, *messages):
    image = omm.image_for(domain)
    for message in messages:
        image.apply(message)
    return image


@pytest.fixture(params=DOMAINS)
def image(request):
    return omm.image_for(request.param)


def having(image, *numbers):
    """A payload of the image's kind with one field or row for each number."""
    if isinstance(image, omm.MarketPrice | omm.YieldCurve):
        return omm.FieldList({29 + number: number for number in numbers})
    return rows(*[(ADD, str(number), level(BUY, number, 1)) for number in numbers])


def numbers(image):
    found = sorted(map(int, image.entries or image.fields.values()))
    if isinstance(image, omm.MarketByPrice):
        assert image.book.state.ok == image.state.ok
        assert not image.state.ok or sorted(each.price for each in image.book.bids) == found
    return found


def test_each_domain_has_its_class():
    assert [type(omm.image_for(domain)).__name__ for domain in DOMAINS] == [*DOMAINS[:-1], "Image"]


def test_nothing_but_a_refresh_begins_an_image(image):
    for message in Update(payload=having(image, 1)), Status(state=omm.State()), omm.Generic(), omm.Ack():
        image.apply(message)
    assert (image.state.ok, image.payload) == (False, None)


@pytest.mark.parametrize(("clear", "expected"), [(True, [2]), (False, [1, 2])])
def test_a_refresh_replaces_the_image_only_with_clear_cache(image, clear, expected):
    assert image.apply(Refresh("X", service="A", payload=having(image, 1)))
    assert image.apply(Refresh("X", service="A", payload=having(image, 2), clear_cache=clear))
    assert (numbers(image), image.state.ok, image.name, image.service) == (expected, True, "X", "A")


@pytest.mark.parametrize("status", [Status(clear_cache=True), Status(state=omm.State("Closed", "Suspect"))])
def test_a_status_that_clears_or_closes_empties_the_image(image, status):
    for message in Refresh(payload=having(image, 1)), status, Update(payload=having(image, 2)):
        image.apply(message)
    assert (numbers(image), image.state.ok) == ([], False)


def test_do_not_cache_leaves_the_image_alone(image):
    image.apply(Refresh(payload=having(image, 1)))
    assert not image.apply(Update(payload=having(image, 2), do_not_cache=True))
    image.apply(Refresh(payload=having(image, 2), clear_cache=False, do_not_cache=True))
    assert (numbers(image), image.state.ok) == ([1], True)


def test_a_refresh_that_clears_and_may_not_be_cached_leaves_nothing_ok(image):
    image.apply(Refresh(payload=having(image, 1)))
    image.apply(Refresh(payload=having(image, 2), do_not_cache=True))
    assert (numbers(image), image.state.ok) == ([], False)


def test_half_a_refresh_is_never_ok_and_an_update_between_parts_is_kept(image):
    first = Refresh(payload=having(image, 1), complete=False)
    for message in first, Update(payload=having(image, 2)), Status(state=omm.State()):
        image.apply(message)
        assert not image.state.ok
    assert image.apply(Refresh(payload=having(image, 3), clear_cache=False))
    assert (numbers(image), image.state.ok) == ([1, 2, 3], True)


def test_a_refresh_that_cannot_be_taken_in_leaves_nothing_ok(image):
    with pytest.raises(omm.UsageError, match="container"):
        image.apply(Refresh(payload={"BID": 1}))
    assert not image.state.ok


def test_the_last_part_alone_is_no_image(image):
    image.apply(Refresh(payload=having(image, 1), clear_cache=False, part_number=3))
    assert (numbers(image), image.state.ok) == ([], False)


def test_a_suspect_image_keeps_its_data_and_takes_updates(image):
    for message in Refresh(payload=having(image, 1)), Status(state=SUSPECT), Update(payload=having(image, 2)):
        image.apply(message)
    image.apply(Status(state=omm.State("Open", "NoChange")))
    assert (numbers(image), image.state.ok) == ([1, 2], False)
    image.apply(Status(state=omm.State()))
    assert (numbers(image), image.state.ok) == ([1, 2], True)


def test_a_payload_that_was_read_is_not_changed_by_later_messages(image):
    image.apply(Refresh(payload=having(image, 1)))
    kept = image.payload
    image.apply(Update(payload=having(image, 2)))
    assert kept == having(image, 1)


TRADES = fields(TRDPRC_1=3, TRDPRC_2=2, TRDPRC_3=1, TRDPRC_4=None, TRDPRC_5=None)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (Update(payload=fields(TRDPRC_1=9)), [9, 3, 2, 1, None]),
        (Update(payload=fields(TRDPRC_1=None)), [None, 3, 2, 1, None]),
        (Update(payload=fields(TRDPRC_2=8, TRDPRC_1=9)), [9, 8, 2, 1, None]),
        (Update(payload=fields(TRDPRC_1=9), update_type=omm.UpdateType.CORRECTION), [9, 2, 1, None, None]),
        (Update(payload=fields(TRDPRC_1=9), do_not_ripple=True), [9, 2, 1, None, None]),
        (Refresh(payload=fields(TRDPRC_1=9), clear_cache=False), [9, 2, 1, None, None]),
    ],
    ids=["trade", "blank", "both given", "correction", "do_not_ripple", "refresh"],
)
def test_fields_ripple_except_where_the_message_forbids_it(message, expected):
    image = image_of("MarketPrice", Refresh(payload=TRADES), message)
    assert [image[f"TRDPRC_{number}"] for number in range(1, 6)] == expected
    assert image.last == expected[0]


def test_fields_ripple_inside_a_maps_entry_on_update_but_not_on_add():
    first = Refresh(payload=rows((ADD, "a", fields(BID=1)), (ADD, "b", fields(BID=1))))
    image = image_of(
        "MarketMaker", first, Update(payload=rows((UPDATE, "a", fields(BID=2)), (ADD, "b", fields(BID=2))))
    )
    assert dict(image.entries) == {"a": fields(BID=2, BID_1=1), "b": fields(BID=2)}


def test_a_blank_replaces_a_value_and_differs_from_an_absent_field():
    first = Refresh(payload=fields(BID=1, ASK=2, BIDSIZE=3, CURRENCY=840))
    image = image_of("MarketPrice", first, Update(payload=fields(BID=None, CURRENCY=None)))
    assert image.quote == (None, 2, 3, None)
    assert (image["CURRENCY"], "BID" in image, "ASKSIZE" in image) == (None, True, False)


@pytest.mark.parametrize("before", ["ABCDEFGHIJ", b"ABCDEFGHIJ"])
def test_a_partial_text_update_edits_the_cached_text(before):
    edits = [Update(payload=fields(DSPLY_NAME=edit)) for edit in (b"\x1b[3`xy", b"\x1b[0`z")]
    image = image_of("MarketPrice", Refresh(payload=fields(DSPLY_NAME=before)), *edits)
    assert image["DSPLY_NAME"] == "zBCxyFGHIJ"


def test_a_maps_summary_comes_with_the_first_part_and_is_updated_field_by_field():
    image = image_of(
        "MarketByOrder",
        Refresh(payload=rows("a", summary=fields(DSPLY_NAME="ABC", PROD_PERM=1)), complete=False),
        Refresh(payload=rows("b"), clear_cache=False),
        Update(payload=rows(summary=fields(DSPLY_NAME=b"\x1b[1`x"))),
    )
    assert (image.fields.to_dict(), list(image.entries)) == (
        {"DSPLY_NAME": "AxC", "PROD_PERM": 1},
        ["a", "b"],
    )


def test_a_map_inside_a_field_of_an_entry_is_changed_entry_by_entry():
    def outer(action, *inner):
        return rows((action, "k", fields(MRKMAP=rows(*inner))))

    image = image_of(
        200,
        Refresh(payload=outer(ADD, (ADD, "a", fields(BIDSIZE=1, ASKSIZE=2)), "b")),
        Update(payload=outer(UPDATE, (UPDATE, "a", fields(BIDSIZE=5)), (DELETE, "b"), "c")),
    )
    assert image.entries["k"]["MRKMAP"] == rows((ADD, "a", fields(BIDSIZE=5, ASKSIZE=2)), "c")


def test_orders_rank_by_price_then_arrival_and_a_change_of_size_keeps_the_place():
    book = rows(
        (ADD, b"1", level(BUY, 10, 1)),
        (ADD, b"2", level(BUY, 11, 2)),
        (ADD, b"3", level(BUY, 10, 3)),
        (ADD, b"4", fields(ASK=13, ASKSIZE=4)),
        (ADD, b"5", level(SELL, 12, 5)),
        (ADD, b"6", level(SELL, None, 6)),
    )
    change = rows((UPDATE, b"1", fields(ORDER_SIZE=7)))
    image = image_of("MarketByOrder", Refresh(payload=book), Update(payload=change))
    assert [order[:3] for order in image.bids] == [("2", 11, 2), ("1", 10, 7), ("3", 10, 3)]
    assert [order[:3] for order in image.asks] == [("5", 12, 5), ("4", 13, 4)]


def test_orders_at_one_price_rank_by_priority_where_all_have_one():
    book = rows((ADD, "late", level(BUY, 1, 1, ORDER_PRIY=9)), (ADD, "early", level(BUY, 1, 1, ORDER_PRIY=2)))
    assert [order.id for order in image_of("MarketByOrder", Refresh(payload=book)).bids] == ["early", "late"]


def test_market_makers_quotes_follow_their_entries():
    image = image_of(
        "MarketMaker",
        Refresh(payload=rows((ADD, b"M1", fields(BID="14.72", ASK="17.28", BIDSIZE=165)), b"M2")),
        Update(payload=rows((UPDATE, b"M1", fields(ASK=None)), (DELETE, b"M2"), (DELETE, b"never"))),
    )
    assert image.quotes == {"M1": (Decimal("14.72"), None, 165, None)}


def curve(*entries, tenors=None):
    summary = tenors and fields(TENORS=omm.Array(tenors))
    listed = [omm.VectorEntry(action, at, rate and fields(YCT_ZRATE=rate)) for action, at, rate in entries]
    return fields(YLD_CURVE=omm.Vector(listed, summary))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ((Act.UPDATE, 1, 9), [("1Y", 1), ("2Y", 9)]),
        ((Act.UPDATE, 1, None), [("1Y", 1), ("2Y", 2)]),
        ((Act.SET, 2, 9), [("1Y", 1), ("2Y", 2), ("3Y", 9)]),
        ((Act.CLEAR, 0, None), [("2Y", 2)]),
        ((Act.INSERT, 0, 9), [("1Y", 9), ("2Y", 1), ("3Y", 2)]),
        ((Act.DELETE, 0, None), [("1Y", 2)]),
    ],
)
def test_a_curve_in_two_parts_keeps_its_tenors_through_each_vector_action(change, expected):
    image = image_of(
        "YieldCurve",
        Refresh(payload=curve((Act.SET, 0, 1), tenors=["1Y", "2Y", "3Y"]), complete=False),
        Refresh(payload=curve((Act.SET, 1, 2)), clear_cache=False),
        Update(payload=curve(change)),
    )
    assert [(point.tenor, point.fields["YCT_ZRATE"]) for point in image.points()] == expected
    assert image.points("CASH_RATES") == []


def test_a_curves_meta_data_is_merged_by_name_and_a_blank_vector_has_no_points():
    image = image_of(
        "YieldCurve",
        Refresh(payload=fields(EX_MET_DAT=omm.ElementList({"a": 1, "b": 2}), **curve((Act.SET, 0, 1)))),
        Update(payload=fields(EX_MET_DAT=omm.ElementList({"b": 3}), YLD_CURVE=None)),
    )
    assert (dict(image.fields["EX_MET_DAT"]), image.points()) == ({"a": 1, "b": 3}, [])


def test_filter_lists_and_series_in_a_custom_domain():
    def filters(*entries):
        return omm.FilterList(
            [omm.FilterEntry(omm.FilterAction.parse(a), n, omm.ElementList(v)) for a, n, v in entries]
        )

    image = image_of(
        200,
        Refresh(payload=filters(("Set", 1, {"a": 1}), ("Set", 2, {"a": 1}), ("Set", 3, {}))),
        Update(payload=filters(("Update", 1, {"b": 2}), ("Set", 2, {"b": 2}), ("Clear", 3, {}))),
    )
    assert image.payload == filters(("Set", 1, {"a": 1, "b": 2}), ("Set", 2, {"b": 2}))
    one, two = fields(BID=1), fields(BID=2)
    parts = (
        Refresh(payload=omm.Series([one]), complete=False),
        Refresh(payload=omm.Series([two]), clear_cache=False),
    )
    assert list(image_of(200, *parts).payload) == [one, two]


@pytest.mark.parametrize("value", [b"opaque", rows("a"), omm.ElementList({"a": 1})])
@pytest.mark.parametrize("kind", [Refresh, Update])
def test_a_level_that_is_no_field_list_never_raises_or_shows(kind, value):
    builder = omm.BookBuilder()
    builder.apply(Refresh(payload=rows()))
    builder.apply(kind(payload=rows((ADD, "k", value))))
    assert builder.book.bids == builder.book.asks == ()


def test_a_price_that_is_no_number_makes_the_book_suspect_until_a_whole_refresh():
    wrong = omm.FieldList.from_ids(level(BUY, 1, 1).by_id() | {3427: b"raw"}, omm.Dictionary.builtin())
    builder, good = omm.BookBuilder(), rows((ADD, "a", level(BUY, 1, 1)))
    builder.apply(Refresh(payload=good))
    assert "cannot be read" in builder.apply(Update(payload=rows((ADD, "k", wrong)))).state.text
    for message in Refresh(payload=good, clear_cache=False), Status(state=omm.State()), Update(payload=good):
        builder.apply(message)
        assert not builder.book.state.ok
    assert builder.apply(Refresh(payload=good)).state.ok
