"""Lets one thread at a time into the engine and the channel, and replaces both if they are stopped half way."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import TypeVar

from omm import log
from omm.channels import Channel, Ready, Remote
from omm.consumer._kernels import RLock
from omm.consumer.admin import Credentials, fetch_token
from omm.consumer.connection import new_driver
from omm.consumer.engine import Engine
from omm.consumer.queue import EventQueue
from omm.consumer.settings import Settings, TokenSource
from omm.errors import OmmError, SourceError, UsageError
from omm.primitives import StateCode, closed, recoverable

T = TypeVar("T")
_FROM_HOOK = "a provider's hook or timer cannot call one of that provider's consumers"
_INTERRUPTED = recoverable("The consumer was interrupted, so it is opening its source again")
_CANNOT_GO_ON = "the capture was interrupted in the middle of a packet, and cannot go on: open a new consumer"


class SessionState(Enum):
    RUNNING = auto()
    HALTED = auto()  # An exception has stopped the engine or the channel half way. Neither is used again.
    FAILED = auto()  # Each subscription has its last event queued, and the cause is raised after those.
    CLOSED = auto()


_RUNNING, _HALTED, _FAILED, _CLOSED = SessionState


class Supervisor:
    """`lock` guards the channel, the engine and the queue. No callback of the application runs under it."""

    __slots__ = (
        "__dict__",
        "__weakref__",
        "busy",
        "failure",
        "running",
    )  # Kernels read these for each datagram.

    def __init__(
        self,
        channel: Channel | Remote,
        settings: Settings,
        reopen: Callable[[], Channel | Remote] | None,
        wake: Callable[[], None],
    ) -> None:
        """`reopen` gives a new channel to the same source. `wake` ends the sleep of every thread."""
        self.lock = RLock()
        self.busy = False  # The lock's holder is inside the engine or the channel.
        self.state, self.running = _RUNNING, True
        self.failure: Exception | None = None
        self.queue = EventQueue(settings)
        self.driver = new_driver(channel, settings, self.queue, wake)
        # After an interrupt, the application sees the old engine's directory until the new one is whole.
        self.directory = self.engine.provider.directory
        self._settings = settings
        self._reopen = reopen if channel.live else None
        self._wake = wake
        self._cause: BaseException | None = None

    @property
    def engine(self) -> Engine:
        return self.driver.engine

    @property
    def closed(self) -> bool:
        return self.state is _CLOSED

    @property
    def finished(self) -> bool:
        """Whether nothing more will come unless the application asks for it."""
        if self.queue.events or not (self.driver.channel.ended or self.driver.engine.login.error):
            return self.state is _CLOSED
        with self.lock:  # The background poller may be about to queue the last events.
            return self.closed or (self.running and not self.queue.events)

    # Calls on the engine

    def check_caller(self) -> None:
        """A hook holds its provider's lock, for which this consumer's own thread may be waiting."""
        if self.driver.in_hook():
            raise UsageError(_FROM_HOOK)

    def perform(self, action: Callable[[Engine], T]) -> T:
        """Make a call on the engine, and send what that changes. A call that raises an error has changed nothing."""
        self.check_caller()
        with self.lock:
            if self.busy or self.closed:
                raise UsageError(_FROM_HOOK if self.busy else "the consumer is closed")
            self._repair_if_halted()
            if self.failure is not None:
                raise UsageError(f"the consumer has stopped: {self.failure}")
            self.driver.read_clock()
            result = self._guarded(lambda: action(self.engine), harmless=(Exception,))
            self._guarded(self._flush)
            if self.queue.events:
                self._wake()
        return result

    def poll(self, dispatching: bool = False) -> None:
        """See `Driver.poll`."""
        with self.lock:
            if self.busy or self.state is _CLOSED:
                return
            if not self.running:
                self._repair_if_halted()
                if self.failure is not None:
                    raise self.failure
            self._guarded(lambda: self._poll(dispatching))

    def refill(self, _served: object = None) -> bool:
        """See `Driver.refill`. Return False if the session is not running. A `Playback` may stand in for this."""
        with self.lock:
            if self.busy or not self.running:
                return False
            self._guarded(self.driver.refill)
        return True

    def read(self, ready: Ready) -> bool:
        """See `Driver.read`."""
        with self.lock:
            if self.busy or not self.running:
                return False
            try:  # This does without `_guarded`, since a datagram is waiting.
                self.busy = True
                return self.driver.read(ready)
            except BaseException as error:
                self.halt(error)
                raise
            finally:
                self.busy = False

    def wakeup(self) -> tuple[Sequence[socket.socket], int | None]:
        """The sockets that call for a poll when they are readable, and when one is due, by `time.monotonic_ns`."""
        with self.lock:
            if not self.running:
                return [], None if self.closed else 0
            watch = self.driver.watch()
            due = min(watch.due, self.driver.engine.credentials.deadline())
        if due == math.inf:
            return watch.sockets, watch.channel_due
        deadline = time.monotonic_ns() + int((due - self._settings.clock()) * 1e9) + 1
        return watch.sockets, deadline if watch.channel_due is None else min(deadline, watch.channel_due)

    def close(self) -> None:
        """It may be repeated, which finishes a close that was interrupted."""
        with self.lock:
            if self.busy:
                raise UsageError(_FROM_HOOK)
            try:
                self.busy, was_sound = True, self.running
                self.state, self.running = _CLOSED, False
                self.queue.close()
                if was_sound:
                    self.engine.close()
                    self.queue.close()
                self._disconnect(was_sound)
            finally:
                self.busy = False

    def _guarded(self, work: Callable[[], T], harmless: tuple[type[BaseException], ...] = ()) -> T:
        """Enter the engine or the channel. Any exception but a harmless one leaves them halted."""
        try:
            self.busy = True
            return work()
        except harmless:
            raise
        except BaseException as error:
            self.halt(error)
            raise
        finally:
            self.busy = False

    def _poll(self, dispatching: bool) -> None:
        engine = self.driver.engine
        if (source := engine.credentials.source) is not None and engine.credentials.begin_fetch():
            arguments = source, engine.credentials
            threading.Thread(target=self._renew_token, args=arguments, name="omm-tokens", daemon=True).start()
        self.driver.poll(dispatching)
        self._note_departures()
        if self.directory is not engine.provider.directory and engine.ready:
            self.directory = engine.provider.directory

    def _flush(self) -> None:
        self.driver.flush()
        self._note_departures()

    def _note_departures(self) -> None:
        # Until it is ready, an engine makes too few requests for their making to take any time.
        if self.driver.engine.watchlist.deadlines.leaving is not None and self.engine.ready:
            self.driver.read_clock()
            self.engine.watchlist.deadlines.note_departures()

    def _renew_token(self, source: TokenSource, credentials: Credentials) -> None:
        """This runs on a thread of its own, since the function is likely to wait for a web service."""

        def renew(engine: Engine) -> None:
            engine.renew_token(token)
            credentials.note_fetched(seconds)

        try:
            token, seconds = fetch_token(source)
            self.perform(renew)
        except Exception as error:
            with contextlib.suppress(OmmError):
                self.perform(lambda _engine: credentials.note_fetch_failed())
                # The error's text may hold a token.
                log.warn("the token could not be renewed", error=type(error).__name__)
        self._wake()

    # Repair

    def halt(self, cause: BaseException) -> None:
        """An exception has stopped the engine or the channel half way. The caller holds the lock."""
        self.state, self.running, self._cause = _HALTED, False, cause

    def fail(self, error: Exception) -> None:
        """End the session for an error that no caller is there to take. The next dispatch raises it."""
        with self.lock:
            if self.state in (_RUNNING, _HALTED):
                self.halt(error)
                self._repair_if_halted()

    def has_failed_by(self, error: Exception) -> bool:
        """Whether an error is the source's, and not a callback's. If so, each last event is now queued."""
        with self.lock:
            if error is self._cause:
                self._repair_if_halted()
            return error is self.failure

    def _repair_if_halted(self) -> None:
        """After an interrupt, a live source is opened anew. An error, or an interrupted capture, ends the session."""
        if self.state is not _HALTED:
            return
        try:
            self.busy = True
            with contextlib.suppress(Exception):
                self.engine.watchlist.posts.refuse_all()
            self._disconnect(is_sound=False)
            if isinstance(self._cause, Exception):
                self._end(self._cause)
            elif self._reopen is None:
                self._end(SourceError(_CANNOT_GO_ON))
            else:
                self._start_anew(self._reopen)
        finally:
            self.busy = False
        self._wake()

    def _start_anew(self, reopen: Callable[[], Channel | Remote]) -> None:
        try:
            with contextlib.ExitStack() as cleanup:
                channel = reopen()
                cleanup.callback(channel.close)
                driver = new_driver(channel, self._settings, self.queue, self._wake)
                driver.read_clock()
                driver.engine.inherit_choices(self.engine)
                self.driver = driver
                cleanup.pop_all()
            driver.engine.adopt(self.queue.salvage(), _INTERRUPTED)
            driver.open()
        except Exception as error:
            self._disconnect(is_sound=False)
            self._end(error)
        else:
            self.state, self.running = _RUNNING, True

    def _end(self, error: Exception) -> None:
        cause = self.engine.notifier.hide(str(error) if isinstance(error, OmmError) else type(error).__name__)
        self.queue.end_all(closed(f"The consumer has stopped: {cause}", StateCode.ERROR))
        self.state, self.failure = _FAILED, error

    def _disconnect(self, is_sound: bool) -> None:
        """A channel that was stopped half way may fail to close, which must not hide why it stopped."""
        with contextlib.suppress(*(() if is_sound else [Exception])):
            self.driver.close()
