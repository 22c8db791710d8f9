"""What the framework asks of an adapter, which it finds in the entry point group `omm.adapters`."""

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from omm.errors import SourceError
from omm.provider.hub import Hub
from omm.secrets import hidden

T = TypeVar("T")


class Options:
    """A source's options. Each part of an adapter takes its own, and `finish` refuses the rest."""

    def __init__(self, values: Mapping[str, Any], place: Callable[[str], str], folder: Path = Path()) -> None:
        """`place` gives the words that lead an error about an option. Relative paths start from `folder`."""
        self._folder = folder
        self._values = dict(values)
        self._place = place
        self._known: list[str] = []

    def __contains__(self, name: str) -> bool:
        """Whether the option is given, and not yet taken."""
        return name in self._values

    def take(self, name: str, convert: Callable[[Any], T], default: T) -> T:
        """The option's value through `convert`, which raises `ValueError` with what it expects."""
        self._known.append(name)
        if name not in self._values:
            return default
        value = self._values.pop(name)
        try:
            return convert(value)
        except ValueError as error:
            raise self.error(name, hidden(f"{name} is {value!r}, but {error}")) from None

    def take_path(self, name: str) -> Path | None:
        return self.take(
            name, lambda value: self._folder / Path(str(value)).expanduser() if value else None, None
        )

    def error(self, name: str, cause: str) -> SourceError:
        return SourceError(f"{self._place(name)}: {cause}")

    def finish(self) -> None:
        for name in self._values:
            raise self.error(
                name, f"unknown option {name!r}; the options are {', '.join(sorted(self._known))}"
            )


def number(lowest: float, highest: float) -> Callable[[Any], float]:
    """A converter for `Options.take`."""

    def convert(value: Any) -> float:
        try:
            if not isinstance(value, bool) and lowest <= float(value) <= highest:
                return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"it must be a number from {lowest} to {highest}")

    return convert


def integer(lowest: int, highest: int) -> Callable[[Any], int]:
    """A converter for `Options.take`."""

    def convert(value: Any) -> int:
        try:
            if lowest <= int(str(value)) <= highest:
                return int(str(value))
        except ValueError:
            pass
        raise ValueError(f"it must be a whole number from {lowest} to {highest}")

    return convert


class Shortfall(NamedTuple):
    """Why a capture was not played to a proper end."""

    cause: str
    text: str  # with the file and the place
    spoiled: bool  # What was played before the fault may be false too.
    cut_off: bool = False  # The file only stops short, so all that it holds was played.


class Feed(Protocol):
    """The I/O shell that moves a venue's packets into a provider. A capture that has ended may have a `shortfall`."""

    live: bool  # False for a capture, which moves only when it is polled
    ended: bool

    def poll(self, outbox: Sized) -> None:
        """Do what is due, without blocking. A capture stops as soon as `outbox` has something in it."""

    def readers(self) -> Sequence[socket.socket]:
        """The sockets that call for a poll when they are readable."""

    def deadline(self) -> int | None:
        """When to poll at the latest, by `time.monotonic_ns`."""

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, the bytes read and the bytes in all."""

    def stats(self) -> dict[str, dict[str, Any]]:
        """Counters, in the sections `lines`, `feeds` and `skipped_frames`."""

    def close(self) -> None: ...


class Decoding(Protocol):
    """A capture's raw messages."""

    def __iter__(self) -> Iterator[dict[str, Any]]: ...

    def progress(self) -> tuple[int, int | None] | None: ...

    def close(self) -> None: ...


class Adapter(Protocol):
    def replay(self, hub: Hub, path: str, options: Options) -> Feed: ...

    def simulate(self, hub: Hub, options: Options) -> Feed: ...

    def listen(self, hub: Hub, tables: Sequence[Options]) -> Sequence[Feed]:
        """Open this venue's `[[feed]]` tables of a feeds file."""

    def decode(self, path: str, options: Options) -> Decoding: ...
