"""A sorted book from map entries built by hand."""

import pickle
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.domains.books import BUY, SELL
from omm.domains.level_changes import LevelChange, book_payload

SUSPECT = omm.State(data="Suspect", text="A gap")


def add(key, side, price, size):
    fields = omm.FieldList({"ORDER_SIDE": side, "ORDER_PRC": price, "ORDER_SIZE": size})
    return omm.MapEntry(omm.MapAction.ADD, key, fields)


def resize(key, size):
    return omm.MapEntry(omm.MapAction.UPDATE, key, omm.FieldList({"ORDER_SIZE": size}))


def delete(key):
    return omm.MapEntry(omm.MapAction.DELETE, key)


def refresh(*entries, **members):
    return omm.Refresh("X", payload=omm.Map(entries), **members)


def update(*entries, **members):
    return omm.Update("X", payload=omm.Map(entries), **members)


def spell(book):
    return ", ".join(map(str, book.bids)) + " | " + ", ".join(map(str, book.asks))


@pytest.fixture
def builder():
    builder = omm.BookBuilder()
    builder.apply(refresh(add("k1", "BID", "9.5", 1), add("k2", "BID", 10, 2), add("k3", "ASK", "10.5", 3)))
    return builder


def test_levels_are_sorted_by_price_and_an_update_may_give_the_size_alone(builder):
    first = builder.book
    assert spell(builder.apply(update(resize("k1", 7), delete("k2")))) == "7 @ 9.5 | 3 @ 10.5"
    assert (first.item, spell(first)) == ("X", "2 @ 10, 1 @ 9.5 | 3 @ 10.5")


def test_no_book_is_ok_before_the_first_refresh():
    builder = omm.BookBuilder("X")
    for message in update(add("k1", "BID", 9, 1)), omm.Status(state=omm.State()):
        assert builder.apply(message) is None
    assert (builder.book.state.ok, builder.book.best_bid, builder.book.best_ask) == (False, None, None)


def test_an_update_between_two_parts_is_kept_and_nothing_shows_until_the_last(builder):
    before = builder.book
    assert builder.apply(refresh(add("a", "BID", 8, 1), complete=False)) is None
    assert builder.apply(update(resize("a", 5))) is None
    assert builder.book == before
    assert spell(builder.apply(refresh(add("b", "ASK", 9, 2), clear_cache=False))) == "5 @ 8 | 2 @ 9"


def test_the_first_part_of_a_recovery_does_not_make_the_old_book_ok(builder):
    builder.apply(omm.Status(state=SUSPECT))
    builder.apply(refresh(add("a", "BID", 8, 1), complete=False))
    assert (builder.book.state, len(builder.book.bids)) == (SUSPECT, 2)


def test_a_status_with_no_change_of_data_state_leaves_it_as_it_was(builder):
    no_change = omm.Status(state=omm.State(data="NoChange", text="News"))
    assert builder.apply(no_change).state.ok
    builder.apply(omm.Status(state=SUSPECT))
    assert not builder.apply(no_change).state.ok


@pytest.mark.parametrize(
    "status", [omm.Status(state=omm.State("Closed", "Suspect")), omm.Status(clear_cache=True)]
)
def test_a_closed_or_cleared_book_is_empty_and_not_ok(builder, status):
    book = builder.apply(status)
    assert (book.bids, book.asks, book.state.ok) == ((), (), False)


@pytest.mark.parametrize(
    "message",
    [
        update(),
        update(resize("k1", 1)),
        update(delete("unknown")),
        update(delete("k1"), do_not_cache=True),
        omm.Status(),
        omm.Generic(),
    ],
    ids=["empty", "same size", "unknown key", "not to be cached", "no state", "generic"],
)
def test_what_changes_nothing_gives_no_book(builder, message):
    assert builder.apply(message) is None
    assert spell(builder.book) == "2 @ 10, 1 @ 9.5 | 3 @ 10.5"


def test_a_level_with_a_blank_size_is_hidden_until_it_has_one(builder):
    assert builder.apply(update(resize("k3", None))).best_ask is None
    assert str(builder.apply(update(resize("k3", 4))).best_ask) == "4 @ 10.5"


@pytest.mark.parametrize(
    "fields", [{"ORDER_SIDE": "ASK", "ORDER_PRC": 9, "ACC_SIZE": 4}, {"ASK": 9, "ASKSIZE": 4}], ids=str
)
def test_the_other_forms_of_a_level_are_understood(fields):
    entry = omm.MapEntry(omm.MapAction.ADD, "k", omm.FieldList(fields))
    assert spell(omm.BookBuilder().apply(refresh(entry))) == " | 4 @ 9"


