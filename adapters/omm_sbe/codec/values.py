"""One field's value, between its bytes and plain Python."""

import struct
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from omm.errors import UsageError
from omm_sbe.schema import Composite, Field, Simple, Type

_UNNAMED_BIT = "bit "  # no name in a schema has a space


def decode_fields(order: str, fields: Iterable[Field], data: bytes, at: int, version: int) -> dict[str, Any]:
    """The fields that `version` has, of the block or composite at `at`, which must lie within `data`."""
    return {
        field.name: _decode(order, field.type, data, at + field.offset, version)
        for field in fields
        if field.since_version <= version
    }


def _decode(order: str, type_: Type, data: bytes, at: int, version: int) -> Any:
    if isinstance(type_, Composite):
        return _decode_composite(type_, decode_fields(order, type_.members, data, at, version))
    raw = type_.constant
    if raw is None:
        raw = struct.unpack_from(order + type_.code, data, at)[0] if type_.length else b""
    if type_.kind == "set":
        bits = (bit for bit in range(raw.bit_length()) if raw >> bit & 1)
        return [type_.names.get(bit) or f"{_UNNAMED_BIT}{bit}" for bit in bits]
    if type_.kind == "enum":
        return type_.names.get(raw) or (None if _is_null(type_, raw) else raw)
    if type_.encoding:
        text = raw.decode(type_.encoding, "replace").partition("\0")[0]
        return None if type_.optional and (not text or raw == _null_text(type_)) else text
    if type_.length == 1:
        return None if _is_null(type_, raw) else raw
    items = list(struct.unpack(f"{order}{type_.length}{type_.primitive.code}", raw))
    return None if type_.optional and all(_is_null(type_, item) for item in items) else items


def _decode_composite(composite: Composite, members: dict[str, Any]) -> Any:
    if composite.is_decimal:
        if members["mantissa"] is None or members["exponent"] is None:
            return None
        # Unlike arithmetic, the constructor never rounds to the thread's context.
        return Decimal(f"{members['mantissa']}E{members['exponent']}")
    if members.get(composite.first.name) is None and composite.optional:
        sent = (members.get(member.name) for member in composite.members if member.type.size)
        if composite.first_is_null or all(value is None for value in sent):
            return None
    return members


def _is_null(simple: Simple, raw: Any) -> bool:
    return simple.optional and (raw == simple.null or (raw != raw and simple.null != simple.null))


def _null_text(simple: Simple) -> bytes:
    null = simple.null if isinstance(simple.null, bytes) else bytes([simple.null & 0xFF])
    return null * simple.length


def refusal(path: str, value: object, wanted: str) -> UsageError:
    shown = "a huge integer" if isinstance(value, int) and value.bit_length() > 128 else f"{value!r:.60}"
    return UsageError(f"{path}: expected {wanted}, not {shown}")


def check_keys(path: str, values: object, known: Iterable[str], version: int) -> None:
    """Raise UsageError unless `values` is a mapping whose keys are all `known`."""
    if not isinstance(values, Mapping):
        raise refusal(path, values, "a mapping")
    names = set(known)
    for key in values:
        if key not in names:
            raise UsageError(f"{path}: there is no field {key!r:.60} in version {version}")


