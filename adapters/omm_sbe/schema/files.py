"""Reads XML files as a tree of elements that know their file and line, with XIncludes spliced in."""

from __future__ import annotations

import codecs
import json
import os
import re
from urllib.parse import unquote
from xml.parsers import expat

import attrs

from omm_sbe.schema.model import SchemaError

MAX_BYTES = 4 << 20  # of all the files together
MAX_FILES = 64
MAX_INCLUDE_DEPTH = 8
MAX_ELEMENT_DEPTH = 32

Contents = tuple[tuple[str, bytes], ...]  # the path and the bytes of each file

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,254}")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,80}?encoding\s*=\s*[\"']([-\w.:]{1,40})")
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2}")
# Python has these codecs for other jobs. They are no character sets, and some fail or warn on stray bytes.
_NOT_CHARSETS = {"idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape"}


def quote(text: str) -> str:
    """Quote a text for an error message, and cut it short if it is long."""
    return repr(text if len(text) <= 60 else text[:60] + "...")


def charset(name: str) -> str | None:
    """Return Python's name for a character set, or None if it knows no such set."""
    try:
        found = codecs.lookup(name).name
        "".encode(found)  # This refuses the codecs that are not for text.
    except (LookupError, ValueError):
        return None
    return None if found in _NOT_CHARSETS else found


@attrs.define
class Element:
    """An XML element. `tag` has no namespace prefix, because the SBE dialects differ in little else."""

    tag: str
    attributes: dict[str, str]
    path: str
    line: int
    children: list[Element] = attrs.field(factory=list)
    chunks: list[str] = attrs.field(factory=list)

    @property
    def text(self) -> str:
        return "".join(self.chunks)

    @property
    def place(self) -> str:
        label = f"{self.tag[:60]} {self.attributes.get('name', '')[:60]}".rstrip()
        return f"{self.path}:{self.line}: <{label}>"

    @property
    def name(self) -> str:
        name = self.required("name")
        if not _NAME.fullmatch(name):
            raise self.error("a name is up to 255 letters, digits and underscores, and starts with no digit")
        return name

    def error(self, cause: str) -> SchemaError:
        return SchemaError(f"{self.place}: {cause}")

    def get(self, attribute: str) -> str | None:
        return self.attributes.get(attribute, "").strip() or None

    def required(self, attribute: str) -> str:
        text = self.get(attribute)
        if text is None:
            raise self.error(f"the attribute {attribute} is missing")
        return text

    def number(self, attribute: str, default: int | None = None) -> int:
        """Read an attribute that is a whole number, 0 or more. With no default it is required."""
        if default is not None and self.get(attribute) is None:
            return default
        text = self.required(attribute)
        if not re.fullmatch(r"\+?[0-9]{1,20}", text):
            raise self.error(f"{attribute} must be a whole number, not {quote(text)}")
        return int(text)

    def only(self, *tags: str) -> list[Element]:
        """Return the children, which must all have one of these tags."""
        for child in self.children:
            if child.tag not in tags:
                raise child.error(f"not supported inside <{self.tag}>")
        return self.children


def read_tree(path: str, what: str = "schema") -> tuple[Element, Contents]:
    """Return a file's root element, and all that was read. Raises SchemaError, which calls the file `what`."""
    files = _Files(what)
    return files.read(path, None, (), 0), files.contents


@attrs.define
class _Files:
    """Reads one schema's files, within limits that they share."""

    _what: str
    contents: Contents = ()
    _bytes: int = 0

    def read(self, path: str, include: Element | None, chain: tuple[str, ...], depth: int) -> Element:
        def refusal(cause: str) -> SchemaError:
            return include.error(f"{path}: {cause}") if include else SchemaError(f"{path}: {cause}")

        try:
            real = os.path.realpath(path)
            if real in chain:
                raise refusal("the file includes itself")
            if len(self.contents) >= MAX_FILES or len(chain) > MAX_INCLUDE_DEPTH:
                raise refusal(f"more than {MAX_FILES} files, or includes more than {MAX_INCLUDE_DEPTH} deep")
            if include and os.path.exists(path) and not os.path.isfile(path):
                raise refusal("not a regular file")  # A pipe would block for ever.
            with open(path, "rb") as file:
                data = file.read(MAX_BYTES - self._bytes + 1)
        except (OSError, ValueError) as error:
            raise refusal(f"cannot read the {self._what}: {getattr(error, 'strerror', error)}") from None
        self._bytes += len(data)
        if self._bytes > MAX_BYTES:
            raise refusal(f"the {self._what} is larger than {MAX_BYTES >> 20} MiB")
        self.contents += ((path, data),)
        root = _parse(_decode(data, path), path, depth)
        self._splice(root, (*chain, real), depth + 1)
        return root

    def _splice(self, parent: Element, chain: tuple[str, ...], depth: int) -> None:
        for index, child in enumerate(parent.children):
            if child.tag != "include":
                self._splice(child, chain, depth + 1)
                continue
            href = unquote(child.required("href"))
            if _URL.match(href):
                raise child.error(f"only local files can be included, not {quote(href)}")
            if child.get("xpointer") or child.get("parse") not in (None, "xml"):
                raise child.error("only whole XML files can be included")
            path = os.path.join(os.path.dirname(child.path), href)
            parent.children[index] = self.read(path, child, chain, depth)


def _decode(data: bytes, path: str) -> str:
    """Decode a file by the code page that it declares, and otherwise as Unicode. expat knows too few code pages.

    A byte that does not fit becomes U+FFFD, which is harmless in a description, and is refused in a name or a value.
    """
    declared = _DECLARED_ENCODING.match(data)
    name = declared[1].decode() if declared else "utf-8"
    encoding = charset(name)
    if encoding is None:
        raise SchemaError(f"{path}:1: <?xml>: unknown encoding {quote(name)}")
    # Editors save in another form of Unicode than is declared, so the first bytes decide, as they do in JSON.
    return data.decode(json.detect_encoding(data) if encoding.startswith("utf") else encoding, "replace")


def _parse(text: str, path: str, depth: int) -> Element:
    # XML allows nothing before its declaration, but editors add blank lines there, and Ctrl-Z at the end.
    body = text.lstrip("\ufeff \t\r\n")
    if not body:
        raise SchemaError(f"{path}: the file is empty")
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [Element("", {}, path, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, path, parser.CurrentLineNumber + skipped)
        if depth + len(stack) > MAX_ELEMENT_DEPTH:
            raise element.error(f"elements are nested more than {MAX_ELEMENT_DEPTH} deep")
        stack[-1].children.append(element)
        stack.append(element)

    def doctype(_name: str, system_id: str | None, _public_id: str | None, has_subset: bool) -> None:
        # A bare <!DOCTYPE xml>, as B3 writes, declares nothing.
        if system_id is not None or has_subset:
            line = parser.CurrentLineNumber + skipped
            raise SchemaError(f"{path}:{line}: <!DOCTYPE>: DTDs and entities are not supported")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda chunk: stack[-1].chunks.append(chunk)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(body.rstrip("\0\x1a"), True)
    except expat.ExpatError as error:
        inside = stack[-1].tag[:60] or "?xml"
        cause = f"bad XML at column {error.offset + 1}: {expat.ErrorString(error.code)}"
        raise SchemaError(f"{path}:{error.lineno + skipped}: <{inside}>: {cause}") from None
    return stack[0].children[0]
