"""The model of an SBE schema: its types, fields, groups and templates, with every offset worked out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import attrs

from omm.errors import OmmError, SourceError
from omm.model import printable

MAX_GROUP_DEPTH = 16

# The members that a message header and a group's dimension must have, and those that either may have.
HEADER = ("blockLength", "templateId", "schemaId", "version")
DIMENSION = ("blockLength", "numInGroup")
COUNTS = ("numGroups", "numVarDataFields")

Raw = int | float | bytes
"""A value as `struct` reads it from the wire. A char or an array is bytes."""


class SchemaError(SourceError):
    """A schema cannot be read, or lacks what is asked of it. The text is `file:line: <element name>: cause`."""

    def __init__(self, text: str) -> None:
        super().__init__(printable(text))


class DecodeError(OmmError):
    """The bytes are not a message of this schema. Malformed bytes make the kit raise no other error."""


@attrs.frozen
class Primitive:
    """One of SBE's built-in types. `code` is its letter in `struct`, and `low` and `high` bound an integer."""

    name: str
    code: str
    size: int
    null: Raw
    low: int = 0
    high: int = 0

    @property
    def is_integer(self) -> bool:
        return self.low < self.high


def _primitives() -> Iterator[Primitive]:
    yield Primitive("char", "c", 1, b"\0")
    yield Primitive("float", "f", 4, float("nan"))
    yield Primitive("double", "d", 8, float("nan"))
    for code, bits in ("b", 8), ("h", 16), ("i", 32), ("q", 64):
        half = 1 << bits - 1
        yield Primitive(f"int{bits}", code, bits // 8, -half, -half, half - 1)
        yield Primitive(f"uint{bits}", code.upper(), bits // 8, 2 * half - 1, 0, 2 * half - 1)


PRIMITIVES = {primitive.name: primitive for primitive in _primitives()}


@attrs.frozen
class Simple:
    """A primitive, an array of one, an enum or a set."""

    name: str
    primitive: Primitive
    null: Raw  # the null of one element, whether or not the type is optional
    kind: Literal["plain", "enum", "set"] = "plain"
    length: int = 1
    optional: bool = False
    constant: Raw | None = None
    encoding: str | None = None  # the Python codec, if the value is text
    minimum: int | None = None
    maximum: int | None = None
    values: dict[str, Raw] = attrs.field(factory=dict)  # an enum's raw values or a set's bits, by name
    names: dict[Raw, str] = attrs.field(factory=dict)  # the inverse of `values`

    @property
    def size(self) -> int:
        return 0 if self.constant is not None else self.primitive.size * self.length

    @property
    def code(self) -> str:
        """The `struct` format of the raw value."""
        return self.primitive.code if self.length == 1 else f"{self.size}s"

    @property
    def unsent_value(self) -> Raw:
        """The raw value of a type that takes no bytes, which is a constant or an array of no elements."""
        return b"" if self.constant is None else self.constant

    def is_null(self, element: object) -> bool:
        """Say whether the raw value of one element means null. A null of NaN matches any NaN."""
        return self.optional and (element == self.null or (element != element and self.null != self.null))


@attrs.frozen
class Composite:
    """A fixed sequence of named members."""

    name: str
    members: tuple[Field, ...]
    size: int
    depth: int  # how deeply composites are nested in it, itself included
    parts: int  # how many members it has at every depth
    is_decimal: bool
    first_is_null: bool = False  # A field has declared it optional, so a null `first` makes the whole null.

    def member(self, name: str) -> Field | None:
        return next((member for member in self.members if member.name == name), None)

    def capacity(self, name: str) -> int:
        """Return the greatest value that an integer member may hold."""
        simple = next(member.simple for member in self.members if member.name == name)
        return simple.primitive.high if simple.maximum is None else simple.maximum

    @property
    def first(self) -> Field:
        """The member that stands for the whole, which is a decimal's mantissa or else the first that is sent."""
        mantissa = self.member("mantissa") if self.is_decimal else None
        return mantissa or next((member for member in self.members if member.type.size), self.members[0])

    @property
    def optional(self) -> bool:
        if self.is_decimal or self.first_is_null:
            return self.first.type.optional
        return self.size > 0 and all(member.type.optional for member in self.members if member.type.size)


Type = Simple | Composite


@attrs.frozen
class Field:
    """A field of a block, or a member of a composite (whose `id` is 0). `type` has the field's presence."""

    name: str
    id: int
    type: Type
    offset: int
    since_version: int = 0

    @property
    def simple(self) -> Simple:
        """The type of the raw value. For a composite it is the type of its `first` member."""
        return self.type if isinstance(self.type, Simple) else self.type.first.simple

    @property
    def exponent(self) -> int | None:
        """The exponent of a decimal, if it is constant."""
        is_decimal = isinstance(self.type, Composite) and self.type.is_decimal
        member = self.member("exponent") if is_decimal else None
        return member.constant if member and isinstance(member.constant, int) else None

    @property
    def null(self) -> Raw:
        """The raw null value, whether or not the field is optional. An array of numbers gives one element."""
        simple = self.simple
        return simple.null * simple.length if isinstance(simple.null, bytes) else simple.null

    @property
    def constant(self) -> Raw | None:
        """The raw value, if the field is constant."""
        return self.simple.constant

    def member(self, name: str) -> Field | None:
        """Find a member of this composite field, with its offset and version as seen from the field's block."""
        member = self.type.member(name) if isinstance(self.type, Composite) else None
        return None if member is None else self._place(member)

    def slots(self) -> Iterator[Field]:
        """Yield the field's slots, constants included. A slot is a field or a member that holds one raw value."""
        if isinstance(self.type, Simple):
            yield self
        else:
            for member in self.type.members:
                yield from self._place(member).slots()

    def _place(self, member: Field) -> Field:
        since = max(self.since_version, member.since_version)
        return Field(member.name, member.id, member.type, self.offset + member.offset, since)


@attrs.frozen
class Data:
    """Variable-length data: a prefix with a member `length`, then that many bytes."""

    name: str
    id: int
    prefix: Composite
    encoding: str | None
    since_version: int = 0


@attrs.frozen(eq=False, repr=False)
class Block:
    """Fields at fixed offsets, then groups, then data. `place` is `file:line: <element name>`."""

    name: str
    id: int
    block_length: int
    fields: tuple[Field, ...]
    groups: tuple[Group, ...]
    data: tuple[Data, ...]
    since_version: int
    place: str

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name} {self.id}>"

    def field(self, key: str | int) -> Field | None:
        """Find the first field with this name or FIX tag."""
        return next((field for field in self.fields if key in (field.name, field.id)), None)

    def group(self, key: str | int) -> Group | None:
        """Find the first group with this name or FIX tag."""
        return next((group for group in self.groups if key in (group.name, group.id)), None)

    def slots(self) -> list[Field]:
        """Return the slots that take up bytes."""
        return [slot for field in self.fields for slot in field.slots() if slot.type.size]

    def sent_parts(self, version: int) -> tuple[list[Group], list[Data]]:
        """Return the groups and the data that follow the block in this version."""
        groups = [group for group in self.groups if group.since_version <= version]
        return groups, [field for field in self.data if field.since_version <= version]

    def counters(self) -> dict[str, int]:
        """Return what a header or a dimension says of the block, by the names of its members."""
        groups, data = len(self.groups), len(self.data)
        return {"blockLength": self.block_length, "numGroups": groups, "numVarDataFields": data}

    def shortest(self, version: int) -> int:
        """Return the least block length that holds every field of `version`."""
        ends = (slot.offset + slot.type.size for slot in self.slots() if slot.since_version <= version)
        return max(ends, default=0)


@attrs.frozen(eq=False, repr=False)
class Group(Block):
    """A repeating group. The block describes one entry."""

    dimension: Composite


@attrs.frozen(eq=False, repr=False)
class Template(Block):
    """A kind of message. Its `id` is the template id that a message header carries."""

    semantic_type: str | None


@attrs.frozen(eq=False)
class Schema:
    """A loaded [SBE schema](sbe.md).

    - `id` and `version`: the numbers that its message headers carry.
    - `templates`: its templates, by id.
    - `byte_order`: `<` or `>`, as in `struct`.
    """

    path: str
    id: int
    version: int
    byte_order: str
    header: Composite = attrs.field(repr=False)
    templates: dict[int, Template] = attrs.field(repr=False)
    # These frame a newer sender's extra groups and data. Each is None if the schema has no single way to do so.
    usual_dimension: Composite | None = attrs.field(repr=False)
    usual_prefix: Composite | None = attrs.field(repr=False)

    def template(self, key: str | int) -> Template:
        """Find the template with this name or id. Raises `SourceError` if there is none."""
        for template in self.templates.values():
            if key in (template.name, template.id):
                return template
        raise SchemaError(f"{self.path}: the schema has no template {key!r}")
