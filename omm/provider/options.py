"""The options of a source, as an adapter or a channel takes them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from omm.errors import SourceError
from omm.secrets import hidden

T = TypeVar("T")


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
        return self.take(
            name, lambda value: self._folder / Path(str(value)).expanduser() if value else None, None
        )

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

    def convert(value: object) -> float:
        with suppress(ValueError):
            if lowest <= float(str(value)) <= highest:
                return float(str(value))
        raise ValueError(f"it must be a number from {lowest} to {highest}")

    return convert


def integer(lowest: int, highest: int) -> Callable[[object], int]:
    """Return a converter for `Options.take` that accepts a whole number within these bounds."""

    def convert(value: object) -> int:
        with suppress(ValueError):
            if lowest <= int(str(value)) <= highest:
                return int(str(value))
        raise ValueError(f"it must be a whole number from {lowest} to {highest}")

    return convert
