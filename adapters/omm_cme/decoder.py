"""CME MDP 3.0 packets into plain tuples. Template ids and exponents vary by version, so all is bound by FIX tag."""

from collections.abc import Callable
from typing import Any

from omm.provider.adapter import Options
from omm_cme import wire
from omm_cme.wire import ENTRIES, ENTRY_TYPE, EVENT, TIME, Message
from omm_sbe.codec import Codec
from omm_sbe.plans import Reader
from omm_sbe.records import RecordReader
from omm_sbe.schema import DecodeError, Schema, SchemaError, Template

# In the order of the wire: price, size, id, number of orders, level, action and type.
_NULLABLE = wire.PRICE, 271, 346
_BOOK_ENTRY = wire.PRICE, 271, wire.SECURITY_ID, 346, wire.LEVEL, 279, ENTRY_TYPE


class _Binding:
    """What kind of message a template is, and how to read it."""

    __slots__ = ("kind", "reader", "records", "terms")

    def __init__(self, schema: Schema, template: Template) -> None:
        self.reader: Reader | None = None
        self.records: RecordReader | None = None
        self.terms: tuple[Any, ...] | None = None
        group = template.group(ENTRIES)
        entry_type = group.field(ENTRY_TYPE) if group else None
        if template.semantic_type == "W":
            self.kind = wire.SNAPSHOT
        elif template.semantic_type == "d":
            keys = EVENT, wire.SECURITY_ID, wire.SYMBOL, wire.UPDATE_ACTION
            self.kind = wire.DEFINITION
            self.records = RecordReader(schema, template, keys, wire.FEED_TYPES, (wire.FEED_TYPE, wire.DEPTH))
        elif not template.field(EVENT):
            self.kind = wire.OTHER
        elif group and group.field(wire.LEVEL):
            self.kind, self.reader = wire.BOOK, Reader(schema, template, (TIME, EVENT), ENTRIES, _BOOK_ENTRY)
        elif entry_type and entry_type.constant == b"J":
            self.kind, self.reader = wire.RESET, Reader(schema, template, (TIME, EVENT))
        else:
            self.kind, self.reader = wire.MARKET_EVENT, Reader(schema, template, [EVENT])


class Decoder:
    """A root ends with the event flags. A book message's entries come after their terms: a factor that brings
    their prices to `exponent`, then the null values of price, size and number of orders."""

    def __init__(self, schema: Schema) -> None:
        self._schema_id = schema.id
        self._bindings = {number: _Binding(schema, template) for number, template in schema.templates.items()}
        books = {
            number: [field for tag in _NULLABLE if (field := group.field(tag))]
            for number, template in schema.templates.items()
            if self._bindings[number].kind == wire.BOOK and (group := template.group(ENTRIES))
        }
        if not books:
            raise SchemaError(
                "this is no CME MDP 3.0 schema: no template has book entries with an MDPriceLevel"
            )
        # Version 9 has the book template twice, at the old exponent and at the new.
        self.exponent = min(fields[0].exponent or 0 for fields in books.values())
        for number, fields in books.items():
            factor = 10 ** ((fields[0].exponent or 0) - self.exponent)
            self._bindings[number].terms = (factor, *[field.null for field in fields])

    def decode(self, payload: bytes) -> list[Message]:
        messages: list[Message] = []
        end = 12
        while not messages or end < len(payload):
            start, end = end + 10, _end_of_message(payload, end)
            block, template, version = (
                _u16(payload, start - 8),
                _u16(payload, start - 6),
                _u16(payload, start - 2),
            )
            binding = self._bindings.get(template) if _u16(payload, start - 4) == self._schema_id else None
            if binding is None:
                messages.append((wire.UNKNOWN, (template, version), None))
            elif binding.reader is not None:
                root, entries, _ = binding.reader.read(payload, start, end, block, version)
                messages.append(
                    (binding.kind, root, entries if binding.terms is None else (binding.terms, entries))
                )
            elif binding.records is not None:
                record, records, _ = binding.records.read(payload, start, end, block, version)
                messages.append((binding.kind, record, records))
            else:
                messages.append((binding.kind, (template, version), None))
        return messages


def _u16(payload: bytes, at: int) -> int:
    return payload[at] | payload[at + 1] << 8


def _end_of_message(payload: bytes, at: int) -> int:
    """Its size and the SBE header take ten bytes."""
    if at + 10 > len(payload):
        raise DecodeError(
            "the packet ends inside a message header" if at > 12 else "it is too short for a message"
        )
    length = payload[at] | payload[at + 1] << 8
    if length < 10 + (payload[at + 2] | payload[at + 3] << 8) or at + length > len(payload):
        raise DecodeError(f"a message size of {length} does not fit")
    return at + length


def splitter(options: Options) -> Callable[[bytes], list[dict[str, Any]]]:
    schema = wire.take_schema(options)
    Decoder(schema)  # refuses another venue's
    codec = Codec(schema)

    def split(payload: bytes) -> list[dict[str, Any]]:
        messages: list[Any] = []
        end = wire.PACKET.size
        while not messages or end < len(payload):
            start, end = end, _end_of_message(payload, end)
            messages.append(codec.decode(payload, start + 2, end)[0])
        number, sent = wire.PACKET.unpack_from(payload)
        return [
            {
                "sequence": number,
                "sent": sent,
                "template": each.template_id,
                "name": each.name,
                "fields": each.fields,
            }
            for each in messages
        ]

    return split
