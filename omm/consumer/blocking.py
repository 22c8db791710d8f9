"""The blocking consumer."""

from collections.abc import Generator, Iterable
from typing import Self

from omm.channels import Source
from omm.consumer.books import BookReader
from omm.consumer.dispatch import BATCH, deadline_in, passed
from omm.consumer.front_end import FrontEnd
from omm.consumer.session import Session
from omm.consumer.snapshots import ChainWalk, Query, Snapshots
from omm.domains import Book, Chain, Image

_AT_ONCE = 0  # This deadline has always passed.


class Consumer(FrontEnd):
    """A session with one [source](sources.md), given as a `str`, a path or a `Provider`.

    The constructor returns once it has logged in, and has the directory and the dictionaries. As a context
    manager, the consumer closes on exit. Callbacks run only inside the calls that dispatch, one at a time.
    Every method may be called from any thread, and from a callback.

    [Login and recovery](login-and-recovery.md) describes these keywords:

    - `user`, `token`, `user_type`, `password`, `application_id`, `position` and `login_attributes` make the login.
    - `single_open=True` and `allow_suspect_data=True` say who recovers an item.
    - `service_groups` gives one name to several services.
    - `request_timeout`, `post_timeout`, `retry_delay`, `max_retry_delay` and `clock` set the delays.
    - `dictionary` is a `Dictionary`, a path or a list of those, in place of a download from the source.
    - With `wait=False`, the constructor does not wait for a server. The consumer keeps trying in the
      background, and each failed attempt makes its handles Suspect.

    [Dispatch](dispatch.md) describes these:

    - With `on_error="raise"`, a callback's exception leaves `dispatch`, and with the default `"log"` it is
      logged. Either way its handle turns Suspect and is refreshed.
    - `queue_limit=20_000` and `overflow="merge"` say what happens when the program falls behind.
    - With `background=False`, no thread polls a live source while the program is not dispatching.

    Any other keyword is an option of the source. It overrides the same option in the string or the feeds file.
    """

    def __init__(self, source: Source, **options: object) -> None:
        self.session = Session.open(source, options)
        self.session.close_with(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close every stream and the source, and discard the queued events. It may be repeated."""
        self.session.close()

    def dispatch(self, timeout: float | None = 0.0) -> int:
        """Deliver up to 1,000 ready events, and return how many.

        It waits up to `timeout` seconds for the first, or with `None`, until one comes or the consumer is
        finished. A capture with no packet of its venue raises `SourceError` from the dispatch that reaches its end.
        """
        session, deadline = self.session, _AT_ONCE if timeout == 0 else deadline_in(timeout)
        while True:
            if session.live or (count := session.dispatcher.play(BATCH, ())) is None:
                count = session.step(deadline)
            if count or session.take_wake() or passed(deadline) or session.finished:
                return count

    def run(self, seconds: float | None = None) -> None:
        """Dispatch until the capture ends, the consumer is closed, or `seconds` have passed."""
        deadline = deadline_in(seconds)
        while (self.session.step(deadline, onward=True) or not self.finished) and not passed(deadline):
            pass

    def snapshot(
        self, names: Iterable[str], *, timeout: float | None = None, **request: object
    ) -> dict[str, Image]:
        """Return each item's `Image` by name, with a closed state if it was refused or late. It dispatches meanwhile.

        The other keywords are those of a `Request`.
        """
        query = Snapshots(self.session, timeout, names, request)
        self._complete(query)
        return query.images

    def chain(self, name: str, *, service: str | None = None, timeout: float | None = None) -> Chain:
        """Return the `Chain` that begins at this record. It dispatches meanwhile."""
        query = ChainWalk(self.session, timeout, name, service)
        self._complete(query)
        return query.chain

    def books(
        self, *items: str, service: str | None = None, depth: int | None = None, seconds: float | None = None
    ) -> Generator[Book, None, None]:
        """Yield a `Book` for each whole change of book or state, within the best `depth` levels.

        With no items, it follows the symbol list. Its streams open at the first iteration, and close with the
        generator. It dispatches for every handle, and ends when `run` would, or when all its items are closed.

        A book with a level that cannot be read is Suspect. After its next update a refresh is asked for, with
        a back-off.
        """
        yield from BookReader(self.session, items, service, depth).read(seconds)

    def _complete(self, query: Query) -> None:
        try:
            while not query.done:
                busy = self.session.step(query.deadline, lambda: query.done)
                if passed(query.deadline) or (not busy and self.finished):
                    break
        finally:
            query.close()
