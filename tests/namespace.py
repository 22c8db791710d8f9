"""Runs a test, or any command, in a network namespace of its own, where loopback is the only interface."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

_OUTSIDE = "OMM_TEST_OUTER_NAMESPACE"  # tells a process inside which namespace it has left
_ROOT = Path(__file__).parents[1]
_LONGEST = 300  # seconds


def _current():
    return os.readlink("/proc/self/ns/net")


def _environment():
    path = os.environ.get("PATH", "") + ":/usr/sbin:/sbin"  # where `ip` is
    return os.environ | {_OUTSIDE: _current(), "PATH": path, "PYTHONPATH": str(_ROOT / "tests")}


def _wrapped(command):
    flags = "-n" if os.geteuid() == 0 else "-rn"
    return ["unshare", flags, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *map(str, command)]


@functools.cache
def _obstacle():
    if sys.platform != "linux":
        return "this is not Linux"
    try:
        probe = subprocess.run(_wrapped(["true"]), env=_environment(), capture_output=True, text=True)
    except OSError as error:
        return str(error)
    return (probe.stderr.strip() or "unshare failed") if probe.returncode else None


def inside():
    return _OUTSIDE in os.environ and os.environ[_OUTSIDE] != _current()


@contextlib.contextmanager
def start(*command):
    """The process of a command in a new namespace. On leaving, it is ended with all that it started.

    Where no namespace can be had the test is skipped, or with CI set, it fails.
    """
    if obstacle := _obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no private network namespace: {obstacle}")
    with subprocess.Popen(
        _wrapped(command),
        env=_environment(),
        cwd=_ROOT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)


def finish(process):
    """Wait for a process of `start`, and return its output. Unless it succeeded, the test fails with that."""
    output = process.communicate(timeout=_LONGEST)[0]
    if process.returncode:
        pytest.fail(output, pytrace=False)
    return output


def private(test):
    """Decorates a test whose body must run in a namespace. A second pytest runs it there.

    Its fixtures are set up on both sides, so they must leave the network alone.
    """

    @functools.wraps(test)
    def outer(*arguments, **fixtures):
        if inside():
            test(*arguments, **fixtures)
            return
        node = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        with start(sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", node) as process:
            output = finish(process)
        if "1 passed" not in output.splitlines()[-1]:
            pytest.skip(output)

    return outer
