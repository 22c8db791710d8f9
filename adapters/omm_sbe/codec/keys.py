"""How a reader or a writer names the fields and the group that it wants."""

from collections.abc import Sequence

from omm.errors import UsageError
from omm_sbe.schema import Block, Composite, Group, SchemaError, Slot, Template

# A name, a FIX tag, or (field, composite member). A member of a member is written "outer.inner".
Key = str | int | tuple[str | int, str]


def find_slot(block: Block, key: Key) -> Slot:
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
    return Slot(field.offset, field.simple, field.since_version)


def find_group(template: Template, key: str | int | None, entry_fields: Sequence[Key]) -> Group | None:
    if key is None:
        if entry_fields:
            raise UsageError("entry fields need a group")
        return None
    group = template.group(key)
    if group is None:
        raise SchemaError(f"{template.place}: has no group {key!r}")
    return group
