"""A NATS server on loopback, and `omm serve`, for the benchmarks that need them."""

import contextlib
import os
import re
import shutil
import subprocess
import sys

from harness import check, skip


@contextlib.contextmanager
def running(*command, **streams):
    with subprocess.Popen(list(map(str, command)), text=True, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def find_line(stream, pattern):
    for line in stream:
        if match := re.search(pattern, line):
            return match[1]
    return check(False, f"a process ended before it said {pattern!r}")


@contextlib.contextmanager
def nats_server():
    """Gives its URL."""
    program = shutil.which("nats-server", path=os.environ["PATH"] + ":/usr/sbin") or skip(
        "nats-server is missing"
    )
    with running(program, "-a", "127.0.0.1", "-p", "-1", stderr=subprocess.PIPE) as process:
        yield "nats://" + find_line(process.stderr, r"client connections on (\S+)")


def omm_command(*arguments):
    return sys.executable, "-m", "omm", *arguments
