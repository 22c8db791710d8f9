"""CME MDP 3.0 packets into plain tuples. Template ids and exponents vary by version, so all is bound by FIX tag."""

import struct
from collections.abc import Callable
from typing import Any

from omm.provider import Options
from omm_cme import protocol
from omm_cme.protocol import (
    ENTRIES,
    ENTRY_TYPE,
    EVENT,
    LEVEL,
    PRICE,
    RPT_SEQ,
    SECURITY_ID,
    SIZE,
    TIME,
    Message,
)
from omm_cme.statistic import KEYS, NEEDED, Form, rescale
from omm_sbe.codec import Codec, Reader, Record, RecordReader, Shape, shape_of
from omm_sbe.schema.model import DecodeError, Schema, SchemaError, Template

MAX_SHAPES = 1024  # A sender chooses them, so a full cache is emptied.
_END = protocol.END_OF_EVENT
_unpack_header = struct.Struct("<5H").unpack
_NULLABLE = PRICE, SIZE, protocol.ORDERS
_BOOK_ENTRY = (
    PRICE,
    SIZE,
    SECURITY_ID,
    RPT_SEQ,
    protocol.ORDERS,
    LEVEL,
    protocol.ACTION,
    ENTRY_TYPE,
)  # in wire order
_DECIMALS = (
    PRICE,
    protocol.HIGH_LIMIT,
    protocol.LOW_LIMIT,
    protocol.BAND,
    protocol.TICK,
    protocol.DISPLAY_FACTOR,
)
_STATUS = (
    *(TIME, EVENT, SECURITY_ID, protocol.GROUP, protocol.ASSET, protocol.TRADE_DATE),
    *(protocol.TRADING_STATUS, protocol.HALT_REASON, protocol.TRADING_EVENT),
)
_SNAPSHOT = (
    *(
        protocol.LAST_PACKET,
        protocol.TOTAL,
        SECURITY_ID,
        RPT_SEQ,
        TIME,
        protocol.UPDATED,
        protocol.TRADE_DATE,
    ),
    *(protocol.SNAPSHOT_STATUS, protocol.HIGH_LIMIT, protocol.LOW_LIMIT, protocol.BAND),
)
_DEFINITION = (
    *(
        EVENT,
        protocol.TOTAL,
        protocol.UPDATE_ACTION,
        protocol.UPDATED,
        protocol.CHANNEL,
        protocol.GROUP,
        protocol.ASSET,
    ),
    *(protocol.SYMBOL, SECURITY_ID, protocol.CURRENCY, protocol.TICK, protocol.DISPLAY_FACTOR),
)
_DEFINITION_GROUPS = {
    protocol.FEED_TYPES: (protocol.FEED_TYPE, protocol.DEPTH),
    protocol.ATTRIBUTES: (protocol.ATTRIBUTE_BITS,),
}


def _kind_of(template: Template) -> int:
    group = template.group(ENTRIES)
    entry_type = group.field(ENTRY_TYPE) if group else None
    if template.semantic_type == "W":  # The snapshots of orders, and those for TCP, have no RptSeq.
        return protocol.SNAPSHOT if template.field(RPT_SEQ) else protocol.OTHER
    if template.semantic_type == "d":
        return protocol.DEFINITION
    if not template.field(EVENT):
        return protocol.OTHER
    if group and group.field(LEVEL):
        return protocol.BOOK
    if group and all(map(group.field, NEEDED)):
        return protocol.STATISTICS
    if entry_type and entry_type.constant == protocol.EMPTY_BOOK:
        return protocol.RESET
    return protocol.STATUS if template.field(protocol.TRADING_STATUS) else protocol.MARKET_EVENT


def _exponents(template: Template) -> dict[int, int]:
    blocks = filter(None, (template, template.group(ENTRIES)))
    return {tag: field.exponent or 0 for block in blocks for tag in _DECIMALS if (field := block.field(tag))}


