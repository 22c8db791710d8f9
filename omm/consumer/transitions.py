"""The check behind each state table of the consumer."""

from collections.abc import Mapping, Set
from enum import Enum
from typing import TypeVar

S = TypeVar("S", bound=Enum)


def transition(table: Mapping[S, Set[S]], old: S, new: S) -> S:
    """Return `new` if it is `old`, or if the table lists it under `old`. Another move is a bug, and raises."""
    if new is not old and new not in table[old]:
        raise RuntimeError(f"{old} cannot change to {new.name}")
    return new
