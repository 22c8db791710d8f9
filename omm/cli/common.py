"""What several commands share: options, output and the progress bar."""

import contextlib
import json
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import click

from omm.codecs.json import dumps
from omm.errors import SourceError, UsageError
from omm.model.state import State
from omm.secrets import secrets_in

_BAR_DELAY = 0.5


class Seconds(click.FloatRange):
    """click's own range lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds: float = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail(f"{value!r} is not a valid number.", param, ctx)
        return seconds


def _check_name(_ctx: click.Context, _param: click.Parameter, name: str | None) -> str | None:
    """A name is sent to the source and printed, so a URL in the wrong place must not be taken for one."""
    if name is not None and "://" in name and secrets_in(name):
        raise click.BadParameter("a URL with a password cannot be a name.")
    return name


def _check_items(_ctx: click.Context, _param: click.Parameter, items: tuple[str, ...]) -> tuple[str, ...]:
    for item in items:
        _check_name(_ctx, _param, item)
        # Python turns an argument's undecodable bytes into lone surrogates, which no output can carry.
        if not item or any("\ud800" <= each <= "\udfff" for each in item):
            raise click.BadParameter(f"{item!r} cannot be an item's name.")
    return items


items_argument = click.argument("items", nargs=-1, callback=_check_items)
seconds_option = click.option("--seconds", type=Seconds(min=0), metavar="S", help="Stop after S seconds.")
service_option = click.option(
    "--service", callback=_check_name, help="Needed where several services offer the domain."
)


def write(line: str, live: bool) -> None:
    """A live source's lines go out at once, even into a pipe."""
    sys.stdout.write(line + "\n")
    if live:
        sys.stdout.flush()


def json_line(value: Any) -> str:
    """JSON need only escape the C0 controls, but terminals obey others too."""
    line = dumps(value)
    if line.isprintable():
        return line
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in line)


@contextlib.contextmanager
def on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """The first Ctrl-C, SIGTERM or hang-up calls `stop`. A second has its usual effect."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_details: object) -> None:
        restore()
        stop()

    before = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()


def fail_if_damaged(channel: object) -> None:
    """End with an error if a part of a capture could not be read. One that is only cut off has been read whole."""
    fault = getattr(channel, "shortfall", None)
    if fault is not None and not fault.cut_off:
        raise SourceError(fault.text)


def fail_if_refused(refusals: dict[str, State]) -> None:
    """End with an error if any item was closed before it had data."""
    if refusals:
        raise UsageError("; ".join(state.text or f"{name}: {state}" for name, state in refusals.items()))


@contextlib.contextmanager
def progress_bar(
    progress: Callable[[], tuple[int, int | None] | None], streams_output: bool
) -> Iterator[None]:
    """Show how far a capture has been read, once it proves long, on a terminal that has no data going to it."""
    if progress() is None or not sys.stderr.isatty() or (streams_output and sys.stdout.isatty()):
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_show_progress, args=(progress, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _show_progress(progress: Callable[[], tuple[int, int | None] | None], done: threading.Event) -> None:
    if done.wait(_BAR_DELAY):
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), DownloadColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("")
        while (position := progress()) is not None and not done.is_set():
            bar.update(task, completed=position[0], total=position[1])
            done.wait(0.1)
