"""Converts the bytes of fixed-length fields to plain Python values."""

import struct
from collections.abc import Iterable
from decimal import Decimal

from omm_sbe.schema import Composite, Field, Raw, Simple

UNNAMED_BIT = "bit "  # It cannot be mistaken for a name, because no name in a schema has a space.


def decode_fields(
    order: str, fields: Iterable[Field], data: bytes, at: int, version: int
) -> dict[str, object]:
    """Decode the fields that `version` has of the block or the composite at `at`, which must lie within `data`."""
    values: dict[str, object] = {}
    for field in fields:
        if field.since_version > version:
            continue
        type_, start = field.type, at + field.offset
        if isinstance(type_, Composite):
            values[field.name] = _composite(type_, decode_fields(order, type_.members, data, start, version))
        elif type_.size:
            values[field.name] = decode_raw(
                order, type_, struct.unpack_from(order + type_.code, data, start)[0]
            )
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
