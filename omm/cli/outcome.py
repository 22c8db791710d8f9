"""Decides whether a command that has printed its data still ends with an error."""

from collections.abc import Mapping

from omm.consumer import Consumer
from omm.errors import UsageError
from omm.model import State


def raise_if_incomplete(consumer: Consumer, refusals: Mapping[str, State]) -> None:
    """Raise if a capture was damaged, or a named item was closed before it had data."""
    if shortfall := consumer.session.shortfall:
        shortfall.raise_if_damaged()
    if refusals:
        raise UsageError("; ".join(state.text or f"{name}: {state}" for name, state in refusals.items()))
