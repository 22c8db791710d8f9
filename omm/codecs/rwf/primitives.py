"""Reads and writes the values that hold no others. Their bytes have no length before them.

A reader is given one byte or more. It never raises, and gives back the bytes if they do not fit its type.
A writer raises one of `REFUSALS` at a value that it cannot write.
"""

import struct
from collections.abc import Callable
from decimal import Context, Decimal
from functools import partial
from typing import Any

from omm.codecs.errors import WireError
from omm.codecs.rwf import times
from omm.codecs.rwf.lengths import BYTE, Cursor, bytes15, bytes_of, text_of, u8, u16
from omm.errors import UsageError
from omm.primitives import (
    OK,
    DataState,
    DataType,
    EnumValue,
    Primitive,
    Qos,
    Rate,
    Rmtes,
    State,
    StreamState,
    Timeliness,
    rmtes,
)

Reader = Callable[[bytes], Primitive | None]
Writer = Callable[[Any], bytes]
REFUSALS = ValueError, TypeError, AttributeError, OverflowError, struct.error


def refusal(place: str, error: Exception, value: object) -> UsageError:
    """Make the error for a value that cannot be written. The places of nested values add up to a path."""
    if isinstance(error, UsageError):
        return UsageError(f"{place}: {error}")
    if isinstance(error, UnicodeError):
        # The error's own text would quote the value, which can be a password.
        cause = "it has a character that its type lacks"
    elif isinstance(error, TypeError | AttributeError):
        cause = f"this {type(value).__name__} does not fit its type"
    else:
        cause = str(error)
    return UsageError(f"{place} cannot be sent in RWF: {cause}")


# Whole numbers and floats.

_FLOAT, _DOUBLE = struct.Struct(">f"), struct.Struct(">d")


def _read_int(data: bytes) -> int | bytes:
    return int.from_bytes(data, signed=True) if len(data) <= 8 else data


def _read_uint(data: bytes) -> int | bytes:
    return int.from_bytes(data) if len(data) <= 8 else data


def _read_enum(data: bytes) -> EnumValue | bytes:
    return EnumValue(int.from_bytes(data)) if len(data) <= 2 else data


def _read_float(form: struct.Struct, data: bytes) -> float | bytes:
    return float(*form.unpack(data)) if len(data) == form.size else data


def write_int(value: int) -> bytes:
    size = int.bit_length(value if value >= 0 else ~value) // 8 + 1
    if size > 8:
        raise ValueError("it takes more than 64 bits")
    return value.to_bytes(size, signed=True)


def _write_uint(value: int) -> bytes:
    size = (int.bit_length(value) + 7) // 8
    if size > 8 or value < 0:
        raise ValueError("it is negative, or takes more than 64 bits")
    return value.to_bytes(size or 1)


def _write_enum(value: int) -> bytes:
    return BYTE[value] if 0 <= value < 256 else u16(value)


# A Real is a hint and a mantissa. The hint says what to multiply the mantissa by, or names a special value.

_UNIT, _FIRST_FRACTION = 14, 22  # the hints of 10^0 and of 1/1
BLANK_HINT, _INFINITY, _MINUS_INFINITY, _NAN = 32, 33, 34, 35
SCALES = [Decimal(f"1E{hint - _UNIT}") for hint in range(_FIRST_FRACTION)]
SCALES += [Decimal(f"{5**power}E-{power}") for power in range(9)]
_RATIOS = [scale.as_integer_ratio() for scale in SCALES]
# A Real is tried with the hint of its own exponent first, and then with each.
_HINTS = {own - _UNIT: (own, *range(len(SCALES))) for own in range(_FIRST_FRACTION)}
_SPECIAL = {
    BLANK_HINT: None,
    _INFINITY: Decimal("Inf"),
    _MINUS_INFINITY: Decimal("-Inf"),
    _NAN: Decimal("NaN"),
}
_MANTISSAS = range(-(2**63), 2**63)
# Every setting that matters is given, since a program can change the defaults of new contexts too.
EXACT = Context(prec=40, Emin=-99, Emax=99, clamp=0, traps=[])
_multiply, _integer_of, _HINT_COUNT = EXACT.multiply, int.from_bytes, len(SCALES)


def _read_real(data: bytes) -> Decimal | bytes | None:
    if (hint := data[0] & 0x3F) < _HINT_COUNT and 1 < len(data) <= 9:
        return _multiply(_integer_of(data[1:], signed=True), SCALES[hint])
    return data if len(data) > 9 else _SPECIAL.get(hint, None if len(data) == 1 else data)


def float_reader(otherwise: Callable[[bytes], object]) -> Callable[[bytes], object]:
    """Return a reader of a finite Real as the nearest float. It leaves any other bytes to `otherwise`."""

    def read(data: bytes) -> object:
        if (hint := data[0]) >= _HINT_COUNT or not 1 < len(data) <= 9:
            return otherwise(data)
        numerator, denominator = _RATIOS[hint]
        return _integer_of(data[1:], signed=True) * numerator / denominator

    return read


def _write_real(value: Decimal | float) -> bytes:
    """Write a Real with the hint of its own exponent if that fits, and otherwise with any hint that is exact."""
    if isinstance(value, (int, float)):
        value = Decimal(float.__repr__(value) if isinstance(value, float) else value)
    if not value.is_finite():
        return BYTE[_NAN if value.is_nan() else _MINUS_INFINITY if value.is_signed() else _INFINITY]
    # The magnitude is checked first, since the ratio of a number with a huge exponent takes long to make.
    if not value or -15 < value.adjusted() < 27:
        top, bottom = value.as_integer_ratio() if value else (0, 1)
        exponent = int(value.as_tuple().exponent)
        for hint in _HINTS.get(exponent) or _HINTS[7 if exponent > 0 else -14]:
            scale_top, scale_bottom = _RATIOS[hint]
            mantissa, rest = divmod(top * scale_bottom, bottom * scale_top)
            if not rest and mantissa in _MANTISSAS:
                return BYTE[hint] + write_int(mantissa)
    raise ValueError(f"{value} is no 64-bit mantissa times 10^-14 to 10^7; round it first")


