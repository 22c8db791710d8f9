"""The core that both front ends share: one channel, its watchlist and the event queue, behind one lock."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from omm import log
from omm.channels.channel import Channel
from omm.consumer import backlog
from omm.consumer.events import Callback, Event, Handle
from omm.consumer.start import Settings, Start
from omm.consumer.waiting import Keeper, Waiter
from omm.consumer.watchlist import Watchlist
from omm.dictionary import Dictionary
from omm.domains.directory import Directory
from omm.errors import LoginError, UsageError
from omm.model.messages import Request, Update
from omm.model.state import StateCode, suspect

_START_TIMEOUT = 30.0
_CALLBACK_PATIENCE = 1.0
_FELL_BEHIND = suspect("The application fell behind, so updates were dropped", StateCode.NO_RESOURCES)


class Session:
    """Safe to call from any thread. The lock is never held while an application's callback runs."""

    dictionary: Dictionary

    def __init__(self, channel: Channel, settings: Settings) -> None:
        self.channel = channel
        self.live = channel.live
        self.closed = False
        self.directory = Directory()
        self.queue: deque[Event] = deque()
        self.notify: Callable[[], None] = lambda: None  # wakes a front end that sleeps
        self._settings = settings
        self._lock = threading.Lock()
        self._watchlist = Watchlist(self.directory, channel.send, self.queue.append)
        self._merge_at = settings.queue_limit
        self._merged = self._callback_errors = 0
        self._running: list[tuple[Handle, int]] = []  # callbacks under way, with their threads
        self._failure: BaseException | None = None
        self._keeper = Keeper(self._mind) if self.live else None

    def start(self) -> None:
        """Block until logged in, with the directory and the dictionaries."""
        try:
            start = Start(self._settings, self._watchlist, self.directory)
            start.begin()
            give_up = time.monotonic() + _START_TIMEOUT
            while start.dictionary is None:
                if start.refusal is not None:
                    raise start.refusal
                if time.monotonic() > give_up:
                    raise LoginError("the provider did not answer the login")
                self.poll()
        except BaseException:
            self.close()
            raise
        self.dictionary = start.dictionary
        if self._keeper is not None:
            self._keeper.start()

    def close(self) -> None:
        with self._lock:
            if self.closed:
                return
            self.closed = True
            self.queue.clear()
            self._watchlist.clear()
            self.channel.close()
        if self._keeper is not None:
            self._keeper.stop()
        self.notify()
        self._await_callbacks(None)

    def register(self, request: Request, callback: Callback, closure: Any = None) -> Handle:
        handle = Handle(request, callback, closure)
        with self._lock:
            if self.closed:
                raise UsageError("the consumer is closed")
            self._watchlist.add(handle)
        self._wake()
        return handle

    def reissue(self, handle: Handle, pause: bool | None, refresh: bool) -> None:
        with self._lock:
            self._check(handle)
            if handle._callback is None:
                raise UsageError(f"{handle!r} is unregistered")
            if not handle.active:  # The provider closed it, which the caller may not have heard yet.
                return
            self._watchlist.reissue(handle, pause, refresh)
            if pause:
                self._keep(lambda event: event.handle is not handle or not isinstance(event.message, Update))
        self._wake()

    def unregister(self, handle: Handle) -> None:
        with self._lock:
            self._check(handle)
            handle._callback = None
            self._watchlist.remove(handle)
        self._wake()
        self._await_callbacks(handle)

    def _check(self, handle: Handle) -> None:
        if not isinstance(handle, Handle) or (handle.active and not self._watchlist.has(handle)):
            raise UsageError(f"{handle!r} is not a handle of this consumer")

    def _await_callbacks(self, handle: Handle | None) -> None:
        """Outlast a callback that another thread is about to enter, so that none begins after we return.

        One that takes longer than the patience has begun long since, and may be waiting for this thread.
        """
        give_up, me = time.monotonic() + _CALLBACK_PATIENCE, threading.get_ident()
        while time.monotonic() < give_up and any(
            thread != me and handle in (None, running) for running, thread in self._running.copy()
        ):
            time.sleep(0.001)

    @property
    def finished(self) -> bool:
        """Nothing more will come unless the application asks for it."""
        return self.closed or (not self.queue and self.channel.ended)

    def poll(self) -> None:
        """Move what the channel has into the queue."""
        with self._lock:
            if self.closed:
                return
            receive = self._watchlist.receive
            for message in self.channel.poll():
                receive(message)
            if self.live and len(self.queue) > self._merge_at:
                self._shorten_queue()

    def attend(self, sleeping: bool = False) -> None:
        """Tell the keeper that the application is polling for itself."""
        if self._keeper is not None:
            self._keeper.attended_until = math.inf if sleeping else time.monotonic()

    def sleep(self, waiter: Waiter, until: int | None) -> None:
        """Sleep until the channel has work, or `time.monotonic_ns` reaches `until`."""
        with self._lock:
            if self.closed:
                return
            readers, due = self.channel.readers(), self.channel.deadline()
        waiter.wait(readers, until if due is None else due if until is None else min(due, until))

    def check_health(self) -> None:
        """Raise what stopped the keeper: with it gone, nothing could be trusted."""
        if self._failure is not None:
            raise self._failure

    def call_next(self) -> tuple[int, object]:
        """Give the next event to its callback. Return how many were given (0 or 1), and what came back."""
        with self._lock:
            while True:
                if not self.queue:
                    return 0, None
                event = self.queue.popleft()
                callback = event.handle._callback
                if callback is not None:
                    break
            running = event.handle, threading.get_ident()
            self._running.append(running)
        try:
            return 1, callback(event)
        except Exception:
            self.callback_failed(event.handle)
            return 1, None
        finally:
            self._running.remove(running)

    def callback_failed(self, handle: Handle | None) -> None:
        self._callback_errors += 1
        log.warn("a callback raised", handle=handle, exc_info=True)

    def stats(self) -> dict[str, Any]:
        with self._lock:
            own = {"queue_depth": len(self.queue), "merged_events": self._merged}
            return own | {"callback_errors": self._callback_errors} | self.channel.stats()

    def _mind(self, waiter: Waiter) -> None:
        try:
            self.poll()
        except Exception as error:
            self._failure = error
            self.close()
        if self.queue:
            self.notify()
        self.sleep(waiter, None)

    def _wake(self) -> None:
        if self._keeper is not None:
            self._keeper.waiter.wake()
            self.notify()

    def _keep(self, wanted: Callable[[Event], bool]) -> None:
        kept = list(filter(wanted, self.queue))
        self.queue.clear()
        self.queue.extend(kept)

    def _shorten_queue(self) -> None:
        before = len(self.queue)
        self._keep(lambda event: event.handle._callback is not None)
        if self._settings.overflow == "refresh":
            behind = {
                event.handle: None
                for event in self.queue
                if backlog.is_mergeable(event.message) and event.handle.active
            }
            self._keep(lambda event: event.handle not in behind)
            for handle in behind:
                self._watchlist.restart(handle, _FELL_BEHIND)
        events = backlog.merge(self.queue)
        self.queue.clear()
        self.queue.extend(events)
        # With more open items than the limit, doing this at every poll would cost more than it saves.
        self._merge_at = max(self._settings.queue_limit, 2 * len(events))
        if len(events) < before:
            self._merged += before - len(events)
            log.warn("the application is behind its source", events=before, overflow=self._settings.overflow)
