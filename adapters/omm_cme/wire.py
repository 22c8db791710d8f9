"""CME MDP 3.0 packets. Template ids and exponents change between versions, so all is bound by FIX tag."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

from omm.provider.adapter import Options
from omm_sbe.codec import Codec
from omm_sbe.plans import Reader
from omm_sbe.records import RecordReader
from omm_sbe.schema import DecodeError, Schema, SchemaError, Template
from omm_sbe.schema_xml import load_schema

PACKET = struct.Struct("<IQ")  # number, sending time
_HEADER = struct.Struct("<5H")  # the message's size, then the SBE header
END_OF_EVENT = 0x80

EVENT, TIME, ENTRIES, LEVEL, SECURITY_ID, ENTRY_TYPE, PRICE = 5799, 60, 268, 1023, 48, 269, 270
SYMBOL, UPDATE_ACTION, FEED_TYPES, FEED_TYPE, DEPTH = 55, 980, 1141, 1022, 264
_BOOK_ENTRY = SECURITY_ID, ENTRY_TYPE, 279, LEVEL, PRICE, 271, 346  # then action, ..., size, number of orders

# Kinds of message. Those from BOOK on come only on an incremental line.
UNKNOWN, OTHER, SNAPSHOT, DEFINITION, BOOK, RESET, MARKET_EVENT = range(7)
Message = tuple[int, Any, Any]  # kind, root, entries


def take_schema(options: Options) -> Schema:
    path = options.take_path("schema")
    if path is None:
        raise options.error("schema", "name CME's template file for the capture's date, as ?schema=FILE.xml")
    return load_schema(path)


def _bind(schema: Schema, template: Template) -> tuple[int, Any]:
    group = template.group(ENTRIES)
    if template.semantic_type == "W":
        return SNAPSHOT, None
    if template.semantic_type == "d":
        keys = EVENT, SECURITY_ID, SYMBOL, UPDATE_ACTION
        return DEFINITION, RecordReader(schema, template, keys, FEED_TYPES, (FEED_TYPE, DEPTH)).read
    if not template.field(EVENT):
        return OTHER, None
    if group and group.field(LEVEL):
        return BOOK, Reader(schema, template, (EVENT, TIME), ENTRIES, _BOOK_ENTRY).read
    entry_type = group.field(ENTRY_TYPE) if group else None
    if entry_type and entry_type.constant == b"J":
        return RESET, Reader(schema, template, (EVENT, TIME)).read
    return MARKET_EVENT, Reader(schema, template, [EVENT]).read


class Decoder:
    """A book message's root is its event flags and time, then a factor that brings its prices to `exponent`,
    then the null values of price, size and number of orders."""

    def __init__(self, schema: Schema) -> None:
        self._schema_id = schema.id
        self._readers = {number: _bind(schema, template) for number, template in schema.templates.items()}
        books = {
            number: [field for tag in _BOOK_ENTRY[-3:] if (field := group.field(tag))]
            for number, template in schema.templates.items()
            if self._readers[number][0] == BOOK and (group := template.group(ENTRIES))
        }
        if not books:
            raise SchemaError(
                "this is no CME MDP 3.0 schema: no template has book entries with an MDPriceLevel"
            )
        # Version 9 has the book template twice, at the old exponent and at the new.
        self.exponent = min(fields[0].exponent or 0 for fields in books.values())
        self._terms = {
            number: (10 ** ((fields[0].exponent or 0) - self.exponent), *(field.null for field in fields))
            for number, fields in books.items()
        }

    def decode(self, payload: bytes) -> list[Message]:
        messages: list[Message] = []
        for start, end, block, template, schema_id, version in _frames(payload):
            kind, read = self._readers.get(template if schema_id == self._schema_id else -1, (UNKNOWN, None))
            if read is None:
                messages.append((kind, (template, version), None))
            else:
                root, entries, _ = read(payload, start, end, block, version)
                messages.append((kind, root + self._terms[template] if kind == BOOK else root, entries))
        return messages


def _frames(payload: bytes) -> Iterator[tuple[int, int, int, int, int, int]]:
    offset, size = PACKET.size, len(payload)
    if size < offset + _HEADER.size:
        raise DecodeError("it is too short for a message")
    while offset < size:
        start = offset + _HEADER.size
        if start > size:
            raise DecodeError("the packet ends inside a message header")
        length, block, template, schema_id, version = _HEADER.unpack_from(payload, offset)
        offset += length
        if not start + block <= offset <= size:
            raise DecodeError(f"a message size of {length} does not fit")
        yield start, offset, block, template, schema_id, version


def splitter(options: Options) -> Callable[[bytes], list[dict[str, Any]]]:
    schema = take_schema(options)
    Decoder(schema)  # refuses another venue's
    codec = Codec(schema)

    def split(payload: bytes) -> list[dict[str, Any]]:
        messages = [codec.decode(payload, start - 8, end)[0] for start, end, *_ in _frames(payload)]
        number, sent = PACKET.unpack_from(payload)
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
