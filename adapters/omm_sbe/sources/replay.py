"""A capture as a source. The consumer pulls it, and its own timestamps are the clock."""

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from itertools import islice

from omm.errors import SourceError
from omm.provider import Shortfall
from omm_sbe.capture import Capture
from omm_sbe.datagram import SECOND, Datagram
from omm_sbe.feed import Handler, Locate, Stats, oldest_first

_BATCH = 2000  # A poll takes at most this many datagrams, so that a dispatch with no events returns on time.
# This step of the clock is longer than any timeout, yet garbled timestamps cannot use up the clock's range.
_LONGEST_STEP = 14 * 86_400 * SECOND


class Replay:
    """The `Feed` of a capture."""

    live = False

    def __init__(
        self,
        path: str,
        title: str,
        handler: Handler,
        screen: Callable[[Iterator[Datagram]], Iterator[Datagram]] = iter,
        locate: Locate | None = None,
    ) -> None:
        """`screen` may choose among the datagrams, and raises SourceError to refuse the capture.

        With `locate`, each feed begins at its oldest packet on any line.
        """
        self.ended = False
        self.shortfall: Shortfall | None = None
        self._path = path
        self._title = title
        self._handler = handler
        self._capture = Capture(path, replay=True)
        self._now = 0  # the handler's clock
        self._time = 0  # the time of the latest datagram
        self._datagrams = screen(iter(self._capture))
        if locate is not None:
            self._datagrams = oldest_first(self._datagrams, locate, self._capture.has_paused)

    def poll(self, outbox: Sized) -> None:
        if self.ended:
            return
        handler, exhausted = self._handler, True
        for time, line, payload in islice(self._datagrams, _BATCH):
            now = self._now = self._now + min(time - self._time, _LONGEST_STEP)
            self._time, exhausted = time, False
            if now >= handler.timer.due:
                handler.tick(now)
            handler.receive(payload, line, now)
            if outbox:
                return
        if exhausted:
            self._end()

    def readers(self) -> Sequence[socket.socket]:
        return ()

    def deadline(self) -> int | None:
        return None

    def progress(self) -> tuple[int, int | None]:
        return self._capture.progress()

    def stats(self) -> Stats:
        stats = self._handler.stats()
        stats["skipped_frames"] |= self._capture.skipped
        return stats

    def close(self) -> None:
        self._capture.close()

    def _end(self) -> None:
        self.ended = True
        self._capture.close()
        self.shortfall = self._capture.shortfall
        if not self._handler.lines:
            self._capture.raise_if_damaged()
            raise nothing_found(self._path, self._title, self.stats()["skipped_frames"])
        self._handler.finish()


def nothing_found(path: str, title: str, skipped: Mapping[str, int]) -> SourceError:
    """Make the error for a capture that holds no packet of the venue `title`."""
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    note = f" (frames skipped: {reasons})" if reasons else ""
    return SourceError(f"{path} holds no {title} packets{note}")
