"""`omm demo`, `book`, `watch` and `list`."""

import re

import pytest

from tests.adapters.omm_smallx.packets import definition, future, new, order, orders


def words(lines):
    return [line.split() for line in lines if line.strip(" ─")]


def test_demo_shows_both_venues_turn_suspect_and_recover(omm):
    result = omm("demo", "--seconds", 4)
    news = re.findall(r"^ *[\d.]+s  (\S+) +(\w+)", "\n".join(result.lines), re.M)
    for item in "/SM75H27", "EUR=":
        assert [state for name, state in news if name == item] == ["Ok", "Suspect", "Ok"]
        assert f"{item} Ok" in result.out
    assert result.err == ""


def test_book_prints_the_last_book_of_every_listed_item(omm, source):
    assert omm("book", source, "--json") == (
        0,
        '{"item": "ALFA", "state": "Ok", "bids": [["9", "3"]], "asks": []}\n'
        '{"item": "BETA", "state": "Ok", "bids": [["9", "3"]], "asks": []}\n',
        "",
    )


def test_book_says_so_when_it_has_nothing_to_show(omm, script):
    assert omm("book", script.ticks(1).source) == (
        0,
        "",
        "omm: no instrument was listed; `omm list SOURCE` says why\n",
    )


def test_book_each_prints_every_change_of_book_and_state(omm, script):
    books = omm("book", script.snapshots().ticks(1).gap().snapshots().source, "ALFA", "--json", "--each").json
    told = dict.fromkeys((book["state"], book["bids"][0][1]) for book in books if book["bids"])
    assert list(told) == [("Ok", "1"), ("Ok", "2"), ("Suspect", "2"), ("Ok", "3")]


@pytest.fixture
def deep(script):
    levels = order(3, "B", "-0.25", 10), order(4, "S", "100", 200), order(5, "S", "10.5", 7)
    return script.snapshots(*levels).source


def test_book_gives_exact_prices_best_first_down_to_the_depth(omm, deep):
    (whole,), (top,) = (omm("book", deep, "ALFA", "--json", *more).json for more in ([], ["--depth", 1]))
    assert (whole["bids"], whole["asks"]) == ([["9", "1"], ["-0.25", "10"]], [["10.5", "7"], ["100", "200"]])
    assert (top["bids"], top["asks"]) == (whole["bids"][:1], whole["asks"][:1])


def test_book_draws_a_ladder(omm, deep):
    assert words(omm("book", deep, "ALFA").lines) == [
        ["ALFA", "Ok"],
        ["Size", "Bid", "Ask", "Size"],
        ["1", "9.00", "10.50", "7"],
        ["10", "-0.25", "100.00", "200"],
    ]


def test_a_suspect_ladder_says_why_and_the_warning_goes_to_standard_error(omm, script):
    result = omm("book", script.snapshots().gap().source, "ALFA")
    title, _heading, _level, *why = words(result.lines)
    assert title == ["ALFA", "Suspect"]
    assert why
    assert result.err.startswith("omm: ")


def test_book_shows_a_deleted_instrument_as_closed_which_is_no_error(omm, script):
    script.snapshots().send(definition(1, script.number(1), b"D", future("ALFA")))
    (book,) = omm("book", script.source, "ALFA", "--json").json
    assert book == {"item": "ALFA", "state": "Closed", "bids": [], "asks": []}


def test_book_shows_an_item_with_no_refresh_yet_as_suspect_and_empty(omm):
    (book,) = omm("book", "sim:trfx?loss=1", "EUR=", "--json", "--seconds", 0.05).json
    assert book == {"item": "EUR=", "state": "Suspect", "bids": [], "asks": []}


@pytest.mark.parametrize("command", ["book", "watch"])
def test_a_missing_item_is_an_error_but_the_others_are_still_shown(omm, source, command):
    status, out, err = omm(command, source, "MISSING", "ALFA")
    assert (status, err.count("\n")) == (1, 1)
    assert "ALFA" in out
    assert "'MISSING'" in err


@pytest.mark.parametrize("command", ["book", "watch"])
def test_a_live_command_ends_by_itself_when_its_only_item_is_refused(omm, command):
    status, _, err = omm(command, "sim:trfx", "MISSING")
    assert status == 1
    assert "'MISSING'" in err


def test_watch_prints_each_message_once_with_fields_by_name(omm, source):
    lines = words(omm("watch", source, "ALFA", "ALFA").lines)
    assert [line[0] for line in lines if line[1:4] == ["MarketPrice", "SMALLX", "ALFA"]][-3:] == [
        "Refresh",
        "Update",
        "Update",
    ]
    assert [line[1] for line in lines if line[0] == "BIDSIZE"] == ["1", "2", "3"]


def test_watch_json_is_one_message_a_line_with_exact_numbers(omm, source):
    refresh, *updates = (each for each in omm("watch", source, "BETA", "--json").json if "Fields" in each)
    assert (refresh["Type"], refresh["Key"]) == ("Refresh", {"Service": "SMALLX", "Name": "BETA"})
    assert (str(refresh["Fields"]["BID"]), refresh["Fields"]["ASK"]) == ("9.00", None)
    assert [(each["UpdateType"], each["Fields"]["BIDSIZE"]) for each in updates] == [
        ("Quote", 2),
        ("Quote", 3),
    ]


@pytest.mark.parametrize("domain", ["MarketByPrice", "market_by_price", "8"])
def test_watch_takes_a_domain_by_name_or_number(omm, source, domain):
    told = omm("watch", source, "ALFA", "--domain", domain, "--service", "SMALLX", "--json").json
    assert {each["Domain"] for each in told} == {"MarketByPrice"}


@pytest.mark.parametrize("domain", ["Login", "Source"])
def test_watch_needs_no_item_for_login_and_the_directory(omm, source, domain):
    (refresh,) = omm("watch", source, "--domain", domain, "--json").json
    assert (refresh["Type"], refresh["Domain"], refresh["State"]["Data"]) == ("Refresh", domain, "Ok")
    assert omm("watch", source, "--domain", domain).lines[0].startswith(f"Refresh {domain} ")


def test_watch_shows_the_directory_of_one_service(omm):
    out = omm("watch", "sim:trfx", "--domain", "Source", "--service", "TRFX_MDFD_Symbols", "--seconds", 0).out
    assert ("TRFX_MDFD_Symbols" in out, "TRFX_MDFD_Standard" in out) == (True, False)


def test_list_shows_a_captures_instruments_as_at_its_end(omm, script):
    script.snapshots().send(definition(3, 1, b"A", future("NEW")))
    source = script.send(definition(1, script.number(1), b"D", future("ALFA"))).source
    (service,) = omm("list", source, "--json").json
    assert (service["service"], service["state"], service["items"]) == ("SMALLX", "Up", ["BETA", "NEW"])
    assert omm("list", source) == (0, f"SMALLX (Up): {', '.join(service['domains'])}\n  BETA\n  NEW\n", "")


def test_list_waits_for_a_live_sources_instruments(omm):
    result = omm("list", "sim:trfx", "--json")
    prices, lists = result.json
    assert (prices["service"], prices["items"], result.err) == ("TRFX_MDFD_Standard", [], "")
    assert {"EUR=", "JPY="} <= set(lists["items"])


def test_list_says_when_the_list_may_not_be_whole(omm, script):
    live = "sim:smallx?loss=1", "--seconds", 0.05
    for arguments in [script.send(orders(1, 11, new(3, "B", "8", 1))).source], live:
        status, _, err = omm("list", *arguments)
        assert status == 0
        assert err.startswith("omm: the list of SMALLX may not be whole: ")
