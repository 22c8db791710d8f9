"""What the TOML files that users write have in common: their lines, and the place of a key for an error."""

import re

from omm import textfile
from omm.errors import SourceError

_KEY = re.compile(r"""\s*\[*\s*["']?([\w-]+)["']?\s*[=\].]""")
# Text pasted from a venue's PDF or web page has spaces that TOML does not know. Quoted ones are left alone.
_ODD_SPACE = re.compile(r"""("(?:[^"\\]|\\.)*+"?|'[^']*+'?)|[\xa0\u2000-\u200b\u202f\u3000]""")


def read_lines(path: str, limit: int) -> list[str]:
    lines = textfile.read_lines(path, limit, fault)
    return [_ODD_SPACE.sub(lambda match: match[1] or " ", line) for line in lines]


def plain(key: str) -> str:
    return key.lower().replace("-", "_")


def place(path: str, lines: list[str], start: int, end: int, key: str) -> str:
    """The line of a key, or else of its table. The TOML parser keeps no positions."""
    found = (
        at for at in range(start, end) if (match := _KEY.match(lines[at])) and plain(match[1]) == plain(key)
    )
    return f"{path}:{next(found, start) + 1}"


def fault(cause: str, path: str, line: int | None = None) -> SourceError:
    return SourceError(f"{path}: {cause}" if line is None else f"{path}:{line}: {cause}")
