"""Chosen fields of one template from raw values, as `plans` reads them, by structs made in advance."""

import struct
from collections.abc import Sequence
from typing import Any

from omm.errors import UsageError
from omm_sbe.codec.keys import Key, find_group, find_slot
from omm_sbe.codec.wire import blank, pack_counters, pack_opening, picker
from omm_sbe.schema import Block, Schema, Slot, Template


class _Packer:
    """Packs chosen fields into a block, between fixed bytes."""

    __slots__ = ("_arrays", "_extras", "_keys", "_name", "_pack", "_pick", "_slots")

    def __init__(self, order: str, block: Block, keys: Sequence[Key], before: bytes, after: bytes) -> None:
        self._name = block.name
        self._keys = tuple(keys)
        self._slots = [find_slot(block, key) for key in keys]
        fixed = before + blank(order, block.slots(), block.block_length) + after
        sent = sorted((slot.offset, index) for index, slot in enumerate(self._slots) if slot.type.size)
        codes, end = order, 0
        indexes: list[int] = []
        extras: list[bytes] = []

        def fill(gap: bytes) -> str:
            if not any(gap):
                return f"{len(gap)}x"
            indexes.append(len(keys) + len(extras))
            extras.append(gap)
            return f"{len(gap)}s"

        for offset, index in sent:
            at, simple = len(before) + offset, self._slots[index].type
            if at < end:
                raise UsageError(f"{block.name}: the field {keys[index]!r} is named twice")
            codes += fill(fixed[end:at]) + simple.code
            indexes.append(index)
            end = at + simple.size
        self._pack = struct.Struct(codes + fill(fixed[end:])).pack
        self._extras = tuple(extras)
        self._pick = picker(indexes, len(keys) + len(extras))
        types = [(index, self._slots[index].type) for _, index in sent]
        self._arrays = tuple((index, simple.size) for index, simple in types if simple.length > 1)

    def pack(self, values: Sequence[Any]) -> bytes:
        if len(values) != len(self._keys):
            raise UsageError(f"{self._name}: {len(values)} values for {len(self._keys)} fields")
        try:
            for index, size in self._arrays:
                if len(values[index]) > size:  # struct would cut it short in silence
                    raise self._blame(values)
            every = (*values, *self._extras)
            return self._pack(*(every if self._pick is None else self._pick(every)))
        except (struct.error, TypeError, OverflowError):
            raise self._blame(values) from None

    def _blame(self, values: Sequence[Any]) -> UsageError:
        key, value = next(
            (key, value)
            for key, slot, value in zip(self._keys, self._slots, values, strict=True)
            if slot.type.size and not _fits(slot, value)
        )
        return UsageError(f"{self._name}: the field {key!r} cannot hold {value!r:.60}")


def _fits(slot: Slot, value: Any) -> bool:
    try:
        struct.pack("<" + slot.type.code, value)
    except (struct.error, TypeError, OverflowError):
        return False
    return slot.type.length == 1 or len(value) <= slot.type.size


class Writer:
    """The inverse of a Reader with the same keys, in the schema's own version.

    Fields that are not named are null if optional, else zero. Other groups and data are empty.
    The value given for a constant is ignored.
    """

    __slots__ = ("_after", "_count", "_entry", "_most", "_rest", "_root", "template")

    def __init__(
        self,
        schema: Schema,
        template: Template,
        fields: Sequence[Key],
        group: str | int | None = None,
        entry_fields: Sequence[Key] = (),
    ) -> None:
        order = schema.byte_order
        chosen = find_group(template, group, entry_fields)
        header = pack_opening(schema, template, schema.version, template.block_length)
        tail = _empty_tail(schema, template)
        self.template = template
        self._entry: _Packer | None = None
        self._count = struct.Struct("").pack
        self._most = 0
        self._rest = b""
        before, self._after = b"".join(tail), b""
        if chosen is not None:
            # The count is the only part of the framing that varies, so all else joins the fixed bytes.
            count = chosen.dimension.member("numInGroup")
            assert count is not None
            index = template.groups.index(chosen)
            dimension = tail[index]
            before = b"".join(tail[:index]) + dimension[: count.offset]
            rest = dimension[count.offset + count.type.size :]
            self._count = struct.Struct(f"{order}{count.simple.code}{len(rest)}s").pack
            self._rest = rest
            self._most = chosen.dimension.capacity(count.name)
            self._after = b"".join(tail[index + 1 :])
            self._entry = _Packer(order, chosen, entry_fields, b"", b"".join(_empty_tail(schema, chosen)))
        self._root = _Packer(order, template, fields, header, before)

    def write(self, root: Sequence[Any], entries: Sequence[Sequence[Any]] = ()) -> bytes:
        """The header and the message. Raises UsageError for a value or a count that does not fit."""
        if len(entries) > self._most:
            raise UsageError(f"{self.template.name}: {len(entries)} entries, but room for {self._most}")
        if self._entry is None:
            return self._root.pack(root)
        count = self._count(len(entries), self._rest)
        return b"".join([self._root.pack(root), count, *map(self._entry.pack, entries), self._after])


def _empty_tail(schema: Schema, block: Block) -> list[bytes]:
    """A block's groups and data, each with nothing in it."""
    groups = [pack_opening(schema, group, schema.version, group.block_length) for group in block.groups]
    return groups + [pack_counters(schema.byte_order, data.prefix, length=0) for data in block.data]
