"""One script on real pyrfa and on ours, side by side. Every answer must be the same."""

import contextlib
import datetime
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import omm
from omm import DateTime, PartialDate, Time
from omm.compat.pyrfa import Pyrfa
from tests import ROOT
from tests.support import namespace

SCRIPT = Path(__file__).with_name("script.py")
PORT = 14002  # in the test's own namespace
DAY = datetime.date(2026, 3, 4)
TYPES = "FLOAT DOUBLE DATETIME BUFFER ASCII_STRING UTF8_STRING INT64 ARRAY ENUM"
VALUES = {
    "BID": ["84.57", "-0.13", None, "1E+7", "0.00390625", "Infinity", "-Infinity", "NaN", 0],
    "RDNDISPLAY": [0, 2**40, None],
    "RDN_EXCHID": [2, 0, None, 60000],
    "PRCTCK_1": [1, 2, 0],
    "TRADE_DATE": [DAY, None, PartialDate(2026, 3), PartialDate(None, 3, 4), PartialDate(2026)],
    "SALTIM": [None, Time(0, 0, 0, 0, 0, 0), *(Time(*range(1, last)) for last in range(2, 8))],
    "DSPLY_NAME": ["  hé ⇧ ", None, "A  B"],
    "X_FLOAT": [1.1, None],
    "X_DOUBLE": [1.123456789012345],
    "X_DATETIME": [DateTime(DAY, Time(1, 2, 3, 4)), DateTime(DAY, None), DateTime(None, Time(1, 2)), None],
    "X_BUFFER": [b" a\x01b ", None],
    "X_ASCII_STRING": [" a ", "\ta\0b\n"],
    "X_UTF8_STRING": ["plain"],
    "X_INT64": [-5, None],
    "X_ENUM": [3],
    -9000: [b"unknown"],
}


class Pair:
    def __init__(self, processes):
        self.processes = processes

    def ask(self, *call):
        for process in self.processes:
            print(json.dumps(call), file=process.stdin, flush=True)
        lines = [next(line for line in each.stdout if line.startswith("=")) for each in self.processes]
        return [eval(line[1:], {"inf": math.inf, "nan": "nan"}) for line in lines]

    def same(self, *call, adjust=lambda answer: answer):
        real, ours = self.ask(*call)
        assert typed(adjust(ours)) == typed(adjust(real))
        return ours

    def collect(self, count, adjust=lambda rows: rows):
        rows = self.same("collect", count, adjust=adjust)
        assert len(rows) == count
        return rows


def typed(value):
    """With each type made part of the value, and floats to 15 digits."""
    if isinstance(value, dict):
        return {key: typed(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(typed, value))
    return type(value).__name__, f"{value:.15g}" if isinstance(value, float) else value


def by_service(rows):
    return sorted(rows, key=lambda row: row["SERVICE"])


def without_text(rows):
    return [row | {"TEXT": ""} if "TEXT" in row else row for row in rows]


@contextlib.contextmanager
def both(pyrfa, configuration):
    assert namespace.inside()
    with contextlib.ExitStack() as stack:
        processes = []
        for python, module in (pyrfa.python, "pyrfa"), (sys.executable, "omm.compat.pyrfa"):
            command = python, "-u", SCRIPT, module, configuration
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "errors": "replace"}
            processes.append(
                stack.enter_context(subprocess.Popen(command, cwd=configuration.parent, **pipes))
            )
            stack.callback(processes[-1].kill)
        yield Pair(processes)


@contextlib.contextmanager
def served(pyrfa, configure, provider):
    with (
        omm.Server(provider, rssl=PORT) as server,
        both(pyrfa, configure(rsslPort=PORT, userName="u")) as pair,
    ):
        pair.server = server
        pair.services = pair.same("directoryRequest", adjust=by_service)
        pair.same("dictionaryRequest")
        yield pair


