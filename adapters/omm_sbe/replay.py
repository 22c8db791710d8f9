"""A capture as a source: pulled by the consumer, with its own timestamps as the clock."""

import socket
from collections.abc import Sequence, Sized
from typing import Any

from omm.errors import SourceError
from omm_sbe.capture import Capture
from omm_sbe.handler import LATEST, Handler

_BATCH = 2000  # datagrams in one poll, so that a dispatch with nothing to deliver still returns on time


class Replay:
    live = False

    def __init__(self, path: str, title: str, handler: Handler) -> None:
        self.ended = False
        self._path = path
        self._title = title
        self._handler = handler
        self._capture = Capture(path)
        self._datagrams = iter(self._capture)

    def poll(self, outbox: Sized) -> None:
        if self.ended:
            return
        handler, left = self._handler, _BATCH
        for now, line, payload in self._datagrams:
            if now > LATEST:
                now = LATEST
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
        if not self._handler.lines:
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