class _Binding:
    """What kind of message a template is, and how to read it."""

    __slots__ = ("event_at", "factors", "kind", "reader", "records", "terms", "varying")

    def __init__(self, schema: Schema, template: Template, exponent: int) -> None:
        self.kind = kind = _kind_of(template)
        self.factors = {
            tag: 10 ** (own - exponent) for tag, own in _exponents(template).items() if own != exponent
        }
        flags = (
            template.field(EVENT)
            if kind in (protocol.BOOK, protocol.STATISTICS, protocol.MARKET_EVENT)
            else None
        )
        self.event_at = flags.offset if flags and flags.type.size == 1 else -1  # if its messages get shapes
        self.reader: Reader | None = None
        self.records: dict[int, RecordReader] = {}  # by group
        self.terms: tuple[Any, ...] | Form | None = None
        # The fields in which two copies of one definition may differ.
        self.varying = [each for tag in (EVENT, protocol.TOTAL) if (each := template.field(tag))]
        group = template.group(ENTRIES)
        if kind == protocol.BOOK:
            self.reader = Reader(schema, template, (TIME, EVENT), ENTRIES, _BOOK_ENTRY)
            nulls = [field.null for tag in _NULLABLE if group and (field := group.field(tag))]
            self.terms = self.factors.get(PRICE, 1), *nulls
        elif kind == protocol.STATISTICS and group:
            self.terms = form = Form(template, group, self.factors)
            self.reader = Reader(schema, template, (TIME, EVENT), ENTRIES, form.keys)
        elif kind == protocol.DEFINITION:
            for tag, keys in _DEFINITION_GROUPS.items():
                self.records[tag] = RecordReader(
                    schema, template, () if self.records else _DEFINITION, tag, keys
                )
        elif kind in (protocol.SNAPSHOT, protocol.STATUS):
            root = _SNAPSHOT if kind == protocol.SNAPSHOT else _STATUS
            self.records[ENTRIES] = RecordReader(schema, template, root, ENTRIES, (*KEYS, LEVEL))
        else:
            self.reader = Reader(
                schema, template, {protocol.RESET: (TIME, EVENT), protocol.OTHER: ()}.get(kind, (EVENT,))
            )

    def read_record(
        self, payload: bytes, start: int, end: int, block: int, version: int
    ) -> tuple[Record, int]:
        whole: Record | None = None
        for group, reader in self.records.items():
            root, entries, stop = reader.read(payload, start, end, block, version)
            for record in (root, *entries) if self.factors else ():
                rescale(record, self.factors)
            if whole is None:  # Only the first reader has the root's keys.
                whole = root
            whole[group] = entries
        whole = whole or {}
        if self.kind == protocol.DEFINITION:
            message = bytearray(payload[start - 8 : end])
            for field in self.varying:
                if field.offset + field.type.size <= block:
                    message[8 + field.offset : 8 + field.offset + field.type.size] = bytes(field.type.size)
            whole[protocol.WHOLE] = bytes(message)
        return whole, stop


class _Usual:
    """What the first message with this size and header was."""

    __slots__ = ("binding", "event_at", "header", "joins", "shape", "size")

    def __init__(self, binding: _Binding, shape: Shape, header: bytes) -> None:
        self.binding, self.shape, self.event_at = binding, shape, binding.event_at
        self.joins = None if binding.kind == protocol.STATISTICS else binding  # Trades keep their own times.
        self.header, self.size = header, _unpack_header(header)[0]

    def message(self, payload: bytes, start: int, entries: list[Any]) -> Message:
        return self.binding.kind, self.shape.root(payload, start), (self.binding.terms, entries)


