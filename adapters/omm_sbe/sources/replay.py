"""A capture as a source for a consumer, and as raw messages for `omm decode`."""

from collections.abc import Callable, Iterator, Mapping

from omm import log
from omm.errors import SourceError
from omm.provider import Feed, Shortfall
from omm_sbe._kernels import Player
from omm_sbe.capture import Capture
from omm_sbe.datagram import Datagram, Line, line_name
from omm_sbe.feed import Handler, Locate, Stats
from omm_sbe.schema import DecodeError
from omm_sbe.sources.slower_lines import oldest_first

Splitter = Callable[[bytes], list[dict[str, object]]]
"""Splits a payload into dicts with `sequence`, `template`, `name` and `fields`, or raises DecodeError."""


class Replay(Player, Feed):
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
        self.shortfall: Shortfall | None = None
        self._path = path
        self._title = title
        self._handler = handler
        self._capture = Capture(path, replay=True)
        datagrams = screen(iter(self._capture))
        if locate is not None:
            datagrams = oldest_first(datagrams, locate, self._capture.has_paused, self._on_late)
        super().__init__(handler, datagrams)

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

    def on_end(self) -> None:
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