def test_a_status_between_parts_does_not_excuse_an_unreadable_first_part():
    builder, bare = omm.BookBuilder(), omm.MapEntry(omm.MapAction.ADD, "bare")
    builder.apply(refresh(add("a", "BID", 9, 1), bare, complete=False))
    builder.apply(omm.Status(state=omm.State()))
    builder.apply(refresh(add("b", "BID", 8, 1), clear_cache=False))
    assert not builder.book.state.ok


steps = st.tuples(
    st.sampled_from("ARD"), st.integers(0, 7), st.sampled_from(["BID", "ASK"]), st.integers(-4, 4)
)


@given(st.lists(steps, max_size=40), st.none() | st.integers(1, 3))
def test_after_any_entries_the_book_is_the_maps_levels_sorted(changes, depth):
    builder, levels = omm.BookBuilder(depth=depth), {}
    builder.apply(refresh())
    for size, (action, key, side, ticks) in enumerate(changes, 1):
        if action == "D":
            levels.pop(key, None)
            builder.apply(update(delete(key)))
        elif action == "R" and key in levels:
            levels[key] = *levels[key][:2], size
            builder.apply(update(resize(key, size)))
        else:
            levels[key] = side, Decimal(ticks) / 4, size
            builder.apply(update(add(key, *levels[key])))
        for side, shown in ("BID", builder.book.bids), ("ASK", builder.book.asks):
            true = [level[1:] for level in levels.values() if level[0] == side]
            assert [level.price for level in shown] == sorted(
                (price for price, _ in true), reverse=side == "BID"
            )[:depth]
            assert set(shown) <= set(true)


class Noted(omm.BookBuilder):
    __slots__ = ("note",)


def test_a_copy_goes_on_from_where_its_original_was():
    def level(action, key, price):
        return omm.MapEntry(
            action, key, omm.FieldList({"ORDER_SIDE": 1, "ORDER_PRC": price, "ORDER_SIZE": key})
        )

    builder, add = Noted("X"), omm.MapAction.ADD
    builder.note = "kept"
    builder.apply(omm.Refresh(payload=omm.Map([level(add, 1, 5), level(add, 2, 6), level(add, 3, 5)])))
    copy = pickle.loads(pickle.dumps(builder, 0))
    update = pickle.loads(pickle.dumps(omm.Update(payload=omm.Map([level(omm.MapAction.UPDATE, 2, 4)])), 0))
    assert (copy.note, copy.book, copy.apply(update)) == ("kept", builder.book, builder.apply(update))


def test_a_venues_changes_are_the_map_that_they_stand_for():
    actions = omm.MapAction
    changes = [
        LevelChange(actions.ADD, b"b", BUY, Decimal(-1), Decimal(2), 3),
        LevelChange(actions.ADD, b"a", SELL, Decimal(0), Decimal(4)),
        LevelChange(actions.ADD, b"gone", SELL, Decimal(1), Decimal(1)),
        LevelChange(actions.UPDATE, b"a", SELL, Decimal(0), Decimal(5)),
        LevelChange(actions.DELETE, b"gone", SELL, Decimal(1), Decimal(0)),
    ]
    payload = book_payload(changes, None)
    book = omm.BookBuilder().apply(omm.Refresh(payload=payload))
    plain = pickle.loads(pickle.dumps(payload))
    assert (type(plain.entries), plain, plain.entries[-1].value) == (list, payload, None)
    assert plain.entries[0].value.to_dict() == {
        "ORDER_PRC": -1,
        "ORDER_SIDE": "BID",
        "ORDER_SIZE": 2,
        "NO_ORD": 3,
    }
    assert book == omm.BookBuilder().apply(omm.Refresh(payload=plain))
    assert spell(book) == "2 @ -1 | 5 @ 0"


def test_a_price_that_is_not_a_number_is_never_ok():
    assert not omm.BookBuilder().apply(refresh(add("k", "BID", "NaN", 1))).state.ok


def test_a_copy_of_an_unreadable_book_stays_suspect(builder):
    builder.apply(update(resize("unknown", 1)))
    copy = pickle.loads(pickle.dumps(builder))
    copy.apply(refresh(clear_cache=False))
    assert not copy.book.state.ok
