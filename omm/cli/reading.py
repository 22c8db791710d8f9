"""What the commands that read a source share: a progress bar, and the error after incomplete data."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Mapping

from omm.consumer import Consumer
from omm.errors import UsageError
from omm.model import State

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
