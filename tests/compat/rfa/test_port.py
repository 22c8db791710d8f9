"""The worked port gives one result in both spellings."""

import datetime
import re
import runpy
from pathlib import Path

import omm
from omm.compat import rfa
from omm_trfx import mdfd
from tests import ROOT


def outputs(capsys, source):
    for name in "matching_port.py", "matching_port_rfa.py":
        runpy.run_path(str(ROOT / "examples" / name))["main"](source)
        yield capsys.readouterr().out.splitlines()


def test_on_the_simulator_they_agree_on_the_pairs_and_on_every_book_that_both_saw(capsys):
    ours, theirs = ({line.partition(": ")[0]: line for line in each} for each in outputs(capsys, "sim:mdfd"))
    pairs = [[line for line in each if "moves by" in line] for each in (ours, theirs)]
    assert pairs[0] == pairs[1]
    assert "EUR= moves by 0.0001" in pairs[0]
    assert all(any(key.startswith("EUR= #") for key in each) for each in (ours, theirs))
    assert [key for key in ours.keys() & theirs.keys() if ours[key] != theirs[key]] == []


def test_over_rssl_with_the_clock_stopped_they_print_the_same(capsys):
    now = datetime.datetime(2027, 1, 4, 12, tzinfo=datetime.UTC).timestamp()
    with (
        mdfd.Simulator(clock=lambda: now, demo=True) as venue,
        omm.Server(venue.provider, rssl="127.0.0.1:0") as server,
    ):
        ours, theirs = outputs(capsys, f"rssl://{server.rssl_address}")
    assert sorted(ours) == sorted(theirs)
    assert sum("@" in line for line in ours) == 15


def surface(thing, prefix):
    for name in dir(thing):
        if not name.startswith("_") and not hasattr(Exception, name):
            member = getattr(thing, name)
            yield f"{prefix}.{name}" + (f" = {member!r}" if isinstance(member, int | str) else "")
            if isinstance(member, type):
                yield from surface(member, f"{prefix}.{name}")


def api():
    return [line for name in sorted(rfa.__all__) for line in (name, *surface(getattr(rfa, name), name))]


def test_the_public_api_is_as_pinned():
    assert api() == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_the_page_names_everything_public():
    named = set(re.findall(r"\w+", (ROOT / "docs/reference/rfa.md").read_text("utf-8")))
    assert set(rfa.__all__) - named == set()
    assert {line.rpartition(".")[2] for line in api() if re.search(r"\.[a-z]\w*$", line)} - named == set()
