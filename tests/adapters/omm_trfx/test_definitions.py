"""Names, the actions A, M, D and N, symbol lists and reference data."""

import datetime
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_trfx.packets import SWAP, incremental, level, new

JOINED = "5@1.1 | 7@1.5"


def rows(message):
    return {entry.key: entry.value.to_dict() for entry in message.payload}


def changes(messages):
    return [(str(entry.action), entry.key) for each in messages for entry in each.payload]


def test_prices_and_lists_are_separate_services(tape):
    tape.join()
    with omm.Consumer(tape.source) as consumer:
        offered = {name: set(map(str, each.capabilities)) for name, each in consumer.services.items()}
    assert offered == {
        "TRFX_MDFD_Standard": {"Dictionary", "MarketPrice", "MarketByPrice"},
        "TRFX_MDFD_Symbols": {"Dictionary", "SymbolList", "ReferenceData", "175"},
    }


def test_pairs_are_named_as_the_matching_guide_names_them(tape):
    symbols = "EUR/USD", "USD/JPY", "EUR/GBP", "USD/EUR", "GBP/USD 1M", "GOLD"
    for security, symbol in enumerate(symbols):
        tape.define(security, symbol)
    listed = rows(tape.image("*", "SymbolList"))
    assert list(listed) == ["EUR=", "JPY=", "EURGBP=", "USDEUR=", "GBP1M=", "GOLD="]
    assert list(listed.values()) == [{"PROV_SYMB": symbol, "BOOK_DEPTH": 5} for symbol in symbols]


def test_the_venues_symbol_is_a_name_too(tape):
    tape.join()
    assert tape.story("EUR/USD") == [JOINED]


def test_the_list_is_ok_only_when_the_definitions_have_come_round(tape):
    tape.define(1, "EUR/USD")
    tape.define(2, "USD/JPY")
    assert not tape.image("*", "SymbolList").state.ok
    tape.define(1, "EUR/USD")
    (refresh,) = tape.messages("*", "SymbolList")
    assert (refresh.state.ok, list(rows(refresh))) == (True, ["EUR=", "JPY="])


def test_a_loop_with_a_gap_in_it_is_not_the_whole_list(tape):
    tape.define(1, "EUR/USD")
    tape.lose(feed="definitions")
    tape.define(1, "EUR/USD")
    tape.define(2, "USD/JPY")
    tape.define(1, "EUR/USD")
    assert [list(rows(each)) for each in tape.messages("*", "SymbolList")] == [["EUR=", "JPY="]]


def test_the_list_waits_for_a_pair_that_has_prices_and_no_definition_yet(tape):
    tape.send(incremental(2, 20))
    for security, symbol in (1, "EUR/USD"), (1, "EUR/USD"), (2, "USD/JPY"), (1, "EUR/USD"):
        tape.define(security, symbol)
    assert [list(rows(each)) for each in tape.messages("*", "SymbolList")] == [["EUR=", "JPY="]]


def test_an_unknown_name_waits_for_the_definitions_and_then_is_not_found(tape):
    tape.join()
    waiting, closed = tape.messages("XYZ=")
    assert (str(waiting.state.stream), str(waiting.state.data)) == ("Open", "Suspect")
    assert (closed.state.closed, closed.state.code) == (True, omm.StateCode.NOT_FOUND)


@pytest.mark.parametrize("swaps", ["FX_FORWARD_SWAP", "FX_FOWARD_SWAP"])
def test_each_asset_class_has_its_own_lists(tape, swaps):
    tape.begin()
    tape.define(3, "GBP/USD 1M", "A", kind=SWAP, depth=3)
    assert rows(tape.image("FX_SPOT", "SymbolList")) == {"EUR=": {}, "JPY=": {}}
    assert rows(tape.image(f"{swaps}:TRFX_MDFD_Standard", "SymbolList")) == {"GBP1M=": {"BOOK_DEPTH": 3}}
    ((security, row),) = rows(tape.image(swaps, "ReferenceData")).items()
    assert (security, row["TENOR"], row["PERIODTXT"]) == (3, "1M", "1M")


