"""What the TOML files that users write have in common: their lines, and the place of a key for an error."""

import re

from omm import textfile
from omm.errors import SourceError

MAX_KEY_PARTS = 16  # The parser's memory grows with the square of their number.
_KEY = re.compile(r"""\s*\[*\s*["']?([\w-]+)["']?\s*[=\].]""")
# Text pasted from a venue's PDF or web page has spaces that TOML does not know. Quoted ones are left alone.
_ODD_SPACE = re.compile(r"""("(?:[^"\\]|\\.)*+"?|'[^']*+'?)|[\xa0\u2000-\u200b\u202f\u3000]""")
_TOKEN = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\[^\n]?)*+(?:"|(?P<unclosed>))'
    r"|'[^'\n]*+'?|#[^\n]*+|[\w-]++|[.=,\n]",
    re.DOTALL,
)
_PRINTABLE_ESCAPE = re.compile(r"""\\(?:[\\"]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|[ \t]*+\n)""")
_BACKSLASH = (
    "in double quotes, a backslash begins an escape: put the text in single quotes, as 'C:\\omm\\users.toml',"
    " or write each backslash twice"
)


def read_lines(path: str, limit: int) -> list[str]:
    """Lines that the TOML parser can read at a fair cost, and will read as they were meant."""
    lines = textfile.read_lines(path, limit, fault)
    lines = [_ODD_SPACE.sub(lambda match: match[1] or " ", line) for line in lines]
    text, dots, key = "\n".join(lines), 0, ""
    for token in _TOKEN.finditer(text):
        word, cause = token[0], None
        if word == ".":
            dots += 1
            cause = f"a key has more than {MAX_KEY_PARTS} dotted parts" if dots >= MAX_KEY_PARTS else None
        elif word in ("=", ",", "\n"):
            dots = 0
        elif word[0] == '"' and _has_stray_backslash(token, is_secret=plain(key) in ("password", "token")):
            cause = _BACKSLASH
        elif word[0] != "#":
            key = word.strip("\"'")
        if cause is not None:
            raise fault(cause, path, text.count("\n", 0, token.start()) + 1)
    return lines


def _has_stray_backslash(token: re.Match[str], is_secret: bool) -> bool:
    """Only a secret can be meant to hold a control character. In a path or a name, `\\t` begins a word."""
    if token["unclosed"] is not None and '\\"' in token[0]:
        return True
    rest = _PRINTABLE_ESCAPE.sub("", token[0])
    return "\\" in (re.sub(r"\\[btnfr]", "", rest) if is_secret else rest)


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
