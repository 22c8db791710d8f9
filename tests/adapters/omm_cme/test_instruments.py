"""Names from definitions, and the symbol list."""

import gc
import tracemalloc

import pytest

import omm
from tests.adapters.omm_cme.packets import BID, DELETE, NEW, book, definition, entry, reset

OPEN = "5@9 | 7@11"
MOVE = book(entry(DELETE, BID, 1, "9"))


def listed(tape, name="*"):
    return [
        (str(entry.action), entry.key) for each in tape.messages(name, "SymbolList") for entry in each.payload
    ]


def test_the_service_offers_books_and_a_list(tape):
    tape.open()
    with omm.Consumer(tape.source) as consumer:
        (service,) = consumer.services.values()
    assert (service.name, service.item_list) == ("CME", "*")
    assert set(map(str, service.capabilities)) == {
        "Dictionary",
        "MarketPrice",
        "MarketByPrice",
        "SymbolList",
        "ReferenceData",
    }


@pytest.mark.parametrize("channel", [1, 2], ids=["on the incremental line", "on a line of its own"])
def test_a_defined_instrument_is_known_by_its_symbol_and_by_its_id(tape, channel):
    tape.send(definition(1, "ESH7-ESM7"), channel=channel)
    tape.open()
    assert tape.story("ESH7-ESM7") == tape.story("1") == [OPEN]
    assert listed(tape) == [("Add", "ESH7-ESM7")]
    fields = tape.messages()[0].fields
    assert (fields["DSPLY_NAME"], fields["PROV_SYMB"], fields["SECURITY_ID"]) == ("ESH7-ESM7", "ESH7-ESM7", 1)


def test_an_instrument_with_no_definition_is_listed_by_its_id(tape):
    tape.open(4711)
    (row,) = tape.messages("*", "SymbolList")[-1].payload
    assert (row.key, dict(row.value)) == ("4711", {"PROV_SYMB": None, "SECURITY_ID": 4711})


def test_a_late_definition_renames_the_item_and_its_streams_go_on(tape):
    tape.open()
    tape.send(definition(1, "ESH7"))
    tape.send(MOVE)
    assert listed(tape) == [("Add", "1"), ("Delete", "1"), ("Add", "ESH7")]
    assert tape.story("1") == tape.story("ESH7") == [OPEN, "| 7@11"]
    assert tape.messages()[1].fields["DSPLY_NAME"] == "ESH7"


def test_a_definition_within_an_event_shows_none_of_that_event(tape):
    tape.open()
    tape.send(book(entry(DELETE, BID, 1, "9"), flags=0), definition(1, "ESH7"))
    assert tape.story("1") == tape.story("ESH7") == [OPEN]


def test_a_repeated_definition_sends_nothing(tape):
    tape.send(definition(1, "ESH7"))
    tape.open()
    tape.send(definition(1, "ESH7", "M"))
    assert len(tape.messages()) == len(listed(tape)) == 1


def test_a_symbol_that_is_taken_stays_with_the_first_instrument(tape):
    tape.send(definition(1, "ESH7"), definition(2, "ESH7"))
    tape.open(1)
    tape.send(book(entry(NEW, BID, 1, "3", 1, security=2)))
    assert listed(tape) == [("Add", "ESH7"), ("Add", "2")]
    assert (tape.story("ESH7"), tape.story("2")) == ([OPEN], ["|", "1@3 |"])


def test_a_late_definition_of_another_depth_makes_the_book_suspect(tape):
    tape.open()
    tape.send(definition(1, "ESH7", depth=3))
    assert tape.story() == [OPEN, "Suspect"]


@pytest.mark.parametrize(
    ("channel", "story"), [(1, ["|"]), (2, [])], ids=["its channel is known", "it is not"]
)
def test_an_instrument_that_is_only_defined_is_empty(tape, channel, story):
    tape.send(definition(2, "NQH7"), channel=channel)
    tape.open()
    assert tape.story("NQH7") == story


def test_a_deleted_instrument_closes_and_a_late_entry_does_not_bring_it_back(tape):
    tape.send(definition(1, "ESH7"))
    tape.open()
    tape.send(definition(1, "ESH7", "D"))
    tape.open()
    assert tape.story("ESH7") == [OPEN, "Closed"]
    assert tape.state().code == omm.StateCode.NOT_FOUND
    assert listed(tape) == [("Add", "ESH7"), ("Delete", "ESH7")]


def test_an_id_that_is_defined_again_after_its_deletion_starts_with_no_old_level(tape):
    tape.send(definition(1, "ESH7"))
    tape.open()
    tape.send(definition(1, "ESH7", "D"), definition(1, "ESM7"))
    tape.send(book(entry(NEW, BID, 1, "10", 1)))
    assert tape.story("ESM7") == ["|", "1@10 |"]


@pytest.mark.parametrize(("name", "ok"), [("*", False), ("*known", True)])
def test_the_list_grows_and_never_claims_to_be_whole(tape, name, ok):
    tape.open(1)
    tape.open(2)
    assert listed(tape, name) == [("Add", "1"), ("Add", "2")]
    assert tape.messages(name, "SymbolList")[0].state.ok == ok


def test_an_unknown_name_is_not_found_at_the_end_of_the_capture(tape):
    tape.open()
    waiting, closed = tape.messages("ZZZ")
    assert (waiting.state.closed, closed.state.code) == (False, omm.StateCode.NOT_FOUND)


def test_an_old_symbol_that_another_has_taken_is_not_taken_back(tape):
    tape.send(definition(1, "ESH7"), definition(1, "ESM7", "M"), definition(2, "ESH7"))
    tape.send(definition(1, "ESM7", "M", depth=3))
    tape.open()
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        assert consumer.snapshot(["ESH7"])["ESH7"].fields["SECURITY_ID"] == 2


def test_a_late_definition_reaches_the_subscribers_of_the_implied_book(tape):
    tape.open()
    tape.send(definition(1, "ESH7"))
    assert [each.fields["DSPLY_NAME"] for each in tape.messages("1.implied")] == ["1", "ESH7"]


def test_a_deleted_instrument_leaves_little_behind(tape):
    def held():
        with omm.Consumer(tape.source) as consumer:
            tracemalloc.start()
            consumer.run()
            gc.collect()
            size = tracemalloc.get_traced_memory()[0]
            tracemalloc.stop()
        return size

    sizes = []
    tape.send(reset())
    for first in 1, 41:
        for security in range(first, first + 40):
            tape.send(definition(security, f"UD{security}"), definition(security, f"UD{security}", "D"))
        sizes.append(held())
    assert sizes[1] - sizes[0] < 40 * 1500


def test_entries_after_a_gap_may_be_of_an_id_that_was_deleted_and_dealt_again(tape):
    tape.send(definition(1, "ESH7"), definition(1, "ESH7", "D"), reset())
    tape.send(definition(1, "ESM7"), lines="")
    tape.settle()
    tape.open()
    assert listed(tape, "*known")[-1] == ("Add", "1")
