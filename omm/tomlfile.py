"""Reads the TOML files that users write: feeds, serve and users files. Every error names its line."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from typing import TypeVar, get_args

import msgspec

from omm import textfile
from omm.errors import SourceError
from omm.secrets import hidden

S = TypeVar("S", bound=msgspec.Struct)

# The parser's memory grows with the square of the number of a key's dotted parts.
MAX_KEY_PARTS = 16

_KEY = re.compile(r"""\s*\[*\s*["']?([\w-]+)["']?\s*[=\].]""")
_POSITION = re.compile(r" \(at line (\d+), column (\d+)\)")
_MAY_HOLD_SECRET = re.compile("@|password|token|secret", re.IGNORECASE)
# Text pasted from a PDF or a web page has spaces that TOML does not know. Quoted ones are left alone.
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


class TomlFile:
    """A file of `[[array]]` tables and at most one `[table]`, with nothing outside them.

    The names may be in any letter case, and the array's may be plural or in single brackets. `limit` is in
    bytes. No error repeats any text from a file that is `secret`.
    """

    def __init__(self, path: str, limit: int, array: str, table: str = "", secret: bool = False) -> None:
        self.path, self.secret = path, secret
        self._array, self._table = array, table
        self._lines = [_respell(line, array, table) for line in textfile.read_lines(path, limit, _error)]
        text = "\n".join(self._lines)
        _check_tokens(text, path)
        try:
            self._document = tomllib.loads(text)
        except (RecursionError, ValueError) as error:
            raise self._syntax_error(str(error)) from None
        self.has_array = array in self._document
        self._refuse_stray_keys()

    def array(self) -> list["Table"]:
        """The `[[array]]` tables, of which there must be at least one."""
        name, tables = self._array, self._document.get(self._array)
        starts = self._headers(f"[[{name}]]")
        if not starts or not isinstance(tables, list) or len(tables) != len(starts):
            raise _error(f"it needs a [[{name}]] line above each {name}'s keys", self.path)
        spans = map(range, starts, [*starts[1:], len(self._lines)])
        return [Table(self, name, values, span) for values, span in zip(tables, spans, strict=True)]

    def table(self) -> "Table | None":
        """The `[table]`, if the file has it."""
        if self._table not in self._document:
            return None
        start = min(self._headers(f"[{self._table}"), default=0)
        return Table(self, self._table, self._document[self._table], range(start, len(self._lines)))

    def place(self, key: str, span: range) -> str:
        """`PATH:LINE` for the key within these lines, or else for the first. The parser keeps no positions."""
        for index in span:
            if (match := _KEY.match(self._lines[index])) and _plain(match[1]) == _plain(key):
                return f"{self.path}:{index + 1}"
        return f"{self.path}:{span.start + 1}"

    def _headers(self, start: str) -> list[int]:
        return [index for index, line in enumerate(self._lines) if line.startswith(start)]

    def _refuse_stray_keys(self) -> None:
        allowed = f"only those and a [{self._table}] table" if self._table else "nothing else"
        for key, value in self._document.items():
            if key != self._array and not (self._table and key == self._table and isinstance(value, dict)):
                raise SourceError(
                    f"{self.place(key, range(len(self._lines)))}: {'this' if self.secret else repr(key)} is"
                    f" outside any [[{self._array}]] table, and the file can hold {allowed}"
                )

    def _syntax_error(self, message: str) -> SourceError:
        position = _POSITION.search(message)
        number = int(position[1]) if position else "\n".join(self._lines).rstrip().count("\n") + 1
        if self.secret:
            cause, name = re.split(r" \(| '|:", message)[0].lower(), self._array
            hint = f"each line is [[{name}]] or KEY = VALUE, once a {name}, with text in straight quotes"
            return _error(f"not valid TOML ({cause}): {hint}", self.path, number)
        if position is None:
            return _error(f"not valid TOML: {message}", self.path)
        line, column = self._lines[number - 1], int(position[2])
        rest = "" if _MAY_HOLD_SECRET.search(line) else line[column - 1 :][:40]
        where = f" at column {column}" + (f", {rest!r}" if rest else "")
        return _error(f"not valid TOML: {message.replace(position[0], where)}", self.path, number)


class Table:
    """One table of a file.

    Attributes:
        values: Its contents, by keys in lower case with `_` for `-`.
        line: The number of its first line.
    """

    def __init__(self, file: TomlFile, name: str, values: Mapping[str, object], span: range) -> None:
        self._file, self._name, self._span = file, name, span
        self.line = span.start + 1
        self.values: dict[str, object] = {}
        for written, value in values.items():
            if (key := _plain(written)) in self.values:
                shown = "this key" if file.secret else key
                raise self.error(key, f"{shown} is given twice, in different letter cases")
            self.values[key] = value

    def place(self, key: str) -> str:
        """`PATH:LINE` for the key, or for the table if it lacks the key."""
        return self._file.place(key, self._span)

    def error(self, key: str, cause: str) -> SourceError:
        return SourceError(f"{self.place(key)}: {cause}")

    def convert(self, struct: type[S]) -> S:
        """Make a struct of the table, or raise `SourceError`. A number, `true` or `false` may be in quotes.

        Annotate each field with `msgspec.Meta(description=WORDS)`, where the words complete "it must be".
        They take the place of msgspec's own message, which may quote a secret.
        """
        fields = {field.name: field for field in msgspec.structs.fields(struct)}
        if unknown := [key for key in self.values if key not in fields]:
            raise self._unknown(unknown[0], sorted(fields))
        given, name = {}, self._name
        for key, value in self.values.items():
            try:
                given[key] = msgspec.convert(value, fields[key].type, strict=False)
            except msgspec.ValidationError:
                subject = key if self._file.secret else f"{key} is {value!r}, but it"
                raise self.error(key, hidden(f"{subject} must be {_words(fields[key].type)}")) from None
        for key, field in fields.items():
            if field.required and key not in given:
                cause = f"this {name} has no {key}; each {name} needs {key}, as {_words(field.type)}"
                raise self.error(key, cause)
        return struct(**given)

    def _unknown(self, key: str, known: list[str]) -> SourceError:
        cause = "unknown key; the keys" if self._file.secret else f"unknown option {key!r}; the options"
        cause += f" are {', '.join(known)}"
        for nearest in difflib.get_close_matches(key, known, n=1):
            cause += f"; did you mean {nearest}?"
        return self.error(key, cause)


def _words(annotation: object) -> str:
    """The outermost description in an annotation."""
    members = get_args(annotation)
    own = [each.description for each in members if isinstance(each, msgspec.Meta)]
    return next(filter(None, [*own, *map(_words, members)]), "")


def _respell(line: str, array: str, table: str) -> str:
    """The line with ordinary spaces, and with a table's header as the parser must see it."""
    line = _ODD_SPACE.sub(lambda match: match[1] or " ", line)
    line = re.sub(rf"""(?i)^\s*\[\[?\s*["']?{array}s?["']?\s*\]\]?""", f"[[{array}]]", line)
    return re.sub(rf"""(?i)^\s*\[\s*["']?{table}\b["']?""", f"[{table}", line) if table else line


def _check_tokens(text: str, path: str) -> None:
    """Refuse what the parser would read at an unfair cost, or otherwise than it was meant."""
    dots, key = 0, ""
    for token in _TOKEN.finditer(text):
        word, cause = token[0], None
        if word == ".":
            dots += 1
            cause = f"a key has more than {MAX_KEY_PARTS} dotted parts" if dots >= MAX_KEY_PARTS else None
        elif word in ("=", ",", "\n"):
            dots = 0
        elif word[0] == '"' and _has_stray_backslash(token, is_secret=_plain(key) in ("password", "token")):
            cause = _BACKSLASH
        elif word[0] != "#":
            key = word.strip("\"'")
        if cause is not None:
            raise _error(cause, path, text.count("\n", 0, token.start()) + 1)


def _has_stray_backslash(token: re.Match[str], is_secret: bool) -> bool:
    """Only a secret can be meant to hold a control character. In a path or a name, `\\t` begins a word."""
    if token["unclosed"] is not None and '\\"' in token[0]:
        return True
    rest = _PRINTABLE_ESCAPE.sub("", token[0])
    return "\\" in (re.sub(r"\\[btnfr]", "", rest) if is_secret else rest)


def _plain(key: str) -> str:
    return key.lower().replace("-", "_")


def _error(cause: str, path: str, line: int | None = None) -> SourceError:
    return SourceError(f"{path}: {cause}" if line is None else f"{path}:{line}: {cause}")
