"""Our schemas against the venues' own: everything but the names of types must be the same."""

from importlib.resources import files

import pytest

from omm_sbe.schema import Composite, Group, load_schema


def type_layout(type_):
    if isinstance(type_, Composite):
        return type_.size, type_.optional, [field_layout(member) for member in type_.members]
    wire = type_.primitive.name, type_.length, type_.size, type_.encoding
    return wire, type_.kind, type_.values, type_.optional, type_.null, type_.constant


def field_layout(field):
    return field.name, field.id, field.offset, field.since_version, field.exponent, type_layout(field.type)


def block_layout(block):
    return {
        "block": (block.name, block.id, block.block_length, block.since_version),
        "framing": type_layout(block.dimension) if isinstance(block, Group) else block.semantic_type,
        "fields": [field_layout(field) for field in block.fields],
        "groups": [block_layout(group) for group in block.groups],
        "data": block.data,
    }


@pytest.mark.parametrize(
    ("package", "name"), [("omm_smallx", "small-exchange-v6.xml"), ("omm_trfx", "tr-fx-matching-v1.xml")]
)
def test_the_layout_is_the_venues(shared, package, name):
    ours, theirs = load_schema(files(package) / "schema.xml"), load_schema(shared / "sbe/schemas" / name)
    assert (ours.id, ours.version, ours.byte_order) == (theirs.id, theirs.version, theirs.byte_order)
    assert type_layout(ours.header) == type_layout(theirs.header)
    assert ours.templates.keys() - {65000} == theirs.templates.keys()  # all but our provisional statistics
    for template in theirs.templates.values():
        assert block_layout(ours.template(template.id)) == block_layout(template)
