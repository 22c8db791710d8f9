"""The asyncio consumer."""

import asyncio
import contextlib
import inspect
import time
from collections.abc import AsyncGenerator, Callable, Iterable
from typing import Any, Self

from omm.channels.sources import Source
from omm.consumer.books import BookReader
from omm.consumer.errands import ChainWalk, Errand
from omm.consumer.front import BATCH, SLICE, FrontEnd, deadline_in, passed
from omm.domains.chain import Chain
from omm.domains.images import Image
from omm.domains.market_by_price import Book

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

    async def open(self) -> Self:
        """Log in, read the directory and load the dictionaries. `async with` does this."""
        if self._opened is None:
            loop = asyncio.get_running_loop()
            session = await asyncio.to_thread(self._open)
            sleepers = self._sleepers

            def notify() -> None:
                if sleepers:
                    with contextlib.suppress(RuntimeError):  # The loop has closed.
                        loop.call_soon_threadsafe(_wake, sleepers)

            session.notify = notify
        return self

    async def close(self) -> None:
        """Close every stream and the source. Calling it again does nothing."""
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
        deadline, errand = self._deadline(timeout), self._snapshots(names, request)
        await self._complete(errand, deadline)
        return errand.images

    async def chain(self, name: str, *, service: str | None = None, timeout: float | None = None) -> Chain:
        """The members of the chain that begins at this record. It dispatches meanwhile."""
        deadline, errand = self._deadline(timeout), ChainWalk(self._session, name, service)
        await self._complete(errand, deadline)
        return errand.chain

    async def _complete(self, errand: Errand, deadline: int | None) -> None:
        try:
            while (
                not errand.done
                and (await self._step(deadline, lambda: errand.done) or not self.finished)
                and not passed(deadline)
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
                busy = await self._step(deadline, lambda: bool(pending))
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
        if not session.queue:
            session.catch_up()
        if not session.queue:
            if session.live:
                await self._sleep(deadline)
                session.check_health()
            elif self._a_reader_lags():
                await asyncio.sleep(0.001)
            else:
                session.poll()
        count, end = 0, deadline_in(SLICE) if session.live else None
        while session.queue and count < BATCH and self._turn in (None, me) and not (count and passed(end)):
            delivered, result = session.call_next()
            count += delivered
            if result is not None and inspect.isawaitable(result):
                outer, self._turn = self._turn, me
                try:
                    await result
                except Exception:
                    session.callback_failed(None)
                finally:
                    self._turn = outer
                    _wake(self._sleepers)
        if count:
            _wake(self._sleepers)  # Their books may have come.
        return count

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
            if not session.closed and (waits_turn or not (session.queue or session.finished)):
                timeout = None if deadline is None else max(0, deadline - time.monotonic_ns()) / 1e9
                await asyncio.wait([woken], timeout=timeout)
        finally:
            self._sleepers.discard(woken)


def _wake(sleepers: set[asyncio.Future[None]]) -> None:
    for sleeper in sleepers:
        if not sleeper.done():
            sleeper.set_result(None)
