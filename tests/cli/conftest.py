import json
import os
import signal
import subprocess
import sys
from decimal import Decimal
from typing import NamedTuple

import pytest

from omm.cli.main import main
from tests.consumer.rig import Script


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        assert self.status == 0, self.err
        return self.out.splitlines()

    @property
    def json(self):
        return [json.loads(line, parse_float=Decimal) for line in self.lines]


@pytest.fixture
def omm(capsys, monkeypatch):
    """Runs a command in this process, as it would run into a pipe."""
    for name in "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("COLUMNS", "100")
    return lambda *arguments: Result(main([str(each) for each in arguments]), *capsys.readouterr())


@pytest.fixture
def start():
    """Starts a command as a process of its own, which ends with the test at the latest."""
    started = []

    def start(*arguments, **streams):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        } | streams
        command = sys.executable, "-m", "omm", *arguments
        # A shell's background job ignores Ctrl-C, and the command would inherit that.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            started.append(subprocess.Popen(command, env=environment | {"TERM": "xterm"}, **streams))
        finally:
            signal.signal(signal.SIGINT, before)
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def script(tmp_path):
    return Script(tmp_path / "script.pcap")


@pytest.fixture
def source(script):
    """A capture in which the bids of ALFA and BETA, at 9, grow from 1 to 3."""
    return script.snapshots().ticks(2).source
