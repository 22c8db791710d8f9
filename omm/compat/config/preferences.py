"""Parses RFA Java's format, which is an export of `java.util.prefs`. Its DTD is never fetched."""

import re
from xml.parsers import expat

from omm.compat.config.entries import MAX_DEPTH, ConfigError, Entry

_PARENTS = {
    "root": ("preferences",),
    "node": ("root", "node"),
    "map": ("root", "node"),
    "entry": ("map",),
}
_COMMENT_OR_ENTITY = re.compile(r"<!--.*?(?:-->|\Z)|&(?!(?:amp|lt|gt|quot|apos);)(\w+);", re.DOTALL)


def parse(lines: list[str], path: str) -> list[Entry]:
    whole = "\n".join(lines)
    text = whole.lstrip()
    skipped = whole.count("\n", 0, len(whole) - len(text))
    parser = expat.ParserCreate("utf-8")  # The text is decoded already, whatever its declaration says.
    parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_NEVER)
    entries: list[Entry] = []
    tags: list[str] = []
    nodes: list[str] = []

    def error(cause: str) -> ConfigError:
        return ConfigError(cause, path, parser.CurrentLineNumber + skipped)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not tags and tag != "preferences":
            raise error(f"is not Java preferences XML: it begins with <{tag:.40}>, not <preferences>")
        if tags and tags[-1] not in _PARENTS.get(tag, ()):
            raise error(f"<{tag:.40}> cannot be inside <{tags[-1]}>")
        for name in {"node": ("name",), "entry": ("key", "value")}.get(tag, ()):
            if name not in attributes:
                raise error(f"<{tag}> needs the attribute {name}")
        tags.append(tag)
        if tag == "node":
            nodes.append(attributes["name"].strip())
            if len(nodes) >= MAX_DEPTH:
                raise error(f"has a path of more than {MAX_DEPTH} nodes")
        elif tag == "entry":
            names, line = (*nodes, attributes["key"].strip()), parser.CurrentLineNumber + skipped
            entries.append(Entry(names, attributes["value"].strip(), path, line))

    def end(tag: str) -> None:
        tags.pop()
        if tag == "node":
            nodes.pop()

    def refuse(*_declaration: object) -> None:
        raise error("declares an entity, and entities are not expanded")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as cause:
        why = f"is not well-formed XML: {expat.ErrorString(cause.code)}"
        raise ConfigError(why, path, cause.lineno + skipped) from None
    # In a file that names a DTD, expat drops an unknown entity from an attribute and reports nothing.
    for match in _COMMENT_OR_ENTITY.finditer(whole):
        if match[1]:
            line = whole.count("\n", 0, match.start()) + 1
            raise ConfigError("uses an entity, and entities are not expanded", path, line)
    return entries
