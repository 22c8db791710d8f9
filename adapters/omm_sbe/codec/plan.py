"""Plans, which say how one version of a schema frames a template's groups and data. They hold only data."""

from __future__ import annotations

import attrs

from omm_sbe.codec.layout import Layout
from omm_sbe.schema import COUNTS, DIMENSION, HEADER, Block, Composite, Data, Group, Schema


@attrs.frozen
class Prefix:
    """The counters in front of a message, a group or variable-length data."""

    size: int
    layout: Layout


@attrs.frozen
class BlockPlan:
    """A message's root or a group's entry, with the groups and the data that follow it in this version."""

    name: str
    shortest: int = 0  # the least block length that holds every field
    groups: tuple[GroupPlan, ...] = ()
    data: tuple[tuple[str, Prefix], ...] = ()  # the name of each, and the prefix that gives its length


@attrs.frozen
class GroupPlan:
    """A repeating group. Its dimension gives an entry's length, the count of entries, and then `COUNTS`."""

    dimension: Prefix
    entry: BlockPlan


@attrs.frozen
class Framing:
    """What all the messages of a schema share."""

    header: Prefix  # It gives `HEADER` and then `COUNTS`.
    header_has_counts: bool
    # These frame a newer sender's extra groups and data. Each is None if the schema has no single way to do so.
    usual_dimension: Prefix | None
    usual_prefix: Prefix | None


def plan_framing(schema: Schema) -> Framing:
    dimension, prefix = schema.usual_dimension, schema.usual_prefix
    return Framing(
        _prefix(schema, schema.header, HEADER + COUNTS),
        any(map(schema.header.member, COUNTS)),
        _prefix(schema, dimension, DIMENSION + COUNTS) if dimension else None,
        _prefix(schema, prefix, ("length",)) if prefix else None,
    )


def plan_block(schema: Schema, block: Block, version: int) -> BlockPlan:
    groups, data = sent_parts(block, version)
    group_plans = tuple(
        GroupPlan(_prefix(schema, group.dimension, DIMENSION + COUNTS), plan_block(schema, group, version))
        for group in groups
    )
    data_plans = tuple((field.name, _prefix(schema, field.prefix, ("length",))) for field in data)
    return BlockPlan(block.name, block.shortest(version), group_plans, data_plans)


def sent_parts(block: Block, version: int) -> tuple[list[Group], list[Data]]:
    """Return the groups and the data that follow a block in this version."""
    groups = [group for group in block.groups if group.since_version <= version]
    return groups, [field for field in block.data if field.since_version <= version]


def _prefix(schema: Schema, composite: Composite, names: tuple[str, ...]) -> Prefix:
    return Prefix(composite.size, Layout(schema.byte_order, [*map(composite.member, names)], schema.version))
