"""Reads CME MDP 3.0 packets into the records of `protocol`. Anything garbled raises `DecodeError`.

Template ids and price exponents vary with the schema's version, so everything is bound by FIX tag.
"""

from collections.abc import Sequence

from omm.errors import SourceError
from omm.provider import Options
from omm_cme import fields, protocol
from omm_cme import protocol as tag  # This name marks the constants that are FIX tags.
from omm_cme.protocol import BookUpdate, Definition, LevelEntry, Message, Snapshot, Statistics, Unknown
from omm_sbe.codec import SBE_HEADER_SIZE, Frame, MessageDecoder, Reader, Record, RecordReader, frames
from omm_sbe.framing import show, tags_of
from omm_sbe.schema import DecodeError, Schema, SchemaError, Template
from omm_sbe.sources import Splitter

_DECIMALS = tag.PRICE, *tag.LIMIT_TAGS, tag.TICK, tag.DISPLAY_FACTOR
_NULLABLE = tag.PRICE, tag.SIZE, tag.ORDERS
# These tags are in the order of `LevelEntry`.
_LEVEL_ENTRY = tag.SECURITY_ID, tag.RPT_SEQ, tag.ENTRY_TYPE, tag.ACTION, tag.LEVEL, *_NULLABLE
# Only these are read at once from a definition, which is long.
_DEFINITION = (
    *(tag.EVENT, tag.TOTAL, tag.UPDATE_ACTION, tag.UPDATED, tag.CHANNEL, tag.GROUP, tag.ASSET),
    *(tag.SYMBOL, tag.SECURITY_ID, tag.CURRENCY, tag.TICK, tag.DISPLAY_FACTOR),
)
_SIDES = {"0": protocol.BID, "1": protocol.OFFER, "E": protocol.IMPLIED_BID, "F": protocol.IMPLIED_OFFER}


