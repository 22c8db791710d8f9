"""Moves a state machine by its table."""

from collections.abc import Mapping
from enum import Enum
from typing import TypeVar


class Key(Enum):
    """The base of a busy table's states and events. `Enum` would run Python code to hash a member."""

    __hash__ = object.__hash__


S = TypeVar("S", bound=Enum)
E = TypeVar("E", bound=Enum)


def next_state(table: Mapping[S, Mapping[E, S]], state: S, event: E) -> S:
    """The state that the event leads to. A move that the table lacks is a bug, and raises `RuntimeError`."""
    try:
        return table[state][event]
    except KeyError:
        raise RuntimeError(f"{event.name} cannot happen in {type(state).__name__}.{state.name}") from None
