"""A capture's raw messages, for `omm decode`."""

from collections.abc import Callable, Iterator

from omm import log
from omm_sbe.capture import Capture
from omm_sbe.datagram import line_name
from omm_sbe.schema import DecodeError
from omm_sbe.sources.replay import nothing_found

RawMessage = dict[str, object]
"""A message as it is on the wire, with at least the keys `sequence`, `template`, `name` and `fields`."""

Splitter = Callable[[bytes], list[RawMessage]]
"""Splits a datagram's payload into its messages, or raises DecodeError."""


class Decoding:
    """Gives every message of a capture in the file's order, with the copies that other lines carry."""

    def __init__(self, path: str, title: str, split: Splitter) -> None:
        self._path = path
        self._title = title
        self._split = split
        self._capture = Capture(path)

    def __iter__(self) -> Iterator[RawMessage]:
        skipped, found = self._capture.skipped, False
        for time, line, payload in self._capture:
            try:
                messages = self._split(payload)
            except DecodeError:
                skipped["malformed, or not of this venue"] += 1
                continue
            found = True
            for message in messages:
                yield {"time": time, "line": line_name(line), **message}
        self._capture.raise_if_damaged()
        if not found:
            raise nothing_found(self._path, self._title, skipped)
        if skipped:
            log.warn("some frames were skipped", reasons=dict(skipped))

    def progress(self) -> tuple[int, int | None]:
        return self._capture.progress()

    def close(self) -> None:
        self._capture.close()
