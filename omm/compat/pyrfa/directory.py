"""The source directory as pyrfa's dicts, in which every value is a str."""

import re
from collections.abc import Mapping
from typing import Any

from omm.compat.pyrfa.spelling import Row
from omm.domains import directory
from omm.domains.directory import Service
from omm.model.containers import Array, FilterList, Map, MapAction

FILTERS = 0b11  # Info and State
# This gives SUPPORTS_QO_S_RANGE, as pyrfa has.
_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_LEFT_OUT = "QoS", "Status"


def service_row(service: Service) -> Row:
    parts = directory.entries(service)
    return _row(service.name, service.id, {**parts[directory.INFO], **parts[directory.STATE]})


def changed_rows(payload: object, names: dict[int, str]) -> list[Row]:
    """A dict for each service that a message changes. `names`, by service id, is brought up to date."""
    rows = []
    for entry in payload if isinstance(payload, Map) else ():
        elements: dict[str, Any] = {}
        for each in entry.value if isinstance(entry.value, FilterList) else ():
            if each.id in (directory.INFO, directory.STATE) and isinstance(each.value, Mapping):
                elements |= each.value
        if "Name" in elements:
            names[entry.key] = str(elements["Name"])
        name = names.get(entry.key)
        if entry.action is MapAction.DELETE:
            names.pop(entry.key, None)
            elements = {"ServiceState": 0, "AcceptingRequests": 0}
        if name is not None and elements:
            rows.append(_row(name, entry.key, elements))
    return rows


def _row(name: str, service_id: int, elements: Mapping[str, Any]) -> Row:
    row = {"NAME": name, "SERVICE_ID": str(service_id)} if "Name" in elements else {}
    for element, value in elements.items():
        if element not in _LEFT_OUT:
            row[_WORD.sub("_", element).upper()] = _text(value)
    return row | {"MTYPE": "DIRECTORY", "SERVICE": name}


def _text(value: object) -> str:
    if isinstance(value, Array):
        return " ".join(map(_text, value))
    return "" if value is None else str(int(value) if isinstance(value, int) else value)
