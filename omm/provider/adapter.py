"""What the framework asks of an adapter, which it finds in the entry point group `omm.adapters`."""

import socket
from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Any, NamedTuple, Protocol

from omm.errors import SourceError
from omm.provider.options import Options
from omm.provider.registry import Registry


class Shortfall(NamedTuple):
    """Why a capture was not played to a proper end. `text` is the `cause`, with the file and the place."""

    cause: str
    text: str
    spoiled: bool  # What was played before the fault may be false too.
    cut_off: bool = False  # The file only stops short, so all that it holds was played.

    def raise_if_damaged(self, error: type[SourceError] = SourceError) -> None:
        """Raise `error`, unless the file was only cut off."""
        if not self.cut_off:
            raise error(self.text)


class Feed(Protocol):
    """The I/O shell that moves a venue's packets into a registry.

    A feed that is not `live` is a capture, which moves only when it is polled. A capture that has `ended` may also
    have a `shortfall`.
    """

    live: bool
    ended: bool

    def poll(self, outbox: Sized) -> None:
        """Do what is due, without blocking. A capture stops as soon as `outbox` has something in it."""

    def readers(self) -> Sequence[socket.socket]:
        """Return the sockets that call for a poll when they are readable."""

    def deadline(self) -> int | None:
        """Return when to poll at the latest, by `time.monotonic_ns`."""

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, return the bytes read and the bytes in all."""

    def stats(self) -> Mapping[str, Mapping[str, object]]:
        """Return counters, in the sections `lines`, `feeds` and `skipped_frames`."""

    def close(self) -> None: ...


class Decoding(Protocol):
    """A capture's raw messages, as `omm decode` prints them."""

    def __iter__(self) -> Iterator[dict[str, Any]]: ...

    def progress(self) -> tuple[int, int | None] | None: ...

    def close(self) -> None: ...


class Adapter(Protocol):
    """A venue. Each way of opening it adds the venue's services to the registry."""

    def replay(self, registry: Registry, path: str, options: Options, /) -> Feed:
        """Open a capture, for the source `VENUE:PATH`."""

    def simulate(self, registry: Registry, options: Options, /) -> Feed:
        """Start the simulator, for the source `sim:VENUE`."""

    def listen(self, registry: Registry, tables: Sequence[Options], /) -> Sequence[Feed]:
        """Open this venue's `[[feed]]` tables of a feeds file."""

    def decode(self, path: str, options: Options, /) -> Decoding: ...
