"""A capture as a source: pulled by the consumer, with its own timestamps as the clock."""

import socket
from collections.abc import Callable, Iterator, Sequence, Sized
from itertools import islice
from typing import Any

from omm import log
from omm.errors import SourceError
from omm_sbe.capture import Capture
from omm_sbe.handler import Handler
from omm_sbe.schema import DecodeError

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
        handler = self._handler
        timer, receive = handler.timer, handler.receive
        line = None
        for now, line, payload in islice(self._datagrams, _BATCH):
            if now >= timer.due:
                handler.tick(now)
            receive(payload, line, now)
            if outbox:
                return
        if line is None:
            self.ended = True
            self._capture.close()
            if not handler.lines:
                raise _nothing_found(self._path, self._title, self.stats()["skipped_frames"])
            handler.finish()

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


class Decoding:
    """Every message of a capture as it is on the wire, copies and all."""

    def __init__(self, path: str, title: str, split: Callable[[bytes], list[dict[str, Any]]]) -> None:
        self._path = path
        self._title = title
        self._split = split
        self._capture = Capture(path)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        skipped, found = self._capture.skipped, False
        for time, (host, port), payload in self._capture:
            try:
                messages = self._split(payload)
            except DecodeError:
                skipped["malformed, or not of this venue"] += 1
                continue
            found = True
            for message in messages:
                yield {"time": time, "line": f"{host}:{port}"} | message
        if not found:
            raise _nothing_found(self._path, self._title, dict(skipped))
        if skipped:
            log.warn("some frames were skipped", reasons=dict(skipped))

    def progress(self) -> tuple[int, int | None]:
        return self._capture.position, self._capture.size

    def close(self) -> None:
        self._capture.close()


def _nothing_found(path: str, title: str, skipped: dict[str, Any]) -> SourceError:
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    return SourceError(
        f"{path} holds no {title} packets" + (f" (frames skipped: {reasons})" if reasons else "")
    )
