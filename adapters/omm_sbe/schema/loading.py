"""Loads an SBE 1.0 or RC2 schema from XML."""

import os
from collections.abc import Iterator
from weakref import WeakValueDictionary

import attrs

from omm_sbe.schema.files import Contents, Element, quote, read_tree
from omm_sbe.schema.model import (
    COUNTS,
    DIMENSION,
    HEADER,
    MAX_GROUP_DEPTH,
    Block,
    Composite,
    Data,
    Group,
    Schema,
    SchemaError,
    Simple,
    Template,
    Type,
)
from omm_sbe.schema.types import MAX_BLOCK, TYPE_TAGS, Types, is_integer

_BYTE_ORDERS = {"littleEndian": "<", "bigEndian": ">"}
_SECTIONS = ("field", "group", "data")
# Tables and captures that name the same files share one schema, for as long as any of them uses it.
_loaded: WeakValueDictionary[Contents, Schema] = WeakValueDictionary()


def load_schema(path: str | os.PathLike[str]) -> Schema:
    """Load and check an [SBE schema](sbe.md), which has an `id`, a `version` and `template(name_or_id)`.

    A fault raises `SourceError`, which names the file, the line and the element.
    """
    root, contents = read_tree(os.fspath(path))
    if root.tag != "messageSchema":
        raise root.error("not an SBE schema, whose root element is <messageSchema>")
    schema = _loaded[contents] = _loaded.get(contents) or _Loader(root).load()
    return schema


def _flatten(parent: Element, wrapper: str, *tags: str) -> Iterator[Element]:
    """Yield the children, looking through the wrappers that included files bring with them."""
    for child in parent.only(wrapper, *tags):
        if child.tag == wrapper:
            yield from _flatten(child, wrapper, *tags)
        else:
            yield child