@pytest.mark.parametrize("name", ["*", "FX_SPOT", "EUR=", "EUR/USD"])
def test_reference_data_is_the_definition_by_security_id(tape, name):
    tape.begin(places=5)
    refresh = tape.image(name, "ReferenceData")
    assert (refresh.service, refresh.state.ok) == ("TRFX_MDFD_Symbols", True)
    assert dict(next(entry.value for entry in refresh.payload if entry.key == 1)) == {
        "MRKTNAME": "EUR/USD",
        "SYMBOL": "EUR/USD",
        "DSPLY_NAME": "EUR/USD",
        "RIC": "EUR=",
        "SECURITY_ID": 1,
        "CCY1": "EUR",
        "CCY2": "USD",
        "BASECURID": 978,
        "QTDCURRID": 840,
        "PIPSIZE": Decimal("0.00001"),
        "TRD_UNITS": 5,
        "PIP_DP": 4,
        "LEFT_DP": 3,
        "RGT_DP": 6,
        "RGTSMDPS": 1,
        "CURRENCY": 840,
        "PRICE_CONV": 1,
        "VOL_CUR": 2,
        "CLS_ID": 1,
        "BOOK_DEPTH": 5,
        "TENOR": "SPOT",
        "PERIODTXT": "SPOT",
        "VDATE_P1C1": "19 JAN 2027",
        "INSTR_TYPE": "FXSPOT",
        "UPDATE_DT": datetime.date(2027, 1, 15),
        "UPDATE_TM": omm.Time(8, 0, 0, 0, 0, 0),
        "ORIGINATOR": "TRM",
        "CHANNEL_ID": 18,
        "SEC_ID_SRC": 8,
        "CCY1_DP": 2,
        "CCY2_DP": 2,
        "MAX_PRC_VAR": 50,
        "HL_MIN_VOL": 0,
        **dict.fromkeys(("SNAP_INT_MS", "BOOK_INT_MS", "TRD_INT_MS", "DEF_INT_MS"), 1000),
    }


def test_the_currencies_are_those_of_the_pairs_under_the_ids_of_the_reference_data(tape):
    tape.begin()
    refresh = tape.image("*", 175)
    assert (refresh.service, refresh.state.ok) == ("TRFX_MDFD_Symbols", True)
    assert rows(refresh) == {
        key: {"CURRISO": code, "CUR_DS_CD": code} for key, code in ((978, "EUR"), (840, "USD"), (392, "JPY"))
    }


def test_a_currency_is_listed_for_as_long_as_any_pair_has_it(tape):
    tape.join()
    tape.define(3, "EUR/GBP", "A")
    tape.define(3, "EUR/GBP", "M", day=20)
    tape.define(1, "EUR/USD", "D")
    tape.define(3, "EUR/GBP", "D")
    assert sorted(changes(tape.messages("*", 175)[1:])) == [("Add", 826), ("Delete", 826), ("Delete", 978)]
    assert set(rows(tape.image("*", 175))) == {840, 392}


def test_a_currency_that_the_dictionary_lacks_has_no_id(tape):
    tape.begin()
    tape.define(3, "USD/QQQ", "A")
    assert rows(tape.image("QQQ=", "ReferenceData"))[3]["QTDCURRID"] is None
    assert set(rows(tape.image("*", 175))) == {978, 840, 392}


def test_the_currencies_are_ok_only_when_the_definitions_have_come_round(tape):
    tape.define(1, "EUR/USD")
    assert not tape.image("*", 175).state.ok


def test_a_rate_in_terms_of_the_base_currency_is_inverse(tape):
    tape.join(term=1)
    fields = tape.image().fields
    assert (fields["CURRENCY"].display, fields["PRICE_CONV"]) == ("EUR", 2)


