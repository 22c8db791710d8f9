"""Reads FX Matching packets (chapter 6) into the records of `protocol`. Anything garbled raises `DecodeError`."""

from omm.provider import Options
from omm_sbe.codec import Form, FormReader, Given, MessageDecoder, Record, RecordReader
from omm_sbe.feed import Place
from omm_sbe.framing import show, tags_of
from omm_sbe.schema import COUNTS, DecodeError, Schema, SchemaError, Template
from omm_sbe.sources import Splitter
from omm_trfx import protocol
from omm_trfx._kernels import Shapes
from omm_trfx.protocol import DEFINITIONS, ENTRIES, INCREMENTAL, MESSAGE, SNAPSHOT, BookMessage, Packet

_MESSAGE_SIZE, _GROUP_HEADER_SIZE = MESSAGE.size, protocol.GROUP_HEADER_SIZE
_HEADER_SIZE, _read_header = protocol.PACKET.size, protocol.PACKET.unpack_from
_ANY_LENGTH = 65535
_new_record = tuple.__new__  # It takes half the time of a named tuple's constructor.


def read_header(payload: bytes) -> tuple[int, int, int]:
    """Return a packet's number, its sending time and the length of its header."""
    if len(payload) >= _HEADER_SIZE:
        number, sent, length, _, total = _read_header(payload)
        if _HEADER_SIZE <= length < total == len(payload):
            return number, sent, length
    raise DecodeError("its header does not give its length")


class _Binding:
    """Which feed a template belongs to, and how to read it."""

    def __init__(self, schema: Schema, template: Template) -> None:
        self.feed = feed = protocol.feed_of(template)
        self.originator = RecordReader(schema, template, [protocol.ORIGINATOR])
        self.root_length = template.block_length
        group = template.group(ENTRIES)
        plain = group and len(template.groups) == 1 and not (template.data or group.groups or group.data)
        self.entry_length = group.block_length if group and plain else _ANY_LENGTH
        self.price = group.field(protocol.PRICE) if feed and group else None
        self.has_books = feed in (INCREMENTAL, SNAPSHOT)
        self.reader: FormReader
        if self.has_books:
            last_packet = protocol.LAST_PACKET if feed == SNAPSHOT else Given(0)
            action = Given(protocol.NEW) if feed == SNAPSHOT else protocol.ACTION
            root = Form((*protocol.BOOK_ROOT, last_packet), protocol.BookRoot)
            entry = Form((action, *protocol.LEVEL), nullable=[protocol.PRICE])
            self.reader = FormReader(schema, template, root, ENTRIES, entry)
        else:
            self.reader = RecordReader(schema, template, tags_of(template), ENTRIES, tags_of(group))


class Decoder:
    """Reads packets by one schema, whose prices are mantissas at `exponent`. Another venue's schema is refused."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        try:
            self._bindings = {number: _Binding(schema, each) for number, each in schema.templates.items()}
        except SchemaError as error:
            raise self._wrong_schema(str(error)) from None
        bindings = self._bindings.values()
        if missing := {INCREMENTAL, SNAPSHOT, DEFINITIONS} - {each.feed for each in bindings}:
            raise self._wrong_schema(f"it has no template for the {min(missing)} feed")
        exponents = {each.price.exponent for each in bindings if each.price}
        nulls = {each.price.null for each in bindings if each.price and each.feed in (INCREMENTAL, SNAPSHOT)}
        exponent = exponents.pop()
        if exponent is None or exponents or len(nulls) > 1:
            raise self._wrong_schema("its prices do not have one constant exponent and one null value")
        self.exponent = exponent

    def usual_shapes(self) -> Shapes:
        """Return how the kernel reads the messages of the schema's own version."""
        schema = self._schema
        shapes: Shapes = {}
        if any(map(schema.header.member, COUNTS)):
            return shapes
        for template, each in self._bindings.items():
            if each.feed is not None:
                shape = each.root_length | template << 16 | schema.id << 32 | schema.version << 48
                read = each.reader.of_version(schema.version).read
                shapes[shape] = each.feed, read, each.root_length, each.entry_length
        return shapes

    def decode(self, payload: bytes) -> Packet:
        number, _, offset = read_header(payload)
        return self.decode_from(payload, number, offset)

    def decode_from(self, payload: bytes, number: int, offset: int) -> Packet:
        """Decode a packet whose header has given this number and this length."""
        size, schema, bindings = len(payload), self._schema, self._bindings
        feed = last_entry_length = None
        books: list[BookMessage] = []
        records: list[list[Record]] = []
        while offset < size:
            start = offset + _MESSAGE_SIZE
            if start > size:
                raise DecodeError("the packet ends inside a message header")
            block, template, schema_id, version = MESSAGE.unpack_from(payload, offset)
            binding = bindings.get(template) if schema_id == schema.id else None
            if binding is None:
                if start + block != size:  # A message has no size before it, so the next cannot be found.
                    raise DecodeError(f"unknown template {template} of schema {schema_id} is not last")
                break
            root, entries, offset = binding.reader.read(payload, start, size, block, version)
            entry_length = (offset - start - block - _GROUP_HEADER_SIZE) // (len(entries) or 1)
            # For the same reason, a garbled length could swallow the next message unseen.
            too_long = block > binding.root_length or entry_length > binding.entry_length
            if too_long and version <= schema.version:
                raise DecodeError(f"template {template} is longer than its version allows")
            if binding.feed is None:
                continue
            if feed is not None and feed != binding.feed:
                raise DecodeError(f"it mixes {feed} and {binding.feed} messages")
            feed = binding.feed
            if binding.has_books:
                books.append(_new_record(BookMessage, (root, entries, number, False)))
                last_entry_length = entry_length if offset == size else None
            else:
                records.append([root] if feed == DEFINITIONS else [root | each for each in entries])
        return _new_record(Packet, (feed, books, records, size, last_entry_length))

    def locate(self, payload: bytes) -> Place | None:
        """Return a packet's feed, number and sending time, or None if it cannot be read."""
        try:
            number, sent, _ = read_header(payload)
            return Place(self.decode(payload).feed, number, sent)
        except DecodeError:
            return None

    def originator(self, payload: bytes) -> str:
        """Return the MDEntryOriginator of the first message in a packet that `decode` has given a feed."""
        _, _, offset = read_header(payload)
        block, template, _, version = MESSAGE.unpack_from(payload, offset)
        reader = self._bindings[template].originator
        root = reader.read(payload, offset + _MESSAGE_SIZE, len(payload), block, version)[0]
        return ascii(root.get(protocol.ORIGINATOR) or "")[1:-1]

    def _wrong_schema(self, cause: str) -> SchemaError:
        return SchemaError(f"{self._schema.path}: this is no FX Matching schema: {cause}")


def splitter(options: Options) -> Splitter:
    """Return the function with which `omm decode` shows every field of a packet."""
    schema = protocol.take_schema(options)
    Decoder(schema)  # This refuses another venue's schema.
    decoder = MessageDecoder(schema)

    def split(payload: bytes) -> list[dict[str, object]]:
        number, sent, offset = read_header(payload)
        messages: list[dict[str, object]] = []
        while offset < len(payload):
            message, offset = show(decoder, payload, offset)
            messages.append({"sequence": number, "sent": sent, **message})
            if message["name"] is None:
                break
        return messages

    return split
