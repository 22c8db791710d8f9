"""What the benchmarks share. Each is a script that measures one side once and prints its figures as JSON."""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).absolute().parent
ROOT = HERE.parent
SHARED = ROOT.parent / "shared"
VENDOR_DICTIONARY = SHARED / "dictionaries/rdm-4.20.34"
PYRFA_PYTHON = ROOT / ".venv-pyrfa/bin/python"
SKIPPED = 77  # the exit status of a script that lacks something
PATIENCE = 120  # seconds
_OUTER = "OMM_BENCH_OUTER_NAMESPACE"


def skip(reason):
    print(reason, file=sys.stderr)
    sys.exit(SKIPPED)


def need_file(path):
    if not Path(path).exists():
        skip(f"{os.path.relpath(path, ROOT)} is missing")
    return path


def need_module(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        return skip(f"the package {error.name} is not installed")


def need_pyrfa():
    if not any(PYRFA_PYTHON.parents[1].glob("lib/python3.7/site-packages/pyrfa")):
        skip("pyrfa is not installed: run `make peers`")
    return PYRFA_PYTHON


def check(condition, failure):
    if not condition:
        sys.exit(f"the benchmark is void: {failure}")


def check_delivery(consumer):
    stats = consumer.stats()
    for counter in "merged_events", "callback_errors", "provider_faults":
        check(not stats[counter], f"{counter} is {stats[counter]:,}")


def report(**figures):
    print(json.dumps(figures), flush=True)


def enter_private_network():
    """Starts this command again, under the same process id, where loopback is the only interface."""
    if sys.platform != "linux":
        skip("a private network namespace needs Linux")
    current = os.readlink("/proc/self/ns/net")
    if os.environ.get(_OUTER, current) != current:
        return
    environment = os.environ | {_OUTER: current, "PATH": os.environ.get("PATH", "") + ":/usr/sbin:/sbin"}
    flags = "-n" if os.geteuid() == 0 else "-rn"
    wrapper = ["env", "unshare", flags, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    probe = subprocess.run([*wrapper, "true"], env=environment, capture_output=True, text=True)
    if probe.returncode:
        skip(f"no private network namespace: {probe.stderr.strip()}")
    os.execvpe("env", [*wrapper, sys.executable, *sys.orig_argv[1:]], environment)


@contextlib.contextmanager
def child(*command, stderr=None):
    """A process with pipes for its input and output, in a scratch folder. It is ended on leaving."""
    environment = dict(os.environ)
    if command[0] == PYRFA_PYTHON:
        environment = {
            name: environment[name] for name in environment if not name.startswith(("PYTHON", "OMM_"))
        }
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            list(map(str, command)),
            cwd=folder if command[0] == PYRFA_PYTHON else None,
            env=environment | {"TMPDIR": folder},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def line_from(process, beginning=""):
    """The next line of a child's output that begins so."""
    for line in process.stdout:
        if line.startswith(beginning):
            return line
    sys.exit(f"{' '.join(process.args)} ended early")


def figures_from(process):
    return json.loads(line_from(process, "{"))