@pytest.mark.parametrize("day", [0, 255])
def test_a_value_date_that_is_no_date_is_blank(tape, day):
    tape.join(day=day)
    assert tape.image().fields["VDATE_P1C1"] is None


@pytest.mark.parametrize("action", "AMN")
def test_a_definition_that_changes_nothing_sends_nothing(tape, action):
    tape.join()
    tape.define(1, "EUR/USD", action)
    assert len(tape.messages()) == len(tape.messages("*", "ReferenceData")) == 1


def test_an_added_pair_joins_the_list_and_is_ok_at_its_first_snapshot(tape):
    tape.join()
    tape.define(3, "EUR/GBP", "A")
    assert not tape.image("EURGBP=").state.ok
    tape.snapshot(3, 0, 100, level("B", "0.8", 1))
    assert changes(tape.messages("*", "SymbolList")[1:]) == [("Add", "EURGBP=")]
    refresh = tape.image("EURGBP=")
    assert (refresh.state.ok, list(rows(refresh))) == (True, [b"B.0.8"])


@pytest.mark.parametrize("action", ["M", "N"], ids=["modified", "after a lost modification"])
def test_a_new_value_date_reaches_subscribers_and_the_book_stays_ok(tape, action):
    tape.join()
    tape.define(1, "EUR/USD", action, day=20)
    assert tape.story() == [JOINED]
    assert tape.messages()[-1].fields["VDATE_P1C1"] == "20 JAN 2027"
    assert rows(tape.messages("*", "ReferenceData")[-1]) == {1: {"VDATE_P1C1": "20 JAN 2027"}}


def test_a_new_precision_leaves_no_level_under_its_old_key(tape):
    tape.join()
    tape.define(1, "EUR/USD", "M", places=3)
    tape.send(incremental(1, 11, new("B", "1.1", 6)))
    assert tape.story()[-1] == "6@1.100 | 7@1.500"


def test_a_new_depth_needs_a_snapshot(tape):
    tape.join()
    tape.define(1, "EUR/USD", "M", depth=10)
    tape.snapshot(1, 10, 100, level("B", "1.1", 5), level("B", "1.0", 2))
    assert tape.story() == [JOINED, "Suspect", "5@1.1 2@1.0 |"]
    assert tape.image().fields["BOOK_DEPTH"] == 10


@pytest.mark.parametrize("domain", ["MarketByPrice", "MarketPrice", "ReferenceData"])
def test_a_deleted_pair_closes_its_streams_and_leaves_the_lists(tape, domain):
    tape.join()
    tape.define(1, "EUR/USD", "D")
    tape.send(incremental(1, 11, new("B", "1.2", 1)))
    _, status = tape.messages(domain=domain)
    assert status.state == omm.State("Closed", "Suspect", "NotFound", "The venue deleted the instrument")
    assert changes(tape.messages("FX_SPOT", "SymbolList")[1:]) == [("Delete", "EUR=")]
    assert changes(tape.messages("*", "ReferenceData")[1:]) == [("Delete", 1)]


@pytest.mark.parametrize(("every", "end"), [(1, ["Closed"]), (10, [])])
def test_a_pair_whose_deletion_was_lost_closes_once_it_is_well_overdue(tape, every, end):
    tape.join(every=every)
    tape.lose(feed="definitions")
    for _ in range(5):
        tape.define(2, "USD/JPY")
        tape.wait(1)
    assert tape.story() == [JOINED, *end]


def test_an_id_given_to_another_pair_with_no_new_week_takes_no_book_with_it(tape):
    tape.join()
    tape.define(1, "EUR/GBP", "A")
    tape.send(incremental(1, 11, new("B", "0.8", 1)))
    assert tape.story() == [JOINED, "Suspect"]
    assert not tape.image("EURGBP=").state.ok