@namespace.private
def test_market_price_from_real_rfa(pyrfa, configure):
    def steady(rows):
        """The two are not at the same tick."""
        return [row | {name: type(row[name])() for name in ("SEQNUM", "BID") if name in row} for row in rows]

    def subscribe(process):
        assert Pair([process]).ask("marketPriceRequest", "PEER.N") == [None]
        return Pair([process]).ask("collect", 4)[0]

    with (
        pyrfa.provider(PORT),
        both(pyrfa, configure(rsslPort=PORT, userName="u", downloadDataDict="true")) as pair,
    ):
        (real,), (ours,) = pair.ask("directoryRequest")
        assert real.items() <= ours.items()  # Ours also has the defaults of what the provider leaves out.
        pair.same("dictionaryRequest")
        # In turn, since pyrfa's provider now and then loses the second of two close requests.
        real, ours = map(subscribe, pair.processes)
        assert [row["MTYPE"] for row in ours] == ["REFRESH", "IMAGE", "UPDATE", "UPDATE"]
        assert typed(steady(ours)) == typed(steady(real))
        assert (ours[-1]["TRDPRC_1"], real[-1]["TRDPRC_1"]) == (84.57, 84.57000000000001)
        assert pair.same("getWatchList") == "PEER.N.FEED "


@namespace.private
def test_every_field_type_status_view_and_pause(pyrfa, configure, tmp_path):
    folder = shutil.copytree(ROOT / "etc" / "RDM", tmp_path / "RDM")
    with open(folder / "RDMFieldDictionary", "a") as file:
        for number, kind in enumerate(TYPES.split()):
            old = "ENUMERATED 3 ( 3 )" if kind == "ENUM" else "ALPHANUMERIC 17"
            file.write(f'X_{kind} "X" {-1001 - number} NULL {old} {kind} 8\n')
    provider = omm.Provider(dictionary=omm.Dictionary.load(folder))
    feed = provider.add_service("FEED", vendor="V")
    # The real pyrfa crashes on a blank enum with a negative id, and on an image with an array, so none is here.
    item = feed.publish("A", dict.fromkeys(VALUES) | {"BID": 1, "ASK": 2, "X_ENUM": 1})
    with served(pyrfa, configure, provider) as pair:
        pair.same("marketPriceRequest", " A ,")
        pair.collect(2)
        for name, values in VALUES.items():
            for value in values:
                item.update({name: value})
            pair.collect(len(values))
            if isinstance(name, str):
                assert pair.same("getFieldID", name)
                pair.same("getFieldType", name)
        for code in range(14):
            item.set_state(omm.State("Open", "Suspect", code, "In doubt"))
        pair.collect(14)
        item.set_state(omm.State())
        assert pair.collect(1)[0]["DATA_STATE"] == "Ok"
        pair.same("marketPriceCloseRequest", "A")
        assert pair.same("getMarketPriceWatchList") == ""

        pair.same("marketPriceRequest", "MISSING")
        assert pair.collect(1)[0]["STATUS_CODE"] == "NotFound"
        assert pair.same("getMarketPriceWatchList") == ""

        feed.publish("B", {"BID": 1, "ASK": 2, "ACVOL_1": 3})
        pair.same("setView", "bid, 25,NO_SUCH")
        pair.same("marketPriceRequest", "B")
        assert pair.collect(2)[1].keys() == {"BID", "ASK", "RIC", "SERVICE", "MTYPE"}
        pair.same("marketPricePause", "B")
        pair.same("marketPriceResume", "B")
        pair.collect(2)

        feed.publish("C", {"BID": 1, "ACVOL_1": 3})
        pair.same("setView")
        pair.same("setInteractionType", "snapshot")
        pair.same("marketPriceRequest", "C")
        assert pair.collect(2)[1]["ACVOL_1"] == 3
        assert pair.same("getWatchList") == "B.FEED "


