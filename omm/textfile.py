"""Reads the lines of a user's text file, in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Callable

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def read_lines(path: str, limit: int, error: Callable[..., Exception]) -> list[str]:
    """`limit` is in bytes. `error(cause, path, line=None)` makes what is raised."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as cause:
        raise error(f"cannot be read: {getattr(cause, 'strerror', cause)}", path) from None
    if len(data) > limit:
        raise error(f"is larger than the limit of {limit >> 20} MiB", path)
    # Joining files leaves byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = _decode(data, path, error).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        why = "holds a NUL byte, so it is damaged, compressed or not a text file"
        raise error(why, path, text.count("\n", 0, text.index("\0")) + 1)
    if "\r" in text:
        text = re.sub("\r\r?\n|\r", "\n", text)
    return text.split("\n")  # splitlines() would also break at U+0085, which some meanings hold.


def _decode(data: bytes, path: str, error: Callable[..., Exception]) -> str:
    for encoding in _WIDE:
        first = data[: len("!".encode(encoding))].decode(encoding, "replace")
        if first == "\ufeff" or (first.isascii() and first.strip("\0")):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError as cause:
                why = f"is not a text file, or is damaged {encoding.upper()} (byte {cause.start})"
                raise error(why, path) from None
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
