"""Reads the lines of a user's text file, in UTF-8, cp1252, UTF-16 or UTF-32."""

import codecs
import math
import re
from typing import Protocol

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]


class MakeError(Protocol):
    def __call__(self, cause: str, path: str, line: int | None = None, /) -> Exception: ...


def read_lines(path: str, limit: int, error: MakeError) -> list[str]:
    """Read a file of at most `limit` bytes, or raise what `error` makes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as cause:
        raise error(f"cannot be read: {getattr(cause, 'strerror', cause)}", path) from None
    if len(data) > limit:
        raise error(f"is larger than the limit of {limit >> 20} MiB", path)
    has_wide_mark = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = _decode_wide(data) if has_wide_mark or b"\0" in data else None
    if text is None and has_wide_mark:
        raise error("is not a text file, or is damaged UTF-16", path)
    # Joining files leaves byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = (_decode_narrow(data) if text is None else text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        why = "holds a NUL byte, so it is damaged, compressed or not a text file"
        raise error(why, path, text.count("\n", 0, text.index("\0")) + 1)
    if "\r" in text:
        text = re.sub("\r\r?\n|\r", "\n", text)
    # `splitlines` would also break at U+0085, which the meanings of some enum values hold.
    return text.split("\n")


def _decode_wide(data: bytes) -> str | None:
    from charset_normalizer import from_bytes  # Few files need it, and its import is slow.

    # With a threshold, the library rejects a short file that has a password, as not like any language.
    for match in from_bytes(data, cp_isolation=_WIDE, threshold=math.inf, preemptive_behaviour=False):
        text = str(match).rstrip("\0")
        # Every format that is read here starts in ASCII, and a wrong width or byte order does not.
        if (match.bom or text[:1].isascii()) and "\0" not in text:
            return text
    return None


def _decode_narrow(data: bytes) -> str:
    """Read what is valid UTF-8 as that, and the rest as cp1252.

    This is a rule and not a guess, because a guess can take a password in UTF-8 for cp1252. It also suits the
    vendor's files, which are in cp1252, once people have added lines in UTF-8.
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        return re.sub("[\x80-\xff]+", _decode_run, data.removeprefix(codecs.BOM_UTF8).decode("latin-1"))


def _decode_run(match: re.Match[str]) -> str:
    run = match[0].encode("latin-1")
    try:
        return run.decode()
    except UnicodeDecodeError:
        return run.decode("cp1252", "replace")
