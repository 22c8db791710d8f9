"""Reads CME MDP 3.0 packets into the records of `protocol`. Anything garbled raises `DecodeError`.

Template ids and price exponents vary with the schema's version, so everything is bound by FIX tag.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from omm.errors import SourceError
from omm.provider import Options
from omm_cme import fields, protocol
from omm_cme.protocol import (
    ACTION,
    ENTRIES,
    ENTRY_TYPE,
    EVENT,
    LEVEL,
    ORDERS,
    PACKET,
    PRICE,
    RPT_SEQ,
    SECURITY_ID,
    SIZE,
    TIME,
    BookUpdate,
    ChannelReset,
    Definition,
    Heartbeat,
    LevelEntry,
    Message,
    OtherEvent,
    Snapshot,
    Statistics,
    Status,
    Unknown,
)
from omm_sbe.codec import MessageDecoder, Reader, Record, RecordReader
from omm_sbe.schema import DecodeError, Schema, SchemaError, Template

_FRAME = struct.Struct("<5H")  # message size, block length, template, schema, version
_SBE_HEADER_SIZE = 8
_LIMITS = protocol.HIGH_LIMIT, protocol.LOW_LIMIT, protocol.BAND
_DECIMALS = PRICE, *_LIMITS, protocol.TICK, protocol.DISPLAY_FACTOR
_BOOK_ENTRY = (
    PRICE,
    SIZE,
    SECURITY_ID,
    RPT_SEQ,
    ORDERS,
    LEVEL,
    ACTION,
    ENTRY_TYPE,
)  # This is the order on the wire.
_STATISTIC = (
    *(SECURITY_ID, RPT_SEQ, ACTION, ENTRY_TYPE, PRICE, SIZE, ORDERS, LEVEL, protocol.AGGRESSOR),
    *(protocol.OPEN_FLAG, protocol.SETTLEMENT_TYPE, protocol.REFERENCE_DATE, *protocol.TRADE_IDS, *_LIMITS),
)
# The tags that are read from the root of each kind of message.
_ROOTS: dict[type[Message], tuple[int, ...]] = {
    Status: (
        *(TIME, EVENT, SECURITY_ID, protocol.GROUP, protocol.ASSET, protocol.TRADE_DATE),
        *(protocol.TRADING_STATUS, protocol.HALT_REASON, protocol.TRADING_EVENT),
    ),
    Snapshot: (
        *(protocol.LAST_PACKET, protocol.TOTAL, SECURITY_ID, RPT_SEQ, TIME, protocol.UPDATED),
        *(protocol.TRADE_DATE, protocol.SNAPSHOT_STATUS, *_LIMITS),
    ),
    Definition: (
        *(EVENT, protocol.TOTAL, protocol.UPDATE_ACTION, protocol.UPDATED, protocol.CHANNEL, protocol.GROUP),
        *(
            protocol.ASSET,
            protocol.SYMBOL,
            SECURITY_ID,
            protocol.CURRENCY,
            protocol.TICK,
            protocol.DISPLAY_FACTOR,
        ),
    ),
}
_SIDES = {
    each.decode(): each
    for each in (protocol.BID, protocol.OFFER, protocol.IMPLIED_BID, protocol.IMPLIED_OFFER)
}


class _Frame(NamedTuple):
    """Where a message's body is in its packet, and what its SBE header says."""

    start: int
    end: int
    block: int
    template: int
    schema_id: int
    version: int


