"""Decodes any whole message of a schema to plain Python values, as `omm decode` shows them."""

import struct
from collections.abc import Iterable
from decimal import Decimal
from itertools import repeat

import attrs

from omm.errors import UsageError
from omm_sbe.codec.layout import member_reader
from omm_sbe.codec.plan import Plan, Tail
from omm_sbe.schema import COUNTS, HEADER, Block, Composite, DecodeError, Field, Raw, Schema, Simple

UNNAMED_BIT = "bit "  # It cannot be mistaken for a name, because no name in a schema has a space.


@attrs.frozen
class Decoded:
    """A message. One of an unknown template or of another schema has no name and no fields."""

    template_id: int
    schema_id: int
    version: int
    name: str | None
    fields: dict[str, object]


class MessageDecoder:
    """Decodes whole messages, with their headers.

    A decimal is an exact Decimal, and a null is None. An enum is its name, or its raw value if that has no name. A set
    is a list of names, text is a str, and other data is bytes. A group is a list of dicts, and a composite is a dict.
    """

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._read_header = member_reader(schema, schema.header, HEADER + COUNTS)
        # The key is a template id and a version up to the schema's own, so a sender cannot add to the plans.
        self._plans: dict[tuple[int, int], Plan] = {}
        schema_id = schema.header.member("schemaId")
        self._sends_id = schema_id is not None and schema_id.constant is None

    def decode(self, data: bytes, start: int = 0, end: int | None = None) -> tuple[Decoded, int]:
        """Decode the message at `start`, reading nothing from `end` on. Raises DecodeError.

        Return the message and the offset after it, which for an unknown message is the offset after its root block.
        Fields that the sender's version lacks are left out.
        """
        if start < 0:
            raise UsageError(f"start must be 0 or more, not {start}")
        schema, size = self.schema, self.schema.header.size
        end = len(data) if end is None else min(end, len(data))
        if start + size > end:
            raise DecodeError(f"a message header takes {size} bytes, but {max(end - start, 0)} are left")
        length, template_id, schema_id, version, *counts = self._read_header(data, start)
        template, start = schema.templates.get(template_id), start + size
        if template is None or (self._sends_id and schema_id != schema.id):
            unknown = Plan(schema, version, f"template {template_id} of schema {schema_id}", None)
            _, stop = unknown.walk(data, start, end, length)
            return Decoded(template_id, schema_id, version, None, {}), stop
        key = template_id, min(version, schema.version)
        if key not in self._plans:
            self._plans[key] = Plan(schema, key[1], template.name, template)
        tail, stop = self._plans[key].walk(data, start, end, length, counts)
        values = self._values(template, data, start, tail, version)
        return Decoded(template_id, schema_id, version, template.name, values), stop

    def _values(self, block: Block, data: bytes, at: int, tail: Tail, version: int) -> dict[str, object]:
        values = _decode_fields(self.schema.byte_order, block.fields, data, at, version)
        for group in block.groups:
            if group.name in tail:
                starts, tails = tail[group.name]
                entries = zip(starts, tails or repeat({}), strict=False)
                values[group.name] = [self._values(group, data, at, rest, version) for at, rest in entries]
        for field in block.data:
            if field.name in tail:
                raw = bytes(data[at] for at in tail[field.name][0])
                values[field.name] = raw.decode(field.encoding, "replace") if field.encoding else raw
        return values


def _decode_fields(
    order: str, fields: Iterable[Field], data: bytes, at: int, version: int
) -> dict[str, object]:
    """Decode the fields that `version` has of the block or the composite at `at`, which must lie within `data`."""
    values: dict[str, object] = {}
    for field in fields:
        if field.since_version > version:
            continue
        type_, start = field.type, at + field.offset
        if isinstance(type_, Composite):
            values[field.name] = _composite(type_, _decode_fields(order, type_.members, data, start, version))
        elif type_.size:
            (raw,) = struct.unpack_from(order + type_.code, data, start)
            values[field.name] = decode_raw(order, type_, raw)
        else:
            values[field.name] = decode_raw(order, type_, type_.unsent_value)
    return values


def decode_raw(order: str, simple: Simple, raw: Raw) -> object:
    """Convert the raw value of a number, an enum, a set, text or an array."""
    if simple.kind == "set" and isinstance(raw, int):
        bits = (bit for bit in range(raw.bit_length()) if raw >> bit & 1)
        return [simple.names.get(bit) or f"{UNNAMED_BIT}{bit}" for bit in bits]
    if simple.kind == "enum" or not isinstance(raw, bytes):
        return simple.names.get(raw) or (None if simple.is_null(raw) else raw)
    items = list(struct.unpack(f"{order}{simple.length}{simple.primitive.code}", raw))
    is_null = simple.optional and all(map(simple.is_null, items))
    if simple.encoding:
        text = raw.decode(simple.encoding, "replace").partition("\0")[0]
        return None if is_null or (simple.optional and not text) else text
    return None if is_null else items


def _composite(composite: Composite, members: dict[str, object]) -> object:
    if composite.is_decimal:
        if members["mantissa"] is None or members["exponent"] is None:
            return None
        # Unlike arithmetic, the constructor never rounds to the thread's context.
        return Decimal(f"{members['mantissa']}E{members['exponent']}")
    if members.get(composite.first.name) is None and composite.optional:
        sent = (members.get(member.name) for member in composite.members if member.type.size)
        if composite.first_is_null or all(value is None for value in sent):
            return None
    return members
