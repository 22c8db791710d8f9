"""The Reference Data domain (147, from the Matching guide): instruments' definitions, in a map by security id.

A symbol list is also a map of field lists, so these functions make its payloads too, given its type of key.
"""

from collections.abc import Mapping
from typing import TypeVar

from omm.domains.image import Image
from omm.model import Domain, FieldList, Map, MapAction, MapEntry
from omm.primitives import DataType

ALL = "*"  # This item has the definition of every instrument.
KEY_TYPE = DataType.UINT
_NAME_FIELDS = "RIC", "PROV_SYMB", "DSPLY_NAME"
_Key = TypeVar("_Key")


class ReferenceData(Image, domain=Domain.REFERENCE_DATA):
    """The image of a ReferenceData item. `entries` has each instrument's fields by its security id."""


def instrument_name(key: object, definition: FieldList) -> str:
    return str(next(filter(None, map(definition.get, _NAME_FIELDS)), key))


def refresh_payload(rows: Mapping[_Key, FieldList], key_type: DataType = KEY_TYPE) -> Map:
    return Map([MapEntry(MapAction.ADD, key, fields) for key, fields in rows.items()], None, key_type)


def update_payload(
    key: object, old: FieldList | None, new: FieldList | None, key_type: DataType = KEY_TYPE
) -> Map | None:
    """Return the map that changes one row from `old` to `new`, or None if they are equal. None is no row."""
    if old is new or (old is not None and new is not None and old == new):
        return None
    if new is None:
        entry = MapEntry(MapAction.DELETE, key)
    elif old is None:
        entry = MapEntry(MapAction.ADD, key, new)
    else:
        before, after = old.by_id(), new.by_id()
        # An update cannot remove a field, so a field that has gone becomes blank.
        changes = {fid: after.get(fid) for fid in before | after if after.get(fid) != before.get(fid)}
        entry = MapEntry(MapAction.UPDATE, key, FieldList.from_ids(changes, new.dictionary))
    return Map([entry], None, key_type)
