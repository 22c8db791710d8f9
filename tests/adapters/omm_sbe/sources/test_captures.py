"""The reference captures against their true books: from the file, and over live multicast."""

import contextlib
import json
import runpy
import sys

import pytest

from omm.cli.main import main
from tests.support import namespace

SMALLX = "clean", "failover", "gaps", "lossy-lines", "newer-schema", "reset"
TRFX = "clean", "deep-book", "gaps", "lossy-lines", "new-week", "newer-schema", "restart"
CAPTURES = [f"smallx/{name}" for name in SMALLX] + [f"trfx/{name}" for name in TRFX]
LIVE = [name for name in CAPTURES if name != "trfx/new-week"]  # That one lasts a weekend.
FORMS = "cooked.pcap", "gzip.pcap.gz", "pcap-us-big-endian.pcap", "pcapng.pcapng", "vlan.pcap"
LIVE_REPLAY = "tests.adapters.omm_sbe.sources.live_replay"
TRUE = "every Ok book was true, and the final books match"


def verdict(shared, name, books):
    check = runpy.run_path(str(shared / "tools/check_books.py"))["check"]
    expected = json.loads((shared / f"captures/{name}.expected.json").read_text())
    return check(expected, map(json.loads, books.splitlines())) or TRUE


@pytest.fixture
def books(capsys):
    def run(source):
        assert main(["book", source, "--json", "--each"]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture(scope="module")
def replays(request, shared, tmp_path_factory):
    """Every live replay that was selected, all running at once, since each takes as long as its capture."""
    names = [item.callspec.params["name"] for item in request.session.items if "replays" in item.fixturenames]
    with contextlib.ExitStack() as stack:
        started = {}
        for name in names:
            folder = tmp_path_factory.mktemp("live")
            arguments = name.split("/")[0], shared / f"captures/{name}.pcap", shared / "tools/check_books.py"
            process = namespace.start(sys.executable, "-m", LIVE_REPLAY, *arguments, folder)
            started[name] = stack.enter_context(process), folder / "books.jsonl"
        yield started


def test_no_reference_capture_is_left_out(shared):
    def found(pattern):
        return {str(path.relative_to(shared / "captures")) for path in shared.glob(f"captures/{pattern}")}

    assert found("smallx/*.pcap*") | found("trfx/*.pcap*") == {f"{name}.pcap" for name in CAPTURES}
    assert found("forms/*.pcap*") == {f"forms/trfx-{form}" for form in FORMS}


@pytest.mark.parametrize("name", CAPTURES)
def test_capture_read_from_its_file_shows_only_true_books(shared, books, name):
    assert verdict(shared, name, books(f"{name.split('/')[0]}:{shared}/captures/{name}.pcap")) == TRUE


@pytest.mark.parametrize("form", FORMS)
def test_every_file_form_shows_the_same_true_books(shared, books, form):
    assert verdict(shared, "forms/trfx", books(f"trfx:{shared}/captures/forms/trfx-{form}")) == TRUE


def test_real_cme_market_open_shows_only_true_books(shared, books):
    options = f"schema={shared}/sbe/schemas/cme-mdp3-v6.xml&start=empty&book_depth=10"
    output = books(f"cme:{shared}/captures/cme/market-open-v6.pcapng?{options}")
    assert verdict(shared, "cme/market-open-v6", output) == TRUE


@pytest.mark.parametrize("name", LIVE)
def test_capture_sent_to_multicast_shows_only_true_books(shared, replays, name):
    process, output = replays[name]
    namespace.finish(process)
    assert verdict(shared, name, output.read_text().rpartition("\n")[0]) == TRUE
