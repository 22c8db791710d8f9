"""Writes chosen fields of one template from raw values. It is the inverse of `reader`."""

import struct
from collections.abc import Sequence

from omm.errors import UsageError
from omm_sbe.codec.layout import Key, find_group, find_slot
from omm_sbe.codec.packing import blank, pack_counters, pack_opening
from omm_sbe.schema import Block, Schema, Template


class _BlockWriter:
    """Writes chosen fields into a copy of a blank block."""

    def __init__(self, order: str, block: Block, keys: Sequence[Key]) -> None:
        self._name = block.name
        self._blank = bytes(blank(order, block.slots(), block.block_length))
        self._fields = []
        offsets = set()
        for key in keys:
            slot = find_slot(block, key)
            if slot.type.size:
                if slot.offset in offsets:
                    raise UsageError(f"{block.name}: the field {key!r} is named twice")
                offsets.add(slot.offset)
            packer = struct.Struct(order + slot.type.code) if slot.type.size else None
            self._fields.append((key, slot.offset, packer))

    def write(self, values: Sequence[object]) -> bytearray:
        if len(values) != len(self._fields):
            raise UsageError(f"{self._name}: {len(values)} values for {len(self._fields)} fields")
        block = bytearray(self._blank)
        for (key, offset, packer), value in zip(self._fields, values, strict=True):
            if packer is None:
                continue
            try:
                packer.pack_into(block, offset, value)
            except (struct.error, TypeError, OverflowError):
                raise self._refusal(key, value) from None
            # `struct` cuts long text short in silence.
            if isinstance(value, bytes | bytearray) and len(value) > packer.size:
                raise self._refusal(key, value)
        return block

    def _refusal(self, key: Key, value: object) -> UsageError:
        return UsageError(f"{self._name}: the field {key!r} cannot hold {value!r:.60}")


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
        self._schema = schema
        self._group = chosen = find_group(template, group, entry_fields)
        self._header = pack_opening(schema, template, schema.version, template.block_length)
        self._root = _BlockWriter(schema.byte_order, template, fields)
        self._tail = _empty_tail(schema, template)
        self._entry = _BlockWriter(schema.byte_order, chosen, entry_fields) if chosen else None
        self._entry_tail = b"".join(_empty_tail(schema, chosen)) if chosen else b""
        self._most = chosen.dimension.capacity("numInGroup") if chosen else 0
        self._dimensions: dict[int, bytes] = {}  # by the count of entries

    def write(self, root: Sequence[object], entries: Sequence[Sequence[object]] = ()) -> bytes:
        """Return the SBE header and the message. Raises `UsageError` for a value or a count that does not fit."""
        count, group, tail = len(entries), self._group, self._tail.copy()
        if count > self._most:
            raise UsageError(f"{self.template.name}: {count} entries, but room for {self._most}")
        if group and self._entry:
            if count not in self._dimensions:
                schema = self._schema
                self._dimensions[count] = pack_opening(
                    schema, group, schema.version, group.block_length, count
                )
            blocks = [self._entry.write(entry) + self._entry_tail for entry in entries]
            tail[self.template.groups.index(group)] = b"".join([self._dimensions[count], *blocks])
        return b"".join([self._header, self._root.write(root), *tail])


def _empty_tail(schema: Schema, block: Block) -> list[bytes]:
    """Pack a block's groups and data, each with nothing in it."""
    groups = [pack_opening(schema, group, schema.version, group.block_length) for group in block.groups]
    return groups + [pack_counters(schema.byte_order, data.prefix, length=0) for data in block.data]
