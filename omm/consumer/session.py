"""The core that both front ends share: one channel, the engine and the event queue, behind one lock."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import attrs

from omm import log
from omm.channels import Channel, DirectChannel, LocalChannel, Ready, Remote, Source, open_channel
from omm.consumer import backlog, interruption, tokens
from omm.consumer.engine import Engine
from omm.consumer.events import Callback, Event, Handle
from omm.consumer.failover import Failover
from omm.consumer.live_step import LiveStep
from omm.consumer.recovery import CALLBACK_FAILED, Recovery
from omm.consumer.settings import Settings
from omm.consumer.waiting import Keeper, Waiter
from omm.domains.login import Login
from omm.errors import LoginError, OmmError, SourceError, UsageError
from omm.model.messages import Domain, Generic, Message, Post, Request, Update
from omm.model.state import State, StateCode, closed, recoverable, suspect
from omm.provider import Shortfall

T = TypeVar("T")
_CALLBACK_PATIENCE = 1.0
_SLICE = 2000  # handles that are registered at a time. In between, requests and pings go out.
_ROUNDS = 16  # of request and answer in one poll; logging in again takes five
_FROM_HOOK = "a provider's hook or timer cannot call one of that provider's consumers"
_FELL_BEHIND = suspect("The application fell behind, so updates were dropped", StateCode.NO_RESOURCES)
_INTERRUPTED = recoverable("The consumer was interrupted, so it is opening its source again")
_CANNOT_GO_ON = "the capture was interrupted in the middle of a packet, and cannot go on: open a new consumer"


class Session(LiveStep):
    """Safe to call from any thread."""

    def __init__(
        self,
        channel: Channel | Remote,
        settings: Settings,
        keeper: bool = True,
        reopen: Callable[[], Channel | Remote] | None = None,
    ) -> None:
        """With no `keeper` there is no thread: the owner calls `poll` whenever `wakeup` says.

        `reopen` gives another channel to the same source, for going on after an interrupt.
        """
        super().__init__()
        self.live = channel.live
        self.notify: Callable[[], None] = lambda: None  # wakes a front end that sleeps
        self.on_close: Callable[[], object] = lambda: None
        self.failure: Exception | None = None  # what has ended it
        self.overflow, self.raises = settings.overflow, settings.on_error == "raise"
        self._given, self._clock, self._reopen = settings, settings.clock, reopen if self.live else None
        self._lasting: dict[object, Callable[[Engine], object]] = {}  # calls to repeat on a new engine
        self._sent = self._released = False
        self._watched: tuple[Sequence[socket.socket], float] = [], math.inf  # by those who sleep
        self._merge_at = settings.queue_limit
        self._merged = self._callback_errors = 0
        try:
            self._connect(channel)
            if self.live:
                log.prepare()  # The first fault may be that no file can be opened.
            self._keeper = Keeper(self._mind, self._failover is not None) if self.live and keeper else None
            self.reading_stopped = False
            self.blocking_step: Callable[[int | None, Callable[[], bool]], int]
        except BaseException:
            channel.close()
            raise
        self.directory = self.engine.context.directory

    def _connect(self, channel: Channel | Remote) -> None:
        """Put a new engine on the channel."""
        self.channel, settings = channel, self._given
        self._failover: Failover | None = None
        if isinstance(channel, Remote):
            settings = settings.with_defaults(channel.keywords)
            settings = settings.with_defaults({"user_type": channel.token_type} if settings.token else {})
        else:
            self._local = channel
        source, seconds = settings.token, None
        if callable(source):
            token, seconds = tokens.fetch(source)
            settings = attrs.evolve(settings, token=token)
        self.engine = engine = Engine(settings, self.live, self._send, self.queue.append, self._handles)
        renews = callable(source) and self.live
        self._renewer = tokens.Renewer(source, seconds, engine, self._renewing) if renews else None
        self._settings, self._timers = settings, engine.context.timers
        self._direct = channel if isinstance(channel, DirectChannel) else None
        self._exact = isinstance(channel, DirectChannel | LocalChannel)  # See `backlog.merge`.
        if isinstance(channel, Remote):
            self._failover, self._eager = Failover(engine, channel, self.queue), False
            self._pull_from(self._refill, engine.router, engine.settle)
        elif not self.live:
            self._pull_from(channel.poll, engine.router, engine.settle)
        elif isinstance(channel, LocalChannel):
            self._read_from(channel.read, engine.router)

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

    def start(self, wanted: Callable[[], bool] = lambda: True) -> None:
        """Block until logged in, with the directory and the dictionaries. It gives up once it is not `wanted`."""
        engine, failover = self.engine, self._failover
        waiter = None
        try:
            waiter = Waiter() if self.live else None
            if failover is None:
                self.perform(lambda engine: engine.login.open())
            self.poll()
            while not engine.ready:
                if not wanted():
                    raise UsageError("the consumer was closed while it was opening")
                if engine.login.error is not None:
                    raise engine.login.error
                if failover is not None and failover.error is not None:
                    raise failover.error
                if failover is None and engine.context.outage is not None:
                    raise LoginError("the provider gave no source directory", engine.context.outage)
                if waiter is not None:
                    self.sleep(waiter, time.monotonic_ns() + 50_000_000)
                self.poll()
            if self._keeper is not None and self._given.background:
                self._keeper.start()
        except BaseException:
            self.close()
            raise
        finally:
            if waiter is not None:
                waiter.close()

    def close(self) -> None:
        """It may be repeated, which finishes one that was interrupted."""
        self.check_caller()
        with self._lock:
            if self._inside:
                raise UsageError(_FROM_HOOK)
            if self._released:
                return
            try:
                self._inside = True
                was_sound, self.closed = self.cut is None and not self.closed, True
                for handle in self._handles:
                    handle._open, handle._ended = False, True
                self._handles.clear()
                self.queue.clear()
                if was_sound:
                    self.engine.close()
                    self.queue.clear()
                self._disconnect(was_sound)
            finally:
                self._inside = False
        if self._keeper is not None:
            self._keeper.stop()
        self.on_close()
        self._released = True
        self.notify()
        self._await_callbacks(None)
        log.report_suppressed(at_end=True)

    def _disconnect(self, is_sound: bool) -> None:
        """A channel that was stopped half way may fail to close, which must not hide why it stopped."""
        for part in self._failover, self.channel:
            with contextlib.suppress(*(() if is_sound else [Exception])):
                if part is not None:
                    part.close()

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

    def perform(self, action: Callable[[Engine], T], lasting: object = None) -> T:
        """Make a call on the engine, which checks everything before it changes anything.

        The latest action of each `lasting` kind is repeated on any new engine.
        """
        self.check_caller()
        with self._lock:
            self._check_usable()
            try:
                self._inside = True
                self._read_clock()
                result = action(self.engine)
                if lasting is not None:
                    self._lasting[lasting] = action
                self._send_changes()
            except Exception:
                raise
            except BaseException as error:
                self.cut = error
                raise
            finally:
                self._inside = False
        self._wake_sleepers()
        return result

    def _check_usable(self) -> None:
        if self._inside or self.closed:
            raise UsageError(_FROM_HOOK if self._inside else "the consumer is closed")
        if self.cut is not None:
            self._repair()
        if self.failure is not None:
            raise UsageError(f"the consumer has stopped: {self.failure}")

    def _send_changes(self) -> None:
        try:
            self.engine.settle()
            if self._failover is not None:
                self._failover.flush()
                self._rouse(self._failover)
            self._note_departure()
        except BaseException as error:
            self.cut = error
            raise

    def _note_departure(self) -> None:
        # Until it is ready, an engine makes too few requests for their making to take any time.
        if self.engine.deadlines.leaving is not None and self.engine.ready:
            self._read_clock()
            self.engine.deadlines.note_departure()

    def _wake_sleepers(self) -> None:
        if self._keeper is not None:
            if self._failover is None:
                self._keeper.waiter.wake()
            if self._failover is None or self.queue:  # A server's answer wakes them by its socket.
                self.notify()

    def _renewing(self, action: Callable[[Engine], None]) -> None:
        """Whoever sleeps has a new deadline afterwards."""
        self.perform(action)
        if self._keeper is not None:
            self._keeper.waiter.wake()
        self.notify()

    def register(self, request: Request, callback: Callback, closure: Any = None) -> Handle:
        return self.register_all([request], callback, closure)[0]

    def register_all(self, requests: Iterable[Request], callback: Callback, closure: Any) -> list[Handle]:
        handles = [Handle(request, callback, closure) for request in requests]
        slices = [handles[at : at + _SLICE] for at in range(0, len(handles) or 1, _SLICE)]
        try:
            for some in slices[1:]:  # All are checked before any is opened.
                self.perform(partial(Engine.prepare, handles=some))
            self.perform(partial(_prepare_and_add, slices[0]))
            for some in slices[1:]:
                self.perform(partial(Engine.add, handles=some))
        except BaseException:  # The caller will never have them, so it could never close them.
            self.unregister(*(handle for handle in handles if handle._owner is not None))
            raise
        return handles

    def reissue(self, handles: list[Handle], changes: Mapping[str, Any], refresh: bool) -> None:
        self.check(handles)
        for handle in handles:
            if not handle._registered:
                raise UsageError(f"{handle!r} is unregistered")
        if not self.closed:
            self.perform(partial(self._reissue, handles, changes, refresh))

    def _reissue(
        self, handles: list[Handle], changes: Mapping[str, Any], refresh: bool, engine: Engine
    ) -> None:
        engine.reissue(handles, changes, refresh)
        if changes.get("pause") and any(type(event.message) is Update for event in self.queue):
            self._replace_queue(backlog.without_paused(self.queue))

    def pause_all(self, pause: bool) -> None:
        self.perform(partial(self._pause_all, pause))

    def _pause_all(self, pause: bool, engine: Engine) -> None:
        engine.pause_all(pause)
        self._replace_queue(backlog.without_paused(self.queue))

    def unregister(self, *handles: Handle) -> None:
        self.check(handles)
        self.check_caller()
        with self._lock:
            if not self.closed and self.cut is None:
                self.perform(lambda engine: engine.remove_all(handles))
            for handle in handles:  # A new engine would pass over these.
                handle._callback = None
        if self._callers:
            self._await_callbacks(set(handles))

    def check(self, handles: Iterable[object]) -> None:
        for handle in handles:
            if not isinstance(handle, Handle) or handle._owner is not self._handles:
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
            return not self.queue and self.cut is None

    def poll(self, sip: bool = False) -> None:
        """Move what the channel has into the queue, and run the timers. For `sip`, see `Failover.poll`.

        What it raises is also in `cut`.
        """
        with self._lock:
            if self.closed or self._inside:
                return
            if self.cut is not None:
                self._repair()
            if self.failure is not None:
                raise self.failure
            if not self.live:
                self._pull_more()
                return
            try:
                self._inside = True
                if self._renewer is not None:
                    self._renewer.poll(self._clock())
                self._poll_live() if self._failover is None else self._poll_remote(self._failover, sip)
                self._note_departure()
                if self.directory is not self.engine.context.directory:
                    self._await_new_engine()
            except BaseException as error:
                self.cut = error
                raise
            finally:
                self._inside = False

    # After the engine or the channel was stopped half way

    def _repair(self) -> None:
        """Nothing in either can be trusted. After an interrupt a live source is opened anew, and otherwise it ends."""
        if self.failure is not None:
            return
        cause = self.cut
        try:
            self._inside, self._sipping = True, False
            with contextlib.suppress(Exception):
                self.engine.posts.end_all()
            self._disconnect(is_sound=False)
            if isinstance(cause, Exception):
                self._end(cause)
            elif self._reopen is None:
                self._end(SourceError(_CANNOT_GO_ON))
            else:
                self._begin_anew(self._reopen)
        finally:
            self._inside = False
        if self._keeper is not None:
            self._keeper.waiter.wake()
        self.notify()

    def _begin_anew(self, reopen: Callable[[], Channel | Remote]) -> None:
        standby = self.engine.context.standby
        try:
            self._connect(reopen())
            self._read_clock()
            self.engine.context.standby = standby
            for action in self._lasting.values():
                action(self.engine)
            self.engine.adopt(interruption.open_handles(self._handles, self.queue), _INTERRUPTED)
            if self._failover is None:
                self.engine.login.open()
        except Exception as error:
            self._disconnect(is_sound=False)
            self._end(error)
        else:
            self.cut = None

    def _await_new_engine(self) -> None:
        """The application sees the old directory until the new one is whole."""
        if self._failover is not None and self._failover.error is not None:
            raise self._failover.error
        if self.engine.ready:
            self.directory = self.engine.context.directory

    def _end(self, error: Exception) -> None:
        cause = str(error) if isinstance(error, OmmError) else type(error).__name__
        why = closed(f"The consumer has stopped: {self.engine.context.secrets.hide(cause)}", StateCode.ERROR)
        interruption.close_all(self._handles, self.queue, why)
        self.cut = self.failure = error

    def end_if_failed(self) -> None:
        """For a front end that has delivered the last events: close, and raise what has ended the session."""
        if self.failure is not None:
            self.close()
            raise self.failure

    def has_failed_by(self, error: Exception) -> bool:
        """Whether the error is the source's, and not a callback's. If so, each handle has its last event queued."""
        with self._lock:
            if error is self.cut and not self.closed:
                self._repair()
            return error is self.failure

    # After a callback has failed

    def callback_failed(self, event: Event, error: BaseException, log_it: bool) -> None:
        """The application may lack this event, so its handle is Suspect until it has had a new image."""
        with self._lock:
            recovery: Recovery | None = event.handle._recovery
            if recovery is not None and recovery.excuses(event, error):
                return
            self._callback_errors += 1
            if event.handle._registered and not self.closed:
                self._doubt(event.handle, event)
        if log_it:
            log.warn("a callback raised", handle=event.handle, exc_info=True)

    def _doubt(self, handle: Handle, event: Event) -> None:
        recovery = handle._recovery = handle._recovery or Recovery(handle, self._settings)
        self._screening = True
        if handle._ended:
            if (notice := recovery.last_notice(event)) is not None:
                self.queue.appendleft(notice)
        elif recovery.doubted:
            recovery.failed_again(event)
        elif (
            self.cut is None and handle._open and self.engine.context.as_told(handle, CALLBACK_FAILED).closed
        ):
            self.perform(partial(self._restart, {handle: None}, CALLBACK_FAILED))
        else:
            self.queue.appendleft(recovery.notice)
            recovery.begin(self._clock() if self.live else recovery.updates)

    def _screen(self, event: Event) -> Event | None:
        handle = event.handle
        recovery: Recovery | None = handle._recovery
        if recovery is None:
            return event
        own = recovery.screen(event)
        if recovery.delay is not None and self.cut is None and (self.live or recovery.has_waited):
            self.perform(partial(recovery.ask, handle))
        if own is recovery.notice and isinstance(event.message, Update):
            self.queue.appendleft(recovery.notice)  # It goes ahead of the update, which keeps its place.
            return recovery.screen(recovery.notice)
        return own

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
        if self.cut is not None or (self._failover is not None and self._failover.can_resume):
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
            if self.cut is not None:
                return [], 0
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

    @classmethod
    def open(cls, source: Source, keywords: Mapping[str, object]) -> "Session":
        """Open a source with the keywords of a `Consumer`, and log in."""
        settings, options = Settings.split(keywords)
        session = cls(open_channel(source, options), settings, keeper=settings.background)
        session.start()
        return session

    @property
    def login(self) -> Login:
        return self.engine.context.login

    @property
    def login_error(self) -> LoginError | None:
        return self.engine.login.error

    @property
    def has_directory(self) -> bool:
        return self.engine.directory.whole

    @property
    def remote(self) -> bool:
        return self._failover is not None

    @property
    def dictionaries(self) -> "InstalledDictionaries":
        return InstalledDictionaries(self.engine)

    @property
    def callback_errors(self) -> int:
        return self._callback_errors

    @property
    def unsent(self) -> int:
        return 0 if self._failover is None else self._failover.unsent

    @property
    def shortfall(self) -> Shortfall | None:
        return self.channel.shortfall if isinstance(self.channel, LocalChannel) else None

    @property
    def has_played(self) -> bool:
        return isinstance(self.channel, LocalChannel) and self.channel.moved and not self.live

    def item_streams(self) -> list[tuple[Request, State | None]]:
        streams = self.engine.context.streams.values()
        return [(each.request, each.state) for each in streams if each.request.domain != Domain.DICTIONARY]

    def is_open(self, handle: Handle) -> bool:
        return handle._open

    def submit(self, handle: Handle, message: Post | Generic) -> int | None:
        return self.perform(lambda engine: engine.submit(handle, message))

    def deliver_all(self) -> None:
        while self.queue:
            self.call_next()

    def check_service(self, service: str | None) -> None:
        services = self.directory.services
        if service not in (None, *services, *self._settings.service_groups):
            raise UsageError(f"there is no service {service!r}; the services are {', '.join(services)}")

    def stop_reading(self) -> None:
        self.reading_stopped = True
        self.notify()

    @contextlib.contextmanager
    def refreshing_on_overflow(self) -> Iterator[None]:
        before, self.overflow = self.overflow, "refresh"
        try:
            yield
        finally:
            self.overflow = before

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
            if self.queue or self.finished:
                self.notify()
            self.sleep(waiter, None)
        except BaseException as error:  # The application's next dispatch raises it.
            with self._lock:
                if not self.closed and self.failure is None:
                    self.cut = (
                        error if isinstance(error, Exception) else SourceError(f"the source raised {error!r}")
                    )
                    self._repair()
            self.notify()
            waiter.wait([], None)

    def _replace_queue(self, events: list[Event]) -> None:
        self.queue.clear()
        self.queue.extend(events)

    def _restart(self, handles: Collection[Handle], why: State, engine: Engine) -> None:
        """Drop their events, tell them so, and get each a new refresh."""
        self._replace_queue([event for event in self.queue if not backlog.is_superseded(event, handles)])
        for handle in handles:
            engine.restart(handle, why)

    def _shorten_queue(self) -> None:
        before, limit = len(self.queue), self._settings.queue_limit
        events = [each for each in self.queue if each.handle._registered or each is each.handle._last]
        if self.overflow == "merge":
            events = backlog.merge(events, self._exact)
        self._replace_queue(events)
        self._restart(backlog.behind(events, self.overflow == "refresh", limit), _FELL_BEHIND, self.engine)
        self._replace_queue(backlog.merge(self.queue, self._exact))
        # With more open items than the limit, doing this at every poll would cost more than it saves.
        self._merge_at = max(limit, 2 * len(self.queue))
        if len(self.queue) < before:
            self._merged += before - len(self.queue)
            log.warn("the application is behind its source", events=before, overflow=self.overflow)


class InstalledDictionaries:
    def __init__(self, engine: Engine) -> None:
        self.by_id, self.by_service = engine.context.dictionaries, engine.context.service_dictionaries
        self.lacking, self.of_service = engine.dictionaries.lacking, engine.context.dictionaries_of


def _prepare_and_add(handles: list[Handle], engine: Engine) -> None:
    engine.prepare(handles)
    engine.add(handles)


def _watched(failover: Failover) -> tuple[Sequence[socket.socket], float]:
    due = failover.deadline()
    readers = [reader for each in failover.watched() if (reader := each.reader()) is not None]
    return readers, math.inf if due is None else due


def _earliest(one: int | None, other: int | None) -> int | None:
    return other if one is None or (other is not None and other < one) else one
