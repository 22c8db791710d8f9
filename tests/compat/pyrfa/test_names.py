"""The names are public and can never change."""

import re

import pytest

import omm
from omm.compat import pyrfa
from tests import ROOT

CALLS = """
    acquireLogger acquireSession close closeAllSubmit closeSubmit createConfigDb createEventQueue
    createOMMConsumer createOMMProvider dictionaryRequest directoryRequest directorySubmit dispatchEventQueue
    getClientSessions getClientWatchList getConfigDb getEventQueueDepth getFieldID getFieldType
    getMarketByOrderWatchList getMarketByPriceWatchList getMarketPriceWatchList getServiceName getSymbolList
    getSymbolListWatchList getWatchList isConnectionUp isLoggedIn isNetworkDictionaryAvailable
    isSymbolListRefreshComplete log logError logInfo logWarning login logoutAllSubmit logoutSubmit
    marketByOrderCloseAllRequest marketByOrderCloseRequest marketByOrderRequest marketByOrderSubmit
    marketByPriceCloseAllRequest marketByPriceCloseRequest marketByPriceRequest marketByPriceSubmit
    marketPriceCloseAllRequest marketPriceCloseRequest marketPricePause marketPricePost marketPriceRequest
    marketPriceResume marketPriceSubmit pauseAll printConfigDb resumeAll serviceDownSubmit serviceUpSubmit
    setDebugMode setInteractionType setServiceName setView staleAllSubmit staleSubmit symbolListCloseAllRequest
    symbolListCloseRequest symbolListRequest symbolListSubmit
"""
REFUSED = """
    getHistoryWatchList getTimeSeries getTimeSeriesWatchList historyCloseAllRequest historyCloseRequest
    historyRequest historySubmit isHistoryRefreshComplete setTimeSeriesMaxRecords setTimeSeriesPeriod
    timeSeriesCloseAllRequest timeSeriesCloseRequest timeSeriesRequest
"""
NAMES = {*CALLS.split(), *REFUSED.split()}


def test_the_names_are_these():
    assert (pyrfa.__all__, pyrfa.__version__) == (["Pyrfa"], "8.5.3")
    assert {name for name in dir(pyrfa.Pyrfa()) if name[0] != "_"} == NAMES


def test_the_manual_lists_each():
    page = (ROOT / "docs/reference/pyrfa.md").read_text("utf-8")
    assert NAMES - set(re.findall(r"`(\w+)[`(]", page)) == set()


def test_time_series_and_history_are_refused_by_name():
    for name in REFUSED.split():
        with pytest.raises(omm.UsageError, match=f"{name} is not supported: omm has no (TS1|history)"):
            getattr(pyrfa.Pyrfa(), name)("X")


@pytest.mark.parametrize(
    ("call", "missing"),
    [
        (lambda p: p.acquireSession("S"), "createConfigDb"),
        (lambda p: p.createOMMConsumer(), "acquireSession"),
        (lambda p: p.login(), "createOMMConsumer"),
        (lambda p: p.marketPriceRequest("X"), "login"),
        (lambda p: p.dispatchEventQueue(), "login"),
        (lambda p: p.marketPriceSubmit({}), "createOMMProvider"),
    ],
)
def test_a_call_out_of_order_names_the_one_that_is_missing(call, missing):
    with pytest.raises(omm.UsageError, match=missing):
        call(pyrfa.Pyrfa())


def test_the_configuration_and_the_log(configure, tmp_path, capsys):
    p, logger = pyrfa.Pyrfa(), "\\Logger\\AppLogger\\fileLogger"
    p.createConfigDb(
        configure(
            f"{logger}Enabled = true", f'{logger}Filename = "{tmp_path}/a.{{P}}.log"', password="secret"
        )
    )
    assert (p.getConfigDb("\\Default\\Connections\\C\\ServiceName"), p.getConfigDb("\\No")) == ("FEED", "")
    p.printConfigDb("\\Default\\Sessions")
    assert capsys.readouterr().out == "\\Default\\Sessions\\S\\connectionList = C\n"
    p.printConfigDb()
    assert "password = ***" in capsys.readouterr().out
    p.logWarning("Mind")
    (log,) = tmp_path.glob("a.[0-9]*.log")
    assert log.read_text().endswith("]: (ComponentName) Pyrfa: (Severity) Warning: Mind\n")
