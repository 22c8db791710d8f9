"""Any message of a schema, to and from plain values. For speed, see `plans`."""

from collections.abc import Mapping
from typing import Any

import attrs

from omm.errors import UsageError
from omm_sbe.codec.values import FieldWriter, check_keys, decode_fields, encode_text, refusal
from omm_sbe.codec.wire import Cursor, Framing, blank, check_length, pack_counters, pack_opening
from omm_sbe.schema import Block, Data, DecodeError, Group, Schema, SchemaError


@attrs.frozen
class Decoded:
    """A message. One of an unknown template or another schema has no name and no fields."""

    template_id: int
    schema_id: int
    version: int
    name: str | None
    fields: dict[str, Any]


class Codec:
    """Decodes and encodes whole messages, header included.

    A decimal is an exact Decimal, a null None, an enum its name (or the raw value, if it has none), a set a
    list of names, text a str, other data bytes, a group a list of dicts and any other composite a dict.
    """

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._framing = Framing(schema)
        schema_id = schema.header.member("schemaId")
        self._sends_id = schema_id is not None and schema_id.constant is None

    def decode(self, data: bytes, start: int = 0, end: int | None = None) -> tuple[Decoded, int]:
        """Decode the message at `start`, reading nothing from `end` on. Raises DecodeError.

        Returns it and the offset after it; for an unknown message, the offset after its root block.
        What the sender's version lacks is left out.
        """
        if start < 0:
            raise UsageError(f"start must be 0 or more, not {start}")
        header = self._framing.header
        end = len(data) if end is None else min(end, len(data))
        if start + header.size > end:
            raise DecodeError(
                f"a message header takes {header.size} bytes, but {max(end - start, 0)} are left"
            )
        length, template_id, schema_id, version, groups, fields = header.read(data, start)
        cursor = Cursor(self._framing, data, start + header.size, end, version)
        template = self.schema.templates.get(template_id)
        if template is None or (self._sends_id and schema_id != self.schema.id):
            cursor.take(length, f"template {template_id} of schema {schema_id}")
            return Decoded(template_id, schema_id, version, None, {}), cursor.at
        check_length(template, length, version)
        values = self._decode_block(cursor, template, length, groups, fields)
        return Decoded(template_id, schema_id, version, template.name, values), cursor.at

    def _decode_block(
        self, cursor: Cursor, block: Block, length: int, groups: int | None, data: int | None
    ) -> dict[str, Any]:
        at = cursor.take(length, block.name)
        values = decode_fields(self.schema.byte_order, block.fields, cursor.data, at, cursor.version)
        if not (block.groups or block.data or groups or data):
            return values
        for part, found in cursor.tail(block, groups, data):
            if isinstance(part, Data):
                values[part.name] = found.decode(part.encoding, "replace") if part.encoding else found
            else:
                size, count, *counts = found
                values[part.name] = [self._decode_block(cursor, part, size, *counts) for _ in range(count)]
        return values

    def encode(self, template: str | int, fields: Mapping[str, Any], version: int | None = None) -> bytes:
        """The inverse of `decode`, in the schema's version or an earlier one.

        An optional field that is left out is null; a set, a group or data is empty. Raises UsageError,
        naming the field, for a value that is missing or does not fit, or a field that `version` lacks.
        """
        try:
            found = self.schema.template(template)
        except SchemaError as error:
            raise UsageError(str(error)) from None
        if version is None:
            version = self.schema.version
        if not 0 <= version <= self.schema.version:
            raise UsageError(f"version must be from 0 to {self.schema.version}, not {version}")
        length = _length(found, version)
        header = pack_opening(self.schema, found, version, length)
        return header + self._encode_block(found, fields, length, version, found.name)

    def _encode_block(self, block: Block, values: Any, length: int, version: int, path: str) -> bytes:
        order = self.schema.byte_order
        groups = [group for group in block.groups if group.since_version <= version]
        data = [field for field in block.data if field.since_version <= version]
        names = [field.name for field in block.fields if field.since_version <= version]
        check_keys(path, values, names + [group.name for group in groups] + [d.name for d in data], version)
        out = blank(order, (slot for slot in block.slots() if slot.since_version <= version), length)
        FieldWriter(order, out, version).write(block.fields, values, 0, path)
        for group in groups:
            out += self._encode_group(group, values.get(group.name), version, f"{path}.{group.name}")
        for field in data:
            value, most = values.get(field.name), field.prefix.capacity("length")
            body = b"" if value is None else encode_text(value, field.encoding, most, f"{path}.{field.name}")
            out += pack_counters(order, field.prefix, length=len(body)) + body
        return bytes(out)

    def _encode_group(self, group: Group, entries: object, version: int, path: str) -> bytes:
        if entries is None:
            entries = ()
        if not isinstance(entries, list | tuple):
            raise refusal(path, entries, "a list of entries")
        if len(entries) > (most := group.dimension.capacity("numInGroup")):
            raise UsageError(f"{path}: {len(entries)} entries, but room for {most}")
        length = _length(group, version)
        return pack_opening(self.schema, group, version, length, len(entries)) + b"".join(
            self._encode_block(group, entry, length, version, f"{path}[{index}]")
            for index, entry in enumerate(entries)
        )


def _length(block: Block, version: int) -> int:
    """The block length of `version`. The schema gives the padding only of the latest."""
    if all(slot.since_version <= version for slot in block.slots()):
        return block.block_length
    return block.shortest(version)
