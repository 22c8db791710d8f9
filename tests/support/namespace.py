"""Runs a test, or any command, in a network namespace of its own, where loopback is the only interface."""

import contextlib
import ctypes
import functools
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests import ROOT

_OUTSIDE = "OMM_TEST_OUTER_NAMESPACE"  # tells a process inside which namespace it has left
_LONGEST = 600  # seconds
_CLONE_NEWNET = 0x40000000
_selected = []  # the node ids of the private tests that have yet to run
_cases = {}  # the JUnit reports of those that have, by node id


def _current():
    return os.readlink("/proc/self/ns/net")


def _environment():
    path = os.environ.get("PATH", "") + ":/usr/sbin:/sbin"  # where `ip` is
    roots = os.pathsep.join(str(ROOT / each) for each in (".", "adapters"))
    return os.environ | {_OUTSIDE: _current(), "PATH": path, "PYTHONPATH": roots}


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
        cwd=ROOT,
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


def note_selected(items):
    """Lets a file's selected `private` tests share one second pytest, whose start costs more than most of them.

    Other files may be another worker's.
    """
    _selected[:] = [item.nodeid for item in items if hasattr(getattr(item, "function", None), "is_private")]


def _run_inside(nodes):
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.xml")
        options = "-q", "-p", "no:cacheprovider", f"--junitxml={report}", "-o", "junit_logging=all"
        with start(sys.executable, "-m", "pytest", *options, *nodes) as process:
            output = process.communicate(timeout=_LONGEST)[0]
        cases = list(ElementTree.parse(report).iter("testcase")) if report.exists() else []
    if [case.get("name") for case in cases] != [node.rpartition("::")[2] for node in nodes]:
        pytest.fail(output, pytrace=False)
    return dict(zip(nodes, cases, strict=True))


def _renew():
    """Move to a fresh namespace, so that no test meets the interfaces or sockets of another."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "unshare failed")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def private(test):
    """Decorates a test whose body must run in a namespace of its own. A second pytest runs it there.

    Its fixtures are set up on both sides, so they must leave the network alone.
    """

    @functools.wraps(test)
    def outer(*arguments, **fixtures):
        if inside():
            _renew()
            test(*arguments, **fixtures)
            return
        node = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        if node not in _cases:
            file = node.partition("::")[0] + "::"
            batch = [each for each in _selected if each.startswith(file)] if node in _selected else [node]
            _selected[:] = [each for each in _selected if each not in batch]
            _cases.update(_run_inside(batch))
        case = _cases.pop(node)
        if case.find("failure") is not None or case.find("error") is not None:
            pytest.fail("\n".join(case.itertext()), pytrace=False)
        if (skipped := case.find("skipped")) is not None:
            pytest.skip(skipped.get("message"))

    outer.is_private = True
    return outer
