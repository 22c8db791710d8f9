"""The errors that omm raises.

    OmmError
    ├── UsageError        the caller asked for something that cannot be
    ├── SourceError       a source, or a file that it names, cannot be used
    ├── DictionaryError   a dictionary has a bad line or conflicts with another
    └── LoginError        the provider refused the login, or ended it

A fault of a peer or of the network never raises: it is a status event, a counter and a log line.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from omm.model.state import State


class OmmError(Exception):
    """The base of every error in omm. Its text is one line."""


class UsageError(OmmError, ValueError):
    """The caller asked for something that cannot be."""


class SourceError(OmmError):
    """A source, or a file that it names, cannot be used."""


class DictionaryError(OmmError):
    """A dictionary cannot be loaded. `path` and `line` say where, when the cause lies in a file."""

    def __init__(self, cause: str, path: str | None = None, line: int | None = None) -> None:
        place = ":".join(str(part) for part in (path, line) if part is not None)
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause = cause
        self.path = path
        self.line = line


class LoginError(OmmError):
    """The provider refused the login, ended it, or did not answer. `state` is the provider's word, if any."""

    def __init__(self, cause: str, state: "State | None" = None) -> None:
        super().__init__(cause if state is None else f"{cause}: {state}")
        self.state = state
