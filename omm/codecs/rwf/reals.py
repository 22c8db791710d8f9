"""Reals: a hint and a mantissa on the wire, and an exact `Decimal` here, whatever the decimal context."""

from decimal import Context, Decimal
from typing import Any

from omm.codecs.rwf.lengths import BYTE

_UNIT, _FRACTIONS, _BLANK = 14, 22, 32  # the hints of 10^0, of 1/1, and of no value
_SCALES = [Decimal(f"1E{hint - _UNIT}") for hint in range(_FRACTIONS)]
_SCALES += [Decimal(f"{5**power}E-{power}") for power in range(9)]
_KNOWN: list[dict[int, Decimal]] = [{} for _ in _SCALES]  # Prices and sizes repeat.
_MOST_KNOWN = 4096
_SPECIAL = {_BLANK: None, 33: Decimal("Infinity"), 34: Decimal("-Infinity"), 35: Decimal("NaN")}
_LIMIT = 1 << 63
# Every setting that matters is given, since a program can change the defaults of new contexts too.
_multiply = Context(prec=40, Emin=-99, Emax=99, clamp=0, traps=[]).multiply


def signed_at(data: bytes, at: int, end: int) -> int:
    """Of one to eight bytes."""
    number = data[at]
    if number > 127:
        number -= 256
    while (at := at + 1) < end:
        number = number * 256 + data[at]
    return number


def real_at(data: bytes, at: int, end: int) -> Any:
    hint = data[at] & 0x3F
    if hint < 31 and 1 < end - at < 10:
        mantissa, known = signed_at(data, at + 1, end), _KNOWN[hint]
        value = known.get(mantissa)
        if value is None:
            if len(known) >= _MOST_KNOWN:
                known.clear()
            value = known[mantissa] = _multiply(mantissa, _SCALES[hint])
        return value
    return _SPECIAL.get(hint, None if end - at == 1 else data[at:end])


def read_real(data: bytes) -> Any:
    return real_at(data, 0, len(data))


def write_real(value: Any) -> bytes:
    if type(value) is not Decimal:
        if not isinstance(value, Decimal | int | float):
            raise TypeError
        value = Decimal(float.__repr__(value) if isinstance(value, float) else value)
    whole, _, decimals = str(value).partition(".")  # Much quicker than as_tuple().
    hint = _UNIT - len(decimals)
    try:
        mantissa = int(whole + decimals)
    except ValueError:  # It has an exponent, or is no number.
        return _write_unusual(value)
    size = ((mantissa if mantissa >= 0 else ~mantissa).bit_length() >> 3) + 1
    if hint < 0 or size > 8:
        return _write_unusual(value)
    return BYTE[hint] + mantissa.to_bytes(size, signed=True)


def _write_unusual(value: Decimal) -> bytes:
    """By the hint of the value's own exponent if that fits, else by any that is exact."""
    if not value.is_finite():
        return BYTE[35 if value.is_nan() else 34 if value.is_signed() else 33]
    if not value or -15 < value.adjusted() < 27:
        top, bottom = value.as_integer_ratio() if value else (0, 1)
        own = min(max(int(value.as_tuple().exponent) + _UNIT, 0), _FRACTIONS - 1)
        for hint in own, *range(len(_SCALES)):
            times, over = _SCALES[hint].as_integer_ratio()
            mantissa, rest = divmod(top * over, bottom * times)
            if not rest and -_LIMIT <= mantissa < _LIMIT:
                size = ((mantissa if mantissa >= 0 else ~mantissa).bit_length() >> 3) + 1
                return BYTE[hint] + mantissa.to_bytes(size, signed=True)
    raise ValueError(f"{value} is no 64-bit mantissa times 10^-14 to 10^7; round it first")
