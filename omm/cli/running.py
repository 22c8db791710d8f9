"""What commands share while they run: a progress bar, an orderly end at a signal, and the error after bad data."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping

from omm.consumer import Consumer
from omm.errors import UsageError
from omm.primitives import State

# This gives the bytes read and the bytes in all, or None for a live source.
_Progress = Callable[[], tuple[int, int | None] | None]
_DELAY = 0.5


@contextlib.contextmanager
def progress_bar(progress: _Progress, streams_output: bool) -> Iterator[None]:
    """Show how far a capture has been read, once it proves long, on a terminal that has no data going to it."""
    if progress() is None or not sys.stderr.isatty() or (streams_output and sys.stdout.isatty()):
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(progress, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _show(progress: _Progress, done: threading.Event) -> None:
    if done.wait(_DELAY):
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), DownloadColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("")
        while (position := progress()) is not None and not done.is_set():
            bar.update(task, completed=position[0], total=position[1])
            done.wait(0.1)


def raise_if_incomplete(consumer: Consumer, refusals: Mapping[str, State]) -> None:
    """Raise if a capture was damaged, or a named item was closed before it had data."""
    if shortfall := consumer.session.shortfall:
        shortfall.raise_if_damaged()
    if refusals:
        raise UsageError("; ".join(state.text or f"{name}: {state}" for name, state in refusals.items()))


@contextlib.contextmanager
def on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """The first Ctrl-C, SIGTERM or hang-up calls `stop`. A second has its usual effect."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, a hang-up stays ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)

    def handle(*_details: object) -> None:
        restoring.close()
        stop()

    with contextlib.ExitStack() as restoring:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            restoring.callback(signal.signal, number, signal.signal(number, handle))
        yield
