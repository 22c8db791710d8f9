"""The OMM data types, and the Python types that hold the primitive ones."""

import datetime
from decimal import Decimal

from omm.primitives.names import Named
from omm.primitives.qos import Qos
from omm.primitives.state import State
from omm.primitives.times import DateTime, PartialDate, Time

# An `EnumValue` is an `int`, and an `Rmtes` is a `str`.
Primitive = int | float | Decimal | str | bytes | datetime.date | PartialDate | Time | DateTime | Qos | State


class DataType(Named):
    """The OMM data types, with their numbers on the wire."""

    UNKNOWN = 0
    INT = 3
    UINT = 4
    FLOAT = 5
    DOUBLE = 6
    REAL = 8
    DATE = 9
    TIME = 10
    DATE_TIME = 11
    QOS = 12
    STATE = 13
    ENUM = 14
    ARRAY = 15
    BUFFER = 16
    ASCII_STRING = 17
    UTF8_STRING = 18
    RMTES_STRING = 19
    NO_DATA = 128
    OPAQUE = 130
    XML = 131
    FIELD_LIST = 132
    ELEMENT_LIST = 133
    ANSI_PAGE = 134
    FILTER_LIST = 135
    VECTOR = 136
    MAP = 137
    SERIES = 138
    MSG = 141
    JSON = 142

    def __str__(self) -> str:
        return "UInt" if self is DataType.UINT else super().__str__()


TEXT_TYPES = DataType.ASCII_STRING, DataType.UTF8_STRING, DataType.RMTES_STRING


class Misfit(bytes):
    """The text of a value that came in JSON and does not fit its field's type. These bytes are not RWF."""

    __slots__ = ()
