"""A capture's TCP connections, which the framework gets from the entry point `tcp` of `omm.captures`."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import entry_points
from typing import NamedTuple, Protocol

from omm.errors import SourceError


class Piece(NamedTuple):
    """The next bytes that one end of a connection sent. The last piece of each end has no `data`.

    Attributes:
        time: The capture's stamp of the frame that put these bytes in order, in nanoseconds.
        connection: A number that is never used again.
        ends: The two ends, each as `HOST:PORT`.
        end: The index of the end that sent the bytes.
        opened: Whether the capture has the connection's start.
        hole: In a last piece, the offset at which the capture lacks bytes, if it does.
    """

    time: int
    connection: int
    ends: tuple[str, str]
    end: int
    opened: bool
    data: bytes
    hole: int | None = None


class Traffic(Protocol):
    """The pieces of one capture file. `skipped` counts the frames that were passed over, by reason."""

    skipped: Counter[str]

    def __iter__(self) -> Iterator[Piece]: ...

    def progress(self) -> tuple[int, int | None] | None: ...

    def close(self) -> None: ...


def open_traffic(path: str) -> Traffic:
    for entry in entry_points(group="omm.captures", name="tcp"):
        traffic: Traffic = entry.load()(path)
        return traffic
    raise SourceError("no reader of TCP captures is installed; install omm-consumer again")