class _Binding:
    """What kind of message a template is, and how to read it with its decimals at one exponent."""

    def __init__(self, schema: Schema, template: Template, exponent: int) -> None:
        self._kind = kind = _kind_of(template)
        self._template = template
        self._version = schema.version
        self._factors = {
            tag: 10 ** (own - exponent) for tag, own in _exponents(template).items() if own != exponent
        }
        root = _ROOTS.get(kind, (TIME, EVENT))
        group = template.group(ENTRIES)
        if kind is BookUpdate and group:
            self._levels = Reader(schema, template, root, ENTRIES, _BOOK_ENTRY)
            self._nulls = [field.null for tag in (PRICE, SIZE, ORDERS) if (field := group.field(tag))]
        elif kind is Definition:
            depths = protocol.FEED_TYPE, protocol.DEPTH
            self._records = RecordReader(schema, template, root, protocol.FEED_TYPES, depths)
            self._attributes = RecordReader(
                schema, template, (), protocol.ATTRIBUTES, [protocol.ATTRIBUTE_BITS]
            )
        elif kind in (Statistics, Snapshot):
            self._records = RecordReader(schema, template, root, ENTRIES, _STATISTIC)
        else:
            self._records = RecordReader(schema, template, root)

    def read(self, payload: bytes, frame: _Frame) -> Message:
        if self._kind is BookUpdate:
            return self._read_book_update(payload, frame)
        root, entries, end = self._records.read(payload, frame.start, frame.end, frame.block, frame.version)
        self._check(payload, frame, entries, end)
        for tag, factor in self._factors.items():
            for record in root, *entries:
                if record.get(tag):
                    record[tag] *= factor
        flags = root.get(EVENT) or 0
        if self._kind is Statistics:
            time: Record = {TIME: root.get(TIME)}
            return Statistics(flags, [entry | time for entry in entries if entry[SECURITY_ID] is not None])
        if self._kind is Definition:
            return self._definition(root, entries, payload, frame)
        if self._kind is Snapshot and None not in (root[protocol.LAST_PACKET], root[RPT_SEQ]):
            return _snapshot(root, entries, sent=PACKET.unpack_from(payload)[1])
        if self._kind is Status:
            return Status(flags, root | {ENTRY_TYPE: protocol.STATUS_TYPE})
        if self._kind is ChannelReset:
            return ChannelReset(flags, root.get(TIME))
        return OtherEvent(flags) if self._kind is OtherEvent else Heartbeat()

    def _read_book_update(self, payload: bytes, frame: _Frame) -> BookUpdate:
        (time, flags), rows, end = self._levels.read(
            payload, frame.start, frame.end, frame.block, frame.version
        )
        self._check(payload, frame, rows, end)
        factor, (null_price, null_size, null_orders) = self._factors.get(PRICE, 1), self._nulls
        entries = [
            LevelEntry(
                security_id,
                rpt_seq,
                entry_type,
                action,
                number,
                None if price == null_price else price * factor,
                None if size == null_size else size,
                None if orders == null_orders else orders,
            )
            for price, size, security_id, rpt_seq, orders, number, action, entry_type in rows
        ]
        return BookUpdate(flags, time, entries)

    def _definition(
        self, root: Record, feed_types: list[Record], payload: bytes, frame: _Frame
    ) -> Definition:
        attributes = self._attributes.read(payload, frame.start, frame.end, frame.block, frame.version)[1]
        depths = {
            each.get(protocol.FEED_TYPE): each[protocol.DEPTH]
            for each in feed_types
            if (each.get(protocol.DEPTH) or 0) > 0
        }
        encoded = bytearray(payload[frame.start - _SBE_HEADER_SIZE : frame.end])
        # Two copies of one definition may differ in these fields, so they are zeroed.
        for field in filter(None, map(self._template.field, (EVENT, protocol.TOTAL))):
            if field.offset + field.type.size <= frame.block:
                at = _SBE_HEADER_SIZE + field.offset
                encoded[at : at + field.type.size] = bytes(field.type.size)
        return Definition(
            flags=root.get(EVENT) or 0,
            total=root.get(protocol.TOTAL),
            security_id=root[SECURITY_ID],
            symbol=root[protocol.SYMBOL],
            action=root[protocol.UPDATE_ACTION],
            updated=root.get(protocol.UPDATED) or 0,
            channel_id=root.get(protocol.CHANNEL),
            group=root.get(protocol.GROUP),
            asset=root.get(protocol.ASSET),
            currency=root.get(protocol.CURRENCY),
            tick=root.get(protocol.TICK),
            display_factor=root.get(protocol.DISPLAY_FACTOR),
            depths=protocol.Depths(depths.get("GBX"), depths.get("GBI")),
            inverted=any(
                (row.get(protocol.ATTRIBUTE_BITS) or 0) & protocol.INVERTED_BOOK for row in attributes
            ),
            encoded=bytes(encoded),
        )

    def _check(self, payload: bytes, frame: _Frame, entries: Sequence[object], end: int) -> None:
        if not entries and frame.version == self._version and self._kind not in _ROOTS:
            self._check_padding(payload, frame)
        if end != frame.end and frame.version <= self._version:  # Only a newer sender can have more to say.
            raise DecodeError(f"a message of template {frame.template} does not fill its size")

    def _check_padding(self, payload: bytes, frame: _Frame) -> None:
        """After damage to a length or a count, the entries can pass for padding of the root or of the next group."""
        groups = self._template.groups
        if not groups or groups[0].id != ENTRIES:
            return
        at = frame.start + frame.block + groups[0].dimension.size
        next_length = int.from_bytes(payload[at : at + 2], "little")
        if frame.block > self._template.block_length or (
            len(groups) > 1 and next_length > groups[1].block_length
        ):
            raise DecodeError(
                f"a message of template {frame.template} has no entries, and more padding than the schema"
            )


