"""Encodes any message from the plain values that `MessageDecoder` gives, for tests that need a whole schema."""

import struct
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation

from omm.errors import UsageError
from omm_sbe.codec import MessageDecoder
from omm_sbe.codec.messages import UNNAMED_BIT, decode_raw
from omm_sbe.codec.writer import blank, pack_counters
from omm_sbe.schema import Block, Composite, Field, Group, Schema, SchemaError, Simple


class Codec(MessageDecoder):
    def encode(self, template: str | int, fields: Mapping[str, object], version: int | None = None) -> bytes:
        """Do the inverse of `decode`, in the schema's version or an earlier one.

        An optional field that is left out is null, and a set, a group or data is empty. Raises UsageError, naming the
        field, for a value that is missing or does not fit, or for a field that `version` lacks.
        """
        try:
            found = self.schema.template(template)
        except SchemaError as error:
            raise UsageError(str(error)) from None
        if version is None:
            version = self.schema.version
        if not 0 <= version <= self.schema.version:
            raise UsageError(f"version must be from 0 to {self.schema.version}, not {version}")
        length = _block_length(found, version)
        header = pack_opening(self.schema, found, version, length)
        return header + self._encode_block(found, fields, length, version, found.name)

    def _encode_block(self, block: Block, given: object, length: int, version: int, path: str) -> bytes:
        order, (groups, data) = self.schema.byte_order, block.sent_parts(version)
        names = [field.name for field in block.fields if field.since_version <= version]
        names += [group.name for group in groups] + [field.name for field in data]
        values = checked_mapping(path, given, names, version)
        fixed = blank(order, (slot for slot in block.slots() if slot.since_version <= version), length)
        encode_fields(order, block.fields, values, memoryview(fixed), version, path)
        parts = [bytes(fixed)]
        for group in groups:
            parts.append(self._encode_group(group, values.get(group.name), version, f"{path}.{group.name}"))
        for field in data:
            value, most = values.get(field.name), field.prefix.capacity("length")
            body = b"" if value is None else encode_text(value, field.encoding, most, f"{path}.{field.name}")
            parts += pack_counters(order, field.prefix, length=len(body)), body
        return b"".join(parts)

    def _encode_group(self, group: Group, entries: object, version: int, path: str) -> bytes:
        if entries is None:
            entries = ()
        if not isinstance(entries, list | tuple):
            raise refusal(path, entries, "a list of entries")
        if len(entries) > (most := group.dimension.capacity("numInGroup")):
            raise UsageError(f"{path}: {len(entries)} entries, but room for {most}")
        length = _block_length(group, version)
        return pack_opening(self.schema, group, version, length, len(entries)) + b"".join(
            self._encode_block(group, entry, length, version, f"{path}[{index}]")
            for index, entry in enumerate(entries)
        )


def _block_length(block: Block, version: int) -> int:
    # The schema gives the padding only of its latest version.
    if all(slot.since_version <= version for slot in block.slots()):
        return block.block_length
    return block.shortest(version)


def pack_opening(schema: Schema, block: Block, version: int, length: int, count: int = 0) -> bytes:
    """Pack the header of a template, or the dimension of a group of `count` entries."""
    groups, data = block.sent_parts(version)
    values = {"blockLength": length, "numGroups": len(groups), "numVarDataFields": len(data)}
    if isinstance(block, Group):
        return pack_counters(schema.byte_order, block.dimension, numInGroup=count, **values)
    values.update(templateId=block.id, schemaId=schema.id, version=version)
    return pack_counters(schema.byte_order, schema.header, **values)


def refusal(path: str, value: object, wanted: str) -> UsageError:
    shown = "a huge integer" if isinstance(value, int) and value.bit_length() > 128 else f"{value!r:.60}"
    return UsageError(f"{path}: expected {wanted}, not {shown}")


def checked_mapping(path: str, values: object, known: Iterable[str], version: int) -> Mapping[str, object]:
    """Return `values`, or raise UsageError unless it is a mapping whose keys are all `known`."""
    if not isinstance(values, Mapping):
        raise refusal(path, values, "a mapping")
    names = set(known)
    for key in values:
        if key not in names:
            raise UsageError(f"{path}: there is no field {key!r:.60} in version {version}")
    return values


