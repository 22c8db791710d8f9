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
from typing import Any, Self

from omm.channels import Source
from omm.consumer.books import BookReader
from omm.consumer.dispatcher import Caller
from omm.consumer.errands import ChainWalk, Errand
from omm.consumer.front import BATCH, SLICE, FrontEnd, deadline_in, passed
from omm.consumer.session import Session
from omm.domains.chain import Chain
from omm.domains.images import Image
from omm.domains.market_by_price import Book
from omm.errors import UsageError

_READER_LEAD = 1000  # books that a capture may run ahead of a task that reads them
_READER_PATIENCE = 5.0


class AsyncConsumer(FrontEnd):
    """`Consumer` for asyncio. Callbacks run on the loop, inside `dispatch`, `run` and `books`.

    A callback may be a coroutine function: the next event waits for it.
    """

    def __init__(self, source: Source, **options: Any) -> None:
        super().__init__(source, **options)
        self._sleepers: set[asyncio.Future[None]] = set()
        self._turn: asyncio.Task[Any] | None = None  # the task that is inside a callback
        self._readers: dict[BookReader, float] = {}  # with when each was last read
        self._opening = asyncio.Lock()
        self._attempt: object = None  # to open, while it is wanted

    async def open(self) -> Self:
        """Log in, read the directory and load the dictionaries. `async with` does this."""
        async with self._opening:
            if self._opened is None:
                session = await self._open_on_a_thread()
                session.notify = partial(_notify, asyncio.get_running_loop(), self._sleepers)
                self._keep(session)
        return self

    async def _open_on_a_thread(self) -> Session:
        """If this is cancelled, the thread gives up, and closes whatever it has opened."""
        self._attempt = attempt = object()
        opening: Future[Session] = Future()

        def open_session() -> None:
            if opening.set_running_or_notify_cancel():
                try:
                    opening.set_result(self._new_session(lambda: self._attempt is attempt))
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
        """Close every stream and the source, or stop an `open` that is under way. Calling it again does nothing."""
        self._attempt = None
        if self._opened is not None:
            self._opened.close()

    async def __aenter__(self) -> Self:
        return await self.open()

    async def __aexit__(self, *_error: object) -> None:
        await self.close()

    async def dispatch(self, timeout: float | None = 0.0) -> int:
        """Deliver the events that are ready, waiting up to `timeout` seconds for the first. Return how many."""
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
        self, names: Iterable[str], *, timeout: float | None = None, **request: Any
    ) -> dict[str, Image]:
        """Each item's image by name, with a closed state if it was refused or late. It dispatches meanwhile.

        The other keywords are those of a `Request`.
        """
        patience, errand = self._patience(timeout), self._snapshots(names, request)
        await self._complete(errand, patience)
        return errand.images

    async def chain(self, name: str, *, service: str | None = None, timeout: float | None = None) -> Chain:
        """The members of the chain that begins at this record. It dispatches meanwhile."""
        patience, errand = self._patience(timeout), ChainWalk(self._session, name, service)
        await self._complete(errand, patience)
        return errand.chain

    async def _complete(self, errand: Errand, deadline: Callable[[Errand], int | None]) -> None:
        try:
            while (
                not errand.done
                and (await self._step(deadline(errand), lambda: errand.done) or not self.finished)
                and not passed(deadline(errand))
            ):
                pass
        finally:
            errand.close()

    async def books(
        self, *items: str, service: str | None = None, depth: int | None = None, seconds: float | None = None
    ) -> AsyncGenerator[Book, None]:
        """Each new book or state of these items, or with none named, of all in the symbol list.

        It dispatches, and ends when `run` would, or when every item is closed.
        """
        reader = BookReader(self._session, items, service, depth)
        deadline, pending = deadline_in(seconds), reader.pending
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
                if reader.done or passed(deadline) or (not busy and self.finished):
                    return
        finally:
            del self._readers[reader]
            reader.close()

    async def _step(self, deadline: int | None, served: Callable[[], bool] | None = None) -> int:
        """Poll or sleep once if the queue is empty, then deliver a batch.

        `served` says whether another task has delivered what the caller waits for.
        """
        session, me = self._session, asyncio.current_task()
        await asyncio.sleep(0)  # A capture never has to wait, but the loop's other tasks must run.
        if served is not None and served():
            return 0
        if self._turn not in (None, me):
            await self._sleep(deadline)
            return 0
        try:
            await self._fill_queue(deadline)
        except Exception as error:
            if not session.has_failed_by(error):
                raise
        count, end = 0, deadline_in(SLICE) if session.live else None
        try:
            while session.queue and self._turn in (None, me):
                if session.failure is None and count and (count >= BATCH or passed(end)):
                    break
                caller = Caller()
                try:
                    count += session.call_next(caller)
                    if caller.result is not None and inspect.isawaitable(caller.result):
                        await self._finish_callback(caller.result)
                except BaseException as error:
                    if not inspect.isawaitable(caller.result):
                        raise
                    # A coroutine that is cancelled, or never begun, has failed as one that raises has.
                    escapes = session.raises or not isinstance(error, Exception)
                    session.callback_failed(caller.event, error, log_it=not escapes)
                    if escapes:
                        raise
        finally:
            if count:
                _wake(self._sleepers)  # Their books may have come.
        if not session.queue:
            session.end_if_failed()
        return count

    async def _fill_queue(self, deadline: int | None) -> None:
        session = self._session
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
            # The keeper's thread may have filled the queue before it could see this sleeper.
            session, waits_turn = self._session, self._turn not in (None, asyncio.current_task())
            if not session.closed and (waits_turn or not (session.queue or session.finished or session.cut)):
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
