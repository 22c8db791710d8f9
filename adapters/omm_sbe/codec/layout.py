"""Finds the fields that a caller names, and reads them from a block with one struct."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from struct import Struct
from typing import Any

from omm.errors import UsageError
from omm_sbe.schema import Block, Composite, Field, Group, Raw, Schema, SchemaError, Template

Key = str | int | tuple[str | int, str]
"""A field's name or FIX tag, or `(field, member)` of a composite. A member of a member is "outer.inner"."""

Values = tuple[Any, ...]
"""Raw values, in the order of their keys. Only the schema says what type each has."""

Read = Callable[[bytes, int], Values]
"""Returns the values of the block at an offset. The caller has checked that the block is whole."""


def find_slot(block: Block, key: Key) -> Field:
    """Find the slot that a key names. A decimal stands for its mantissa. Raises SchemaError."""
    head, path = (key[0], key[1].split(".")) if isinstance(key, tuple) else (key, [])
    field = block.field(head)
    for name in path:
        field = field and field.member(name)
    if field is not None and isinstance(field.type, Composite):
        if not field.type.is_decimal:
            raise SchemaError(f"{block.place}: {key!r} is a composite: name one of its members")
        field = field.member("mantissa")
    if field is None:
        raise SchemaError(f"{block.place}: has no field {key!r}")
    return field


def find_group(template: Template, key: str | int | None, entry_fields: Sequence[Key]) -> Group | None:
    """Find the group that a reader or a writer has chosen, if any. Raises SchemaError."""
    if key is None:
        if entry_fields:
            raise UsageError("entry fields need a group")
        return None
    group = template.group(key)
    if group is None:
        raise SchemaError(f"{template.place}: has no group {key!r}")
    return group


def slot_reader(order: str, slots: Sequence[Field | None], version: int) -> Read:
    """Make the reader of chosen slots, as one version sends them. A slot that is None or too new reads as None."""
    present = [slot if slot and slot.since_version <= version else None for slot in slots]
    sent = {slot.offset: slot.simple for slot in present if slot and slot.type.size}
    offsets, codes, end = sorted(sent), order, 0
    for offset in offsets:
        codes += f"{offset - end}x{sent[offset].code}"
        end = offset + sent[offset].size
    # The values that are not on the wire go after those that are, and `indexes` puts all of them in order.
    indexes: list[int] = []
    unsent: tuple[Raw | None, ...] = ()
    for slot in present:
        if slot and slot.type.size:
            indexes.append(offsets.index(slot.offset))
        else:
            indexes.append(len(offsets) + len(unsent))
            unsent += (slot.simple.unsent_value if slot else None,)
    unpack = Struct(codes).unpack_from
    if indexes == list(range(len(offsets))):
        return unpack
    if not offsets:
        return lambda _data, _at: unsent
    pick = itemgetter(*indexes)  # There are at least two, so it returns a tuple.
    return lambda data, at: pick(unpack(data, at) + unsent)


def member_reader(schema: Schema, composite: Composite, names: Sequence[str]) -> Read:
    """Make the reader of a header, a group's dimension or the prefix of data. A missing member reads as None."""
    return slot_reader(schema.byte_order, [*map(composite.member, names)], schema.version)