# Qualities of service and states, which message headers have too.


def take_qos(cursor: Cursor) -> Qos:
    first = cursor.u8()
    timeliness, rate = first >> 5, first >> 1 & 0xF
    if timeliness > Timeliness.DELAYED or rate > Rate.TIME_CONFLATED:
        raise cursor.fault("has an unknown quality of service")
    time_info = cursor.u16() if timeliness == Timeliness.DELAYED else 0
    rate_info = cursor.u16() if rate == Rate.TIME_CONFLATED else 0
    return Qos(Timeliness(timeliness), Rate(rate), bool(first & 1), time_info, rate_info)


def take_state(cursor: Cursor) -> State:
    first, code, text = cursor.u8(), cursor.u8(), cursor.bytes15()
    stream, data = first >> 3, first & 7
    if stream > StreamState.REDIRECTED or data > DataState.SUSPECT:
        raise cursor.fault("has an unknown stream state or data state")
    is_usual = (stream, data, code, text) == (OK.stream, OK.data, OK.code, b"")
    return OK if is_usual else State(stream, data, code, text_of(text))


def _read_whole(take: Callable[[Cursor], Primitive], data: bytes) -> Primitive:
    cursor = Cursor(data, "a value")
    try:
        value = take(cursor)
    except WireError:
        return data
    return data if cursor.more() else value


def write_qos(value: Qos) -> bytes:
    data = u8(value.timeliness << 5 | value.rate << 1 | bool(value.dynamic))
    if value.timeliness == Timeliness.DELAYED:
        data += u16(value.time_info)
    return data + u16(value.rate_info) if value.rate == Rate.TIME_CONFLATED else data


def write_state(value: State) -> bytes:
    return u8(value.stream << 3 | value.data) + u8(value.code) + bytes15(bytes_of(value.text))


# Text and bytes.


class JsonPayload(str):
    """A payload of the type Json. A plain `str` goes out as XML."""

    __slots__ = ()


class TypedPayload(bytes):
    """A payload that omm does not read, such as an ANSI page, with its type. Plain `bytes` go out as Opaque."""

    data_type: int = DataType.OPAQUE


def read_payload(data_type: int, data: bytes) -> str | bytes:
    """Read a payload that is no container. Its class keeps its type, which a payload has no other place for."""
    if data_type == DataType.OPAQUE:
        return data
    if isinstance(text := read_primitive(data_type, data), str):
        return JsonPayload(text) if data_type == DataType.JSON else text
    payload = TypedPayload(data)
    payload.data_type = data_type
    return payload


def _read_utf8(data: bytes) -> str | bytes:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def _write_rmtes(value: str) -> bytes:
    is_plain = not isinstance(value, Rmtes) and str.isascii(value) and value.isprintable()
    return value.encode() if is_plain else rmtes.encode(value).raw


def write_raw(value: bytes) -> bytes:
    return memoryview(value).tobytes()


_CODECS: dict[int, tuple[Reader, Writer]] = {
    DataType.INT: (_read_int, write_int),
    DataType.UINT: (_read_uint, _write_uint),
    DataType.FLOAT: (partial(_read_float, _FLOAT), _FLOAT.pack),
    DataType.DOUBLE: (partial(_read_float, _DOUBLE), _DOUBLE.pack),
    DataType.REAL: (_read_real, _write_real),
    DataType.DATE: (times.read_date, times.write_date),
    DataType.TIME: (times.read_time, times.write_time),
    DataType.DATE_TIME: (times.read_date_time, times.write_date_time),
    DataType.QOS: (partial(_read_whole, take_qos), write_qos),
    DataType.STATE: (partial(_read_whole, take_state), write_state),
    DataType.ENUM: (_read_enum, _write_enum),
    DataType.BUFFER: (bytes, write_raw),
    # Providers do send high bytes in Ascii, and Latin-1 loses none of them.
    DataType.ASCII_STRING: (lambda data: data.decode("latin-1"), lambda text: str.encode(text, "latin-1")),
    DataType.UTF8_STRING: (_read_utf8, str.encode),
    DataType.RMTES_STRING: (Rmtes, _write_rmtes),
    DataType.XML: (_read_utf8, str.encode),
    DataType.JSON: (_read_utf8, str.encode),
}
PRIMITIVES = frozenset(data_type for data_type in _CODECS if data_type < DataType.NO_DATA)
_TABLES = DataType.MAP, DataType.SERIES, DataType.VECTOR, DataType.FILTER_LIST
CONTAINERS = frozenset((DataType.ARRAY, DataType.FIELD_LIST, DataType.ELEMENT_LIST, DataType.MSG, *_TABLES))
READERS = {data_type: read for data_type, (read, _) in _CODECS.items()}
WRITERS = {data_type: write for data_type, (_, write) in _CODECS.items()}
WRITERS_14_0: dict[int, Writer] = WRITERS | {
    DataType.TIME: times.write_time_14_0,
    DataType.DATE_TIME: times.write_date_time_14_0,
}


def read_primitive(data_type: int, data: bytes) -> Primitive | None:
    """Read a value by its type. No bytes are a blank, and the bytes of an unknown type stay as they are."""
    return READERS.get(data_type, bytes)(data) if data else None