class Decoder:
    """A root is a tuple that ends with the event flags. Every decimal is a mantissa at `exponent`.

    The body of a book message is its terms and its entries. The terms are a factor for the prices, then the null
    values of price, size and number of orders. That of trades or statistics is their `Form` and their entries. Any
    other body is a record, with each group under its tag.
    """

    def __init__(self, schema: Schema) -> None:
        templates = schema.templates
        if not any(_kind_of(template) == protocol.BOOK for template in templates.values()):
            raise SchemaError(
                f"{schema.path}: this is no CME MDP 3.0 schema: no template has book entries with an MDPriceLevel"
            )
        self._schema_id, self._version = schema.id, schema.version
        # Version 9 has most templates twice, at the old exponent and at the new.
        self.exponent = min(each for template in templates.values() for each in _exponents(template).values())
        self._bindings = {number: _Binding(schema, each, self.exponent) for number, each in templates.items()}
        self._usual: dict[bytes, _Usual | None] = {}  # by size and SBE header
        self._latest: list[_Usual | None] = [None] * 256  # by the first byte of those, which needs no hash

    def decode(self, payload: bytes) -> list[Message]:
        messages: list[Message] = []
        at, size = 12, len(payload)
        while at < size or not messages:
            end = self._read_usual(payload, at, size, messages)
            at = end if end > at else self._read(payload, at, messages)
        return messages

    def _read_usual(self, payload: bytes, at: int, size: int, messages: list[Message]) -> int:
        """Read while the messages have known shapes, and return where they stop.

        Book messages of one template that follow each other within an event become one, with the root of the last.
        """
        raw = payload  # Compiled, a pointer.
        entries: list[Any] = []
        last, start = None, 0  # of the messages that have given those entries
        while at + 10 <= size:
            usual = self._latest[raw[at]]
            if usual is None or not payload.startswith(usual.header, at):
                usual = self._usual.get(raw[at : at + 10])
                if usual is None:
                    break
                self._latest[raw[at]] = usual
            if at + usual.size > size:
                break
            if last is not None and (
                last.joins is not usual.binding or payload[start + last.event_at] & _END
            ):
                messages.append(last.message(payload, start, entries))
                last, entries = None, []
            if not usual.shape.read_entries(payload, at + 10, entries):
                break
            last, start, at = usual, at + 10, at + usual.size
        if last is not None:
            messages.append(last.message(payload, start, entries))
        return at

    def _read(self, payload: bytes, at: int, messages: list[Message]) -> int:
        """Any message. Return where it ends."""
        start, end = at + 10, _end_of_message(payload, at)
        header = payload[at:start]
        _, block, template, schema_id, version = _unpack_header(header)
        binding = self._bindings.get(template) if schema_id == self._schema_id else None
        if binding is None:
            messages.append((protocol.UNKNOWN, (template, version), None))
            return end
        if binding.reader is not None:
            root, entries, stop = binding.reader.read(payload, start, end, block, version)
            if not entries and version == self._version:
                _check_no_entries(binding.reader.template, payload, start, block)
            messages.append((binding.kind, root, (binding.terms, entries)))
        else:
            record, stop = binding.read_record(payload, start, end, block, version)
            messages.append((binding.kind, (record.get(EVENT) or 0,), record))
        if stop != end and version <= self._version:  # Only a newer sender can have more to say.
            raise DecodeError(f"a message of template {template} does not fill its size")
        if binding.reader is not None and 0 <= binding.event_at < block and header not in self._usual:
            shape = shape_of(binding.reader, payload, start, block, version)
            self._usual[header] = None if shape is None else _Usual(binding, shape, header)
            if len(self._usual) > MAX_SHAPES:
                self._usual.clear()
        return end


def _check_no_entries(template: Template, payload: bytes, start: int, block: int) -> None:
    """After damage to a length or a count, the entries can pass for padding of the root or of the next group."""
    if not template.groups or template.groups[0].id != ENTRIES:
        return
    at = start + block + template.groups[0].dimension.size
    row = int.from_bytes(payload[at : at + 2], "little")
    if block > template.block_length or (len(template.groups) > 1 and row > template.groups[1].block_length):
        raise DecodeError(
            f"a message of template {template.id} has no entries, and more padding than the schema"
        )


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
    schema = protocol.take_schema(options)
    Decoder(schema)  # refuses another venue's
    codec = Codec(schema)

    def split(payload: bytes) -> list[dict[str, Any]]:
        messages: list[Any] = []
        end = protocol.PACKET.size
        while not messages or end < len(payload):
            start, end = end, _end_of_message(payload, end)
            messages.append(codec.decode(payload, start + 2, end)[0])
        number, sent = protocol.PACKET.unpack_from(payload)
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
