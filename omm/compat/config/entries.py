"""Both formats are read into entries. An entry is a value with its node path and its place in a file."""

import re
from collections.abc import Iterable

import attrs

from omm.channels import switch
from omm.errors import SourceError

MAX_BYTES = 4 << 20
MAX_DEPTH = 32
Key = tuple[str, ...]

_JAVA_ROOT = ("com", "reuters", "rfa")
_DEFAULT_NAMESPACES = ("default", "_default")


class ConfigError(SourceError):
    """A configuration cannot be used. `path` and `line` say where, when the cause lies in a file."""

    def __init__(self, cause: str, path: str | None = None, line: int | None = None) -> None:
        place = ":".join(str(part) for part in (path, line) if part is not None)
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause = cause
        self.path = path
        self.line = line


@attrs.frozen
class Entry:
    """One setting. `names` is its node path, in the letter case of the file."""

    names: Key
    value: str = attrs.field(repr=False)
    path: str | None = None
    line: int | None = None

    def error(self, cause: str) -> ConfigError:
        return ConfigError(f"{self.names[-1]} {cause}", self.path, self.line)

    def integer(self, lowest: int, highest: int) -> int:
        if not re.fullmatch("[0-9]{1,12}", self.value) or not lowest <= int(self.value) <= highest:
            raise self.error(f"must be a whole number from {lowest} to {highest}, not {self.value!r:.40}")
        return int(self.value)

    def truth(self) -> bool:
        try:
            return switch(self.value)
        except ValueError:
            raise self.error(f"must be true or false, not {self.value!r:.40}") from None

    def listed(self) -> list[str]:
        """Return the names in a value that has commas between them."""
        return [name.strip() for name in self.value.split(",") if name.strip()]


def split(node_path: str) -> Key:
    return tuple(name.strip() for name in re.split(r"[\\/]", node_path) if name.strip())


def key_of(names: Iterable[str]) -> Key:
    """Return a node path in lower case, without Java's root or the default namespace."""
    key = tuple(name.lower() for name in names)
    if key[:3] == _JAVA_ROOT:
        key = key[3:]
    return key[1:] if len(key) > 1 and key[0] in _DEFAULT_NAMESPACES else key
