"""Writes chosen fields of one template from raw values. It is the inverse of `reader`."""

import struct
from collections.abc import Iterable, Mapping, Sequence

from omm.errors import UsageError
from omm_sbe.codec.layout import Key, find_group, find_slot
from omm_sbe.schema import Block, Composite, Field, Group, Schema, Template

Row = Sequence[object]
"""The raw values of one block, in the order of their keys."""


class Writer:
    """Writes what a `Reader` with the same arguments reads, in the schema's own version.

    A field that is not named is null if it is optional, and otherwise zero. Other groups and data are empty. The
    value that is given for a constant is ignored.

    - `template`: the template that it writes.
    """

    def __init__(
        self,
        schema: Schema,
        template: Template,
        fields: Sequence[Key],
        group: str | int | None = None,
        entry_fields: Sequence[Key] = (),
    ) -> None:
        self.template = template
        chosen = find_group(template, group, entry_fields)
        self._root = BlockWriter(schema, template, fields)
        self._entry = BlockWriter(schema, chosen, entry_fields) if chosen else None

    def write(self, root: Row, entries: Sequence[Row] = ()) -> bytes:
        """Return the SBE header and the message. Raises `UsageError` for a value or a count that does not fit."""
        if self._entry is not None:
            return self._root.write([root], {self._entry.name: self._entry.write(entries)})
        if entries:
            raise UsageError(f"{self.template.name}: {len(entries)} entries, but no group was named")
        return self._root.write([root])


class BlockWriter:
    """Writes a template's root behind its header, or a group's entries behind their dimension."""

    def __init__(self, schema: Schema, block: Block, keys: Sequence[Key]) -> None:
        order = schema.byte_order
        self.name = block.name
        self._schema = schema
        self._block = block
        self._blank = bytes(blank(order, block.slots(), block.block_length))
        self._openings: dict[int, bytes] = {}  # by the count of blocks
        self._empty_tail = {group.name: _opening(schema, group, 0) for group in block.groups}
        self._empty_tail |= {data.name: pack_counters(order, data.prefix, length=0) for data in block.data}
        self._fields: list[tuple[Key, int, struct.Struct | None]] = []  # A constant has no struct.
        for key in keys:
            slot = find_slot(block, key)
            if slot.type.size and any(packer and offset == slot.offset for _, offset, packer in self._fields):
                raise UsageError(f"{block.name}: the field {key!r} is named twice")
            packer = struct.Struct(order + slot.simple.code) if slot.type.size else None
            self._fields.append((key, slot.offset, packer))

    def write(self, rows: Sequence[Row], groups: Mapping[str, bytes] | None = None) -> bytes:
        """Write a block for each row. `groups` has the bytes of those of its groups that are not empty, by name."""
        if len(rows) not in self._openings:
            self._openings[len(rows)] = _opening(self._schema, self._block, len(rows))
        tail = b"".join({**self._empty_tail, **(groups or {})}.values())
        return self._openings[len(rows)] + b"".join([self._pack(row) + tail for row in rows])

    def _pack(self, row: Row) -> bytearray:
        if len(row) != len(self._fields):
            raise UsageError(f"{self.name}: {len(row)} values for {len(self._fields)} fields")
        block = bytearray(self._blank)
        for (key, offset, packer), value in zip(self._fields, row, strict=True):
            if packer is None:
                continue
            try:
                packer.pack_into(block, offset, value)
                # `struct` cuts long text short in silence.
                fits = not isinstance(value, (bytes, bytearray)) or len(value) <= packer.size
            except (struct.error, TypeError, OverflowError):
                fits = False
            if not fits:
                raise UsageError(f"{self.name}: the field {key!r} cannot hold {value!r:.60}")
        return block


def blank(order: str, slots: Iterable[Field], size: int) -> bytearray:
    """Return a block whose optional slots are null, and whose other bytes are zero."""
    block = bytearray(size)
    for slot in slots:
        simple = slot.simple
        if simple.optional:
            null = struct.pack(order + simple.primitive.code, simple.null) * simple.length
            block[slot.offset : slot.offset + simple.size] = null
    return block


def pack_counters(order: str, composite: Composite, **values: int) -> bytes:
    """Pack a header, a dimension or a prefix. A value for which it has no member is left out."""
    packed = blank(order, Field("", 0, composite, 0).slots(), composite.size)
    for member in composite.members:
        if member.name in values and member.type.size:
            struct.pack_into(order + member.simple.code, packed, member.offset, values[member.name])
    return bytes(packed)


def _opening(schema: Schema, block: Block, count: int) -> bytes:
    """Pack the header of a template, or the dimension of a group of `count` entries."""
    values = block.counters()
    if not isinstance(block, Group):
        values.update(templateId=block.id, schemaId=schema.id, version=schema.version)
        return pack_counters(schema.byte_order, schema.header, **values)
    if count > (most := block.dimension.capacity("numInGroup")):
        raise UsageError(f"{block.name}: {count} entries, but room for {most}")
    return pack_counters(schema.byte_order, block.dimension, numInGroup=count, **values)
