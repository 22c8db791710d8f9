"""The asyncio consumer."""

import asyncio
import contextlib
import inspect
import threading
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from typing import Self

from omm.channels import Source
from omm.consumer.books import BookReader
from omm.consumer.dispatch import BATCH, SLICE, Call, deadline_in, passed
from omm.consumer.front_end import FrontEnd
from omm.consumer.session import Session
from omm.consumer.settings import Settings
from omm.consumer.snapshots import ChainWalk, Query, Snapshots
from omm.domains import Book, Chain, Image
from omm.errors import UsageError

_READER_LEAD = 1000  # A capture may run so many books ahead of a task that reads them.
_READER_PATIENCE = 5.0  # A reader that has not read for so many seconds no longer holds a capture back.


class AsyncConsumer(FrontEnd):
    """`Consumer` for asyncio, with the same keywords. `async with`, or `await consumer.open()`, opens the source.

    Callbacks run on the loop, inside the calls that dispatch. A client may be a coroutine function, which
    `Consumer` refuses, and then the next event waits for it.
    """

    def __init__(self, source: Source, **options: object) -> None:
        if not Settings.split(options)[0].background:
            raise UsageError("an AsyncConsumer polls in the background, so it cannot have background=False")
        self._open_session = partial(Session.open, source, options)
        self._was_opened = False
        self._sleepers: set[asyncio.Future[None]] = set()
        self._turn: asyncio.Task[object] | None = None  # This task is inside a callback.
        self._readers: dict[BookReader, float] = {}  # This says when each was last read.
        self._opening = asyncio.Lock()
        self._attempt: object = None  # This stands for the attempt to open, while that is wanted.

    async def open(self) -> Self:
        """Log in, read the directory and load the dictionaries, and return the consumer. `async with` does this."""
        async with self._opening:
            if not self._was_opened:
                session = await self._open_on_a_thread()
                session.loop.notify = partial(_notify, asyncio.get_running_loop(), self._sleepers)
                session.close_with(self)
                self.session, self._was_opened = session, True
        return self

    async def _open_on_a_thread(self) -> Session:
        """If this is cancelled, the thread gives up, and closes whatever it has opened."""
        self._attempt = attempt = object()
        opening: Future[Session] = Future()

        def open_session() -> None:
            if opening.set_running_or_notify_cancel():
                try:
                    opening.set_result(self._open_session(lambda: self._attempt is attempt))
                except BaseException as error:
                    opening.set_exception(error)

        try:
            thread = threading.Thread(
                target=copy_context().run, args=[open_session], name="omm-opener", daemon=True
            )
            thread.start()
            session = await asyncio.wrap_future(opening)
            if self._attempt is not attempt:
                raise UsageError("the consumer was closed while it was opening")
        except BaseException:
            self._attempt = None
            opening.add_done_callback(_discard)
            raise
        return session

    async def close(self) -> None:
        """Close every stream and the source, or stop an `open` that is under way. It may be repeated."""
        self._attempt = None
        if self._was_opened:
            self.session.close()

    async def __aenter__(self) -> Self:
        return await self.open()

    async def __aexit__(self, *_error: object) -> None:
        await self.close()

    async def dispatch(self, timeout: float | None = 0.0) -> int:
        """See `Consumer.dispatch`."""
        deadline = deadline_in(timeout)
        while not (count := await self._step(deadline)) and not passed(deadline) and not self.finished:
            pass
        return count

    async def run(self, seconds: float | None = None) -> None:
        """Dispatch until the capture ends, the consumer is closed, or `seconds` have passed."""
        deadline = deadline_in(seconds)
        while (await self._step(deadline) or not self.finished) and not passed(deadline):
            pass

    async def snapshot(
        self, names: Iterable[str], *, timeout: float | None = None, **request: object
    ) -> dict[str, Image]:
        """See `Consumer.snapshot`."""
        query = Snapshots(self.session, timeout, names, request)
        await self._complete(query)
        return query.images

    async def chain(self, name: str, *, service: str | None = None, timeout: float | None = None) -> Chain:
        """See `Consumer.chain`."""
        query = ChainWalk(self.session, timeout, name, service)
        await self._complete(query)
        return query.chain

    async def _complete(self, query: Query) -> None:
        try:
            while not query.done:
                busy = await self._step(query.deadline, lambda: query.done)
                if passed(query.deadline) or (not busy and self.finished):
                    break
        finally:
            query.close()

    async def books(
        self, *items: str, service: str | None = None, depth: int | None = None, seconds: float | None = None
    ) -> AsyncGenerator[Book, None]:
        """See `Consumer.books`. To close the streams at once when you leave early, use `contextlib.aclosing`."""
        deadline, reader = deadline_in(seconds), BookReader(self.session, items, service, depth)
        pending = reader.pending
        self._readers[reader] = time.monotonic()
        try:
            while True:
                try:
                    busy = await self._step(deadline, lambda: bool(pending))
                except Exception:  # The last books say that the items are no longer Ok.
                    while pending:
                        yield pending.popleft()
                    raise
                while pending:
                    self._readers[reader] = time.monotonic()
                    yield pending.popleft()
                if reader.has_ended(busy) or passed(deadline):
                    return
        finally:
            del self._readers[reader]
            reader.close()

    async def _step(self, deadline: int | None, served: Callable[[], bool] | None = None) -> int:
        """Poll or sleep once if the queue is empty, then deliver a batch.

        `served` says whether another task has delivered what the caller waits for.
        """
        session = self.session
        await asyncio.sleep(0)  # A capture never has to wait, but the loop's other tasks must run.
        if served is not None and served():
            return 0
        if not self._has_turn():
            await self._sleep(deadline)
            return 0
        try:
            await self._fill_queue(deadline)
        except Exception as error:
            if not session.supervisor.has_failed_by(error):
                raise
        count, end, call = 0, deadline_in(SLICE) if session.live else None, None
        try:
            while session.queue.events and self._has_turn():
                if session.supervisor.failure is None and count and (count >= BATCH or passed(end)):
                    break
                call = Call()
                try:
                    count += session.dispatcher.deliver(max(1, BATCH - count), end, call=call)
                    if call.result is not None and inspect.isawaitable(call.result):
                        await self._finish_callback(call.result)
                except BaseException as error:
                    if not inspect.isawaitable(call.result):
                        raise
                    # A coroutine that is cancelled, or never begun, has failed as one that raises has.
                    escapes = session.dispatcher.raises or not isinstance(error, Exception)
                    session.dispatcher.failed_callbacks.note(call.event, error, log_it=not escapes)
                    if escapes:
                        raise
        finally:
            if call is not None:
                _wake(self._sleepers)  # The books of other tasks may have come.
        session.raise_if_failed()
        return count

    def _has_turn(self) -> bool:
        return self._turn is None or self._turn is asyncio.current_task()

    async def _fill_queue(self, deadline: int | None) -> None:
        session = self.session
        if not session.queue:
            session.catch_up()
        if session.queue:
            return
        if session.live:
            await self._sleep(deadline)
        elif self._a_reader_lags():
            await asyncio.sleep(0.001)
        else:
            session.poll()

    async def _finish_callback(self, rest: Awaitable[object]) -> None:
        outer = self._turn
        try:
            self._turn = asyncio.current_task()
            await rest
        finally:
            self._turn = outer
            _wake(self._sleepers)

    def _a_reader_lags(self) -> bool:
        return any(
            len(reader.pending) > _READER_LEAD and time.monotonic() - read < _READER_PATIENCE
            for reader, read in self._readers.items()
        )

    async def _sleep(self, deadline: int | None) -> None:
        woken = asyncio.get_running_loop().create_future()
        self._sleepers.add(woken)
        try:
            # The background poller may have filled the queue before it could see this sleeper.
            session = self.session
            is_idle = session.supervisor.running and not (session.queue or session.finished)
            if is_idle or not (self._has_turn() or session.supervisor.closed):
                timeout = None if deadline is None else max(0, deadline - time.monotonic_ns()) / 1e9
                await asyncio.wait([woken], timeout=timeout)
        finally:
            self._sleepers.discard(woken)


def _discard(opening: Future[Session]) -> None:
    if not opening.cancelled() and opening.exception() is None:
        opening.result().close()


def _notify(loop: asyncio.AbstractEventLoop, sleepers: set[asyncio.Future[None]]) -> None:
    if sleepers:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(_wake, sleepers)


def _wake(sleepers: set[asyncio.Future[None]]) -> None:
    for sleeper in sleepers:
        if not sleeper.done():
            sleeper.set_result(None)
