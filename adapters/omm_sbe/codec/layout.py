"""Finds the fields that a caller names, and reads them from a block with one struct."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from struct import Struct, calcsize
from types import CodeType, MappingProxyType
from typing import Any, NamedTuple

from omm.errors import UsageError
from omm_sbe.schema import Block, Composite, Field, Group, Raw, Schema, SchemaError, Template

Key = str | int | tuple[str | int, str]
"""A field's name or FIX tag, or `(field, member)` of a composite. A member of a member is "outer.inner"."""

Values = tuple[Any, ...]
"""Raw values, in the order of their keys. Only the schema says what type each has."""

Read = Callable[[bytes, int], Any]
"""Returns the values of the block at an offset. The caller has checked that the block is whole."""


class Given(NamedTuple):
    """Stands among the keys of a `Form` for a value that the message does not give."""

    value: object


class Form(NamedTuple):
    """What to make of a block: a tuple or a named tuple of raw values, or a dict by key in which text is `str`.

    A key that is `nullable` gives None for its null, and a number is multiplied by any factor that its key has.
    """

    keys: Sequence[Key | Given] = ()
    kind: type[Any] = tuple
    nullable: Collection[Key] = ()
    factors: Mapping[Any, int] = MappingProxyType({})


class Column(NamedTuple):
    """How one version gives one value. `code` is its `struct` format, or is empty if the value is `unsent`."""

    key: object
    offset: int = 0
    code: str = ""
    unsent: object = None
    null: Raw | None = None
    factor: int = 1


class Layout(NamedTuple):
    """A `Form` as one version sends it."""

    order: str
    kind: type[Any]
    columns: list[Column]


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


def find_group(template: Template, key: str | int | None, entry_fields: Sequence[object]) -> Group | None:
    """Find the group that a reader or a writer has chosen, if any. Raises SchemaError."""
    if key is None:
        if entry_fields:
            raise UsageError("entry fields need a group")
        return None
    group = template.group(key)
    if group is None:
        raise SchemaError(f"{template.place}: has no group {key!r}")
    return group


def lay_out(order: str, block: Block, form: Form, version: int) -> Layout:
    """Place the values of a form as one version sends them. One that is too new is None. Raises SchemaError."""
    columns = []
    for key in form.keys:
        if isinstance(key, Given):
            columns.append(Column(key, unsent=key.value))
            continue
        slot = find_slot(block, key)
        null = slot.null if key in form.nullable else None
        columns.append(_column(key, slot, version, form.kind is dict, null, form.factors.get(key, 1)))
    return Layout(order, form.kind, columns)


def _column(
    key: Key,
    slot: Field | None,
    version: int,
    as_text: bool = False,
    null: Raw | None = None,
    factor: int = 1,
) -> Column:
    if slot is None or slot.since_version > version:
        return Column(key)
    if slot.type.size:
        return Column(key, slot.offset, slot.simple.code, None, null, factor)
    value = slot.simple.unsent_value
    if as_text and isinstance(value, bytes):
        return Column(key, unsent=_text(value))
    return Column(key, unsent=None if value == null else value * factor)


def block_reader(layout: Layout) -> Read:
    """Make a function that unpacks a block with one struct, and then makes its tuple or dict in one expression."""
    order, kind, columns = layout
    sent, codes, end = sorted({(each.offset, each.code) for each in columns if each.code}), order, 0
    for offset, code in sent:
        codes += f"{offset - end}x{code}"
        end = offset + calcsize(order + code)
    # The source has only names of ours, so no text of a schema is ever run.
    names: dict[str, Any] = {
        "unpack": Struct(codes).unpack_from,
        "new": tuple.__new__,
        "kind": kind,
        "text": _text,
    }
    values = []
    for at, (key, offset, code, unsent, null, factor) in enumerate(columns):
        names |= {f"key{at}": key, f"unsent{at}": unsent, f"null{at}": null, f"factor{at}": factor}
        value = raw = f"raw{sent.index((offset, code))}" if code else f"unsent{at}"
        if kind is dict and code.endswith(("c", "s")):
            value = f"text({raw})"
        else:
            value += f" * factor{at}" if factor != 1 else ""
            value = value if null is None else f"(None if {raw} == null{at} else {value})"
        values.append(f"key{at}: {value}" if kind is dict else value)
    raws, made = "".join(f"raw{at}, " for at in range(len(sent))), "".join(f"{each}, " for each in values)
    if kind is not tuple or made != raws:
        made = f"{{{made}}}" if kind is dict else f"({made})" if kind is tuple else f"new(kind, ({made}))"
        exec(
            _compiled(f"def unpack_and_make(data, at):\n ({raws}) = unpack(data, at)\n return {made}"), names
        )
    read: Read = names.get("unpack_and_make", names["unpack"])
    return read


@lru_cache(maxsize=256)
def _compiled(source: str) -> CodeType:
    return compile(source, "<block reader>", "exec")


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("latin-1").rstrip(" ")


def member_reader(schema: Schema, composite: Composite, names: Sequence[str]) -> Read:
    """Make the reader of a header, a group's dimension or the prefix of data. A missing member reads as None."""
    columns = [_column(name, composite.member(name), schema.version) for name in names]
    return block_reader(Layout(schema.byte_order, tuple, columns))
