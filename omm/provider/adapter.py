"""What the framework asks of an adapter, and the options that it gives one."""

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from omm.errors import SourceError
from omm.provider.registry import Registry
from omm.secrets import hidden

T = TypeVar("T")
N = TypeVar("N", int, float)


class Options:
    """A source's options, from its string, the consumer's keywords or a feeds file.

    Each part of an adapter takes its own options, and `finish` refuses the rest. `name in options` is true for an
    option that was given and is not yet taken. `place(name)` gives the words that lead an error about an option,
    and relative paths start from `folder`.
    """

    def __init__(
        self, values: Mapping[str, object], place: Callable[[str], str], folder: Path = Path()
    ) -> None:
        self._folder = folder
        self._values = dict(values)
        self._place = place
        self._known: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def take(self, name: str, convert: Callable[[Any], T], default: T) -> T:
        """Return the option's value as `convert` makes it, or `default` if the option is not given.

        For a bad value, `convert` raises a `ValueError` that says what it expects, which becomes a `SourceError`.
        """
        self._known.append(name)
        if name not in self._values:
            return default
        value = self._values.pop(name)
        try:
            return convert(value)
        except ValueError as error:
            raise self.error(name, hidden(f"{name} is {value!r}, but {error}")) from None

    def take_path(self, name: str) -> Path | None:
        """Return the path that the option names, or `None` if it is empty or not given."""
        path = self.take(name, lambda value: str(value or ""), "")
        return self._folder / Path(path).expanduser() if path else None

    def error(self, name: str, cause: str) -> SourceError:
        """Return an error to raise, which says where the option was given."""
        return SourceError(f"{self._place(name)}: {cause}")

    def finish(self) -> None:
        """Raise `SourceError` if an option was given that nothing has taken."""
        for name in self._values:
            known = ", ".join(sorted(self._known))
            raise self.error(name, f"unknown option {name!r}; the options are {known}")


def number(lowest: float, highest: float) -> Callable[[object], float]:
    """Return a converter for `Options.take` that accepts a number within these bounds."""
    return lambda value: _within(float, "a number", lowest, highest, value)


def integer(lowest: int, highest: int) -> Callable[[object], int]:
    """Return a converter for `Options.take` that accepts a whole number within these bounds."""
    return lambda value: _within(int, "a whole number", lowest, highest, value)


def _within(kind: Callable[[str], N], words: str, lowest: N, highest: N, value: object) -> N:
    with suppress(ValueError):
        if lowest <= kind(str(value)) <= highest:
            return kind(str(value))
    raise ValueError(f"it must be {words} from {lowest} to {highest}")


class Shortfall(NamedTuple):
    """Why a capture was not played to a proper end. `text` is the `cause`, with the file and the place."""

    cause: str
    text: str
    spoiled: bool  # What was played before the fault may be false too.
    cut_off: bool = False  # The file only stops short, so all that it holds was played.

    def raise_if_damaged(self, error: type[SourceError] = SourceError) -> None:
        if not self.cut_off:
            raise error(self.text)


class Feed(Protocol):
    """The I/O shell that moves a venue's packets into a registry.

    A feed that is not `live` is a capture, which moves only when it is polled. A capture that has `ended` may also
    have a `shortfall`. A subclass inherits the answers of a feed that has no sockets, deadline or file.
    """

    live: bool
    ended: bool

    def poll(self, outbox: Sized) -> None:
        """Do what is due, without blocking. A capture stops as soon as `outbox` has something in it."""

    def readers(self) -> Sequence[socket.socket]:
        """Return the sockets that call for a poll when they are readable."""
        return ()

    def deadline(self) -> int | None:
        """Return when to poll at the latest, by `time.monotonic_ns`."""
        return None

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, return the bytes read and the bytes in all."""
        return None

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