@namespace.private
def test_books_lists_the_directory_and_an_outage(pyrfa, configure):
    provider = omm.Provider()
    feed = provider.add_service("FEED", vendor="V", item_list="0#ALL")
    provider.add_service("SPARE").set_up(False)
    level = {"ORDER_SIDE": "BID", "ORDER_PRC": "20.26", "ORDER_SIZE": 50}
    with served(pyrfa, configure, provider) as pair:
        assert [row["SERVICE_STATE"] for row in by_service(pair.services)] == ["1", "0"]
        for call, domain in ("marketByPrice", 8), ("marketByOrder", 7), ("symbolList", 10):
            fields = {"PROD_PERM": 10} if domain == 10 else level
            rows = {b"K1": fields, b"K2": fields, b"K3": fields}
            item = feed.publish("X", rows, domain=domain, part_size=2)
            pair.same(f"{call}Request", "X")
            assert [row["MTYPE"] for row in pair.collect(4)] == ["REFRESH", "IMAGE", "IMAGE", "IMAGE"]
            item.update({b"K1": dict([*fields.items()][-1:]), b"K2": None, b"K4": fields})
            assert [row["ACTION"] for row in pair.collect(3)] == ["UPDATE", "DELETE", "ADD"]
            assert pair.same(f"get{call[0].upper()}{call[1:]}WatchList") == "X.FEED "
            pair.same(f"{call}CloseRequest", "X")
            pair.same(f"{call}Request", "MISSING")
            assert pair.collect(1)[0]["STREAM_STATE"] == "Closed"
        assert pair.same("isSymbolListRefreshComplete")
        feed.publish("0#ALL", ["A", "B"], domain=10)
        assert pair.same("getSymbolList", "0#ALL") == "A B "

        feed.publish("Y", {b"K1": level}, domain=8)
        pair.same("marketByPriceRequest", "Y")
        pair.collect(2)
        feed.set_up(False)
        feed.set_up(True)
        real, ours = pair.ask("until", "IMAGE")
        assert [row["DATA_STATE"] for row in ours if row["MTYPE"] == "STATUS"] == ["Suspect"]
        assert [row["SERVICE_STATE"] for row in ours if row["MTYPE"] == "DIRECTORY"][-2:] == ["0", "1"]
        # Real RFA repeats the server's status with one of its own making.
        repeats = [row for row in real if row.get("TEXT") == "<FEED> Source service state down."]
        assert typed([row for row in real if row not in repeats]) == typed(ours)
        assert all(row in without_text(ours) for row in without_text(repeats))
        assert pair.same("isLoggedIn")
        assert pair.same("isConnectionUp")
        pair.server.close()
        lost = pair.same("until", "STATUS", adjust=lambda rows: without_text(rows[-1:]))[-1]
        assert (lost["STREAM_STATE"], lost["DATA_STATE"]) == ("Open", "Suspect")


@namespace.private
def test_real_pyrfa_reads_our_provider(pyrfa, start, until):
    p = start(connectionType="RSSL_PROV", rsslPort=PORT)
    with pyrfa.consumer(PORT, "FEED", "marketPrice", "A") as peer:
        assert [row["USERNAME"] for row in until(p, MTYPE="REQUEST")] == ["pyrfa", "pyrfa"]
        p.marketPriceSubmit({"RIC": "A", "BID": 0.5, "RDN_EXCHID": "NYS", "TRADE_DATE": "20110623"})
        (image,) = peer.wait_for(lambda: [row for row in peer.events() if row["MTYPE"] == "IMAGE"])
    assert (image["BID"], image["RDN_EXCHID"], image["TRADE_DATE"]) == (0.5, "NYS", "23 JUN 2011")


@namespace.private
def test_the_names_are_those_of_real_pyrfa(pyrfa):
    code = "import pyrfa; print(*dir(pyrfa.Pyrfa))"
    real = subprocess.run(
        [pyrfa.python, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {name for name in {*real} ^ {*dir(Pyrfa)} if name[0] != "_"} == {"close", "getEventQueueDepth"}


@namespace.private
def test_the_peer_tool_runs_on_ours_at_both_ends(pyrfa, monkeypatch, tmp_path):
    monkeypatch.setenv("OMM_PYRFA", "omm.compat.pyrfa")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    tool = sys.executable, pyrfa.driver
    with subprocess.Popen([*tool, "provide", str(PORT), "60"], stdout=subprocess.PIPE, text=True) as provider:
        try:
            assert provider.stdout.readline() == "ready\n"
            count = subprocess.run(
                [*tool, "count", str(PORT), "3"], capture_output=True, check=True, timeout=60
            )
        finally:
            provider.kill()
    assert json.loads(count.stdout)["updates"] >= 3
