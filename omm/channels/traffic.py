"""A capture's TCP connections, which the framework gets from the entry point `tcp` of `omm.captures`."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import entry_points
from typing import NamedTuple, Protocol

from omm.errors import SourceError


class Piece(NamedTuple):
    """The next bytes of one end of a connection, or else the end of them."""

    time: int  # nanoseconds since the epoch, of the frame that put these bytes in order
    connection: int  # a number that is never used again
    ends: tuple[str, str]  # each as host:port
    end: int  # which of them sent it
    opened: bool  # whether the capture has the connection's start
    data: bytes  # empty in the last piece of an end
    hole: int | None = None  # in a last piece: the offset at which the capture lacks bytes, if it does


class Traffic(Protocol):
    """Made from a path. Each end of each connection has one last piece."""

    skipped: Counter[str]  # frames, by reason

    def __iter__(self) -> Iterator[Piece]: ...

    def progress(self) -> tuple[int, int | None] | None: ...

    def close(self) -> None: ...


def open_traffic(path: str) -> Traffic:
    for entry in entry_points(group="omm.captures", name="tcp"):
        traffic: Traffic = entry.load()(path)
        return traffic
    raise SourceError("no reader of TCP captures is installed; install omm-consumer again")
