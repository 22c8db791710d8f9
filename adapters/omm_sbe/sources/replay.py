"""A capture as a source: pulled by the consumer, with its own timestamps as the clock."""

import socket
from collections.abc import Callable, Iterator, Sequence, Sized
from typing import Any

from omm.errors import SourceError
from omm.provider import Shortfall
from omm_sbe.capture.datagrams import Capture, Datagram
from omm_sbe.capture.interleaving import JITTER
from omm_sbe.feed import LATEST, SECOND, Handler, Locate, oldest_first

_BATCH = 2000  # datagrams in one poll, so that a dispatch with nothing to deliver still returns on time
_LONGEST_STEP = (
    14 * 86_400 * SECOND
)  # over any timeout, yet garbled timestamps cannot use up the clock's range
_JITTER = JITTER  # Compiled, a C variable.


class Replay:
    live = False

    def __init__(
        self,
        path: str,
        title: str,
        handler: Handler,
        screen: Callable[[Iterator[Datagram]], Iterator[Datagram]] = iter,
        locate: Locate | None = None,
    ) -> None:
        """`screen` may choose among the datagrams, and raises `SourceError` to refuse the capture.

        With `locate`, each feed of a file begins at its oldest packet on any line. A pipe is not read ahead.
        """
        self.ended = False
        self.shortfall: Shortfall | None = None
        self._path = path
        self._title = title
        self._handler = handler
        self._capture = Capture(path, replay=True)
        # The handler's clock follows the timestamps only forward. Were it set back with the capturing machine's,
        # every timeout would be put off, and a silence hidden.
        self._now = self._stamp = 0
        self._datagrams = screen(iter(self._capture))
        if locate is not None and self._capture.size is not None:
            self._datagrams = oldest_first(self._datagrams, locate)

    def poll(self, outbox: Sized) -> None:
        if self.ended:
            return
        handler, left = self._handler, _BATCH
        for now, line, payload in self._datagrams:
            step = now - self._stamp if now < LATEST else LATEST - self._stamp
            if step > 0:
                self._now += step if step < _LONGEST_STEP else _LONGEST_STEP
            if step > 0 or step < -_JITTER:
                self._stamp += step
            now = self._now
            if now >= handler.timer.due:
                handler.tick(now)
            handler.receive(payload, line, now)
            left -= 1
            if outbox or not left:
                return
        if left == _BATCH:
            self._end()

    def _end(self) -> None:
        self.ended = True
        self._capture.close()
        self.shortfall = self._capture.shortfall
        if not self._handler.lines:
            self._capture.raise_if_damaged()
            raise nothing_found(self._path, self._title, self.stats()["skipped_frames"])
        self._handler.finish()

    def readers(self) -> Sequence[socket.socket]:
        return ()

    def deadline(self) -> int | None:
        return None

    def progress(self) -> tuple[int, int | None]:
        return self._capture.position, self._capture.size

    def stats(self) -> dict[str, dict[str, Any]]:
        stats = self._handler.stats()
        stats["skipped_frames"] |= self._capture.skipped
        return stats

    def close(self) -> None:
        self._capture.close()


def nothing_found(path: str, title: str, skipped: dict[str, Any]) -> SourceError:
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    return SourceError(
        f"{path} holds no {title} packets" + (f" (frames skipped: {reasons})" if reasons else "")
    )
