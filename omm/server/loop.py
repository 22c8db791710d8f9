"""The one thread on which a backend's messages reach every frontend: clients, a broker or an RTDS."""

import contextlib
import math
import selectors
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from functools import partial
from socket import socket as Socket
from typing import Any, Protocol, TypeVar

from omm import log
from omm.channels import Wakeup
from omm.model import Message, Request
from omm.provider import Registry

T = TypeVar("T")

# A capture waits for a reader that has this many bytes unsent.
CONGESTED = 1 << 18
# A frontend looks at its time limits at least this often, in seconds.
TIME_CHECK = 0.2
# A capture takes at least this many steps in a turn, and one more for each so many bytes of a reader's backlog.
_CAPTURE_STEPS, _BACKLOG_A_STEP = 100, 1024
_LONGEST_SLEEP = 3600.0


class Backend(Protocol):
    """Fills a registry. The loop holds `lock` except while it sleeps, and any thread that holds it may send."""

    registry: Registry
    lock: contextlib.AbstractContextManager[object] = contextlib.nullcontext()

    def poll(self, capture_steps: int) -> None:
        """Do what is due. A capture that has an item open takes up to `capture_steps`."""

    def wakeup(self, may_play: bool) -> tuple[Sequence[Socket], float]:
        """Return the sockets that call for a poll, and the latest time for one, by `time.monotonic`."""

    def accepts(self, message: Message, login: Request | None) -> bool:
        """Whether a client's message is to be dealt with."""
        return True

    def unsent(self, service: str) -> int:
        """Return the bytes that wait to be read by the source of a service."""
        return 0

    def close(self) -> None: ...


class Frontend(Protocol):
    """Takes requests from outside, and sends the backend's answers there. Times are by `time.monotonic`."""

    def read(self, ready: list[object], now: float) -> bool:
        """Pass on some requests, and return whether there were any. `ready` has the owners of ready sockets."""

    def write(self, now: float) -> None:
        """Send what the backend has given, and tell the selector what to watch."""

    def holds_up_capture(self, now: float) -> bool: ...

    def deadline(self, now: float) -> float: ...

    def close(self) -> None:
        """Say goodbye. Only this method is called without the backend's lock."""


class Loop:
    """In each turn the frontends read, the backend is polled, and the frontends write. The loop owns them all."""

    def __init__(self, backend: Backend, backlog: int = 0) -> None:
        log.prepare()
        self._capture_steps = _CAPTURE_STEPS + backlog // _BACKLOG_A_STEP
        self._frontends: list[Frontend] = []
        self._calls: deque[Callable[[], None]] = deque()
        self._thread: int | None = None
        self._stopping = False
        self._closed: futures.Future[Any] = futures.Future()
        with contextlib.ExitStack() as opened:
            opened.callback(self._closed.set_result, None)
            opened.callback(log.report_suppressed, at_end=True)
            self.backend = opened.enter_context(contextlib.closing(backend))
            self.selector = opened.enter_context(contextlib.closing(Selector()))
            closing = opened.pop_all()
        # Closing undoes everything in reverse, so the frontends go before the backend.
        self.close, self.at_close = closing.close, closing.callback

    @property
    def is_current_thread(self) -> bool:
        return threading.get_ident() == self._thread

    def add(self, frontend: Frontend) -> None:
        self._frontends.append(frontend)
        self.at_close(frontend.close)

    def stop(self) -> None:
        """Make `run` return. Any thread or signal handler may call this."""
        self._stopping = True
        self.selector.wake()

    def call(self, function: Callable[[], T], seconds: float | None = None) -> T:
        """Run a function after the next whole turn, or at once if there can be none. May raise `TimeoutError`."""
        if self.is_current_thread or self._closed.done():
            return function()
        result: futures.Future[T] = futures.Future()
        self._calls.append(partial(_answer, result, function))
        self.selector.wake()
        futures.wait([result, self._closed], seconds, futures.FIRST_COMPLETED)
        # A loop that was stuck must not go on to do the work of every caller that gave up.
        if not result.cancel():
            return result.result(seconds)
        if self._closed.done():
            return function()
        raise TimeoutError

    def run(self, most_seconds: float | None = None) -> None:
        """Take turns until `stop`, an error or the end of that time, and then close."""
        self._thread = threading.get_ident()
        seconds, end = 0.0, math.inf if most_seconds is None else time.monotonic() + most_seconds
        with contextlib.closing(self):
            while not self._stopping and (left := end - time.monotonic()) > 0:
                calls = len(self._calls)
                ready = self.selector.wait(0 if calls else min(seconds, left))
                with self.backend.lock:
                    self._turn(ready, time.monotonic())
                    seconds = self._time_to_sleep(time.monotonic())
                    for _ in range(calls):
                        self._calls.popleft()()

    def _turn(self, ready: list[object], now: float) -> None:
        had_requests = [each.read(ready, now) for each in self._frontends]
        # One step fetches the answers. A capture must not run ahead of requests that are still unread.
        self.backend.poll(1 if any(had_requests) else self._capture_steps if self._may_play(now) else 0)
        for frontend in self._frontends:
            frontend.write(now)

    def _may_play(self, now: float) -> bool:
        return not any(each.holds_up_capture(now) for each in self._frontends)

    def _time_to_sleep(self, now: float) -> float:
        readers, due = self.backend.wakeup(self._may_play(now))
        self.selector.watch(self.backend, readers)
        return max(0.0, min(due, *(each.deadline(now) for each in self._frontends)) - now)


def _answer(result: futures.Future[T], function: Callable[[], T]) -> None:
    if result.set_running_or_notify_cancel():
        try:
            result.set_result(function())
        except Exception as error:
            result.set_exception(error)


class Selector:
    """Watches each socket for an owner, which is any hashable object. Any thread or signal handler may `wake` it."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._watched: dict[object, list[tuple[Socket, int, int]]] = {}
        self._wakeup = Wakeup()
        self.wake = self._wakeup.wake
        self.watch(self._wakeup, [self._wakeup.reader])

    def watch(
        self, owner: object, sockets: Sequence[Socket | None], read: bool = True, write: bool = False
    ) -> None:
        """Watch these sockets in place of the owner's earlier ones. Closed ones are left out."""
        events = read * selectors.EVENT_READ | write * selectors.EVENT_WRITE
        wanted = [(sock, sock.fileno(), events) for sock in sockets if sock and events and sock.fileno() >= 0]
        if wanted == self._watched.get(owner):
            return
        self.forget(owner)
        self._watched[owner] = wanted
        for _, descriptor, _ in wanted:
            # Another owner's socket may have been closed, and its number used again.
            if descriptor in self._selector.get_map():
                self._selector.unregister(descriptor)
            self._selector.register(descriptor, events, owner)

    def forget(self, owner: object) -> None:
        for _, descriptor, _ in self._watched.pop(owner, ()):
            key = self._selector.get_map().get(descriptor)
            if key is not None and key.data is owner:
                self._selector.unregister(descriptor)

    def wait(self, seconds: float) -> list[object]:
        """Sleep until a socket is ready or `wake` is called, and return the owners of the ready sockets."""
        owners = [key.data for key, _ in self._selector.select(min(seconds, _LONGEST_SLEEP))]
        if self._wakeup in owners:
            self._wakeup.clear()
        return owners

    def close(self) -> None:
        self._selector.close()
        self._wakeup.close()
