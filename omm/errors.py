"""The errors that omm raises.

    OmmError
    ├── UsageError        the caller asked for something that cannot be
    ├── SourceError       a source, or a file that it names, cannot be used
    ├── DictionaryError   a dictionary has a bad line or conflicts with another
    └── LoginError        the provider refused the login, or ended it

A fault of a peer or of the network never raises: it is a status event, a counter and a log line.
"""

from typing import Any


class OmmError(Exception):
    """The base of every error in omm. Its text is one line."""


class UsageError(OmmError, ValueError):
    """The caller asked for something that cannot be. It is also a `ValueError`."""


class SourceError(OmmError):
    """A source, one of its options, or a file that it names cannot be used."""


class DictionaryError(OmmError):
    """A dictionary cannot be loaded. `cause` says why, and `path` and `line` say where, if those are known."""

    def __init__(self, cause: str, path: str | None = None, line: int | None = None) -> None:
        place = ":".join(str(part) for part in (path, line) if part is not None)
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause = cause
        self.path = path
        self.line = line


class LoginError(OmmError):
    """The provider refused the login, ended it, or did not answer. `state` is the `State` that it gave, or `None`."""

    # `State` raises these errors, so this module cannot import it.
    def __init__(self, cause: str, state: Any = None) -> None:
        super().__init__(cause if state is None else f"{cause}: {state}")
        self.state = state
