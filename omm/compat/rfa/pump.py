"""The thread of one `OMMConsumer`. It alone makes events, so each handle's are in order."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from omm import log
from omm.compat.config import ConfigError, SessionConfig
from omm.compat.rfa.events import ConnectionStatus, Event, Handle, OMMConnectionEvent
from omm.compat.rfa.logins import Opening, keywords_for
from omm.compat.rfa.queues import deliver, deliver_latest
from omm.compat.rfa.streams import StreamHandle
from omm.consumer import Consumer
from omm.consumer import Event as CoreEvent
from omm.errors import LoginError, OmmError, UsageError
from omm.model.messages import Domain, Request
from omm.model.state import State, StateCode, closed, recoverable, suspect

_SLICE = 0.05  # seconds in the core's dispatch, which is the longest that an errand waits
_NO_LOGIN = suspect("Waiting for the login")


class Pump:
    """`lock` guards its members, and is never held during a callback or while the core waits for one."""

    def __init__(self, settings: SessionConfig, completions: bool) -> None:
        self.lock = threading.RLock()
        self.core: Consumer | None = None
        self.opening: Opening | None = None  # from the login request to the logout
        self.streams: dict[StreamHandle, None] = {}
        self.watchers: dict[Handle, None] = {}  # of the connection
        self.timers: dict[Handle, tuple[float, float | None]] = {}  # when each is due, and its period
        self.refreshes: dict[StreamHandle, float] = {}  # when to ask for each. Only the thread uses it.
        self.stopped = False
        self._settings, self._naming, self._completions = settings, settings.connection_name, completions
        self._errands: deque[Callable[[], object]] = deque()
        self._stirred = threading.Event()
        self._live = True
        self._waiting = _NO_LOGIN  # why there is no core
        self._status: tuple[ConnectionStatus, str, str] | None = None  # as last told, with server and version
        self._link: object = None  # which connection was last told to be up
        self._doubt: str | None = None  # why the connection needs looking at
        self._thread = threading.Thread(target=self._run, name="omm-rfa", daemon=True)
        self._thread.start()

    def later(self, errand: Callable[..., object], *arguments: object) -> None:
        self._errands.append(partial(errand, *arguments))
        self._stirred.set()

    def stop(self) -> None:
        with self.lock:
            self.stopped = True
        self._stirred.set()
        if threading.current_thread() is not self._thread:
            self._thread.join(1.0)  # A queueless callback may be waiting for the caller.

    # What the application's threads ask for, under the lock

    def log_in(self, login: Request) -> None:
        try:
            self.opening = Opening(*self._settings.consumer(keywords_for(login)), self._reported)
        except ConfigError as error:
            self.later(self._lose, None, closed(str(error), StateCode.USAGE_ERROR))

    def add(self, handle: StreamHandle) -> None:
        self.streams[handle] = None
        if self.core is not None:
            self._register(self.core, handle)
        elif self._waiting is not _NO_LOGIN or self.opening is None:
            self.later(self._keep_waiting, handle)
        self._stirred.set()

    def watch(self, handle: Handle) -> None:
        self.later(self._begin_watching, handle)

    def complete(self, handle: Handle) -> None:
        if self._completions:
            self.later(deliver, Event(Event.COMPLETION_EVENT, handle, True))

    def log_out(self, state: State) -> None:
        """Every stream ends with this state. Those that are registered from now on await another login."""
        core, opening, streams = self.core, self.opening, list(self.streams)
        self.core, self.opening, self.streams, self._waiting = None, None, {}, _NO_LOGIN
        if opening is not None:
            opening.cancel()
        self.later(self._logged_out, core, streams, state)

    def _register(self, core: Consumer, handle: StreamHandle) -> None:
        request = Request(domain=Domain.LOGIN) if handle._request.domain == Domain.LOGIN else handle._request
        if not self._live and handle._queue is not None:
            handle._queue._on_hunger.add(self._stirred.set)
        try:
            handle._core = core.register_client(request, self._on_event, handle)
        except LoginError:
            pass  # The news of that is on its way, and ends every stream.
        except UsageError as error:
            self.later(self.end, handle, closed(str(error), StateCode.USAGE_ERROR))

    def _reported(self, opening: Opening, outcome: Consumer | State) -> None:
        with self.lock:
            if opening is self.opening:
                self.later(self._opened, opening, outcome)
                return
        if isinstance(outcome, Consumer):
            outcome.close()

    # The thread

    def _run(self) -> None:
        while True:
            self._stirred.clear()
            stopped, core = self.stopped, self.core
            try:
                while self._errands:
                    self._errands.popleft()()
                if stopped:
                    return
                wait, core = self._fire_timers(), self.core
                busy = core is not None and self._step(core, wait)
            except Exception as error:  # With the source gone, nothing may stay Ok.
                log.warn("the source has failed", exc_info=not isinstance(error, OmmError))
                self._lose(core, closed(f"The source has failed: {error}", StateCode.ERROR))
            else:
                if not busy:
                    self._stirred.wait(None if core is None and not self.timers else wait)

    def _step(self, core: Consumer, wait: float) -> bool:
        if not self._live and not self._wants_more(core):
            return False
        count = core.dispatch(0 if self._errands or not self._live else wait)
        if core is not self.core:
            return True
        if self._doubt is not None:
            self._review(core)
        if core.finished and not count:
            self._announce(ConnectionStatus.DOWN, "The source has ended")
            return False
        return True

    def _wants_more(self, core: Consumer) -> bool:
        """A capture moves when a queue has run dry, and waits while any is full."""
        with self.lock:
            streams = list(self.streams)
        queues = {each._queue for each in (*streams, *self.watchers.copy()) if each._queue is not None}
        if any(queue._full for queue in queues):
            return False
        return (
            bool(core.stats()["queue_depth"])
            or any(queue._hungry for queue in queues)
            or any(each._queue is None and each._request.domain > Domain.DICTIONARY for each in streams)
        )

    def _fire_timers(self) -> float:
        """Return how long the thread may sleep."""
        now, wait = time.monotonic(), _SLICE
        for stream in [each for each, due in self.refreshes.items() if due <= now]:
            del self.refreshes[stream]
            self._refresh(stream)
        for handle, (due, period) in self.timers.copy().items():
            if due > now:
                wait = min(wait, due - now)
                continue
            with self.lock:
                if self.timers.pop(handle, None) is None:
                    continue
                if period is None:
                    self.complete(handle)
                else:
                    self.timers[handle], wait = (max(due + period, now), period), 0
            if not handle._queued:
                deliver(Event(Event.TIMER_EVENT, handle, period is None))
        return wait

    def _opened(self, opening: Opening, outcome: Consumer | State) -> None:
        if isinstance(outcome, State):
            self._failed(opening, outcome)
            return
        with self.lock:
            if opening is self.opening:
                self.core, self._live, self._doubt = outcome, outcome.live, ""
                try:
                    outcome.register_client(Request(domain=Domain.LOGIN), self._on_login, outcome)
                    if opening.used.get("token") != opening.keywords.get("token"):
                        outcome.renew_token(opening.keywords["token"])
                except OmmError as error:
                    self.log_out(getattr(error, "state", None) or closed(str(error), StateCode.USAGE_ERROR))
                    return
                for handle in sorted(self.streams, key=lambda each: each._request.domain != Domain.LOGIN):
                    self._register(outcome, handle)
        if outcome is self.core:
            self._review(outcome)
        else:
            outcome.close()

    def _failed(self, opening: Opening, state: State) -> None:
        with self.lock:
            if opening is not self.opening:
                return
            if state.closed:
                self.log_out(state)
                return
            self._waiting, streams = state, list(self.streams)
        self._announce(ConnectionStatus.DOWN, state.text)
        for handle in streams:
            self._keep_waiting(handle)

    def _keep_waiting(self, handle: StreamHandle) -> None:
        opening = self.opening
        if self.core is not None or handle not in self.streams:
            return
        recovers = opening is None or opening.keywords.get("single_open", True)
        if recovers or handle._request.domain in (Domain.LOGIN, Domain.SOURCE):
            handle._tell(self._waiting)
        else:
            self.end(handle, recoverable(self._waiting.text))

    def _on_event(self, event: CoreEvent) -> None:
        handle, last = event.closure, not event.handle.active
        if handle in self.streams and (not last or self._forget(handle)):
            if handle._services is not None and (core := self.core) is not None:
                handle._services.learn(core.services.values())
            handle._take(event.message, last, self._live)

    def _on_login(self, event: CoreEvent) -> None:
        state = getattr(event.message, "state", None)
        if state is not None and state.closed:
            self._lose(event.closure, state)
        elif state is not None:
            self._doubt = (self._doubt or "") if state.ok else state.text

    def _lose(self, core: Consumer | None, state: State) -> None:
        with self.lock:
            if core is self.core:
                self.log_out(state)

    def _forget(self, handle: StreamHandle) -> bool:
        with self.lock:
            if handle not in self.streams:
                return False
            del self.streams[handle]
            self.complete(handle)
            return True

    def end(self, handle: StreamHandle, state: State) -> None:
        if self._forget(handle):
            handle._tell(state)

    def _logged_out(self, core: Consumer | None, streams: list[StreamHandle], state: State) -> None:
        for handle in streams:
            handle._tell(state)
            self.complete(handle)
        if core is not None:
            core.close()
        for handle in streams:
            if handle._queue is not None:
                handle._queue._on_hunger.discard(self._stirred.set)
        self._link = self._doubt = None
        self._announce(ConnectionStatus.DOWN, state.text)

    def catch_up(self, handle: StreamHandle) -> None:
        if self._refresh(handle):
            handle._resume()

    def _refresh(self, handle: StreamHandle) -> bool:
        """Ask for a new image. Return whether the handle is still open."""
        with self.lock:
            if handle not in self.streams:
                return False
            if self.core is not None and handle._core is not None:
                with contextlib.suppress(OmmError):  # It is ending, and will be told so.
                    self.core.reissue_client(handle._core, refresh=True)
            return True

    # Connection events

    def _review(self, core: Consumer) -> None:
        facts = core.stats().get("connection", {"server": "", "connects": 0, "component": ""})
        link = None if facts["server"] is None else (facts["server"], facts["connects"])
        if link != self._link and self._link is not None:
            self._announce(ConnectionStatus.DOWN, self._doubt or "The connection was lost")
        if link is not None:
            self._doubt = None
            if link != self._link:
                self._announce(ConnectionStatus.UP, "", facts["server"], facts["component"] or "")
        self._link = link

    def _announce(self, state: int, text: str, server: str = "", component: str = "") -> None:
        if self._status is None or self._status[0].getState() != state:
            self._status = ConnectionStatus(state, text), server, component
            for handle in self.watchers.copy():
                self._tell_status(handle)

    def _begin_watching(self, handle: Handle) -> None:
        with self.lock:
            if not handle._wanted:
                return
            self.watchers[handle] = None
        self._tell_status(handle)

    def _tell_status(self, handle: Handle) -> None:
        if self._status is not None:
            deliver_latest(OMMConnectionEvent(handle, self._naming(self._status[1]), *self._status))
