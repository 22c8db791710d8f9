"""`omm schema`, which shows what an SBE schema holds."""

from collections.abc import Iterator, Sequence

import click

from omm.model import printable
from omm_sbe.schema import Block, Composite, Field, Schema, Simple, load_schema

Row = Sequence[object]


@click.command()
@click.argument("xml")
@click.argument("template", required=False)
def schema(xml: str, template: str | None) -> None:
    """Show an SBE schema's templates, or what is wrong with it.

    With a TEMPLATE, by name or id, show that template's fields.
    """
    loaded = load_schema(xml)
    if template is None:
        lines = _overview(loaded)
    else:
        is_id = template.isascii() and template.isdigit() and len(template) <= 20
        lines = _template(loaded, int(template) if is_id else template)
    for line in lines:
        click.echo(printable(line))


def _overview(schema: Schema) -> list[str]:
    order = "little-endian" if schema.byte_order == "<" else "big-endian"
    rows = [
        (template.id, template.name, template.block_length, template.since_version or "")
        for _, template in sorted(schema.templates.items())
    ]
    title = f"Schema {schema.id}, version {schema.version}, {order}"
    return [title, "", *_table(("ID", "TEMPLATE", "BLOCK", "SINCE"), rows)]


def _template(schema: Schema, key: str | int) -> list[str]:
    template = schema.template(key)
    title = f"Template {template.id}, {template.name}, block length {template.block_length}"
    heads = "FIELD", "TAG", "OFFSET", "SIZE", "SINCE", "TYPE"
    return [title, "", *_table(heads, list(_rows(template, "")))]


def _rows(block: Block, indent: str) -> Iterator[Row]:
    for field in block.fields:
        yield from _field_rows(field, field.id, indent)
    for group in block.groups:
        yield indent + group.name, group.id, "", group.block_length, group.since_version or "", "group"
        yield from _rows(group, indent + "  ")
    for data in block.data:
        kind = f"data, {data.encoding}" if data.encoding else "data"
        yield indent + data.name, data.id, "", "", data.since_version or "", kind


def _field_rows(field: Field, tag: int | str, indent: str) -> Iterator[Row]:
    type_ = field.type
    offset = field.offset if type_.size else ""
    yield indent + field.name, tag, offset, type_.size, field.since_version or "", _describe(field)
    if isinstance(type_, Composite) and field.exponent is None:
        for member in filter(None, (field.member(member.name) for member in type_.members)):
            yield from _field_rows(member, "", indent + "  ")


def _describe(field: Field) -> str:
    type_, simple = field.type, field.simple
    if isinstance(type_, Simple):
        wire = simple.primitive.name + ("" if simple.length == 1 else f"[{simple.length}]")
        if simple.kind != "plain":
            wire = f"{wire} {simple.kind}"
        if simple.constant is not None:
            wire += f", constant {simple.names.get(simple.constant) or _constant(simple)}"
    else:
        wire = "composite" if field.exponent is None else f"{simple.primitive.name} x 10^{field.exponent}"
    if type_.optional:
        wire += ", optional"
    return wire if type_.name in (simple.primitive.name, field.name) else f"{type_.name}: {wire}"


def _constant(simple: Simple) -> str:
    value = simple.constant
    if isinstance(value, bytes) and simple.encoding:
        return repr(value.decode(simple.encoding, "replace").rstrip("\0"))
    return repr(value)


def _table(heads: Row, rows: Sequence[Row]) -> list[str]:
    cells = [[str(cell) for cell in row] for row in (heads, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
