"""Reads the lines of a user's text file, in UTF-8, cp1252, UTF-16 or UTF-32."""

import json
import re
from collections.abc import Callable

_NOT_ASCII = re.compile(r"[^\0-\x7f]+")


def read_lines(path: str, limit: int, error: Callable[[str, str, int | None], Exception]) -> list[str]:
    """Read a file of at most `limit` bytes, or raise `error(cause, path, line)`."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as cause:
        raise error(f"cannot be read: {getattr(cause, 'strerror', cause)}", path, None) from None
    if len(data) > limit:
        raise error(f"is larger than the limit of {limit >> 20} MiB", path, None)
    # Like JSON, every format that is read here starts in ASCII, so the first bytes show the encoding.
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeDecodeError as cause:
        why = f"is not a text file, or is damaged {cause.encoding.upper()} (byte {cause.start})"
        raise error(why, path, None) from None
    # Joining files leaves byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        why = "holds a NUL byte, so it is damaged, compressed or not a text file"
        raise error(why, path, text.count("\n", 0, text.index("\0")) + 1)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # `splitlines` would also break at U+0085, which the meanings of some enum values hold.
    return [line if line.isascii() else _NOT_ASCII.sub(_as_cp1252, line) for line in text.split("\n")]


def _as_cp1252(run: re.Match[str]) -> str:
    """Read a run of bytes as cp1252 if it was not UTF-8. People add lines in UTF-8 to the vendor's cp1252 files."""
    if re.search("[\udc80-\udcff]", run[0]):
        return run[0].encode(errors="surrogateescape").decode("cp1252", "replace")
    return run[0]
