"""Real RFA C++ 8.1 as a peer: PyPI's pyrfa, in the Python 3.7 environment that `make peers` makes.

A conftest takes the fixture by `from peers import pyrfa`. Its provider listens on every interface, so a peer
starts only in a test that is decorated with `namespace.private`.
"""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests import ROOT
from tests.support import namespace

PYTHON = ROOT / ".venv-pyrfa" / "bin" / "python"
PATIENCE = 60  # seconds that a peer lives at most


class Peer:
    """A running peer. Its output goes to a file, so it never waits for the test."""

    def __init__(self, process, folder):
        self.process = process
        self.folder = folder

    def output(self):
        return (self.folder / "output").read_text(errors="replace")

    def events(self):
        """The JSON lines that it has printed so far."""
        return [json.loads(line) for line in self.output().split("\n")[:-1] if line.startswith("{")]

    def log(self):
        """Its output and RFA's own log, for a failure's text."""
        logs = [path.read_text(errors="replace") for path in self.folder.rglob("*.log")]
        return "\n".join([self.output(), *logs])

    def wait_for(self, condition, step=lambda: time.sleep(0.02)):
        """Call `step` until `condition()` is true, and return that. Fails if the peer ends first."""
        limit = time.monotonic() + PATIENCE
        while True:
            over = self.process.poll() is not None or time.monotonic() > limit
            if result := condition():
                return result
            if over:
                pytest.fail(f"waited in vain for the peer, which said:\n{self.log()}")
            step()


class Pyrfa:
    """Each method is a context manager that gives a `Peer`, and ends it on leaving."""

    def __init__(self, python, driver):
        self.python = python
        self.driver = driver

    @contextlib.contextmanager
    def run(self, script, *arguments):
        """Any Python 3.7 script, in a scratch folder."""
        assert namespace.inside(), "decorate the test with namespace.private"
        with tempfile.TemporaryDirectory() as folder, open(Path(folder, "output"), "wb") as output:
            environment = {
                name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "OMM_"))
            }
            process = subprocess.Popen(
                [self.python, "-u", script, *map(str, arguments)],
                cwd=folder,
                env=environment | {"TMPDIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
            try:
                yield Peer(process, Path(folder))
            finally:
                process.kill()
                process.wait()

    @contextlib.contextmanager
    def provider(self, port):
        """Serves any name as MarketPrice on the service FEED. It is listening when this gives it."""
        with self.run(self.driver, "provide", port, PATIENCE) as peer:
            peer.wait_for(lambda: "ready" in peer.output() and _listening(port))
            yield peer

    def consumer(self, port, service, domain, name):
        """Prints each event of one item. `domain` is as pyrfa spells it: marketPrice, marketByOrder, symbolList."""
        return self.run(self.driver, "print", port, service, domain, name, PATIENCE)


def _listening(port):
    rows = [line.split() for line in Path("/proc/self/net/tcp").read_text().splitlines()]
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)


@pytest.fixture(scope="session")
def pyrfa(shared):
    if not any(PYTHON.parents[1].glob("lib/python3.7/site-packages/pyrfa")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("real RFA is not installed: run `make peers`")
    return Pyrfa(PYTHON, shared / "tools" / "pyrfa_peer.py")
