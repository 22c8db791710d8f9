import contextlib

import pytest

import omm
from omm.cli.main import main
from tests.consumer.rig import Script


@pytest.fixture
def script(tmp_path):
    return Script(tmp_path / "script.pcap")


@pytest.fixture
def connect():
    """Opens consumers, and closes them after the test."""
    with contextlib.ExitStack() as stack:
        yield lambda source, **options: stack.enter_context(omm.Consumer(source, **options))


@pytest.fixture
def consumer(connect, script):
    """On a capture in which the bids of ALFA and BETA grow from 1 to 5."""
    return connect(script.snapshots().ticks(4).source)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Each simulator's first seconds as a capture, with a gap and the recovery from it."""
    folder, sources = tmp_path_factory.mktemp("simulated"), {}
    for venue in "smallx", "trfx":
        assert main(["sim", venue, "--out", str(folder / venue), "--seconds", "4", "--gap", "1"]) == 0
        sources[venue] = f"{venue}:{folder / venue}"
    return sources
