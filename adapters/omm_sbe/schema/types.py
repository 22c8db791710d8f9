"""Builds the <types> of a schema, and lays out the fields of blocks and the members of composites."""

import contextlib
import re
import struct
from collections.abc import Iterable

import attrs

from omm_sbe.schema.files import Element, charset, quote
from omm_sbe.schema.model import PRIMITIVES, Composite, Field, Primitive, Raw, Simple, Type

MAX_BLOCK = 65535
MAX_CONSTANT = 255
MAX_COMPOSITE_DEPTH = 16
# Without a limit on the values in a composite or a block, refs could double their count at each level.
MAX_PARTS = 1024

TYPE_TAGS = ("type", "enum", "set", "composite")
_DEFAULT_CHARSET = "iso8859-1"


class Types:
    """A schema's named types, each built on first use, since a type may name a later one."""

    def __init__(self, elements: Iterable[Element], version: int) -> None:
        self._version = version
        self._elements: dict[str, Element] = {}
        self._built: dict[str, Type] = {}
        self._building: list[Element] = []
        for element in elements:
            if self._elements.setdefault(element.name, element) is not element:
                raise element.error("another type has this name")
        for name, element in self._elements.items():
            self.named(name, element)

    def __contains__(self, name: str) -> bool:
        return name in self._elements

    def named(self, name: str, user: Element) -> Type:
        """Return the type that the element `user` names."""
        if name not in self._built:
            element = self._elements.get(name)
            if element is None:
                if name not in PRIMITIVES:
                    raise user.error(f"unknown type {quote(name)}")
                return _plain(name, PRIMITIVES[name])
            if any(element is outer for outer in self._building):
                raise user.error(f"the type {name} refers to itself")
            self._built[name] = self._build(element)
        return self._built[name]

    def since_version(self, element: Element) -> int:
        since = element.number("sinceVersion", 0)
        if since > self._version:
            raise element.error(f"sinceVersion {since} is later than the schema's version, {self._version}")
        return since

    def lay_out(self, elements: Iterable[Element]) -> tuple[tuple[Field, ...], int, int]:
        """Place a block's fields or a composite's members. Return them, their end and their count of parts."""
        fields: dict[str, Field] = {}
        end = parts = 0
        for element in elements:
            if element.name in fields:
                raise element.error("this name is used twice")
            if element.tag in TYPE_TAGS:
                type_ = self._build(element)
            else:
                element.only()
                type_ = self._with_presence(self.named(element.required("type"), element), element)
            offset = element.number("offset", end)
            if type_.size:
                if offset < end:
                    raise element.error(f"offset {offset} overlaps what comes before, which ends at {end}")
                end = offset + type_.size
            parts += 1 + (type_.parts if isinstance(type_, Composite) else 0)
            if end > MAX_BLOCK or parts > MAX_PARTS:
                raise element.error(f"more than {MAX_BLOCK} bytes or {MAX_PARTS} values in one block")
            tag = element.number("id") if element.tag == "field" else 0
            fields[element.name] = Field(element.name, tag, type_, offset, self.since_version(element))
        return tuple(fields.values()), end, parts

    def _build(self, element: Element) -> Type:
        if len(self._building) > MAX_COMPOSITE_DEPTH:
            raise element.error(f"types are nested more than {MAX_COMPOSITE_DEPTH} deep")
        self.since_version(element)
        self._building.append(element)
        build = {"type": self._type, "enum": self._enum, "set": self._set, "composite": self._composite}
        type_ = self._with_presence(build[element.tag](element), element)
        self._building.pop()
        return type_

    def _type(self, element: Element) -> Type:
        element.only()
        name = element.required("primitiveType")
        if name not in PRIMITIVES:
            raise element.error(f"unknown primitiveType {quote(name)}")
        primitive = PRIMITIVES[name]
        simple = _plain(element.name, primitive)
        encoding = simple.encoding
        if (declared := element.get("characterEncoding")) and primitive.size == 1:
            encoding = charset(declared)
            if encoding is None:
                raise element.error(f"unknown characterEncoding {quote(declared)}")
        length = element.number("length", 1)
        if length * primitive.size > MAX_BLOCK:
            raise element.error(f"longer than {MAX_BLOCK} bytes")
        if element.name == "varData":
            if not declared and (element.get("semanticType") or "").lower() == "data":
                encoding = None
        elif length == 1 and primitive.is_integer:
            encoding = None
        low, high = (
            _integer(element, text, primitive) if text and primitive.is_integer else None
            for text in (element.get("minValue"), element.get("maxValue"))
        )
        return attrs.evolve(simple, length=length, encoding=encoding, minimum=low, maximum=high)

    def _encoding_type(self, element: Element) -> Simple:
        base = self.named(element.required("encodingType"), element)
        if not isinstance(base, Simple) or base.kind != "plain" or base.length != 1 or not base.size:
            raise element.error("encodingType must be a single char or integer")
        return base

    def _enum(self, element: Element) -> Type:
        base = self._encoding_type(element)
        if not base.primitive.is_integer and base.primitive.name != "char":
            raise element.error("encodingType must be a single char or integer")
        values: dict[str, Raw] = {}
        for child in element.only("validValue"):
            value = _literal(child, child.text, base.primitive)
            if isinstance(value, int) and not _is_in_range(value, base):
                raise child.error(f"{value} is outside the range of {base.name}")
            _add(values, child, value)
        return attrs.evolve(base, name=element.name, kind="enum", values=values, names=_inverse(values))

    def _set(self, element: Element) -> Type:
        primitive = self._encoding_type(element).primitive
        if not primitive.name.startswith("uint"):
            raise element.error("encodingType must be an unsigned integer")
        bits: dict[str, Raw] = {}
        for child in element.only("choice"):
            bit = _integer(child, child.text, PRIMITIVES["uint8"])
            if bit >= primitive.size * 8:
                raise child.error(f"a {primitive.name} has no bit {bit}")
            _add(bits, child, bit)
        return Simple(element.name, primitive, 0, "set", values=bits, names=_inverse(bits))

    def _composite(self, element: Element) -> Type:
        members, size, parts = self.lay_out(element.only(*TYPE_TAGS, "ref"))
        if not members:
            raise element.error("a composite needs a member")
        depth = 1 + max(member.type.depth if isinstance(member.type, Composite) else 0 for member in members)
        if depth > MAX_COMPOSITE_DEPTH:
            raise element.error(f"types are nested more than {MAX_COMPOSITE_DEPTH} deep")
        return Composite(element.name, members, size, depth, parts, _is_decimal(members))

    def _with_presence(self, type_: Type, element: Element) -> Type:
        """Give a type the presence that `element` declares. An optional type stays optional in any field."""
        presence = element.get("presence") or ("constant" if element.get("valueRef") else "required")
        if presence not in ("required", "optional", "constant"):
            raise element.error(f"presence must be required, optional or constant, not {quote(presence)}")
        if isinstance(type_, Simple) and type_.kind != "set" and (null := element.get("nullValue")):
            # Schemas write a char's null as a number, since XML cannot hold a NUL.
            if type_.primitive.name == "char" and (null == "0" or len(null) > 1):
                type_ = attrs.evolve(type_, null=bytes([_integer(element, null, PRIMITIVES["uint8"])]))
            else:
                type_ = attrs.evolve(type_, null=_literal(element, null, type_.primitive))
        if presence == "optional":
            return _optional(type_)
        if presence == "constant" and (type_.size or element.get("valueRef") or element.tag == "type"):
            if isinstance(type_, Composite):
                raise element.error("a composite cannot be made constant")
            return self._constant(type_, element)
        return type_

    def _constant(self, simple: Simple, element: Element) -> Simple:
        text = element.text.strip()
        if reference := element.get("valueRef"):
            enum_name, _, member = reference.partition(".")
            enum = self.named(enum_name, element)
            if not isinstance(enum, Simple) or enum.kind != "enum" or member not in enum.values:
                raise element.error(f"valueRef {quote(reference)} names no enum value")
            if enum.primitive != simple.primitive:
                raise element.error(f"valueRef {quote(reference)} is not a {simple.primitive.name}")
            value, length = enum.values[member], 1
        elif not text:
            raise element.error("a constant needs a value or a valueRef")
        elif simple.encoding and simple.kind == "plain":
            encoded = _text(element, text, simple.encoding)
            length = len(encoded) if element.tag == "type" and not element.get("length") else simple.length
            if not len(encoded) <= length <= MAX_CONSTANT:
                raise element.error(f"a constant must fit its length, which is at most {MAX_CONSTANT}")
            value = encoded.ljust(length, b"\0")
        else:
            value, length = _literal(element, text, simple.primitive), 1
        return attrs.evolve(simple, constant=value, length=length, optional=False)