class _Loader:
    """Builds the templates of one schema, and checks that its header and its dimensions can frame them."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self._version = root.number("version", 0)
        self._parts = list(_flatten(root, "messages", "types", "message"))
        sections = (part for part in self._parts if part.tag == "types")
        declared = (element for section in sections for element in _flatten(section, "types", *TYPE_TAGS))
        self._types = Types(declared, self._version)
        self._dimensions: dict[str, Composite] = {}
        self._prefixes: dict[str, Composite] = {}

    def load(self) -> Schema:
        root = self._root
        order = root.get("byteOrder") or "littleEndian"
        if order not in _BYTE_ORDERS:
            raise root.error(f"byteOrder must be littleEndian or bigEndian, not {quote(order)}")
        messages = [part for part in self._parts if part.tag == "message"]
        templates: dict[int, Template] = {}
        names: set[str] = set()
        for element in messages:
            template = self._template(element)
            if template.id in templates or template.name in names:
                raise element.error("another message has this name or id")
            templates[template.id] = template
            names.add(template.name)

        header = _counters(self._types.named(root.get("headerType") or "messageHeader", root), root, HEADER)
        _check_fit(root, header, schemaId=root.number("id"), version=self._version)
        for element, template in zip(messages, templates.values(), strict=True):
            _check_fit(element, header, templateId=template.id, **template.counters())
        return Schema(
            root.path,
            root.number("id"),
            self._version,
            _BYTE_ORDERS[order],
            header,
            templates,
            self._usual(self._dimensions, "groupSizeEncoding", DIMENSION),
            self._usual(self._prefixes, "varDataEncoding", ("length",)),
        )

    def _block(self, element: Element, depth: int) -> Block:
        """Build what a template and a group have in common."""
        if depth > MAX_GROUP_DEPTH:
            raise element.error(f"groups are nested more than {MAX_GROUP_DEPTH} deep")
        sections: dict[str, list[Element]] = {tag: [] for tag in _SECTIONS}
        names: set[str] = set()
        for child in element.only(*_SECTIONS):
            if any(sections[later] for later in _SECTIONS[_SECTIONS.index(child.tag) + 1 :]):
                raise child.error("out of order: fields come first, then groups, then data")
            if child.name in names:
                raise child.error("this name is used twice")
            names.add(child.name)
            sections[child.tag].append(child)
        fields, end, _ = self._types.lay_out(sections["field"])
        length = element.number("blockLength", 0) or end
        if not end <= length <= MAX_BLOCK:
            raise element.error(
                f"blockLength is {length}, but must be from {end} (its fields) to {MAX_BLOCK}"
            )
        name, number = element.name, element.number("id")
        groups = tuple(self._group(child, depth + 1) for child in sections["group"])
        data = tuple(self._data(child) for child in sections["data"])
        return Block(
            name, number, length, fields, groups, data, self._types.since_version(element), element.place
        )

    def _template(self, element: Element) -> Template:
        block = attrs.asdict(self._block(element, 0), recurse=False)
        return Template(**block, semantic_type=element.get("semanticType"))

    def _group(self, element: Element, depth: int) -> Group:
        name = element.get("dimensionType") or "groupSizeEncoding"
        dimension = self._dimensions[name] = _counters(self._types.named(name, element), element, DIMENSION)
        count = next(member.simple for member in dimension.members if member.name == "numInGroup")
        if count.size > 2 and count.maximum is None:
            raise element.error(f"numInGroup of {name} is a {count.primitive.name}, so it needs a maxValue")
        group = Group(**attrs.asdict(self._block(element, depth), recurse=False), dimension=dimension)
        _check_fit(element, dimension, **group.counters())
        return group

    def _data(self, element: Element) -> Data:
        element.only()
        prefix, body = _split_data(self._types.named(element.required("type"), element), element)
        self._prefixes[prefix.name] = prefix
        since = self._types.since_version(element)
        return Data(element.name, element.number("id"), prefix, body.encoding, since)

    def _usual(self, used: dict[str, Composite], default: str, needed: tuple[str, ...]) -> Composite | None:
        """Find the one layout that all of `used` share. If none is used, take that of the type `default`."""
        if not used and default in self._types:
            found = self._types.named(default, self._root)
            try:
                is_data = needed != DIMENSION
                return _split_data(found, self._root)[0] if is_data else _counters(found, self._root, needed)
            except SchemaError:
                return None  # A type that nothing uses may be anything.
        layouts = {
            (each.size, *((member.name, member.offset, member.type.size) for member in each.members))
            for each in used.values()
        }
        return next(iter(used.values())) if len(layouts) == 1 else None


def _counters(type_: Type, user: Element, needed: tuple[str, ...]) -> Composite:
    """Check a header, a group's dimension or the prefix of data."""
    if not isinstance(type_, Composite):
        raise user.error(f"the type {type_.name} must be a composite with {', '.join(needed)}")
    for name in (*needed, *COUNTS):
        member = type_.member(name)
        if member is None and name in COUNTS:
            continue
        if member is None or not is_integer(member.type) or member.simple.primitive.low < 0:
            raise user.error(f"the type {type_.name} needs a member {name} that is an unsigned integer")
        if not member.type.size and name in ("numInGroup", "length"):
            raise user.error(f"{name} of {type_.name} cannot be constant")
    return type_


def _split_data(type_: Type, user: Element) -> tuple[Composite, Simple]:
    """Split a variable-length type into its prefix and its body."""
    whole = _counters(type_, user, ("length",))
    *members, body = whole.members
    if body.name != "varData" or not isinstance(body.type, Simple) or body.type.primitive.size != 1:
        raise user.error(f"the type {whole.name} must end with a member varData of char or uint8")
    size = max(body.offset, *(member.offset + member.type.size for member in members))
    return attrs.evolve(whole, members=tuple(members), size=size), body.type


def _check_fit(element: Element, counters: Composite, **values: int) -> None:
    for name, value in values.items():
        if counters.member(name) and value > counters.capacity(name):
            raise element.error(f"{value} does not fit in {name} of {counters.name}")
