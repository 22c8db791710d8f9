"""Reads CME MDP 3.0 packets into the records of `protocol`. Anything garbled raises `DecodeError`.

Template ids and price exponents vary with the schema's version, so everything is bound by FIX tag.
"""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter

from omm.errors import SourceError
from omm.provider import Options
from omm_cme import fields, protocol
from omm_cme import protocol as tag  # This name marks the constants that are FIX tags.
from omm_cme.protocol import BookUpdate, Definition, LevelEntry, Message, Snapshot, Statistics, Unknown
from omm_sbe import codec
from omm_sbe.codec import SBE_HEADER_SIZE, Form, FormReader, Frame, Given, Record, RecordReader
from omm_sbe.framing import show, tags_of
from omm_sbe.schema import DecodeError, Schema, SchemaError, Template
from omm_sbe.sources import Splitter

_DECIMALS = tag.PRICE, *tag.LIMIT_TAGS, tag.TICK, tag.DISPLAY_FACTOR
_NULLABLE = tag.PRICE, tag.SIZE, tag.ORDERS
# These tags are in the order of `LevelEntry`.
_LEVEL_ENTRY = tag.SECURITY_ID, tag.RPT_SEQ, tag.ENTRY_TYPE, tag.ACTION, tag.LEVEL, *_NULLABLE
_SNAPSHOT_ENTRY = tag.ENTRY_TYPE, tag.LEVEL, *_NULLABLE
# Only these are read at once from a definition, which is long.
_DEFINITION = (
    *(tag.EVENT, tag.TOTAL, tag.UPDATE_ACTION, tag.UPDATED, tag.CHANNEL, tag.GROUP, tag.ASSET),
    *(tag.SYMBOL, tag.SECURITY_ID, tag.CURRENCY, tag.TICK, tag.DISPLAY_FACTOR),
)
_SIDES = frozenset((protocol.BID, protocol.OFFER, protocol.IMPLIED_BID, protocol.IMPLIED_OFFER))
_SIDE_NAMES = frozenset(side.decode() for side in _SIDES)  # A `Record` has text where an entry has bytes.
_HEADER_SIZE, _TOO_SHORT = protocol.PACKET.size, "it is too short for a message"
_MAX_SHAPES = 64  # Book messages with this many different SBE headers are read with no step in Python.


