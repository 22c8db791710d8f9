"""Primitive values from and to their bytes, which have no length before them.

A reader is given one byte or more, never raises, and gives back bytes that do not fit its type. A writer
raises one of `REFUSALS`.
"""

import struct
from collections.abc import Callable
from typing import Any

from omm.codecs.errors import WireError
from omm.codecs.rwf import kinds, reals, times
from omm.codecs.rwf.lengths import BYTE, Cursor, bytes15, u8, u16
from omm.errors import UsageError
from omm.model import rmtes
from omm.model.primitives import EnumValue, Qos, Rate, Timeliness
from omm.model.state import OK, DataState, State, StreamState

Reader = Callable[[bytes], Any]
Writer = Callable[[Any], bytes]
REFUSALS = ValueError, TypeError, AttributeError, OverflowError, struct.error

_FLOAT, _DOUBLE = struct.Struct(">f"), struct.Struct(">d")
_from_bytes = int.from_bytes


def refusal(place: str, error: Exception, value: object) -> UsageError:
    """The error for a value that cannot be written. Nested places add up to a path."""
    if isinstance(error, UsageError):
        return UsageError(f"{place}: {error}")
    if isinstance(error, UnicodeError):  # Its own text would quote the value, which can be a password.
        cause = "it has a character that its type lacks"
    elif isinstance(error, TypeError | AttributeError):
        cause = f"this {type(value).__name__} does not fit its type"
    else:
        cause = str(error)
    return UsageError(f"{place} cannot be sent in RWF: {cause}")


def take_qos(cursor: Cursor) -> Qos:
    first = cursor.u8()
    timeliness, rate = first >> 5, first >> 1 & 0xF
    if timeliness > 3 or rate > 3:
        raise cursor.fault("has an unknown quality of service")
    time_info = cursor.u16() if timeliness == 3 else 0
    rate_info = cursor.u16() if rate == 3 else 0
    return Qos(Timeliness(timeliness), Rate(rate), bool(first & 1), time_info, rate_info)


def take_state(cursor: Cursor) -> State:
    first, code, text = cursor.u8(), cursor.u8(), cursor.bytes15()
    if first == 0x09 and not code and not text:
        return OK
    if first >> 3 > StreamState.REDIRECTED or first & 7 > DataState.SUSPECT:
        raise cursor.fault("has an unknown stream state or data state")
    return State(first >> 3, first & 7, code, kinds.text_of(text))


def _read_whole(take: Callable[[Cursor], Any], data: bytes) -> Any:
    cursor = Cursor(data, "a value")
    try:
        value = take(cursor)
    except WireError:
        return data
    return data if cursor.more() else value


def _read_qos(data: bytes) -> Any:
    return _read_whole(take_qos, data)


def _read_state(data: bytes) -> Any:
    return _read_whole(take_state, data)


def read_int(data: bytes) -> Any:
    return _from_bytes(data, signed=True) if len(data) < 9 else data


def _read_uint(data: bytes) -> Any:
    return _from_bytes(data) if len(data) < 9 else data


def _read_float(data: bytes) -> Any:
    return _FLOAT.unpack(data)[0] if len(data) == 4 else data


def _read_double(data: bytes) -> Any:
    return _DOUBLE.unpack(data)[0] if len(data) == 8 else data


def _read_enum(data: bytes) -> Any:
    return EnumValue(_from_bytes(data)) if len(data) < 3 else data


def _read_ascii(data: bytes) -> Any:
    return data.decode("latin-1")  # Providers do send high bytes, and this way none is lost.


def _read_utf8(data: bytes) -> Any:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def read_raw(data: bytes) -> Any:
    return data


def write_int(value: Any) -> bytes:
    size = (int.bit_length(value if value >= 0 else ~value) >> 3) + 1
    if size > 8:
        raise ValueError("it takes more than 64 bits")
    return int.to_bytes(value, size, signed=True)


def _write_uint(value: Any) -> bytes:
    size = (int.bit_length(value) + 7) >> 3
    if size > 8 or value < 0:
        raise ValueError("it is negative, or takes more than 64 bits")
    return int.to_bytes(value, size or 1)


def _write_enum(value: Any) -> bytes:
    return BYTE[value] if 0 <= value < 256 else u16(value)


def write_qos(value: Any) -> bytes:
    data = u8(value.timeliness << 5 | value.rate << 1 | bool(value.dynamic))
    if value.timeliness == Timeliness.DELAYED:
        data += u16(value.time_info)
    return data + u16(value.rate_info) if value.rate == Rate.TIME_CONFLATED else data


def write_state(value: Any) -> bytes:
    return u8(value.stream << 3 | value.data) + u8(value.code) + bytes15(kinds.bytes_of(value.text))


def _write_ascii(value: Any) -> bytes:
    return str.encode(value, "latin-1")


def _write_utf8(value: Any) -> bytes:
    return str.encode(value)


def _write_rmtes(value: Any) -> bytes:
    if isinstance(value, rmtes.Rmtes):
        return value.raw
    if str.isascii(value) and value.isprintable():
        return str.encode(value)
    return rmtes.encode(value).raw


def _write_raw(value: Any) -> bytes:
    return memoryview(value).tobytes()


_CODECS: dict[int, tuple[Reader, Writer]] = {
    kinds.INT: (read_int, write_int),
    kinds.UINT: (_read_uint, _write_uint),
    kinds.FLOAT: (_read_float, _FLOAT.pack),
    kinds.DOUBLE: (_read_double, _DOUBLE.pack),
    kinds.REAL: (reals.read_real, reals.write_real),
    kinds.DATE: (times.read_date, times.write_date),
    kinds.TIME: (times.read_time, times.write_time),
    kinds.DATE_TIME: (times.read_date_time, times.write_date_time),
    kinds.QOS: (_read_qos, write_qos),
    kinds.STATE: (_read_state, write_state),
    kinds.ENUM: (_read_enum, _write_enum),
    kinds.BUFFER: (read_raw, _write_raw),
    kinds.ASCII: (_read_ascii, _write_ascii),
    kinds.UTF8: (_read_utf8, _write_utf8),
    kinds.RMTES: (rmtes.Rmtes, _write_rmtes),
}
PRIMITIVES = frozenset(_CODECS)
_CODECS |= {kinds.XML: (_read_utf8, _write_utf8), kinds.JSON: (_read_utf8, _write_utf8)}

# By type number. The containers that have framing have no writer here.
READERS: list[Reader] = [_CODECS[kind][0] if kind in _CODECS else read_raw for kind in range(256)]
WRITERS: list[Writer | None] = [
    None if kind in kinds.FRAMED else _CODECS[kind][1] if kind in _CODECS else _write_raw
    for kind in range(256)
]


def read_primitive(data_type: int, data: bytes) -> Any:
    return READERS[data_type](data) if data else None


OLD_WRITERS = list(WRITERS)  # for RWF 14.0
OLD_WRITERS[kinds.TIME], OLD_WRITERS[kinds.DATE_TIME] = times.write_old_time, times.write_old_date_time
