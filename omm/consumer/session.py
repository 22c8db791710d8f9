"""The core that both front ends share: one channel, the engine and the event queue, behind one lock."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from omm import log
from omm.channels.channel import Channel, Remote
from omm.channels.direct import DirectChannel
from omm.channels.local import LocalChannel
from omm.channels.readiness import Ready
from omm.consumer import backlog, tokens
from omm.consumer.engine import Engine
from omm.consumer.events import Callback, Event, Handle
from omm.consumer.failover import Failover
from omm.consumer.live_step import LiveStep
from omm.consumer.settings import Settings
from omm.consumer.waiting import Keeper, Waiter
from omm.errors import LoginError, UsageError
from omm.model.messages import Message, Request, Update
from omm.model.state import StateCode, suspect

_CALLBACK_PATIENCE = 1.0
_ROUNDS = 16  # of request and answer in one poll; logging in again takes five
_FROM_HOOK = "a provider's hook or timer cannot call one of that provider's consumers"
_FELL_BEHIND = suspect("The application fell behind, so updates were dropped", StateCode.NO_RESOURCES)


class Session(LiveStep):
    """Safe to call from any thread."""

    def __init__(self, channel: Channel | Remote, settings: Settings, keeper: bool = True) -> None:
        """With no `keeper` there is no thread: the owner calls `poll` whenever `wakeup` says."""
        super().__init__()
        self.channel = channel
        self.live = channel.live
        self.notify: Callable[[], None] = lambda: None  # wakes a front end that sleeps
        self.on_close: Callable[[], object] = lambda: None
        self._failover: Failover | None = None
        if not isinstance(channel, Remote):
            self._local = channel
        try:
            if isinstance(channel, Remote):
                settings = settings.with_defaults(channel.keywords)
                settings = settings.with_defaults({"user_type": channel.token_type} if settings.token else {})
            source, seconds = settings.token, None
            if callable(source):
                token, seconds = tokens.fetch(source)
                settings = attrs.evolve(settings, token=token)
            self.engine = Engine(settings, self.live, self._send, self.queue.append)
            renews = callable(source) and self.live
            self._renewer = tokens.Renewer(source, seconds, self.engine, self._renewing) if renews else None
            if isinstance(channel, Remote):
                self._failover = Failover(self.engine, channel, self.queue)
        except BaseException:
            channel.close()
            raise
        self.directory = self.engine.context.directory
        self._timers = self.engine.context.timers
        self._settings, self._clock = settings, settings.clock
        self._direct = channel if isinstance(channel, DirectChannel) else None
        self._exact = isinstance(channel, DirectChannel | LocalChannel)  # See `backlog.merge`.
        self._sent = False
        self._watched: tuple[Sequence[socket.socket], float] = [], math.inf  # by those who sleep
        self._merge_at = settings.queue_limit
        self.overflow = settings.overflow
        self._merged = 0
        self._failure: BaseException | None = None
        self._keeper = (
            Keeper(self._mind, lossless=self._failover is not None) if self.live and keeper else None
        )
        if not self.live:
            self._pull_from(self._local.poll, self.engine.router, self.engine.settle)
        elif self._failover is not None:
            self._eager = False
            self._pull_from(self._refill, self.engine.router, self.engine.settle)
        elif isinstance(channel, LocalChannel):
            self._read_from(channel.read, self.engine.router)

    def _send(self, message: Message) -> None:
        self._sent = True
        if self._failover is not None:
            self._failover.send(message)
        else:
            self._local.send(message)

    def _read_clock(self) -> None:
        if self._failover is not None:
            self._failover.set_time(self._settings.clock())
        else:
            self._timers.now = self._settings.clock()

    def start(self) -> None:
        """Block until logged in, with the directory and the dictionaries."""
        engine, failover = self.engine, self._failover
        waiter = Waiter() if self.live else None
        try:
            if failover is None:
                with self.working():
                    engine.login.open()
            self.poll()
            while not engine.ready:
                if engine.login.error is not None:
                    raise engine.login.error
                if failover is not None and failover.error is not None:
                    raise failover.error
                if failover is None and engine.context.outage is not None:
                    raise LoginError("the provider gave no source directory", engine.context.outage)
                if waiter is not None:
                    self.sleep(waiter, time.monotonic_ns() + 50_000_000)
                self.poll()
        except BaseException:
            self.close()
            raise
        finally:
            if waiter is not None:
                waiter.close()
        if self._keeper is not None:
            self._keeper.start()

    def close(self) -> None:
        self.check_caller()
        with self._lock:
            if self._inside:
                raise UsageError(_FROM_HOOK)
            if self.closed:
                return
            try:
                self._inside = self.closed = True
                self.on_close()
                self.engine.close()
                for event in self.queue:
                    event.handle._ended = True
                self.queue.clear()
                if self._failover is not None:
                    self._failover.close()
                self.channel.close()
            finally:
                self._inside = False
        if self._keeper is not None:
            self._keeper.stop()
        self.notify()
        self._await_callbacks(None)

    def abandon(self) -> None:
        """Close for the garbage collector, which can run anywhere: inside a provider, too."""
        try:
            self.close()
        except UsageError:
            threading.Thread(target=self.close, name="omm-closer", daemon=True).start()

    def check_caller(self) -> None:
        """A hook holds its provider's lock, for which this consumer's own thread may be waiting."""
        if self._direct is not None and self._direct.in_provider:
            raise UsageError(_FROM_HOOK)

    @contextlib.contextmanager
    def working(self) -> Iterator[Engine]:
        """The engine, for a call of the application's."""
        self.check_caller()
        with self._lock:
            if self._inside or self.closed:
                raise UsageError(_FROM_HOOK if self._inside else "the consumer is closed")
            try:
                self._inside = True
                self._read_clock()
                yield self.engine
                self.engine.settle()
                if self._failover is not None:
                    self._failover.flush()
                    self._rouse(self._failover)
            finally:
                self._inside = False
        if self._keeper is not None:
            if self._failover is None:
                self._keeper.waiter.wake()
            if self._failover is None or self.queue:  # A server's answer wakes them by its socket.
                self.notify()

    @contextlib.contextmanager
    def _renewing(self) -> Iterator[Engine]:
        """Whoever sleeps has a new deadline afterwards."""
        with self.working() as engine:
            yield engine
        if self._keeper is not None:
            self._keeper.waiter.wake()
        self.notify()

    def register(self, request: Request, callback: Callback, closure: Any = None) -> Handle:
        handle = Handle(request, callback, closure)
        with self.working() as engine:
            engine.add([handle])
        return handle

    def register_all(self, requests: Iterable[Request], callback: Callback, closure: Any) -> list[Handle]:
        handles = [Handle(request, callback, closure) for request in requests]
        with self.working() as engine:
            engine.add(handles)
        return handles

    def reissue(self, handles: list[Handle], changes: Mapping[str, Any], refresh: bool) -> None:
        self.check(handles)
        for handle in handles:
            if not handle._registered:
                raise UsageError(f"{handle!r} is unregistered")
        if not self.closed:
            with self.working() as engine:
                engine.reissue(handles, changes, refresh)
                if changes.get("pause") and any(type(event.message) is Update for event in self.queue):
                    self._replace_queue(backlog.without_paused(self.queue))

    def pause_all(self, pause: bool) -> None:
        with self.working() as engine:
            engine.pause_all(pause)
            self._replace_queue(backlog.without_paused(self.queue))

    def unregister(self, *handles: Handle) -> None:
        self.check(handles)
        try:
            with self.working() as engine:
                engine.remove_all(handles)
        except UsageError:
            if not self.closed:
                raise
            for handle in handles:
                handle._callback = None
        if self._callers:
            self._await_callbacks(set(handles))

    def check(self, handles: Iterable[object]) -> None:
        for handle in handles:
            if not isinstance(handle, Handle) or handle._owner is not self.engine:
                raise UsageError(f"{handle!r} is not a handle of this consumer")

    def _await_callbacks(self, handles: set[Handle] | None) -> None:
        """Outlast a callback that another thread is about to enter, so that none begins after we return.

        One that takes longer than the patience has begun long since, and may be waiting for this thread.
        """
        give_up, me = time.monotonic() + _CALLBACK_PATIENCE, threading.get_ident()
        while time.monotonic() < give_up and any(
            handles is None or running in handles or running._parent in handles
            for caller in self._callers.copy()
            if caller.thread != me and (running := caller.handle) is not None
        ):
            time.sleep(0.001)

    @property
    def finished(self) -> bool:
        """Nothing more will come unless the application asks for it."""
        if self.closed:
            return True
        if self.queue or not (self.channel.ended or self.engine.login.error):
            return False
        with self._lock:  # The keeper may be about to queue the last events.
            return not self.queue

    def poll(self, sip: bool = False) -> None:
        """Move what the channel has into the queue, and run the timers. For `sip`, see `Failover.poll`."""
        with self._lock:
            if not self.live:
                self._pull_more()
            elif not (self.closed or self._inside):
                self._inside = True
                try:
                    if self._renewer is not None:
                        self._renewer.poll(self._clock())
                    self._poll_live() if self._failover is None else self._poll_remote(self._failover, sip)
                finally:
                    self._inside = False

    def _poll_remote(self, failover: Failover, sip: bool) -> None:
        self._read_clock()
        failover.poll(sip)
        self._sipping = failover.sipping
        if not sip:  # Only the dispatching thread sips, and then no other is asleep on the sockets.
            self._rouse(failover)

    def _refill(self) -> tuple[()]:
        self._sipping = self._failover is not None and self._failover.refill()
        return ()

    def _poll_live(self) -> None:
        engine, timers, channel = self.engine, self._timers, self._local
        timers.now = self._settings.clock()
        for _ in range(_ROUNDS):
            self._sent = False
            engine.router.receive(channel.poll())
            timers.fire()
            if len(self.queue) > self._merge_at:
                self._shorten_queue()
            engine.settle()
            if not self._sent:
                break

    def _rouse(self, failover: Failover) -> None:
        """Wake any thread that sleeps on other sockets than it now should, or for too long."""
        (sockets, due), self._watched = self._watched, _watched(failover)
        if sockets != self._watched[0] or self._watched[1] < due:
            if self._keeper is not None:
                self._keeper.waiter.wake()
            self.notify()

    def catch_up(self) -> None:
        """For a front end that leaves polling to the keeper: take what a `Provider` has published by now.

        A connection that was left unread for a full queue is read again.
        """
        if self._failover is not None and self._failover.can_resume:
            self.poll()
        if self._direct is None or self._keeper is None:
            return
        with self._lock:
            before = self._timers.due(), self.finished
            self.poll()
            if (self._timers.due(), self.finished) != before:  # The keeper has slept through this.
                self._keeper.waiter.wake()

    def wakeup(self) -> tuple[Sequence[socket.socket], int | None]:
        """The sockets that call for a poll when readable, and when one is due, by `time.monotonic_ns`.

        Both can change with any other call.
        """
        with self._lock:
            if self.closed:
                return [], None
            timer: float | None
            if self._failover is None:
                readers, due, timer = self._local.readers(), self._local.deadline(), self._timers.due()
            else:
                self._watched = _watched(self._failover)
                (readers, timer), due = self._watched, None
            if self._renewer is not None:
                timer = min(math.inf if timer is None else timer, self._renewer.deadline())
            timer = None if timer == math.inf else timer
        own = None if timer is None else time.monotonic_ns() + int((timer - self._settings.clock()) * 1e9) + 1
        return readers, _earliest(due, own)

    def sleep(self, waiter: Waiter, until: int | None) -> Ready:
        """Sleep until the channel or a timer has work, or `time.monotonic_ns` reaches `until`."""
        readers, due = self.wakeup()
        return [] if self.closed else waiter.wait(readers, _earliest(until, due))

    def check_health(self) -> None:
        """Raise what stopped the keeper: with it gone, nothing could be trusted."""
        if self._failure is not None:
            raise self._failure

    def stats(self) -> dict[str, Any]:
        self.check_caller()
        with self._lock:
            undecoded = self._failover.undecoded if self._failover and self._failover.sipping else 0
            own = {"queue_depth": len(self.queue) + undecoded, "merged_events": self._merged}
            own |= {"callback_errors": self._callback_errors, "open_streams": self.engine.open_streams}
            own["provider_faults"] = self.engine.context.faults
            connection = {} if self._failover is None else {"connection": self._failover.stats()}
            return own | self.channel.stats() | connection

    def _mind(self, waiter: Waiter) -> None:
        try:
            self.poll()
        except Exception as error:
            self._failure = error
            self.close()
        if self.queue or self.finished:
            self.notify()
        self.sleep(waiter, None)

    def _replace_queue(self, events: list[Event]) -> None:
        self.queue.clear()
        self.queue.extend(events)

    def _shorten_queue(self) -> None:
        before, limit = len(self.queue), self._settings.queue_limit
        events = [event for event in self.queue if event.handle._registered]
        if self.overflow == "merge":
            events = backlog.merge(events, self._exact)
        behind = backlog.behind(events, self.overflow == "refresh", limit)
        self._replace_queue([event for event in events if not backlog.is_superseded(event, behind)])
        for handle in behind:
            self.engine.restart(handle, _FELL_BEHIND)
        self._replace_queue(backlog.merge(self.queue, self._exact))
        # With more open items than the limit, doing this at every poll would cost more than it saves.
        self._merge_at = max(limit, 2 * len(self.queue))
        if len(self.queue) < before:
            self._merged += before - len(self.queue)
            log.warn("the application is behind its source", events=before, overflow=self.overflow)


def _watched(failover: Failover) -> tuple[Sequence[socket.socket], float]:
    due = failover.deadline()
    readers = [reader for each in failover.watched() if (reader := each.reader()) is not None]
    return readers, math.inf if due is None else due


def _earliest(one: int | None, other: int | None) -> int | None:
    return other if one is None or (other is not None and other < one) else one
