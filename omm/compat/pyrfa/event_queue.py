"""The dicts that wait for a consumer's next `dispatchEventQueue`."""

import threading
from collections import deque
from collections.abc import Container
from typing import NamedTuple, Protocol

from omm.compat.pyrfa.formatting import Row

BATCH = 1000  # A dispatch takes no further group once it has this many dicts.


class Owner(Protocol):
    cancelled: bool


class _Group(NamedTuple):
    rows: list[Row]
    owner: Owner | None


class EventQueue:
    """Holds dicts in groups, and never splits a group. The groups of a cancelled owner are dropped."""

    def __init__(self) -> None:
        self._groups: deque[_Group] = deque()
        self._taking = threading.Lock()

    def __len__(self) -> int:
        return len(self._groups)

    def put(self, rows: list[Row], owner: Owner | None = None) -> None:
        self._groups.append(_Group(rows, owner))

    def take(self) -> tuple[Row, ...]:
        rows: list[Row] = []
        groups = self._groups
        try:
            with self._taking:
                while groups and len(rows) < BATCH:
                    group, owner = groups[0]
                    if owner is None or not owner.cancelled:
                        rows += group
                    del groups[0]
            return tuple(rows)
        except BaseException:
            # Programs catch KeyboardInterrupt around the dispatch and go on, so the rows must go back.
            groups.appendleft(_Group(rows, None))
            raise

    def has_refresh_of(self, owners: Container[Owner | None]) -> bool:
        return any(owner in owners and rows[0]["MTYPE"] == "REFRESH" for rows, owner in self._groups.copy())

    def clear(self) -> None:
        with self._taking:
            self._groups.clear()
