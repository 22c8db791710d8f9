"""Converts any whole message of a schema to and from plain Python values."""

from collections.abc import Mapping
from itertools import zip_longest

import attrs

from omm.errors import UsageError
from omm_sbe.codec.cursor import Cursor, Tail
from omm_sbe.codec.field_decoding import decode_fields
from omm_sbe.codec.field_encoding import checked_mapping, encode_fields, encode_text, refusal
from omm_sbe.codec.packing import blank, pack_counters, pack_opening
from omm_sbe.codec.plan import BlockPlan, plan_block, plan_framing, sent_parts
from omm_sbe.schema import Block, DecodeError, Group, Schema, SchemaError


@attrs.frozen
class Decoded:
    """A message. One of an unknown template or of another schema has no name and no fields."""

    template_id: int
    schema_id: int
    version: int
    name: str | None
    fields: dict[str, object]


class Codec:
    """Decodes and encodes whole messages, with their headers.

    A decimal is an exact Decimal, and a null is None. An enum is its name, or its raw value if that has no name. A set
    is a list of names, text is a str, and other data is bytes. A group is a list of dicts, and a composite is a dict.
    """

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._framing = plan_framing(schema)
        self._plans: dict[
            tuple[int, int], BlockPlan
        ] = {}  # by template id and version, up to the schema's own
        schema_id = schema.header.member("schemaId")
        self._sends_id = schema_id is not None and schema_id.constant is None

    def decode(self, data: bytes, start: int = 0, end: int | None = None) -> tuple[Decoded, int]:
        """Decode the message at `start`, reading nothing from `end` on. Raises DecodeError.

        Return the message and the offset after it, which for an unknown message is the offset after its root block.
        Fields that the sender's version lacks are left out.
        """
        if start < 0:
            raise UsageError(f"start must be 0 or more, not {start}")
        header = self._framing.header
        end = len(data) if end is None else min(end, len(data))
        if start + header.size > end:
            raise DecodeError(
                f"a message header takes {header.size} bytes, but {max(end - start, 0)} are left"
            )
        length, template_id, schema_id, version, groups, fields = header.layout.read(data, start)
        cursor = Cursor(self._framing, data, start + header.size, end, version)
        template = self.schema.templates.get(template_id)
        if template is None or (self._sends_id and schema_id != self.schema.id):
            cursor.take(length, f"template {template_id} of schema {schema_id}")
            return Decoded(template_id, schema_id, version, None, {}), cursor.at
        key = template_id, min(version, self.schema.version)
        if key not in self._plans:
            self._plans[key] = plan_block(self.schema, template, version)
        tail = cursor.take_block(self._plans[key], length, groups, fields)
        values = self._decode_block(template, data, start + header.size, tail, version)
        return Decoded(template_id, schema_id, version, template.name, values), cursor.at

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

    def _decode_block(
        self, block: Block, data: bytes, at: int, tail: Tail | None, version: int
    ) -> dict[str, object]:
        values = decode_fields(self.schema.byte_order, block.fields, data, at, version)
        if tail is None:
            return values
        groups, fields = sent_parts(block, version)
        for group, entries in zip(groups, tail.groups, strict=False):
            places = zip_longest(entries.starts, entries.tails)
            values[group.name] = [
                self._decode_block(group, data, start, rest, version) for start, rest in places
            ]
        for field, raw in zip(fields, tail.data, strict=False):
            values[field.name] = raw.decode(field.encoding, "replace") if field.encoding else raw
        return values

    def _encode_block(self, block: Block, given: object, length: int, version: int, path: str) -> bytes:
        order, (groups, data) = self.schema.byte_order, sent_parts(block, version)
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
