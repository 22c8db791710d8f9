"""A capture's raw messages, for `omm decode`."""

from collections.abc import Callable, Iterator
from typing import Any

from omm import log
from omm_sbe.capture.datagrams import Capture
from omm_sbe.schema.model import DecodeError
from omm_sbe.sources.replay import nothing_found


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
        self._capture.raise_if_damaged()
        if not found:
            raise nothing_found(self._path, self._title, dict(skipped))
        if skipped:
            log.warn("some frames were skipped", reasons=dict(skipped))

    def progress(self) -> tuple[int, int | None]:
        return self._capture.position, self._capture.size

    def close(self) -> None:
        self._capture.close()
