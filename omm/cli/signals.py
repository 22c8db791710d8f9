"""Lets a command end in good order when it is told to."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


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