class Decoder:
    """Reads packets by one schema, and gives every decimal as a mantissa at `exponent`."""

    def __init__(self, schema: Schema) -> None:
        templates = schema.templates
        if not any(_kind_of(template) is BookUpdate for template in templates.values()):
            raise SchemaError(
                f"{schema.path}: this is no CME MDP 3.0 schema: no template has book entries with an MDPriceLevel"
            )
        # Version 9 has most templates twice, at the old exponent and at the new.
        self.exponent = min(each for template in templates.values() for each in _exponents(template).values())
        self._schema_id = schema.id
        self._bindings = {number: _Binding(schema, each, self.exponent) for number, each in templates.items()}
        self._has_read_market_data = False
        self._last_unknown: Unknown | None = None

    def decode(self, payload: bytes) -> list[Message]:
        messages: list[Message] = []
        for frame in _frames(payload):
            binding = self._bindings.get(frame.template) if frame.schema_id == self._schema_id else None
            messages.append(
                binding.read(payload, frame) if binding else Unknown(frame.template, frame.version)
            )
        if not self._has_read_market_data:
            self._has_read_market_data = any(
                isinstance(each, BookUpdate | Definition | Snapshot) for each in messages
            )
            self._last_unknown = next(
                (each for each in messages if isinstance(each, Unknown)), self._last_unknown
            )
        return messages

    def check_fit(self) -> None:
        """Raise `SourceError` if the packets had unknown templates, and no book or definition that could be read."""
        if self._last_unknown is not None and not self._has_read_market_data:
            template, version = self._last_unknown
            raise SourceError(
                f"the schema does not fit the capture, which has template {template} of version {version}: "
                "name CME's template file for the capture's date"
            )


def _kind_of(template: Template) -> type[Message]:
    group = template.group(ENTRIES)
    entry_type = group.field(ENTRY_TYPE) if group else None
    if template.semantic_type == "W":  # The snapshots of orders, and those for TCP, have no RptSeq.
        return Snapshot if template.field(RPT_SEQ) else Heartbeat
    if template.semantic_type == "d":
        return Definition
    if not template.field(EVENT):
        return Heartbeat
    if group and group.field(LEVEL):
        return BookUpdate
    if group and entry_type and group.field(SECURITY_ID) and group.field(RPT_SEQ):
        return Statistics
    if entry_type and entry_type.constant == protocol.EMPTY_BOOK:
        return ChannelReset
    return Status if template.field(protocol.TRADING_STATUS) else OtherEvent


def _exponents(template: Template) -> dict[int, int]:
    blocks = filter(None, (template, template.group(ENTRIES)))
    return {tag: field.exponent or 0 for block in blocks for tag in _DECIMALS if (field := block.field(tag))}


def _frames(payload: bytes) -> Iterator[_Frame]:
    """A packet has no count of its messages, but it has at least one."""
    if len(payload) < PACKET.size + _FRAME.size:
        raise DecodeError("it is too short for a message")
    end = PACKET.size
    while end < len(payload):
        start = end + _FRAME.size
        if start > len(payload):
            raise DecodeError("the packet ends inside a message header")
        size, block, template, schema_id, version = _FRAME.unpack_from(payload, end)
        end += size
        if not start + block <= end <= len(payload):
            raise DecodeError(f"a message size of {size} does not fit")
        yield _Frame(start, end, block, template, schema_id, version)


def _snapshot(root: Record, entries: list[Record], sent: int) -> Snapshot:
    levels = [
        LevelEntry(
            root[SECURITY_ID],
            protocol.UNNUMBERED,
            _SIDES[entry[ENTRY_TYPE]],
            protocol.NEW,
            entry.get(LEVEL) or 0,
            entry.get(PRICE),
            entry.get(SIZE),
            entry.get(ORDERS),
        )
        for entry in entries
        if entry[ENTRY_TYPE] in _SIDES
    ]
    # The root has the limits and the trading status, which the incremental feed sends as messages of their own.
    statistics = [
        root | {ENTRY_TYPE: protocol.LIMITS},
        root
        | {ENTRY_TYPE: protocol.STATUS_TYPE, protocol.TRADING_STATUS: root.get(protocol.SNAPSHOT_STATUS)},
        *(entry for entry in entries if entry[ENTRY_TYPE] not in _SIDES),
    ]
    return Snapshot(
        position=root[protocol.LAST_PACKET],
        number=root[RPT_SEQ],
        sent=sent,
        changed=root.get(TIME) or 0,
        levels=sorted(levels, key=lambda entry: entry.number),
        statistics=sorted(statistics, key=fields.age_order),
        security_id=root[SECURITY_ID],
        total=root.get(protocol.TOTAL),
        definitions_updated=root.get(protocol.UPDATED) or 0,
    )


def splitter(options: Options) -> Callable[[bytes], list[dict[str, object]]]:
    """Return the function with which `omm decode` shows every field of a packet."""
    schema = protocol.take_schema(options)
    Decoder(schema)  # This refuses another venue's schema.
    codec = MessageDecoder(schema)

    def split(payload: bytes) -> list[dict[str, object]]:
        messages = [
            codec.decode(payload, each.start - _SBE_HEADER_SIZE, each.end)[0] for each in _frames(payload)
        ]
        number, sent = PACKET.unpack_from(payload)
        head = {"sequence": number, "sent": sent}
        return [
            head | {"template": each.template_id, "name": each.name, "fields": each.fields}
            for each in messages
        ]

    return split
