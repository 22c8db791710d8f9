"""Books whose depth no definition has given, and books that rank their prices the other way."""

import random

import pytest

import omm
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    IMPLIED_BID,
    INVERTED,
    NEW,
    OFFER,
    book,
    definition,
    entry,
    reset,
    snapshot,
)
from tests.support.helpers import books


@pytest.fixture
def tape(tape):
    tape.options = tape.options.replace("&book_depth=10", "")
    return tape


def push(tape, *prices, side=BID):
    for price in prices:
        tape.send(book(entry(NEW, side, 1, price, 1)))


def test_a_level_pushed_past_the_deepest_that_was_named_is_not_proved(tape):
    tape.send(book(entry(NEW, BID, 1, 9, 1), entry(NEW, BID, 2, 8, 1)))
    push(tape, 10)
    assert tape.story() == ["1@9 1@8 |", "Suspect"]
    assert "book_depth=N" in tape.state().text
    assert tape.messages(domain="MarketPrice")[-1].state.ok


def test_such_a_level_stays_unproved_when_it_rises_again(tape):
    push(tape, 8, 9)
    tape.send(book(entry(DELETE, BID, 1, 9)))
    assert tape.story() == ["1@8 |", "Suspect"]
    assert not tape.messages(domain="MarketPrice")[-1].state.ok


@pytest.mark.parametrize(
    ("proof", "last"),
    [
        (book(entry(CHANGE, BID, 2, 8, 5)), "1@9 5@8 |"),
        (book(entry(NEW, OFFER, 1, 11, 1), entry(NEW, OFFER, 2, 12, 1)), "1@9 1@8 | 1@11 1@12"),
        (book(entry(DELETE, BID, 1, 9), entry(NEW, BID, 1, 7, 1)), "1@7 |"),
        (definition(1, "ESH7", depth=1), "1@9 |"),
        (definition(1, "ESH7", depth=5), "1@9 1@8 |"),
    ],
    ids=["an entry for it", "the other side", "a level in its place", "depth 1", "depth 5"],
)
def test_what_settles_the_depth_makes_the_book_ok_again(tape, proof, last):
    push(tape, 8, 9)
    tape.send(proof)
    assert tape.story() == ["1@8 |", "Suspect", last]


def test_a_snapshot_says_which_levels_are_left(tape):
    push(tape, 8, 9)
    tape.loop(snapshot(2, 1, (BID, 1, 9, 1)))
    assert tape.story() == ["1@8 |", "Suspect", "1@9 |"]
    assert [feed["mismatches"] for feed in tape.stats()["feeds"].values()] == [0]


def test_the_implied_book_has_a_doubt_of_its_own(tape):
    tape.open()
    push(tape, 7, 8, side=IMPLIED_BID)
    assert (tape.story(), tape.story("1.implied")) == (["5@9 | 7@11"], ["|", "1@7 |", "Suspect"])


@pytest.mark.parametrize(
    ("option", "name", "side"), [("book_depth", "1", BID), ("implied_depth", "1.implied", IMPLIED_BID)]
)
def test_the_user_can_give_the_depth(tape, option, name, side):
    tape.options += f"&{option}=3"
    push(tape, 6, 7, 8, 9, side=side)
    assert tape.story(name)[-2:] == ["1@8 1@7 1@6 |", "1@9 1@8 1@7 |"]


def test_an_entry_past_the_users_depth_sets_it_aside_for_every_book(tape):
    tape.options += "&book_depth=1"
    tape.send(definition(3, "ESH7", depth=1))
    for security in 1, 2, 3:
        tape.open(security)
    tape.send(book(entry(NEW, BID, 2, 8, 1)))
    assert [tape.story(name)[-1] for name in "123"] == ["Suspect", "Suspect", "5@9 | 7@11"]
    tape.send(reset())
    tape.send(book(entry(NEW, BID, 1, 9, 1), entry(NEW, BID, 2, 8, 1)))
    assert tape.story()[-1] == "1@9 1@8 |"


@pytest.mark.parametrize("value", ["0", "128", "ten"])
def test_a_depth_that_no_definition_could_give_is_refused(tape, value):
    tape.open()
    with pytest.raises(omm.SourceError, match=r"book_depth .* from 1 to 127"):
        omm.Consumer(tape.source, book_depth=value)