class FieldWriter:
    """Writes values into a block that starts out blank, so that a null needs no writing."""

    def __init__(self, order: str, block: bytearray, version: int) -> None:
        self._order = order
        self._block = block
        self._version = version

    def write(self, fields: Iterable[Field], values: Mapping[str, Any], at: int, path: str) -> None:
        """Raises UsageError, naming the field after `path`, for a value that is missing or does not fit."""
        for field in fields:
            if field.since_version > self._version:
                continue
            type_, value, where = field.type, values.get(field.name), f"{path}.{field.name}"
            if value is None:
                if (
                    type_.size
                    and not type_.optional
                    and not (isinstance(type_, Simple) and type_.kind == "set")
                ):
                    raise UsageError(f"{where}: a value is required")
            elif isinstance(type_, Simple):
                self._simple(type_, value, at + field.offset, where)
            else:
                members = _split_decimal(type_, value, where) if type_.is_decimal else value
                known = (member.name for member in type_.members if member.since_version <= self._version)
                check_keys(where, members, known, self._version)
                self.write(type_.members, members, at + field.offset, where)

    def _simple(self, simple: Simple, value: Any, at: int, path: str) -> None:
        if simple.constant is not None:
            constant = _decode(self._order, simple, b"", 0, self._version)
            if value not in (constant, simple.constant):
                raise refusal(path, value, f"the constant {constant!r}")
            return
        if simple.kind == "set":
            packed = self._pack(simple, _bits(simple, value, path), path)
        elif simple.kind == "enum":
            if isinstance(value, str) and value not in simple.values:
                raise refusal(path, value, f"one of {', '.join(simple.values)}")
            packed = self._pack(simple, simple.values[value] if isinstance(value, str) else value, path)
        elif simple.encoding:
            packed = encode_text(value, simple.encoding, simple.size, path).ljust(simple.size, b"\0")
        elif simple.length == 1:
            if _is_null(simple, value):
                raise refusal(path, value, "None or a value other than the field's null")
            packed = self._pack(simple, value, path)
        elif isinstance(value, list | tuple | bytes) and len(value) == simple.length:
            packed = b"".join(self._pack(simple, item, path) for item in value)
        else:
            raise refusal(path, value, f"a list of {simple.length} numbers")
        self._block[at : at + simple.size] = packed

    def _pack(self, simple: Simple, value: Any, path: str) -> bytes:
        try:
            return struct.pack(self._order + simple.primitive.code, value)
        except (struct.error, TypeError, ValueError, OverflowError):
            raise refusal(path, value, f"a value that fits {simple.primitive.name}") from None


def encode_text(value: object, encoding: str | None, most: int, path: str) -> bytes:
    """Text, or bytes as they are, in at most `most` bytes."""
    if isinstance(value, bytes | bytearray):
        raw = bytes(value)
    elif isinstance(value, str) and encoding:
        try:
            raw = value.encode(encoding)
        except UnicodeError:
            raise refusal(path, value, f"text that {encoding} can hold") from None
    else:
        raise refusal(path, value, "text" if encoding else "bytes")
    if len(raw) > most:
        raise refusal(path, value, f"at most {most} bytes")
    return raw


def _bits(simple: Simple, value: object, path: str) -> int:
    if isinstance(value, int):
        return value
    if not isinstance(value, list | tuple | set | frozenset):
        raise refusal(path, value, "a list of names")
    bits = {f"{_UNNAMED_BIT}{bit}": bit for bit in range(simple.size * 8)} | simple.values
    raw = 0
    for name in value:
        if not isinstance(name, str) or name not in bits:
            raise refusal(path, name, f"one of {', '.join(simple.values)}")
        raw |= 1 << bits[name]
    return raw


def _split_decimal(composite: Composite, value: object, path: str) -> dict[str, int]:
    """A mantissa and an exponent that are exactly `value`, by integer arithmetic alone."""
    try:
        number = Decimal(value) if isinstance(value, Decimal | int | str) else None
    except InvalidOperation:
        number = None
    if number is None or not number.is_finite():
        raise refusal(path, value, "a Decimal, an int or a number as text")
    sign, digits, given = number.as_tuple()
    text = "".join(map(str, digits))
    significant = text.rstrip("0")
    shortest = int(given) + len(text) - len(significant)  # the exponent of the shortest mantissa
    exponent_field = composite.member("exponent")
    assert exponent_field is not None
    constant, limits = exponent_field.constant, composite.first.simple.primitive
    exponents = [constant] if constant is not None else [int(given), min(shortest, 127), 0]
    for exponent in exponents:
        zeros = shortest - exponent if significant else 0
        if zeros >= 0 and len(significant) + zeros <= 20 and (constant is not None or abs(exponent) <= 128):
            mantissa = int(significant or "0") * 10**zeros * (-1 if sign else 1)
            if limits.low <= mantissa <= limits.high:
                return {"mantissa": mantissa, "exponent": exponent}
    scale = "" if constant is None else f" times 10^{constant}"
    raise refusal(path, value, f"a number that is exactly an {limits.name}{scale}")
