"""The Reference Data domain: a map of instruments' definitions, by security id."""

from collections.abc import Mapping

from omm.domains.images import Image
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.primitives import DataType
from omm.model.quick import field_list

ALL = "*"
KEY_TYPE = DataType.UINT


class ReferenceData(Image):
    pass


def refresh_payload(rows: Mapping[int | str, FieldList], key_type: DataType = KEY_TYPE) -> Map:
    return Map([MapEntry(MapAction.ADD, key, fields) for key, fields in rows.items()], None, key_type)


def update_payload(
    key: int | str, old: FieldList | None, new: FieldList | None, key_type: DataType = KEY_TYPE
) -> Map | None:
    if new is None:
        return None if old is None else Map([MapEntry(MapAction.DELETE, key)], None, key_type)
    if old is None:
        return Map([MapEntry(MapAction.ADD, key, new)], None, key_type)
    before, after = old.by_id(), new.by_id()
    if before == after:
        return None
    changes = {fid: after.get(fid) for fid in before | after if after.get(fid) != before.get(fid)}
    return Map([MapEntry(MapAction.UPDATE, key, field_list(changes, new._dictionary))], None, key_type)
