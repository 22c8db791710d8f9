"""Finds dictionary files and reads their lines, in whatever encoding they were saved."""

import codecs
import os
import re
from pathlib import Path

from omm.errors import DictionaryError

MAX_BYTES = 32 * 2**20
_PAIR = ("RDMFieldDictionary", "enumtype.def")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def find(path: str | os.PathLike[str]) -> list[str]:
    """`path` itself, or the pair of files in it if it is a directory."""
    path = os.path.expanduser(path)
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
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DictionaryError(f"cannot be read: {getattr(error, 'strerror', error)}", path) from None
    if len(data) > MAX_BYTES:
        raise DictionaryError(f"is larger than the limit of {MAX_BYTES >> 20} MiB", path)
    # Joining files leaves byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = _decode(data, path).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        cause = "holds a NUL byte, so it is damaged, compressed or not a text file"
        raise DictionaryError(cause, path, text.count("\n", 0, text.index("\0")) + 1)
    if "\r" in text:
        text = re.sub("\r\r?\n|\r", "\n", text)
    return text.split("\n")  # splitlines() would also break at U+0085, which some meanings hold.


def _decode(data: bytes, path: str) -> str:
    for encoding in _WIDE:
        first = data[: len("!".encode(encoding))].decode(encoding, "replace")
        if first == "\ufeff" or (first.isascii() and first.strip("\0")):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError as error:
                cause = f"is not a text file, or is damaged {encoding.upper()} (byte {error.start})"
                raise DictionaryError(cause, path) from None
    try:
        return data.decode()
    except UnicodeDecodeError:
        # The vendor's files are cp1252, and people add lines to them in UTF-8.
        return re.sub("[\x80-\xff]+", _decode_run, data.removeprefix(codecs.BOM_UTF8).decode("latin-1"))


def _decode_run(match: re.Match[str]) -> str:
    run = match[0].encode("latin-1")
    try:
        return run.decode()
    except UnicodeDecodeError:
        return run.decode("cp1252", "replace")
