"""A trade that was received is published once, in order and under its own name, whatever is known of the book."""

import pytest

import omm
from omm import frames
from omm_cme.instrument import MAX_HELD
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    LAST_TRADE,
    book,
    definition,
    entry,
    reset,
    trade,
    volume,
)

OPEN = "5@9 | 7@11"


@pytest.fixture
def late(tape):
    tape.options = tape.options.removesuffix("&book_depth=10&start=empty")
    tape.next[1] = 100
    return tape


def rows(tape, *items):
    """The size of each Ok trade, and the state of each row that is not Ok."""
    table = frames.trades(tape.source, *items, arrow=True).to_pylist()
    found = [row["size"] if row["state"] == "Ok" else row["state"] for row in table]
    return [each for each in found if each is not None]


def test_trades_go_ahead_of_the_book_once_they_are_closed(tape):
    tape.open()
    tape.send(trade(9, 2, flags=LAST_TRADE), volume(2, flags=0), book(entry(CHANGE, BID, 1, 9, 3), flags=0))
    tape.send(book(entry(CHANGE, BID, 1, 9, 1)))
    _, traded, quoted = tape.messages(domain="MarketPrice")
    assert (traded.fields["TRDVOL_1"], traded.fields["ACVOL_1"], quoted.fields["BIDSIZE"]) == (2, 2, 1)


@pytest.mark.parametrize("ending", ["end", "gap", "deletion", "contradiction"])
def test_a_trade_outlives_an_event_that_never_ends(tape, ending):
    tape.open()
    tape.send(trade(9, 2, flags=0), book(entry(CHANGE, BID, 1, 9, 3), flags=0))
    if ending == "gap":
        tape.send(lines="")
        tape.settle()
    elif ending != "end":
        tape.send(definition(1, "ESH7", "D") if ending == "deletion" else book(entry(DELETE, BID, 4)))
    assert rows(tape, "1") == {"gap": [2, "Suspect"], "deletion": [2, "Closed"]}.get(ending, [2])
    assert set(tape.story()) <= {OPEN, "Suspect", "Closed"}


def test_only_a_loss_shows_among_the_trades_of_an_unknown_book(late):
    for size in 1, 2, 3, 4, 5:
        late.send(trade(9, size, size), lines="AB" * (size % 2))
        late.wait(0.1)
    assert rows(late) == [1, "Suspect", 3, "Suspect", 5]


@pytest.mark.parametrize("looping", [False, True], ids=["before any definition", "within the loop"])
@pytest.mark.parametrize("items", [(), ("ESH7",), ("1",)], ids=["the list", "by symbol", "by id"])
def test_trades_from_before_the_definition_are_kept(late, looping, items):
    if looping:
        late.loop(definition(2, "NQH7", total=2), channel=3)
    late.send(trade(9, 1, 1))
    late.send(trade(9, 2, 2), lines="")
    late.settle()
    late.send(trade(9, 3, 3))
    late.loop(definition(1, "ESH7", total=2), channel=3)
    late.send(trade(9, 4, 4))
    found = rows(late, *items)
    assert [each for each in found if not isinstance(each, str)] == [1, 3, 4]
    assert "Suspect" in found[found.index(1) : found.index(3)]


def test_they_go_out_under_the_id_if_it_never_comes(late):
    late.loop(definition(2, "NQH7", total=2), channel=3)
    late.send(trade(9, 1))
    assert rows(late, "1") == [1]
    assert 1 in rows(late)


def test_past_the_bound_a_request_by_symbol_is_told_that_trades_are_missing(late):
    for _ in range(MAX_HELD // 20 + 1):
        late.send(*[trade(9, 1, flags=0)] * 19, trade(9, 1), lines="A")
    late.loop(definition(1, "ESH7", total=2), channel=3)
    found = rows(late, "ESH7")
    assert (found[0], found[-1]) == ("Suspect", 1)


def test_a_trade_is_never_under_the_symbol_that_its_id_had_before_a_gap(late):
    late.loop(definition(1, "ESH7", total=1), channel=3)
    late.send(reset())
    late.send(trade(9, 1, 500))
    late.send(lines="")
    late.settle()
    late.send(trade(9, 2, 1))
    assert list(dict.fromkeys(rows(late, "ESH7"))) == [1, "Suspect"]
    late.loop(definition(1, "ESM7", total=1, updated=1), channel=3)
    assert (rows(late, "ESH7"), rows(late, "ESM7")[-1]) == ([1, "Suspect", "Closed"], 2)


def test_the_slower_line_may_begin_with_an_earlier_trade(late):
    first = late.send(trade(9, 1, 1), lines="")
    second = late.send(volume(1, 2), lines="A")
    for packet in first, first, second:
        late.raw(packet, lines="B")
    late.send(trade(9, 2, 3))
    assert rows(late) == [1, 2]


def test_one_that_is_out_of_order_by_then_shows_as_a_loss(late):
    first = late.send(trade(9, 1, 1), lines="")
    second = late.send(trade(9, 2, 2), lines="A")
    for packet in first, second:
        late.raw(packet, lines="B")
    assert rows(late) == [2, "Suspect"]


def test_a_trade_has_its_number_of_orders(tape):
    tape.send(trade(9, 1))
    assert tape.messages(domain=omm.Domain.MARKET_PRICE)[-1].fields["TRD_ORDERS"] == 2
