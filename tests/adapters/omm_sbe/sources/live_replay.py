"""Sends a capture at a steady pace to `omm book feeds.toml --json --each`. It must run in a private namespace.

Arguments: the venue, the capture, the script that checks books, and a folder for books.jsonl.
"""

import json
import runpy
import subprocess
import sys
import time
from pathlib import Path

from omm_sbe.capture import Capture
from omm_sbe.sim import multicast_lines
from tests.adapters.omm_sbe.sources.rig import sender, table, wait_for, write_feeds
from tests.simulation.network import ADAPTERS

_SPEED = 4  # times real time
_LOOK_EVERY = 0.05  # seconds


def unread():
    """For each UDP socket of this namespace, the bytes that wait in it."""
    rows = Path("/proc/net/udp").read_text().splitlines()[1:]
    return [int(row.split()[4].split(":")[1], 16) for row in rows]


def send(capture):
    """On a busy machine the rest of the capture is put off, so that the listener never meets a false burst."""
    offset, looked = None, 0
    with sender() as sock:
        for nanoseconds, line, payload in Capture(str(capture)):
            sent = nanoseconds / 1e9 / _SPEED
            if sent > looked + _LOOK_EVERY:
                wait_for(lambda: not any(unread()), lambda: time.sleep(0.001))
                looked = sent
                if offset is None or time.monotonic() > sent + offset + _LOOK_EVERY:
                    offset = time.monotonic() - sent
            time.sleep(max(sent + offset - time.monotonic(), 0))
            sock.sendto(payload, line)


def main(venue, capture, checker, folder):
    expected = json.loads(capture.with_suffix(".expected.json").read_text())
    check, lines = runpy.run_path(str(checker))["check"], multicast_lines(ADAPTERS[venue].feeds)
    # A sender that is held up between a packet's two copies must not look like loss on both lines.
    patience = {"reorder": 30} if expected["suspect"] == "never" else {}
    feeds = write_feeds(folder, table(venue, lines, silence=600, **patience))
    command, books = [sys.executable, "-m", "omm", "book", feeds, "--json", "--each"], folder / "books.jsonl"

    def listening():
        assert listener.poll() is None, "omm book has ended"
        return Path("/proc/net/igmp").read_text().count("FFEF ") == sum(map(len, lines.values()))

    def settled():
        assert listener.poll() is None, "omm book has ended"
        fault = check(expected, map(json.loads, books.read_text().split("\n")[:-1]))
        faults.append(fault)
        return fault is None and not any(unread())

    faults = [None]
    with books.open("w") as output, subprocess.Popen(command, stdout=output) as listener:
        try:
            wait_for(listening)
            send(capture)
            wait_for(settled, lambda: time.sleep(0.2))
        finally:
            listener.terminate()
            print(faults[-1] or "")


if __name__ == "__main__":
    main(sys.argv[1], *map(Path, sys.argv[2:]))
