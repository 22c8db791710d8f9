# mypy: ignore-errors
"""These go once the CME decoder no longer uses them."""

from typing import Any

from omm_sbe.codec import records

Shape = Any


def shape_of(*_: Any) -> Any:
    return None


def present(block: Any, keys: Any) -> Any:
    return list(records._nulls(block, keys).items())


def record_of(nulls: Any, values: Any) -> dict[Any, Any]:
    return records._record(dict(nulls), values[: len(nulls)])
