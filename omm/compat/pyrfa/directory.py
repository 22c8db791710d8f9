"""Turns the source directory into pyrfa's dicts, in which every value is a str."""

import re
from collections.abc import Mapping

from omm.compat.pyrfa.formatting import Row
from omm.domains import Service, directory
from omm.model import Array, FilterList, Map, MapAction

FILTERS = 0b11  # Info and State
# This splits an element's name into words as pyrfa does, which gives SUPPORTS_QO_S_RANGE.
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_LEFT_OUT = "QoS", "Status"


def service_row(service: Service) -> Row:
    info, state = directory.elements(service, directory.INFO), directory.elements(service, directory.STATE)
    return _row(service.name, service.id, {**info, **state})


class DirectoryChanges:
    """Follows one directory stream. It remembers each service's name, since an update has only the id."""

    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._has_begun = False

    def rows(self, payload: object) -> list[Row]:
        """Return a dict for each service that a message changes.

        The first message gives none, because `directoryRequest` has already returned what it holds.
        """
        rows = []
        for entry in payload if isinstance(payload, Map) else ():
            elements: dict[str, object] = {}
            for each in entry.value if isinstance(entry.value, FilterList) else ():
                if each.id in (directory.INFO, directory.STATE) and isinstance(each.value, Mapping):
                    elements |= each.value
            if "Name" in elements:
                self._names[entry.key] = str(elements["Name"])
            name = self._names.get(entry.key)
            if entry.action is MapAction.DELETE:
                self._names.pop(entry.key, None)
                elements = {"ServiceState": 0, "AcceptingRequests": 0}
            if name is not None and elements and self._has_begun:
                rows.append(_row(name, entry.key, elements))
        self._has_begun = True
        return rows


def _row(name: str, service_id: int, elements: Mapping[str, object]) -> Row:
    row: Row = {"NAME": name, "SERVICE_ID": str(service_id)} if "Name" in elements else {}
    for element, value in elements.items():
        if element not in _LEFT_OUT:
            row[_WORD_BREAK.sub("_", element).upper()] = _text(value)
    return row | {"MTYPE": "DIRECTORY", "SERVICE": name}


def _text(value: object) -> str:
    if isinstance(value, Array):
        return " ".join(map(_text, value))
    return "" if value is None else str(int(value) if isinstance(value, int) else value)
