"""Reads chosen fields of one template, as raw tuples, as named tuples or as dicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from omm_sbe.codec._kernels import VersionReader
from omm_sbe.codec.layout import Form, Given, Key, Values, find_group, find_slot, lay_out, member_reader
from omm_sbe.codec.plan import Plan
from omm_sbe.schema import COUNTS, Block, Schema, Template

Record = dict[Key, Any]
"""Values by key. Only the schema says what type each has."""


class FormReader:
    """Makes one `Form` of a template's root, and another of each entry of one of its groups. Raises `SchemaError`."""

    def __init__(
        self, schema: Schema, template: Template, root: Form, group: str | int | None, entry: Form
    ) -> None:
        self.template = template
        self._schema = schema
        self._has_counts = any(map(schema.header.member, COUNTS))
        self._read_counts = member_reader(schema, schema.header, COUNTS)
        self._group = find_group(template, group, entry.keys)
        self._root, self._entry = root, entry
        for block, form in (template, root), (self._group or template, entry):
            for key in form.keys:
                if not isinstance(key, Given):
                    find_slot(block, key)
        self._versions: dict[int, VersionReader] = {}  # It has only versions up to the schema's own.

    def read(
        self, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Any, list[Any], int]:
        """Work as `Reader.read` does."""
        reader = self._versions.get(version) or self.of_version(version)
        if self._has_counts and self._schema.header.size <= start <= len(data):
            counts = self._read_counts(data, start - self._schema.header.size)
            return reader.read(data, start, end, block_length, counts)
        return reader.read(data, start, end, block_length)

    def of_version(self, version: int) -> VersionReader:
        """Return the kernel's reader for one version. This is not part of the API."""
        schema, template, version = self._schema, self.template, min(version, self._schema.version)
        if version not in self._versions:
            self._versions[version] = VersionReader(
                Plan(schema, version, template.name, template),
                lay_out(schema.byte_order, template, self._root, version),
                self._group.name if self._group else "",
                lay_out(schema.byte_order, self._group or template, self._entry, version),
            )
        return self._versions[version]


class Reader:
    """Reads chosen root fields of a template, and chosen fields of the entries of one of its groups.

    A field or a group is given by its name or its FIX tag, and a member of a composite as `(field, "member")`. A key
    that the template lacks raises `SourceError`. Fields that are listed in the order of the wire are read fastest.

    Values are raw. Text and arrays are `bytes`, padding included. A set or an integer enum is an `int`, a decimal is
    its mantissa, and a null is the number that stands for it.

    - `template`: the template that it reads.
    """

    def __init__(
        self,
        schema: Schema,
        template: Template,
        fields: Sequence[Key],
        group: str | int | None = None,
        entry_fields: Sequence[Key] = (),
    ) -> None:
        self.template = template
        self._reader = FormReader(schema, template, Form(fields), group, Form(entry_fields))

    def read(
        self, data: bytes, start: int, end: int, block_length: int, version: int
    ) -> tuple[Values, list[Values], int]:
        """Read the message whose SBE header ends at `start`, and gave `block_length` and `version`.

        Return a tuple of the root's values, a list with a tuple for each entry, and the offset after the whole
        message. Values are in the order of their keys, and one that `version` lacks is `None`. Nothing is read from
        `end` on. Raises `DecodeError`.
        """
        return self._reader.read(data, start, end, block_length, version)


class RecordReader(FormReader):
    """Works like `Reader`, but gives dicts. A key that the template lacks is left out, a null is None, text is str.

    A number is multiplied by any of the `factors` that its key has.
    """

    def __init__(
        self,
        schema: Schema,
        template: Template,
        keys: Sequence[Key],
        group: str | int | None = None,
        entry_keys: Sequence[Key] = (),
        factors: Mapping[int, int] | None = None,
    ) -> None:
        block = None if group is None else template.group(group)
        root, entry = (
            record_form(template, keys, factors or {}),
            record_form(block, entry_keys, factors or {}),
        )
        super().__init__(schema, template, root, group if block else None, entry)


def record_form(block: Block | None, keys: Sequence[Key], factors: Mapping[int, int]) -> Form:
    """Return the form of a `Record` with those keys that the block has. A member of a composite is never null."""
    found = [
        key for key in dict.fromkeys(keys) if block and block.field(key[0] if isinstance(key, tuple) else key)
    ]
    return Form(found, dict, {key for key in found if not isinstance(key, tuple)}, factors)
