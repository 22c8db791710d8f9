"""The blocking consumer."""

import inspect
import threading
import weakref
from collections.abc import Callable, Generator, Iterable
from typing import Any, Self

from omm.channels import Source
from omm.consumer.books import BookReader, N, Reader
from omm.consumer.errands import ChainWalk, Errand
from omm.consumer.events import Callback
from omm.consumer.front import BATCH, SLICE, FrontEnd, deadline_in, passed
from omm.consumer.session import Session
from omm.consumer.waiting import Waiter
from omm.domains.chain import Chain
from omm.domains.images import Image
from omm.domains.market_by_price import Book
from omm.errors import UsageError

_TURN_PATIENCE = 0.01
_SLICE_NS = round(SLICE * 1e9)


class Consumer(FrontEnd):
    """A session with one source. The constructor logs in, reads the directory and loads the dictionaries.

    Callbacks run only inside `dispatch`, `run` and `books`, one at a time. Every method may be called from
    any thread, and from a callback.
    """

    def __init__(self, source: Source, **options: Any) -> None:
        super().__init__(source, **options)
        self._turn = threading.RLock()  # keeps events in order when several threads dispatch
        self._waiter: Waiter | None = None
        session = self._new_session()
        self._keep(session)
        step = weakref.WeakMethod(self._step)
        session.blocking_step = lambda deadline, served: step()(deadline, served)  # type: ignore[misc]
        if session.live:
            self._waiter = Waiter()
            session.notify = self._waiter.wake
            weakref.finalize(self, self._waiter.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close every stream and the source. Calling it again does nothing."""
        self._session.close()
        if self._waiter is not None:
            self._waiter.close()

    def dispatch(self, timeout: float | None = 0.0) -> int:
        """Deliver the events that are ready, waiting up to `timeout` seconds for the first. Return how many."""
        deadline = deadline_in(timeout)
        while not (count := self._step(deadline)) and not passed(deadline) and not self.finished:
            pass
        return count

    def run(self, seconds: float | None = None) -> None:
        """Dispatch until the capture ends, the consumer is closed, or `seconds` have passed."""
        deadline = deadline_in(seconds)
        while (self._step(deadline, onward=True) or not self.finished) and not passed(deadline):
            pass

    def snapshot(
        self, names: Iterable[str], *, timeout: float | None = None, **request: Any
    ) -> dict[str, Image]:
        """Each item's image by name, with a closed state if it was refused or late. It dispatches meanwhile.

        The other keywords are those of a `Request`.
        """
        patience, errand = self._patience(timeout), self._snapshots(names, request)
        self._complete(errand, patience)
        return errand.images

    def chain(self, name: str, *, service: str | None = None, timeout: float | None = None) -> Chain:
        """The members of the chain that begins at this record. It dispatches meanwhile."""
        patience, errand = self._patience(timeout), ChainWalk(self._session, name, service)
        self._complete(errand, patience)
        return errand.chain

    def _complete(self, errand: Errand, deadline: Callable[[Errand], int | None]) -> None:
        try:
            while (
                not errand.done
                and (self._step(deadline(errand), lambda: errand.done) or not self.finished)
                and not passed(deadline(errand))
            ):
                pass
        finally:
            errand.close()

    def books(
        self, *items: str, service: str | None = None, depth: int | None = None, seconds: float | None = None
    ) -> Generator[Book, None, None]:
        """Each new book or state of these items, or with none named, of all in the symbol list.

        It dispatches, and ends when `run` would, or when every item is closed.
        """
        yield from self._read(BookReader(self._session, items, service, depth), seconds)

    def _stop_reading(self) -> None:
        """Safe in a signal's handler."""
        self._session.stop_reading()

    def _read(self, reader: Reader[N], seconds: float | None) -> Generator[N, None, None]:
        return reader.read(seconds)

    def _check_callback(self, callback: Callback) -> None:
        if inspect.iscoroutinefunction(callback):
            raise UsageError("a coroutine function needs omm.AsyncConsumer")

    def _step(
        self, deadline: int | None, served: Callable[[], bool] | None = None, onward: bool = False
    ) -> int:
        """Poll or sleep once if the queue is empty, then deliver a batch.

        `served` says whether another thread, in its turn, has delivered what the caller waits for.
        With `onward`, the batch takes in as much of a capture as fills it.
        """
        session = self._session
        session.check_caller()
        try:
            if not self._turn.acquire(True, _TURN_PATIENCE):
                return 0
            if served is not None and served():
                return 1
            try:
                count = self._deliver(session, deadline, onward)
            except Exception as error:
                if not session.has_failed_by(error):
                    raise
            while session.failure is not None and session.deliver(BATCH, None, False):
                pass
            session.end_if_failed()
            return count
        finally:
            # Here it is released even if a signal's exception comes just as it is acquired.
            try:  # noqa: SIM105
                self._turn.release()
            except RuntimeError:
                pass

    def _deliver(self, session: Session, deadline: int | None, onward: bool) -> int:
        if self._waiter is not None:
            return session.step(self._waiter, deadline, BATCH, _SLICE_NS)
        if not session.queue:
            session.poll()
        return session.deliver(BATCH, deadline if onward else None, onward)