def _plain(name: str, primitive: Primitive) -> Simple:
    encoding = _DEFAULT_CHARSET if primitive.name == "char" else None
    return Simple(name, primitive, primitive.null, encoding=encoding)


def _optional(type_: Type) -> Type:
    if isinstance(type_, Simple):
        return type_ if type_.kind == "set" or not type_.size else attrs.evolve(type_, optional=True)
    first = type_.first
    members = tuple(
        attrs.evolve(member, type=_optional(member.type)) if member is first else member
        for member in type_.members
    )
    return attrs.evolve(type_, members=members, first_is_null=True)


def is_integer(type_: Type) -> bool:
    """Say whether a type is one plain integer."""
    if isinstance(type_, Composite):
        return False
    return type_.kind == "plain" and type_.length == 1 and type_.primitive.is_integer


def _is_decimal(members: tuple[Field, ...]) -> bool:
    by_name = {member.name: member for member in members if is_integer(member.type)}
    if len(members) != 2 or by_name.keys() != {"mantissa", "exponent"}:
        return False
    if any(member.since_version for member in members):
        return False
    exponent = by_name["exponent"].simple
    return exponent.size == 1 or (isinstance(exponent.constant, int) and abs(exponent.constant) <= 128)


def _is_in_range(value: int, simple: Simple) -> bool:
    low, high = simple.minimum, simple.maximum
    return (low is None or low <= value) and (high is None or value <= high)