class _Binding:
    """What kind of message a template is, and how to read it with its decimals at one exponent."""

    def __init__(self, schema: Schema, template: Template, exponent: int) -> None:
        self.kind = kind = _kind_of(template)
        self._template = template
        self._version = schema.version
        # A body of this size has no room for an entry, so damage to a length or a count can have hidden none.
        self.bare_size = template.block_length + sum(each.dimension.size for each in template.groups)
        exponents = _exponents(template).items()
        factors = {key: 10 ** (own - exponent) for key, own in exponents if own != exponent}
        records = partial(RecordReader, schema, template, factors=factors)
        group = template.group(tag.ENTRIES)
        self.reader: FormReader
        if kind is BookUpdate:
            level = Form(_LEVEL_ENTRY, LevelEntry, _NULLABLE, factors)
            self.reader = FormReader(schema, template, Form((tag.EVENT, tag.TIME)), tag.ENTRIES, level)
        elif kind is Definition:
            self.reader = records(_DEFINITION, tag.FEED_TYPES, (tag.FEED_TYPE, tag.DEPTH))
            self._attributes = records((), tag.ATTRIBUTES, [tag.ATTRIBUTE_BITS])
            # Two copies of one definition may differ in these fields, so they are zeroed.
            varying = filter(None, map(template.field, (tag.EVENT, tag.TOTAL)))
            self._varying = [(field.offset, field.type.size) for field in varying]
        else:
            entry_tags = tags_of(group) if kind in (Statistics, Snapshot) else ()
            self.reader = self._records = records(tags_of(template), tag.ENTRIES, entry_tags)
        if kind is Snapshot and group:
            kind_of_entry, *rest = (key if group.field(key) else Given(None) for key in _SNAPSHOT_ENTRY)
            keys = Given(0), Given(protocol.UNNUMBERED), kind_of_entry, Given(protocol.NEW), *rest
            root = codec.record_form(template, tags_of(template), factors)
            level = Form(keys, LevelEntry, (tag.LEVEL, *_NULLABLE), factors)
            self.reader = FormReader(schema, template, root, tag.ENTRIES, level)

    def read(self, frame: Frame) -> Message:
        kind = self.kind
        payload, start, stop, block, version, _, _ = frame
        root, entries, end = self.reader.read(payload, start, stop, block, version)
        if not entries or end != stop:
            self._check(frame, entries, end)
        if kind is BookUpdate:
            return BookUpdate(root[0], root[1], entries)
        flags, time = root.get(tag.EVENT) or 0, root.get(tag.TIME)
        if kind is Statistics:
            for entry in entries:
                entry[tag.TIME] = time
            return Statistics(flags, [entry for entry in entries if entry[tag.SECURITY_ID] is not None])
        if kind is Definition:
            return self._definition(frame, root, entries)
        if kind is Snapshot and None not in (root[tag.LAST_PACKET], root[tag.RPT_SEQ]):
            return self._snapshot(frame, root, entries)
        if kind is protocol.GroupStatus:
            root |= {tag.ENTRY_TYPE: protocol.STATUS_TYPE, tag.RPT_SEQ: protocol.UNNUMBERED}
            is_of_group = root.get(tag.SECURITY_ID) is None
            return protocol.GroupStatus(flags, root) if is_of_group else Statistics(flags, [root])
        if kind is protocol.ChannelReset:
            return protocol.ChannelReset(flags, time)
        return protocol.OtherEvent(flags) if kind is protocol.OtherEvent else protocol.Heartbeat()

    def _snapshot(self, frame: Frame, root: Record, entries: list[LevelEntry]) -> Snapshot:
        levels = [
            each if each.number else each._replace(number=0) for each in entries if each.entry_type in _SIDES
        ]
        return Snapshot(
            position=root[tag.LAST_PACKET],
            number=root[tag.RPT_SEQ],
            sent=protocol.PACKET.unpack_from(frame.payload)[1],
            changed=root.get(tag.TIME) or 0,
            levels=sorted(levels, key=attrgetter("number")),
            read_statistics=partial(self._statistics, frame),
            security_id=root[tag.SECURITY_ID],
            total=root.get(tag.TOTAL),
            definitions_updated=root.get(tag.UPDATED) or 0,
        )

    def _statistics(self, snapshot: Frame) -> list[Record]:
        """The root has the limits and the trading status, which the incremental feed sends as messages of their own."""
        root, entries, _ = self._records.read(*snapshot.body)
        status = {tag.ENTRY_TYPE: protocol.STATUS_TYPE, tag.TRADING_STATUS: root.get(tag.SNAPSHOT_STATUS)}
        statistics = [root | {tag.ENTRY_TYPE: protocol.LIMITS}, root | status]
        statistics += [each for each in entries if each[tag.ENTRY_TYPE] not in _SIDE_NAMES]
        return sorted(statistics, key=fields.age_order)

    def _definition(self, frame: Frame, root: Record, feeds: list[Record]) -> Definition:
        attributes = self._attributes.read(*frame.body)[1]
        inverted = [row for row in attributes if (row.get(tag.ATTRIBUTE_BITS) or 0) & protocol.INVERTED_BOOK]
        depths = {row.get(tag.FEED_TYPE): row[tag.DEPTH] for row in feeds if (row.get(tag.DEPTH) or 0) > 0}
        encoded = bytearray(frame.with_header)
        for offset, size in self._varying:
            if offset + size <= frame.block:
                encoded[SBE_HEADER_SIZE + offset : SBE_HEADER_SIZE + offset + size] = bytes(size)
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
            inverted=bool(inverted),
            encoded=bytes(encoded),
        )

    def _check(self, frame: Frame, entries: Sequence[object], end: int) -> None:
        may_hide_entries = (
            not entries and frame.version == self._version and self.kind not in (Definition, Snapshot)
        )
        if may_hide_entries and self._is_padded(frame):
            raise DecodeError(f"template {frame.template} has no entries, and more padding than the schema")
        if end != frame.end and frame.version <= self._version:  # Only a newer sender can have more to say.
            raise DecodeError(f"a message of template {frame.template} does not fill its size")

    def _is_padded(self, frame: Frame) -> bool:
        """After damage to a length or a count, the entries can pass for padding of the root or of the next group."""
        groups = self._template.groups
        if not groups or groups[0].id != tag.ENTRIES or frame.end - frame.start == self.bare_size:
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
        self._last_unknown: Unknown | None = None
        self._fits = False  # It turns true at the first book, definition or snapshot.
        self._book_readers: dict[int, tuple[codec.VersionReader, int]] = {}  # by the shape of a frame
        # This is `decode` for a payload that is known to be longer than its header.
        self.read_messages = partial(
            codec.read_packet, _HEADER_SIZE, self._book_readers, BookUpdate, self._read
        )

    def decode(self, payload: bytes) -> list[Message]:
        if len(payload) <= _HEADER_SIZE:
            raise DecodeError(_TOO_SHORT)
        return self.read_messages(payload)

    def _read(self, frame: Frame) -> Message:
        binding = self._bindings.get(frame.template) if frame.schema_id == self._schema_id else None
        if binding is None:
            self._last_unknown = Unknown(frame.template, frame.version)
            return self._last_unknown
        message = binding.read(frame)
        self._fits = self._fits or binding.kind in (BookUpdate, Definition, Snapshot)
        if binding.kind is BookUpdate and len(self._book_readers) < _MAX_SHAPES:
            self._book_readers[frame.shape] = binding.reader.of_version(frame.version), binding.bare_size
        return message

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


def splitter(options: Options) -> Splitter:
    """Return the function with which `omm decode` shows every field of a packet."""
    schema = protocol.take_schema(options)
    Decoder(schema)  # This refuses another venue's schema.
    decoder = codec.MessageDecoder(schema)

    def split(payload: bytes) -> list[dict[str, object]]:
        if len(payload) <= _HEADER_SIZE:
            raise DecodeError(_TOO_SHORT)
        messages = [show(decoder, frame.with_header)[0] for frame in codec.frames(payload, _HEADER_SIZE)]
        number, sent = protocol.PACKET.unpack_from(payload)
        return [{"sequence": number, "sent": sent, **message} for message in messages]

    return split
