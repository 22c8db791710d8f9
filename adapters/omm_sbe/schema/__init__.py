"""Loads an SBE schema from its XML into a model in which every offset is worked out."""

from omm_sbe.schema.files import Element, read_tree
from omm_sbe.schema.loading import load_schema
from omm_sbe.schema.model import (
    COUNTS,
    DIMENSION,
    HEADER,
    MAX_GROUP_DEPTH,
    Block,
    Composite,
    DecodeError,
    Field,
    Group,
    Raw,
    Schema,
    SchemaError,
    Simple,
    Template,
)
