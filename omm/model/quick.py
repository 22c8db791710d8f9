"""Use the plain constructors in place of these."""

from typing import Any

from omm.model.containers import Map, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import Update


def new_update(
    name: str | None, domain: int, service: str | None, stream_id: int, payload: Any, update_type: int
) -> Update:
    return Update(
        name, domain=domain, service=service, stream_id=stream_id, payload=payload, update_type=update_type
    )


new_map, new_entry, field_list = Map, MapEntry, FieldList.from_ids
