"""Reads the members of a parsed JSON object.

A reader takes any parsed value. If the value is wrong, the reader raises `ValueError` with what the value must be,
and `needed` or `optional` turns that into a `WireError` that names the member.
"""

from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache
from typing import TypeVar

from omm.codecs.errors import WireError
from omm.primitives import Named

T = TypeVar("T")
N = TypeVar("N", bound=Named)
Members = Mapping[str, object]


def read_member(label: str, value: object, read: Callable[[object], T]) -> T:
    """Read the value of a member. The error never quotes the value, since that may be a token."""
    try:
        return read(value)
    except (TypeError, ValueError) as error:
        raise WireError(f"{label[:80]!r} must be {error}") from None


def optional(form: Members, label: str, read: Callable[[object], T]) -> T | None:
    value = form.get(label)
    return None if value is None else read_member(label, value, read)


def needed(form: Members, label: str, read: Callable[[object], T]) -> T:
    if form.get(label) is None:
        raise WireError(f"the member {label!r} is missing")
    return read_member(label, form[label], read)


def _exactly(kind: type[T], expected: str) -> Callable[[object], T]:
    def read(value: object) -> T:
        if not isinstance(value, kind):
            raise ValueError(expected)
        return value

    return read


text = _exactly(str, "a string")
flag = _exactly(bool, "true or false")
an_object: Callable[[object], Members] = _exactly(dict, "an object")
an_array: Callable[[object], list[object]] = _exactly(list, "an array")


def array_of(read: Callable[[object], T]) -> Callable[[object], tuple[T, ...]]:
    return lambda value: tuple(map(read, an_array(value)))


def whole(lowest: int, highest: int) -> Callable[[object], int]:
    def read(value: object) -> int:
        if type(value) is Decimal and value.adjusted() < 21 and value == value.to_integral_value():
            value = int(value)
        if type(value) is not int or not lowest <= value <= highest:
            raise ValueError(f"a whole number from {lowest} to {highest}")
        return value

    return read


int16 = whole(-(2**15), 2**15 - 1)
int32 = whole(-(2**31), 2**31 - 1)
uint8 = whole(0, 2**8 - 1)
uint15 = whole(0, 2**15 - 1)
uint16 = whole(0, 2**16 - 1)
uint30 = whole(0, 2**30 - 1)
uint32 = whole(0, 2**32 - 1)


def one_of(known: Mapping[object, T], expected: str) -> Callable[[object], T]:
    """Make a reader of the names and the numbers in `known`."""

    def read(value: object) -> T:
        if type(value) not in (str, int) or value not in known:
            raise ValueError(expected)
        return known[value]

    return read


def spellings(constants: type[N]) -> dict[object, N]:
    return {key: member for member in constants for key in (str(member), int(member))}


@cache
def constant(constants: type[N]) -> Callable[[object], N]:
    return one_of(spellings(constants), f"a {constants.__name__}")


def code(constants: type[Named], unknown: int) -> Callable[[object], int]:
    """Make a reader of a code that need have no name. A name from a later protocol version reads as `unknown`."""
    known = spellings(constants)
    return lambda value: known.get(value, unknown) if type(value) is str else uint8(value)
