"""The command as a process: pipes, terminals and Ctrl-C."""

import json
import os
import select
import signal
import subprocess
from pathlib import Path

import pytest

from tests.consumer.rig import PATIENCE, in_thread


@pytest.fixture
def terminal():
    """The end that the test reads, and the end that the command writes to."""
    ends = os.openpty()
    yield ends
    for end in ends:
        os.close(end)


def read_until(descriptor, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([descriptor], [], [], PATIENCE)[0], seen
        seen += (more := os.read(descriptor, 65536))
        assert more, seen
    return seen


@pytest.mark.parametrize("command", [["book", "--each"], ["watch"]], ids=lambda command: command[0])
def test_a_live_line_reaches_a_pipe_at_once_and_ctrl_c_is_a_normal_end(start, command):
    process = start(*command, "sim:trfx", "CHF=", "--json")  # A quiet pair, which would never fill a buffer.
    first = read_until(process.stdout.fileno(), b"\n").splitlines()[0]
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=PATIENCE)
    assert "CHF=" in str(json.loads(first))
    assert (process.returncode, errors) == (0, b"")


def test_a_closed_pipe_ends_the_command_without_a_word(start):
    process = start("watch", "sim:trfx", "EUR=")
    read_until(process.stdout.fileno(), b"\n")
    process.stdout.close()
    assert (process.wait(PATIENCE), process.stderr.read()) == (1, b"")


def test_on_a_terminal_live_ladders_move_and_ctrl_c_restores_the_cursor(start, terminal):
    screen, output = terminal
    process = start("book", "sim:trfx", "EUR=", stdout=output)
    read_until(screen, b"1.09")
    process.send_signal(signal.SIGINT)
    in_thread(read_until, screen, b"\x1b[?25h")()
    assert (process.wait(PATIENCE), process.stderr.read()) == (0, b"")


def test_a_capture_that_takes_long_shows_progress_on_the_terminal_and_not_in_the_data(
    start, terminal, script
):
    screen, errors = terminal
    content = Path(script.snapshots().ticks(2).source.removeprefix("smallx:")).read_bytes()
    process = start("book", "smallx:/dev/stdin", "ALFA", "--json", stdin=subprocess.PIPE, stderr=errors)
    process.stdin.write(content[:-1])
    process.stdin.flush()
    read_until(screen, "━".encode())
    output, _ = process.communicate(content[-1:], PATIENCE)
    assert json.loads(output) == {"item": "ALFA", "state": "Ok", "bids": [["9", "3"]], "asks": []}
