"""Decodes any whole message of a schema to plain Python values, as `omm decode` shows them."""

import struct
from collections.abc import Iterable
from decimal import Decimal
from itertools import zip_longest

import attrs

from omm.errors import UsageError
from omm_sbe.codec.cursor import Cursor, Tail
from omm_sbe.codec.plan import BlockPlan, plan_block, plan_framing, sent_parts
from omm_sbe.schema import Block, Composite, DecodeError, Field, Raw, Schema, Simple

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
        self._framing = plan_framing(schema)
        # The key is a template id and a version up to the schema's own, so a sender cannot add to the plans.
        self._plans: dict[tuple[int, int], BlockPlan] = {}
        schema_id = schema.header.member("schemaId")
        self._sends_id = schema_id is not None and schema_id.constant is None

    def decode(self, data: bytes, start: int = 0, end: int | None = None) -> tuple[Decoded, int]:
        """Decode the message at `start`, reading nothing from `end` on. Raises DecodeError.

        Return the message and the offset after it, which for an unknown message is the offset after its root block.
        Fields that the sender's version lacks are left out.
        """
        if start < 0:
            raise UsageError(f"start must be 0 or more, not {start}")
        header = self._framing.header
        end = len(data) if end is None else min(end, len(data))
        if start + header.size > end:
            raise DecodeError(
                f"a message header takes {header.size} bytes, but {max(end - start, 0)} are left"
            )
        length, template_id, schema_id, version, groups, fields = header.layout.read(data, start)
        cursor = Cursor(self._framing, data, start + header.size, end, version)
        template = self.schema.templates.get(template_id)
        if template is None or (self._sends_id and schema_id != self.schema.id):
            cursor.take(length, f"template {template_id} of schema {schema_id}")
            return Decoded(template_id, schema_id, version, None, {}), cursor.at
        key = template_id, min(version, self.schema.version)
        if key not in self._plans:
            self._plans[key] = plan_block(self.schema, template, version)
        tail = cursor.take_block(self._plans[key], length, groups, fields)
        values = self._decode_block(template, data, start + header.size, tail, version)
        return Decoded(template_id, schema_id, version, template.name, values), cursor.at

    def _decode_block(
        self, block: Block, data: bytes, at: int, tail: Tail | None, version: int
    ) -> dict[str, object]:
        values = _decode_fields(self.schema.byte_order, block.fields, data, at, version)
        if tail is None:
            return values
        groups, fields = sent_parts(block, version)
        for group, entries in zip(groups, tail.groups, strict=False):
            places = zip_longest(entries.starts, entries.tails)
            values[group.name] = [
                self._decode_block(group, data, start, rest, version) for start, rest in places
            ]
        for field, raw in zip(fields, tail.data, strict=False):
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
