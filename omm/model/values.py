"""What a container can hold, and what is done with any value: finding its type, making it plain, showing it."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, ClassVar, SupportsIndex

import attrs

from omm.errors import UsageError
from omm.primitives import (
    DataType,
    DateTime,
    EnumValue,
    PartialDate,
    Primitive,
    Qos,
    State,
    Time,
    real_of,
    rmtes,
)

_TYPES: dict[type, DataType] = {
    EnumValue: DataType.ENUM,
    Decimal: DataType.REAL,
    float: DataType.DOUBLE,
    bytes: DataType.BUFFER,
    DateTime: DataType.DATE_TIME,
    datetime.date: DataType.DATE,
    PartialDate: DataType.DATE,
    Time: DataType.TIME,
    Qos: DataType.QOS,
    State: DataType.STATE,
}


class Container:
    """Something that can be a message's payload, or be nested in one. `str()` gives an indented listing."""

    __slots__ = ()
    data_type: ClassVar[DataType]

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        # The protocols before 2 cannot pickle slots.
        return object.__reduce_ex__(self, 2)


Value = Primitive | Container | None  # what a field or an element holds
Payload = Container | bytes | str | None  # what a message, a summary or an entry holds
MapKey = Primitive | None


@attrs.define(init=False)
class Array(Container):
    """Primitives of one type, which are read by index.

    `item_type` defaults to the type that holds all the `items`. `item_length` is their fixed width on the wire, or 0.
    """

    data_type = DataType.ARRAY
    items: tuple[Any, ...]
    item_type: DataType
    item_length: int

    def __init__(
        self, items: Iterable[object] = (), item_type: DataType | None = None, item_length: int = 0
    ) -> None:
        items = tuple(items)
        self.item_type = common_type(items) if item_type is None else DataType.parse(item_type)
        self.items = tuple(typed(item, self.item_type, "an array's item") for item in items)
        self.item_length = item_length

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Any:
        return self.items[index]

    def __str__(self) -> str:
        return f"[{', '.join(map(one_line, self.items))}]"


def type_of(value: object) -> DataType:
    """Return the OMM type that a Python value has when nothing declares another."""
    if isinstance(value, Container):
        return value.data_type
    if isinstance(value, str):
        return DataType.ASCII_STRING if value.isascii() else DataType.UTF8_STRING
    for kind, data_type in _TYPES.items():
        if isinstance(value, kind):
            return data_type
    if isinstance(value, int):
        return DataType.UINT if value >= 0 else DataType.INT
    if value is None:
        return DataType.NO_DATA
    raise UsageError(f"a {type(value).__name__} is no OMM value")


def common_type(values: Iterable[object]) -> DataType:
    """Return the one type that holds all the values."""
    types = {type_of(value) for value in values if value is not None}
    for wide, narrow in (DataType.INT, DataType.UINT), (DataType.UTF8_STRING, DataType.ASCII_STRING):
        if wide in types:
            types.discard(narrow)
    if len(types) > 1:
        raise UsageError(f"the values must have one type, not {', '.join(map(str, sorted(types)))}")
    return types.pop() if types else DataType.BUFFER


def typed(value: object, data_type: DataType | None, place: str) -> object:
    """Fit a float to a Real, or a `str` to RMTES, if that is its declared type. `place` names it in an error."""
    if isinstance(value, float) and data_type is DataType.REAL:
        return real_of(value)
    if isinstance(value, str) and data_type is DataType.RMTES_STRING:
        return rmtes_text(value, place)
    return value


def rmtes_text(text: str, place: str) -> str:
    """Make a `str` fit for an RMTES value. A command in it would mean something else on each transport."""
    if rmtes.looks_partial(text):
        raise UsageError(f"{place}: a str is text, so give a partial update as bytes or as an omm.Rmtes")
    return rmtes.as_text(text)


def check_payload(value: object, place: str) -> None:
    """Refuse a Python collection where a container belongs, since it would be taken for an opaque value."""
    if isinstance(value, (dict, list, tuple)):
        raise UsageError(f"{place} is a container, such as an omm.FieldList, not a {type(value).__name__}")


def plain(value: object, floats: bool) -> object:
    """Convert a value to types of the standard library. A nested message stays as it is."""
    if isinstance(value, Decimal):
        return float(value) if floats else value
    if isinstance(value, EnumValue):
        return int(value) if value.display is None else str(value)
    if isinstance(value, Time):
        return value.to_time()
    if isinstance(value, DateTime) and isinstance(value.date, datetime.date) and value.time:
        return datetime.datetime.combine(value.date, value.time.to_time())
    if isinstance(value, (str, DateTime, PartialDate, Qos, State)):
        return str(value)
    if isinstance(value, Array):
        return [plain(item, floats) for item in value]
    if isinstance(value, Container) and hasattr(value, "to_dict"):
        return value.to_dict(floats=floats)
    return value


def printable(text: str) -> str:
    """Escape the control characters of a text, so that a peer cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def one_line(value: object) -> str:
    """Show a value that is not a listing of its own."""
    if value is None:
        return "(blank)"
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, EnumValue) and value.display is not None:
        return printable(f"{value} ({value.number})".lstrip())
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else f"0x{value.hex()}"
    return printable(str(value))


def under(heading: str, listings: Iterable[str]) -> str:
    """Put listings under a heading, one level further in."""
    return "\n  ".join([heading, *(line for listing in listings for line in listing.splitlines())])


def labelled(label: str, value: object) -> str:
    """Show a value beside its label, or under the label if the value is a listing."""
    if isinstance(value, Container) and not isinstance(value, Array):
        return under(label.rstrip(), [str(value)])
    return f"{label}  {one_line(value)}"


def listing_of(values: Mapping[str, object]) -> str:
    """Show named values in two columns."""
    width = max(map(len, values), default=0)
    return "\n".join(labelled(printable(name.ljust(width)), value) for name, value in values.items())
