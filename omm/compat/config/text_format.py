r"""Parses the format of RFA C++, RFA .NET and pyrfa, which has `\Node\Node\name = value` on each line.

No error repeats a line or a value, since either may hold a password.
"""

import re
from collections.abc import Iterator

from omm.compat.config.entries import MAX_DEPTH, ConfigError, Entry, split

_COMMENT = ("#", "//", ";")
# These marks can close each opening quotation mark. A word processor or a mail program makes the curly ones.
_CLOSERS = {'"': '"\u201d', "\u201c": '"\u201c\u201d', "\u201d": '"\u201d', "\u201e": '"\u201c\u201d'}


def parse(lines: list[str], path: str) -> Iterator[Entry]:
    for number, whole in enumerate(lines, 1):
        line = whole.replace("\u200b", "").strip()
        if not line or line.startswith(_COMMENT):
            continue
        node_path, equals, rest = line.partition("=")
        names = split(node_path)
        if not equals or not names:
            raise ConfigError(r"is neither a comment nor a setting, as \Node\name = value", path, number)
        if len(names) > MAX_DEPTH:
            raise ConfigError(f"has a path of more than {MAX_DEPTH} nodes", path, number)
        if '"' in node_path:
            raise ConfigError("has a quotation mark before its = sign", path, number)
        yield Entry(names, _value(rest.strip(), path, number), path, number)


def _value(text: str, path: str, number: int) -> str:
    closers = _CLOSERS.get(text[:1])
    if closers is None:
        # A # with no space before it belongs to the value, as in the chain 0#.DJI.
        value = re.split(r"(?:^|\s)#", text, maxsplit=1)[0].strip()
        if value.endswith('"'):
            raise ConfigError("the value has no opening quotation mark", path, number)
        return value
    # There are no escapes, so that a Windows path may end with a backslash.
    match = re.match(f"([^{closers}]*)[{closers}]", text[1:])
    if match is None:
        raise ConfigError("the value has no closing quotation mark", path, number)
    after = text[1 + match.end() :].strip()
    if after and not after.startswith(_COMMENT):
        raise ConfigError("has text after the value: put a whole list in one pair of quotes", path, number)
    return match[1].strip()