@pytest.mark.parametrize("seed", range(15))
def test_every_ok_book_is_the_venues_whatever_its_depth(tape, seed):
    dice, hidden, shown, truths = random.Random(seed), {}, [], []
    depth = dice.randint(1, 6)
    for step in range(1, 80):
        price = dice.randint(1, 9)
        hidden[price] = step if dice.random() < 0.6 else 0
        top, entries = sorted((each for each in hidden.items() if each[1]), reverse=True)[:depth], []
        for level in [each for each in shown if not hidden[each[0]]]:
            entries.append(entry(DELETE, BID, shown.index(level) + 1, level[0]))
        for number, level in enumerate(top, 1):
            if level not in shown:
                entries.append(entry(CHANGE if level[0] in dict(shown) else NEW, BID, number, *level))
        truths.append(shown := top)
        tape.send(book(*entries))
    tape.send(definition(1, "ESH7", depth=depth))
    every, later = books(tape.source, "1"), iter([*truths, shown, shown])
    assert all(list(each.bids) in later for each in every if each.state.ok)
    assert every[-1].state.ok
    assert list(every[-1].bids) == shown


def rates(bid=BID, offer=OFFER):
    levels = (bid, 1, "4.2"), (bid, 2, "4.3"), (offer, 1, "4.1"), (offer, 2, "4")
    return book(*(entry(NEW, *level, 1) for level in levels))


RANKED = "1@4.2 1@4.3 | 1@4.1 1@4"


@pytest.mark.parametrize(("name", "sides"), [("RATE", ()), ("RATE.implied", (b"E", b"F"))])
def test_an_inverted_book_has_level_1_first(tape, name, sides):
    tape.send(definition(1, "RATE", attributes=INVERTED))
    tape.send(rates(*sides))
    assert tape.story(name)[-1] == RANKED
    assert str(tape.messages(name)[0].fields["PR_RNK_RUL"]) == "INV"


def test_the_top_of_an_inverted_book_is_its_level_1_whether_or_not_it_is_watched(tape):
    tape.send(definition(1, "RATE", attributes=INVERTED))
    tape.send(rates())
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        late = consumer.snapshot(["RATE"])["RATE"]
    for each in late, tape.messages("RATE", "MarketPrice")[-1]:
        assert (str(each.fields["BID"]), str(each.fields["ASK"])) == ("4.2", "4.1")


@pytest.mark.parametrize(("attributes", "entries"), [(0, rates()), (INVERTED, rates(OFFER, BID))])
def test_levels_that_run_the_other_way_contradict_the_definition(tape, attributes, entries):
    tape.send(definition(1, "RATE", attributes=attributes))
    tape.send(reset())
    tape.send(entries)
    assert tape.story() == ["|", "Suspect"]


def test_a_late_definition_turns_the_ranking_of_an_open_stream(tape):
    tape.send(book(entry(NEW, BID, 1, "4.2", 1)))
    tape.send(definition(1, "RATE", attributes=INVERTED))
    tape.send(book(entry(NEW, BID, 2, "4.3", 1)))
    assert tape.story() == ["1@4.2 |", "1@4.2 1@4.3 |"]


def test_it_doubts_levels_that_were_kept_in_the_usual_order(tape):
    tape.send(rates(OFFER, BID))
    tape.send(definition(1, "RATE", attributes=INVERTED))
    assert tape.story()[1:] == ["Suspect"]


def test_an_implied_level_past_the_users_depth_leaves_the_outright_book_ok(tape):
    tape.options += "&book_depth=10"
    tape.send(book(*(entry(NEW, IMPLIED_BID, at, 9 - at, 1, number=4 + at) for at in (1, 2, 3))))
    tape.send(book(entry(NEW, BID, 1, 9, 5, number=8)))
    assert (tape.story(), tape.story("1.implied")) == (["|", "5@9 |"], [])


@pytest.mark.parametrize(("depth", "last"), [(10, "5@9 | 7@11"), (3, "Suspect")])
def test_a_late_definition_can_disprove_the_users_depth_too(tape, depth, last):
    tape.options += "&book_depth=10"
    tape.open(1)
    tape.open(2)
    tape.send(definition(1, "ESH7", depth=depth))
    assert tape.story("2")[-1] == last
