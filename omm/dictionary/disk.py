"""Finds dictionary files and reads their lines."""

import os
from pathlib import Path

from omm import textfile
from omm.errors import DictionaryError

MAX_BYTES = 32 * 2**20
_PAIR = ("RDMFieldDictionary", "enumtype.def")


def find(path: str | os.PathLike[str]) -> list[str]:
    """`path` itself, or the pair of files in it if it is a directory."""
    path = os.path.expanduser(path)
    if not os.path.exists(path):  # The reader of a log cannot know what a relative path was relative to.
        path = os.path.abspath(path)
    if not os.path.isdir(path):
        return [path]
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise DictionaryError(f"cannot be read: {error.strerror}", path) from None
    found = []
    for wanted in _PAIR:
        matches = [wanted] if wanted in names else [name for name in names if name.lower() == wanted.lower()]
        if not matches:
            raise DictionaryError(f"holds no {wanted}; to load other files, name each of them", path)
        found.append(str(Path(path, matches[0])))
    return found


def read_lines(path: str) -> list[str]:
    return textfile.read_lines(path, MAX_BYTES, DictionaryError)
