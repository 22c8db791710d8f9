"""The progress bar of a long capture."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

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
