"""The newest of two regions (section 3.2.6)."""

import datetime

import attrs
import pytest

import omm
from omm_trfx import mdfd
from tests.adapters.omm_trfx.mdfd.rig import BY_PRICE, Watch, level, refresh, update

FRIDAY, SUNDAY = datetime.date(2027, 1, 8), datetime.date(2027, 1, 10)
LOST = omm.Status(state=omm.State("Open", "Suspect", text="The line is down"))
REFUSED = omm.Status(state=omm.State("Closed", "Suspect", "NotEntitled", "Not allowed"))


def at(number, size=None, day=FRIDAY, ms=1000):
    return refresh(level("B", "1.1", size or number), SEQ_NO=number, QUOTE_DATE=day, QUOTIM_MS=ms)


def shown(*steps):
    """After each message: None for no change, else the size of the best bid, or the state if that is not Ok."""
    newest = mdfd.NewestBook("EUR=", ["LDN", "NYC"])
    books = [newest.apply(region, message) for region, message in steps]
    return [book and (book.best_bid.size if book.state.ok else str(book.state.stream)) for book in books]


def test_each_number_is_shown_once_from_whichever_region_has_it_first():
    steps = ("LDN", at(5)), ("NYC", at(5, ms=1001)), ("NYC", at(9)), ("LDN", at(7)), ("LDN", at(12))
    assert shown(*steps) == [5, None, 9, None, 12]


def test_an_update_applies_to_its_own_regions_image():
    steps = ("LDN", at(5)), ("NYC", at(7)), ("LDN", update(SEQ_NO=9))
    assert shown(*steps) == [5, 7, 5]


@pytest.mark.parametrize("ms", [999, 1000, 1001])
def test_failing_over_to_a_region_that_is_level_changes_nothing(ms):
    assert shown(("LDN", at(5)), ("NYC", at(5, ms=ms)), ("LDN", LOST), ("NYC", at(6))) == [5, None, None, 6]


def test_a_region_that_is_behind_is_not_ok_until_it_catches_up():
    steps = ("NYC", at(3)), ("LDN", at(9)), ("LDN", LOST), ("NYC", at(7)), ("NYC", at(9))
    assert shown(*steps) == [3, 9, "Open", "Open", 9]


def test_a_doubt_keeps_the_last_levels_and_gives_each_regions_reason():
    newest = mdfd.NewestBook("EUR=", ["LDN", "NYC"])
    newest.apply("NYC", at(3))
    newest.apply("LDN", at(9))
    assert newest.region == "LDN"
    book = newest.apply("LDN", LOST)
    assert (book.best_bid.size, newest.region) == (9, None)
    assert (
        book.state.text
        == "LDN: The line is down; NYC: Its book, at SEQ_NO 3, is older than the last one shown"
    )


def test_a_suspect_or_unfinished_or_unnumbered_book_is_never_shown():
    suspect, half = attrs.evolve(at(20), state=LOST.state), attrs.evolve(at(21), complete=False)
    steps = ("LDN", at(5)), ("NYC", suspect), ("NYC", half), ("NYC", refresh(level("B", "1.1", 8)))
    assert shown(*steps, ("LDN", at(6))) == [5, None, None, None, 6]


def test_a_lower_number_is_newer_only_in_a_later_week():
    assert shown(("LDN", at(900)), ("LDN", at(2, ms=2000))) == [900, "Open"]
    steps = ("LDN", at(900)), ("NYC", at(2, day=SUNDAY)), ("LDN", at(901)), ("NYC", LOST)
    assert shown(*steps, ("LDN", at(3, day=SUNDAY))) == [900, 2, None, "Open", 3]


def test_screened_books_that_differ_at_one_number_go_by_their_time():
    steps = ("LDN", at(5, 10)), ("NYC", at(5, 8, ms=1002)), ("LDN", at(5, 9, ms=1001)), ("NYC", LOST)
    assert shown(*steps) == [10, 8, None, "Open"]


def test_it_is_closed_only_when_every_region_is():
    assert shown(("LDN", REFUSED), ("NYC", at(5)), ("NYC", REFUSED)) == ["Open", 5, "Closed"]


def test_wrong_regions_are_errors():
    with pytest.raises(omm.UsageError, match="a list of names for its regions"):
        mdfd.NewestBook("EUR=", "LDN")
    with pytest.raises(omm.UsageError, match="no region 'TKY'; the regions are LDN, NYC"):
        shown(("TKY", at(1)))


def test_two_servers_that_fail_in_turn_give_the_books_of_one_that_never_fails(desk):
    steady = Watch(desk.connect(), "EUR=")
    servers = {"LDN": desk.serve(), "NYC": desk.serve()}
    newest, books = mdfd.NewestBook("EUR=", servers), []
    for region, server in servers.items():
        desk.connect(server=server).register_client(
            omm.Request("EUR=", domain=BY_PRICE),
            lambda event: books.append(newest.apply(event.closure, event.message)),
            region,
        )
    for region in "LDN", "NYC", "LDN":
        for up in True, False, True:
            servers[region].set_up(up)
            desk.step(3)
    assert [book for book in books if book and book.state.ok] == steady.books
    for server in servers.values():
        server.set_up(False)
    desk.step()
    assert not newest.book.state.ok