class _Binding:
    """What kind of message a template is, and how to read it with its decimals at one exponent."""

    def __init__(self, schema: Schema, template: Template, exponent: int) -> None:
        self._kind = kind = _kind_of(template)
        self._template = template
        self._version = schema.version
        exponents = _exponents(template).items()
        self._factors = {key: 10 ** (own - exponent) for key, own in exponents if own != exponent}
        group = template.group(tag.ENTRIES)
        if kind is BookUpdate and group:
            self._levels = Reader(schema, template, (tag.TIME, tag.EVENT), tag.ENTRIES, _LEVEL_ENTRY)
            self._nulls = [field.null for key in _NULLABLE if (field := group.field(key))]
        elif kind is Definition:
            feed = tag.FEED_TYPE, tag.DEPTH
            self._records = RecordReader(schema, template, _DEFINITION, tag.FEED_TYPES, feed)
            self._attributes = RecordReader(schema, template, (), tag.ATTRIBUTES, [tag.ATTRIBUTE_BITS])
        elif kind in (Statistics, Snapshot):
            self._records = RecordReader(schema, template, tags_of(template), tag.ENTRIES, tags_of(group))
        else:
            self._records = RecordReader(schema, template, tags_of(template))

    def read(self, frame: Frame) -> Message:
        if self._kind is BookUpdate:
            return self._book_update(frame)
        root, entries, end = self._records.read(*frame.body)
        self._check(frame, entries, end)
        for key, factor in self._factors.items():
            for record in root, *entries:
                if record.get(key):
                    record[key] *= factor
        flags, time = root.get(tag.EVENT) or 0, root.get(tag.TIME)
        if self._kind is Statistics:
            identified = (entry for entry in entries if entry[tag.SECURITY_ID] is not None)
            return Statistics(flags, [entry | {tag.TIME: time} for entry in identified])
        if self._kind is Definition:
            return self._definition(frame, root, entries)
        if self._kind is Snapshot and None not in (root[tag.LAST_PACKET], root[tag.RPT_SEQ]):
            return _snapshot(root, entries, sent=protocol.PACKET.unpack_from(frame.payload)[1])
        if self._kind is protocol.GroupStatus:
            root |= {tag.ENTRY_TYPE: protocol.STATUS_TYPE, tag.RPT_SEQ: protocol.UNNUMBERED}
            is_of_group = root.get(tag.SECURITY_ID) is None
            return protocol.GroupStatus(flags, root) if is_of_group else Statistics(flags, [root])
        if self._kind is protocol.ChannelReset:
            return protocol.ChannelReset(flags, time)
        return protocol.OtherEvent(flags) if self._kind is protocol.OtherEvent else protocol.Heartbeat()

    def _book_update(self, frame: Frame) -> BookUpdate:
        (time, flags), rows, end = self._levels.read(*frame.body)
        self._check(frame, rows, end)
        factor, (null_price, null_size, null_orders) = self._factors.get(tag.PRICE, 1), self._nulls
        entries = []
        for security_id, rpt_seq, entry_type, action, number, price, size, orders in rows:
            price = None if price == null_price else price * factor
            size, orders = None if size == null_size else size, None if orders == null_orders else orders
            entries.append(LevelEntry(security_id, rpt_seq, entry_type, action, number, price, size, orders))
        return BookUpdate(flags, time, entries)

    def _definition(self, frame: Frame, root: Record, feeds: list[Record]) -> Definition:
        bits = [row.get(tag.ATTRIBUTE_BITS) or 0 for row in self._attributes.read(*frame.body)[1]]
        depths = {row.get(tag.FEED_TYPE): row[tag.DEPTH] for row in feeds if (row.get(tag.DEPTH) or 0) > 0}
        encoded = bytearray(frame.with_header)
        # Two copies of one definition may differ in these fields, so they are zeroed.
        for field in filter(None, map(self._template.field, (tag.EVENT, tag.TOTAL))):
            if field.offset + field.type.size <= frame.block:
                at = SBE_HEADER_SIZE + field.offset
                encoded[at : at + field.type.size] = bytes(field.type.size)
        return Definition(
            flags=root.get(tag.EVENT) or 0,
            total=root.get(tag.TOTAL),
            security_id=root[tag.SECURITY_ID],
            symbol=root[tag.SYMBOL],
            action=root[tag.UPDATE_ACTION],
            channel_id=root.get(tag.CHANNEL),
            group=root.get(tag.GROUP),
            asset=root.get(tag.ASSET),
            currency=root.get(tag.CURRENCY),
            tick=root.get(tag.TICK),
            display_factor=root.get(tag.DISPLAY_FACTOR),
            updated=root.get(tag.UPDATED) or 0,
            depths=protocol.Depths(depths.get("GBX"), depths.get("GBI")),
            inverted=any(each & protocol.INVERTED_BOOK for each in bits),
            encoded=bytes(encoded),
        )

    def _check(self, frame: Frame, entries: Sequence[object], end: int) -> None:
        may_hide_entries = (
            not entries and frame.version == self._version and self._kind not in (Definition, Snapshot)
        )
        if may_hide_entries and self._is_padded(frame):
            raise DecodeError(f"template {frame.template} has no entries, and more padding than the schema")
        if end != frame.end and frame.version <= self._version:  # Only a newer sender can have more to say.
            raise DecodeError(f"a message of template {frame.template} does not fill its size")

    def _is_padded(self, frame: Frame) -> bool:
        """After damage to a length or a count, the entries can pass for padding of the root or of the next group."""
        groups = self._template.groups
        if not groups or groups[0].id != tag.ENTRIES:
            return False
        at = frame.start + frame.block + groups[0].dimension.size
        next_length = int.from_bytes(frame.payload[at : at + 2], "little")
        pads_next_group = len(groups) > 1 and next_length > groups[1].block_length
        return pads_next_group or frame.block > self._template.block_length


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
        self._fits = False  # It turns true at the first book, definition or snapshot.
        self._last_unknown: Unknown | None = None

    def decode(self, payload: bytes) -> list[Message]:
        messages: list[Message] = []
        for frame in _frames(payload):
            binding = self._bindings.get(frame.template) if frame.schema_id == self._schema_id else None
            if binding is None:
                self._last_unknown = Unknown(frame.template, frame.version)
                messages.append(self._last_unknown)
            else:
                messages.append(binding.read(frame))
        self._fits = self._fits or any(
            isinstance(each, BookUpdate | Definition | Snapshot) for each in messages
        )
        return messages

    def check_fit(self) -> None:
        """Raise `SourceError` if the packets had unknown templates, and no book or definition that could be read."""
        if self._last_unknown is not None and not self._fits:
            template, version = self._last_unknown
            raise SourceError(
                f"the schema does not fit the capture, which has template {template} of version {version}: "
                "name CME's template file for the capture's date"
            )


