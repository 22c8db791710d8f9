"""Keeps secrets out of the errors that repeat what a user wrote, and out of files that everyone can read."""

import os
import re
import shlex
import stat
from collections.abc import Iterable

from omm.errors import SourceError

_CREDENTIALS = re.compile(r"""(//|^|['"\s])[^\s'"/]{1,1000}@""")
# A secret may hold any character, so one in a URL runs to the last @, and one in an option to the end.
_BEFORE_HOST = re.compile(r"://(?:[^:/?]*:)?(?![^@]*[?&]user=)(.+)@", re.DOTALL)
_WITHOUT_SCHEME = re.compile(r"[^:/\\]+:(.+)@[\w.\[\]:,-]+:\d+(?:\?.*)?", re.DOTALL)
_OPTION = re.compile(
    r"(?:^|[?&;#,\s])[\w-]{0,20}?(?:password|passwd|pwd|token|secret)\s*(?:=|%3d)(.+)",
    re.IGNORECASE | re.DOTALL,
)
_PUNCTUATION = re.compile(r"""[\s:/?&=,;@#'"\\]+""")
# A shorter piece of a secret could be any word of the error.
_SHORTEST_PIECE = 4


def secrets_in(written: str) -> list[str]:
    """Find what may be a password or a token in a URL, or in text that was meant as a URL."""
    return [written[start:end] for start, end in _find(written)]


def _find(written: str) -> list[tuple[int, int]]:
    url = _BEFORE_HOST.search(written) or _WITHOUT_SCHEME.fullmatch(written)
    return [match.span(1) for match in (url, _OPTION.search(written)) if match]


def has_secret_option(written: str) -> bool:
    """Whether the text has an option such as `password=` or `token=`."""
    return _OPTION.search(written) is not None


def without_secrets(text: str, written: Iterable[str]) -> str:
    """Hide the secrets of `written` in an error's text, even in pieces, escaped, or in another letter case."""
    secrets = [secret for each in written for secret in secrets_in(each)]
    forms = {form for each in secrets for form in (each, repr(each)[1:-1])}
    forms |= {
        piece for each in secrets for piece in _PUNCTUATION.split(each) if len(piece) >= _SHORTEST_PIECE
    }
    if not forms:
        return text
    longest_first = "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))
    return re.sub(rf"(?<![^\W_])(?:{longest_first})(?![^\W_])", "***", text, flags=re.IGNORECASE)


def hidden(text: str) -> str:
    """Hide the secrets in text that a user wrote, and whatever stands before the @ of a URL."""
    if found := _find(text):
        text = f"{text[: min(each[0] for each in found)]}***{text[max(each[1] for each in found) :]}"
    return _CREDENTIALS.sub(r"\1***@", text) if "@" in text else text


def check_is_path(name: str, value: object) -> None:
    """Refuse a file's contents in place of its path, which the error of opening it would repeat."""
    if "-----BEGIN" in str(value) or "\n" in str(value).strip():
        raise SourceError(f"{name} is the path of a file, and not what the file holds")


def is_readable_by_all(path: str) -> bool:
    return _others_may(path, stat.S_IROTH)


def check_private(path: str, instead: str) -> None:
    """Refuse a file with a secret if everyone can read it. `instead` says how to keep the secret elsewhere."""
    if is_readable_by_all(path):
        raise SourceError(
            f"{path}: it holds a password or a token, and every account of this machine can read it:"
            f" run `chmod o-rw {shlex.quote(path)}`, or {instead}"
        )


def check_protected(path: str) -> None:
    """Refuse a file that says who may log in, if everyone can change it."""
    if _others_may(path, stat.S_IWOTH):
        raise SourceError(
            f"{path}: every account of this machine can change it: run `chmod o-rw {shlex.quote(path)}`"
        )


def _others_may(path: str, permission: int) -> bool:
    """This is never true on Windows, which keeps permissions elsewhere and reports these bits as set."""
    mode = os.stat(path).st_mode
    return os.name == "posix" and stat.S_ISREG(mode) and bool(mode & permission)
