"""The core that the two front ends and the gateway share: a source, its engine and the event queue."""

import contextlib
import socket
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from omm import log
from omm.channels import Channel, LocalChannel, Remote, Source, open_channel
from omm.consumer.dispatch import BlockingLoop, Dispatcher, Supervisor, deadline_in
from omm.consumer.engine import Engine
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Callback, Changes, Handle, InstalledDictionaries, Subscription
from omm.domains import Directory, Login
from omm.errors import LoginError, UsageError
from omm.model import Generic, Post, Request
from omm.primitives import State
from omm.provider import Shortfall

_REGISTER_AT_ONCE = 2000  # Between so many registrations, requests and pings go out.


class Session:
    """Every thread may call it. With `background=False` it has no thread, and moves only when it is polled."""

    def __init__(
        self,
        channel: Channel | Remote,
        settings: Settings,
        reopen: Callable[[], Channel | Remote] | None = None,
    ) -> None:
        """`reopen` gives a new channel to the same source, so that a live one can go on after an interrupt."""
        self.live = channel.live
        self.remote = isinstance(channel, Remote)
        self.reading_stopped = False
        self._woken = self._released = False
        self._on_close: Callable[[], object] = lambda: None
        try:
            self.supervisor = Supervisor(channel, settings, reopen, self._wake_all)
            self.dispatcher = Dispatcher(self.supervisor)
            if self.live:
                log.prepare()  # The first fault may be that no file can be opened.
            self.loop = BlockingLoop(self.supervisor, self.dispatcher)
        except BaseException:
            channel.close()
            raise
        self.queue = self.supervisor.queue

    @classmethod
    def open(
        cls, source: Source, keywords: Mapping[str, object], wanted: Callable[[], bool] = lambda: True
    ) -> "Session":
        """Open a source with the keywords of a `Consumer`, and log in."""
        settings, options = Settings.split(keywords)
        reopen = partial(open_channel, source, options)
        session = cls(reopen(), settings, reopen)
        session.start(wanted)
        return session

    def start(self, wanted: Callable[[], bool] = lambda: True) -> None:
        """Block until logged in, with the directory and the dictionaries. Give up once that is not `wanted`."""
        supervisor = self.supervisor
        try:
            supervisor.perform(lambda _engine: supervisor.driver.open())
            self.poll()
            while not supervisor.driver.has_started():
                if not wanted():
                    raise UsageError("the consumer was closed while it was opening")
                if self.live:
                    self.loop.waiter.sleep(supervisor, deadline_in(0.05))
                self.poll()
            if self.live and self.settings.background:
                # TCP holds a server back and loses nothing, so the thread can check less often.
                self.loop.poller.start(0.1 if self.remote else 0.01)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """It may be repeated, which finishes a close that was interrupted."""
        self.supervisor.check_caller()
        if self._released:
            return
        self.supervisor.close()
        self.loop.poller.stop()
        self.loop.waiter.close()
        self._on_close()
        self._released = True
        self.loop.notify()
        self.dispatcher.await_callbacks(None)
        log.report_suppressed(at_end=True)

    def close_with(self, owner: object) -> None:
        """Close when `owner` is collected. The finalizer holds the callbacks, so it must not outlive the close."""

        def abandon() -> None:
            try:
                self.close()
            except UsageError:  # The garbage collector can run anywhere, even inside a provider's hook.
                threading.Thread(target=self.close, name="omm-closer", daemon=True).start()

        self._on_close = weakref.finalize(owner, abandon).detach

    # What it knows

    @property
    def channel(self) -> Channel | Remote:
        return self.supervisor.driver.channel

    @property
    def settings(self) -> Settings:
        return self.supervisor.engine.settings

    @property
    def login(self) -> Login:
        return self.supervisor.engine.provider.login

    @property
    def login_error(self) -> LoginError | None:
        """Why the login is over for good, if it is."""
        return self.supervisor.engine.login.error

    @property
    def directory(self) -> Directory:
        return self.supervisor.directory

    @property
    def has_directory(self) -> bool:
        return self.supervisor.engine.directory.whole

    @property
    def dictionaries(self) -> InstalledDictionaries:
        return self.supervisor.engine.provider.dictionaries

    @property
    def finished(self) -> bool:
        return self.supervisor.finished

    @property
    def callback_errors(self) -> int:
        return self.dispatcher.failed_callbacks.count

    @property
    def unsent(self) -> int:
        """The bytes that a server has yet to read."""
        return self.supervisor.driver.unsent()

    @property
    def shortfall(self) -> Shortfall | None:
        """Why a capture ended early, if it did."""
        return self.channel.shortfall if isinstance(self.channel, LocalChannel) else None

    @property
    def has_played(self) -> bool:
        """Whether the source is a capture that is no longer at its start."""
        return isinstance(self.channel, LocalChannel) and self.channel.moved and not self.live

    def item_streams(self) -> list[tuple[Request, State | None]]:
        """The key and the latest state of each item stream that is open upstream."""
        streams = [] if self.supervisor.closed else self.supervisor.engine.watchlist.item_streams()
        return [(each.request, each.state) for each in streams if each.sent is not None]

    def is_open(self, handle: Handle) -> bool:
        """False as soon as a handle's stream has ended, even while its last event is still in the queue."""
        return handle.subscription.open

    def check_service(self, service: str | None) -> None:
        """Raise for an unknown name. A stream would wait for it, but in a command or a frame it is likely a slip."""
        if service not in (None, *self.directory.services, *self.settings.service_groups):
            names = ", ".join(self.directory.services)
            raise UsageError(f"there is no service {service!r}; the services are {names}")

    def stats(self) -> dict[str, Any]:
        self.supervisor.check_caller()
        with self.supervisor.lock:
            return {
                "merged_events": self.queue.merged,
                "callback_errors": self.callback_errors,
                "open_streams": len(self.item_streams()),
                "provider_faults": self.supervisor.engine.notifier.faults,
                **self.supervisor.driver.stats(),
            }

    # What the application does

    def register(self, request: Request, callback: Callback, closure: object = None) -> Handle:
        return self.register_all([request], callback, closure)[0]

    def register_all(self, requests: Iterable[Request], callback: Callback, closure: object) -> list[Handle]:
        """Open all of the requests or, if one is wrong, none."""
        made = [Subscription(request, callback, closure, owner=self.queue) for request in requests]
        first = made[:_REGISTER_AT_ONCE]
        rest = [made[at : at + _REGISTER_AT_ONCE] for at in range(len(first), len(made), _REGISTER_AT_ONCE)]

        def open_first(engine: Engine) -> None:
            engine.prepare(first)
            engine.add(first)

        try:
            for some in rest:
                self.supervisor.perform(partial(Engine.prepare, subscriptions=some))
            self.supervisor.perform(open_first)
            for some in rest:
                self.supervisor.perform(partial(Engine.add, subscriptions=some))
        except BaseException:  # The caller will never have the handles, so it could never close them.
            self.unregister(*(each.handle for each in made))
            raise
        return [each.handle for each in made]

    def reissue(self, handles: Sequence[Handle], changes: Changes, refresh: bool) -> None:
        subscriptions = self._subscriptions(handles)
        for each in subscriptions:
            if not each.registered:
                raise UsageError(f"{each.handle!r} is unregistered")
        if not self.supervisor.closed:
            self.supervisor.perform(lambda engine: engine.reissue(subscriptions, changes, refresh))

    def restart(self, handle: Handle, why: State) -> bool:
        """Drop an open handle's queued events, tell it why, and get it a refresh. Return whether it was open."""

        def restart(engine: Engine) -> bool:
            if was_open := self.is_open(handle):
                engine.restart([handle.subscription], why)
            return was_open

        return self.supervisor.perform(restart)

    def unregister(self, *handles: Handle) -> None:
        subscriptions = self._subscriptions(handles)
        self.supervisor.check_caller()
        with self.supervisor.lock:
            if self.supervisor.running:
                self.supervisor.perform(lambda engine: engine.remove(subscriptions))
            for each in subscriptions:  # A halted engine is not told, but its successor passes over these.
                each.unregister()
        self.dispatcher.await_callbacks(set(subscriptions))

    def submit(self, handle: Handle, message: Post | Generic) -> int | None:
        (subscription,) = self._subscriptions([handle])
        return self.supervisor.perform(lambda engine: engine.submit(subscription, message))

    @contextlib.contextmanager
    def refreshing_on_overflow(self) -> Iterator[None]:
        """Within this, an overflow gives a Suspect status and a refresh, where merging would go unseen."""
        before, self.queue.overflow = self.queue.overflow, "refresh"
        try:
            yield
        finally:
            self.queue.overflow = before

    def _subscriptions(self, handles: Sequence[Handle]) -> list[Subscription]:
        for handle in handles:
            if not isinstance(handle, Handle) or handle.subscription.owner is not self.queue:
                raise UsageError(f"{handle!r} is not a handle of this consumer")
        return [handle.subscription for handle in handles]

    # Moving it

    def poll(self) -> None:
        """Move what the source has into the queue, and run the timers."""
        self.supervisor.poll()

    def wakeup(self) -> tuple[Sequence[socket.socket], int | None]:
        """See `Supervisor.wakeup`. Both values can change with any other call."""
        return self.supervisor.wakeup()

    def deliver_all(self) -> None:
        self.dispatcher.deliver(sys.maxsize)

    def step(
        self, deadline: int | None, served: Callable[[], bool] | None = None, onward: bool = False
    ) -> int:
        """See `BlockingLoop.step`."""
        count = self.loop.step(deadline, served, onward)
        self.raise_if_failed()
        return count

    def raise_if_failed(self) -> None:
        """Once the last events of a failed source have been delivered, close and raise the cause."""
        if self.supervisor.failure is not None and not self.queue:
            self.close()
            raise self.supervisor.failure

    def catch_up(self) -> None:
        """For a front end that leaves polling to the background thread: take what is known to be waiting."""
        supervisor = self.supervisor
        if supervisor.driver.has_unseen_work() or not supervisor.running:
            with supervisor.lock:
                before = supervisor.engine.timers.due(), self.finished
                self.poll()
                if (supervisor.engine.timers.due(), self.finished) != before:
                    self.loop.poller.wake()  # The thread has slept through this change.

    def wake(self) -> None:
        """Make the present or the next blocking `dispatch` return early."""
        self._woken = True
        self.loop.notify()

    def take_wake(self) -> bool:
        """Return whether `wake` has been called since this last returned True."""
        if woken := self._woken:
            self._woken = False
        return woken

    def stop_reading(self) -> None:
        """End every `Reader.read`. A signal's handler may call this."""
        self.reading_stopped = True
        self.loop.notify()

    def _wake_all(self) -> None:
        self.loop.poller.wake()
        self.loop.notify()
