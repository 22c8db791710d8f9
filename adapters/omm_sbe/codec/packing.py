"""Packs the bytes that depend on no field's value: headers, dimensions, prefixes and blank blocks."""

from collections.abc import Iterable
from struct import pack, pack_into

from omm_sbe.codec.plan import sent_parts
from omm_sbe.schema import Block, Composite, Field, Group, Schema, Slot


def blank(order: str, slots: Iterable[Slot], size: int) -> bytearray:
    """Return a block whose optional slots are null, and whose other bytes are zero."""
    block = bytearray(size)
    for slot in slots:
        simple = slot.type
        if simple.optional:
            null = pack(order + simple.primitive.code, simple.null) * simple.length
            block[slot.offset : slot.offset + simple.size] = null
    return block


def pack_counters(order: str, composite: Composite, **values: int) -> bytes:
    """Pack a header, a dimension or a prefix. A value for which it has no member is left out."""
    packed = blank(order, Field("", 0, composite, 0).slots(), composite.size)
    for member in composite.members:
        if member.name in values and member.type.size:
            pack_into(order + member.simple.code, packed, member.offset, values[member.name])
    return bytes(packed)


def pack_opening(schema: Schema, block: Block, version: int, length: int, count: int = 0) -> bytes:
    """Pack the header of a template, or the dimension of a group of `count` entries."""
    groups, data = sent_parts(block, version)
    values = {"blockLength": length, "numGroups": len(groups), "numVarDataFields": len(data)}
    if isinstance(block, Group):
        return pack_counters(schema.byte_order, block.dimension, numInGroup=count, **values)
    values.update(templateId=block.id, schemaId=schema.id, version=version)
    return pack_counters(schema.byte_order, schema.header, **values)
