"""A capture as a source for a consumer, and as raw messages for `omm decode`."""

from collections.abc import Callable, Iterator, Mapping, Sized
from itertools import islice

from omm import log
from omm.errors import SourceError
from omm.provider import Feed, Shortfall
from omm_sbe.capture import Capture
from omm_sbe.datagram import SECOND, Datagram, Line, line_name
from omm_sbe.feed import Handler, Locate, Stats, oldest_first
from omm_sbe.schema import DecodeError

_BATCH = 2000  # A poll takes at most this many datagrams, so that a dispatch with no events returns on time.
# This step of the clock is longer than any timeout, yet garbled timestamps cannot use up the clock's range.
_LONGEST_STEP = 14 * 86_400 * SECOND

Splitter = Callable[[bytes], list[dict[str, object]]]
"""Splits a payload into dicts with `sequence`, `template`, `name` and `fields`, or raises DecodeError."""


class Replay(Feed):
    """The feed of a capture. The consumer pulls it, and its own timestamps are the clock."""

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
            self._datagrams = oldest_first(self._datagrams, locate, self._capture.has_paused, self._on_late)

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

    def progress(self) -> tuple[int, int | None]:
        return self._capture.file.progress()

    def stats(self) -> Stats:
        stats = self._handler.stats()
        stats["skipped_frames"] |= self._capture.file.skipped
        return stats

    def close(self) -> None:
        self._capture.close()

    def _on_late(self, line: Line) -> None:
        self._handler.skipped["older than its feed's start"] += 1
        why = "a slower line's first packets came after their feed had begun, so any trades in them are left out"
        log.warn(why, file=self._path, line=line_name(line))

    def _end(self) -> None:
        self.ended = True
        self._capture.close()
        self.shortfall = self._capture.file.shortfall
        if not self._handler.lines:
            self._capture.file.raise_if_damaged()
            raise _nothing_found(self._path, self._title, self.stats()["skipped_frames"])
        self._handler.finish()


class Decoding:
    """Gives every message of a capture in the file's order, with the copies that other lines carry."""

    def __init__(self, path: str, title: str, split: Splitter) -> None:
        self._path = path
        self._title = title
        self._split = split
        self._capture = Capture(path)

    def __iter__(self) -> Iterator[dict[str, object]]:
        skipped, found = self._capture.file.skipped, False
        for time, line, payload in self._capture:
            try:
                messages = self._split(payload)
            except DecodeError:
                skipped["malformed, or not of this venue"] += 1
                continue
            found = True
            for message in messages:
                yield {"time": time, "line": line_name(line), **message}
        self._capture.file.raise_if_damaged()
        if not found:
            raise _nothing_found(self._path, self._title, skipped)
        if skipped:
            log.warn("some frames were skipped", reasons=dict(skipped))

    def progress(self) -> tuple[int, int | None]:
        return self._capture.file.progress()

    def close(self) -> None:
        self._capture.close()


def _nothing_found(path: str, title: str, skipped: Mapping[str, int]) -> SourceError:
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    note = f" (frames skipped: {reasons})" if reasons else ""
    return SourceError(f"{path} holds no {title} packets{note}")