def _add(values: dict[str, Raw], element: Element, value: Raw) -> None:
    if element.name in values:
        raise element.error("this name is used twice")
    values[element.name] = value


def _inverse(values: dict[str, Raw]) -> dict[Raw, str]:
    return {value: name for name, value in reversed(values.items())}  # Of two names, the first stands.


def _text(element: Element, text: str, encoding: str) -> bytes:
    if "\ufffd" in text:
        raise element.error("the value is not in the file's declared encoding: save the file as UTF-8")
    try:
        return text.encode(encoding)
    except UnicodeError:
        raise element.error(f"{quote(text)} cannot be written in {encoding}") from None


def _literal(element: Element, text: str, primitive: Primitive) -> Raw:
    """Read one raw value from its spelling in a schema."""
    if primitive.is_integer:
        return _integer(element, text, primitive)
    if primitive.name == "char":
        text = text.strip() or text  # A space is a value too.
        if len(text) == 1:
            return _text(element, text, _DEFAULT_CHARSET)
    else:
        # A float is rounded as it is on the wire, so that its null compares equal.
        with contextlib.suppress(ValueError, OverflowError):
            layout = struct.Struct("<" + primitive.code)
            return float(layout.unpack(layout.pack(float(text)))[0])
    raise element.error(f"{quote(text)} is not a valid {primitive.name}")


def _integer(element: Element, text: str, primitive: Primitive) -> int:
    if re.fullmatch(r"\s*[-+]?[0-9]{1,20}\s*", text) and primitive.low <= int(text) <= primitive.high:
        return int(text)
    raise element.error(f"{quote(text)} is not a valid {primitive.name}")