def encode_fields(
    order: str,
    fields: Iterable[Field],
    values: Mapping[str, object],
    block: memoryview,
    version: int,
    path: str,
) -> None:
    """Write values into a block that starts out blank, so that a null needs no writing."""
    for field in fields:
        if field.since_version > version:
            continue
        type_, value, where = field.type, values.get(field.name), f"{path}.{field.name}"
        if value is None:
            is_set = isinstance(type_, Simple) and type_.kind == "set"
            if type_.size and not type_.optional and not is_set:
                raise UsageError(f"{where}: a value is required")
        elif isinstance(type_, Simple):
            block[field.offset : field.offset + type_.size] = _encode_simple(order, type_, value, where)
        else:
            given = _split_decimal(type_, value, where) if type_.is_decimal else value
            known = (member.name for member in type_.members if member.since_version <= version)
            members = checked_mapping(where, given, known, version)
            encode_fields(order, type_.members, members, block[field.offset :], version, where)


def encode_text(value: object, encoding: str | None, most: int, path: str) -> bytes:
    """Encode text in at most `most` bytes. Bytes are taken as they are."""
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


def _encode_simple(order: str, simple: Simple, value: object, path: str) -> bytes:
    if simple.constant is not None:
        constant = decode_raw(order, simple, simple.constant)
        if value not in (constant, simple.constant):
            raise refusal(path, value, f"the constant {constant!r}")
        return b""
    if simple.kind == "set":
        return _pack(order, simple, _bits(simple, value, path), path)
    if simple.kind == "enum":
        if isinstance(value, str) and value not in simple.values:
            raise refusal(path, value, f"one of {', '.join(simple.values)}")
        return _pack(order, simple, simple.values[value] if isinstance(value, str) else value, path)
    if simple.encoding:
        return encode_text(value, simple.encoding, simple.size, path).ljust(simple.size, b"\0")
    if simple.length == 1:
        if simple.is_null(value):
            raise refusal(path, value, "None or a value other than the field's null")
        return _pack(order, simple, value, path)
    if isinstance(value, list | tuple | bytes) and len(value) == simple.length:
        return b"".join(_pack(order, simple, item, path) for item in value)
    raise refusal(path, value, f"a list of {simple.length} numbers")


def _pack(order: str, simple: Simple, value: object, path: str) -> bytes:
    try:
        return struct.pack(order + simple.primitive.code, value)
    except (struct.error, TypeError, ValueError, OverflowError):
        raise refusal(path, value, f"a value that fits {simple.primitive.name}") from None


def _bits(simple: Simple, value: object, path: str) -> int:
    if isinstance(value, int):
        return value
    if not isinstance(value, list | tuple | set | frozenset):
        raise refusal(path, value, "a list of names")
    bits = {f"{UNNAMED_BIT}{bit}": bit for bit in range(simple.size * 8)}
    bits |= {name: int(bit) for name, bit in simple.values.items()}
    raw = 0
    for name in value:
        if not isinstance(name, str) or name not in bits:
            raise refusal(path, name, f"one of {', '.join(simple.values)}")
        raw |= 1 << bits[name]
    return raw


def _split_decimal(composite: Composite, value: object, path: str) -> dict[str, int]:
    """Find a mantissa and an exponent that are exactly `value`, by integer arithmetic alone."""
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
    constant, limits = Field("", 0, composite, 0).exponent, composite.first.simple.primitive
    exponents = [constant] if constant is not None else [int(given), min(shortest, 127), 0]
    for exponent in exponents:
        zeros = shortest - exponent if significant else 0
        if zeros >= 0 and len(significant) + zeros <= 20 and (constant is not None or abs(exponent) <= 128):
            mantissa = int(significant or "0") * 10**zeros * (-1 if sign else 1)
            if limits.low <= mantissa <= limits.high:
                return {"mantissa": mantissa, "exponent": exponent}
    scale = "" if constant is None else f" times 10^{constant}"
    raise refusal(path, value, f"a number that is exactly an {limits.name}{scale}")
