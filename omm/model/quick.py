"""Makes the objects of an update with no checks and no keywords, for code that knows its values to be right."""

from typing import Any

from omm.dictionary import Dictionary
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import Update
from omm.model.primitives import DataType


def new_update(
    name: str | None, domain: int, service: str | None, stream_id: int, payload: Any, update_type: int
) -> Update:
    made = Update.__new__(Update)
    made.name = name
    made.domain = domain
    made.service = service
    made.stream_id = stream_id
    made.payload = payload
    made.update_type = update_type
    made.service_id = made.name_type = made.filter = made.identifier = made.attributes = None
    made.extended_header = made.seq_num = made.conflation_count = made.permission_data = made.post_user = None
    made.do_not_cache = made.do_not_conflate = made.do_not_ripple = made.discardable = False
    made.conflation_time = 0
    return made


def new_map(entries: list[MapEntry], summary: Any, key_type: DataType) -> Map:
    made = Map.__new__(Map)
    made.entries = entries
    made.summary = summary
    made.key_type = key_type
    made.total_count_hint = made.key_field_id = None
    return made


def new_entry(action: MapAction, key: Any, value: Any) -> MapEntry:
    made = MapEntry.__new__(MapEntry)
    made.action = action
    made.key = key
    made.value = value
    made.permission_data = None
    return made


def field_list(values: dict[int, Any], dictionary: Dictionary) -> FieldList:
    """It takes over `values`."""
    made = FieldList.__new__(FieldList)
    made._values = values
    made._dictionary = dictionary
    return made