def _kind_of(template: Template) -> type[Message]:
    group = template.group(tag.ENTRIES)
    entry_type = group.field(tag.ENTRY_TYPE) if group else None
    if template.semantic_type == "W":  # The snapshots of orders, and those for TCP, have no RptSeq.
        return Snapshot if template.field(tag.RPT_SEQ) else protocol.Heartbeat
    if template.semantic_type == "d":
        return Definition
    if not template.field(tag.EVENT):
        return protocol.Heartbeat
    if group and group.field(tag.LEVEL):
        return BookUpdate
    if group and entry_type and group.field(tag.SECURITY_ID) and group.field(tag.RPT_SEQ):
        return Statistics
    if entry_type and entry_type.constant == protocol.EMPTY_BOOK:
        return protocol.ChannelReset
    return protocol.GroupStatus if template.field(tag.TRADING_STATUS) else protocol.OtherEvent


def _exponents(template: Template) -> dict[int, int]:
    blocks = filter(None, (template, template.group(tag.ENTRIES)))
    return {key: field.exponent or 0 for block in blocks for key in _DECIMALS if (field := block.field(key))}


def _frames(payload: bytes) -> list[Frame]:
    if len(payload) <= protocol.PACKET.size:
        raise DecodeError("it is too short for a message")
    return frames(payload, protocol.PACKET.size)


def _snapshot(root: Record, entries: list[Record], sent: int) -> Snapshot:
    # The root has the limits and the trading status, which the incremental feed sends as messages of their own.
    status: Record = {tag.ENTRY_TYPE: protocol.STATUS_TYPE, tag.TRADING_STATUS: root.get(tag.SNAPSHOT_STATUS)}
    statistics, levels = [root | {tag.ENTRY_TYPE: protocol.LIMITS}, root | status], []
    for entry in entries:
        if side := _SIDES.get(entry[tag.ENTRY_TYPE]):
            head = root[tag.SECURITY_ID], protocol.UNNUMBERED, side, protocol.NEW, entry.get(tag.LEVEL) or 0
            levels.append(LevelEntry(*head, *map(entry.get, _NULLABLE)))
        else:
            statistics.append(entry)
    return Snapshot(
        position=root[tag.LAST_PACKET],
        number=root[tag.RPT_SEQ],
        sent=sent,
        changed=root.get(tag.TIME) or 0,
        levels=sorted(levels, key=lambda entry: entry.number),
        statistics=sorted(statistics, key=fields.age_order),
        security_id=root[tag.SECURITY_ID],
        total=root.get(tag.TOTAL),
        definitions_updated=root.get(tag.UPDATED) or 0,
    )


def splitter(options: Options) -> Splitter:
    """Return the function with which `omm decode` shows every field of a packet."""
    schema = protocol.take_schema(options)
    Decoder(schema)  # This refuses another venue's schema.
    decoder = MessageDecoder(schema)

    def split(payload: bytes) -> list[dict[str, object]]:
        messages = [show(decoder, frame.with_header)[0] for frame in _frames(payload)]
        number, sent = protocol.PACKET.unpack_from(payload)
        return [{"sequence": number, "sent": sent, **message} for message in messages]

    return split
