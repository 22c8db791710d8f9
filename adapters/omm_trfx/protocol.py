"""What FX Matching's messages (chapter 6) hold. Templates are recognised by their FIX tags."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from omm.provider import Options
from omm_sbe.codec import Codec, Key, Reader, RecordReader
from omm_sbe.schema.loading import load_schema
from omm_sbe.schema.model import Block, Composite, Schema, SchemaError, Template
from omm_trfx.decoder import PACKET as PACKET
from omm_trfx.decoder import Decoder, Known, read_header

INCREMENTAL, SNAPSHOT, TRADES, DEFINITIONS, STATISTICS = FEEDS = (
    *("incremental", "snapshot", "trades", "definitions", "statistics"),
)
NEW, CHANGE, DELETE = range(3)
BID, OFFER, EMPTY_BOOK = b"0", b"1", b"J"
SPOT, FORWARD, SWAP = 0, 2, 3  # SecurityType

# FIX tags
ACTION, ENTRIES, ENTRY_TYPE, PRICE, SIZE = 279, 268, 269, 270, 271
SECURITY_ID, RPT_SEQ, TRANSACT_TIME, LAST_PACKET, SYMBOL = 48, 83, 60, 369, 55
SECURITY_TYPE, SETTLEMENT_DATE, TRADE_DATE, TRADE_VOLUME, TRADE_TYPE = 167, 64, 75, 1020, 828
CURRENCY_1, CURRENCY_2, BASIS_POINT, RATE_PRECISION, RATE_TERM = 30375, 30376, 30378, 30379, 30380
FRACTION_DIGITS, LEFT_DIGITS, RIGHT_DIGITS, CLS, DEPTH = 30433, 30434, 30435, 30436, 30439
SNAPSHOT_INTERVAL, BOOK_INTERVAL, TRADES_INTERVAL, DEFINITION_INTERVAL = INTERVALS = (
    30437,
    30438,
    30430,
    30431,
)
UPDATE_TIME, CHANNEL, ORIGINATOR, ID_SOURCE, TIME_BRACKET = 779, 1180, 282, 22, 943
AMOUNT_1_DIGITS, AMOUNT_2_DIGITS, MAX_VARIATION, MIN_VOLUME = 30381, 30382, 1143, 562
# For these two, the specification's text and the venue's schema give different tags.
UPDATE_ACTIONS, AGGRESSORS = (980, 279), (30432, 5797)

DATE_PARTS = "year", "month", "day"
INTERVAL_PARTS = {"hour": 3600_000, "minute": 60_000, "second": 1000, "millisecond": 1}
_DEFINITION = (
    *UPDATE_ACTIONS,
    *(SYMBOL, SECURITY_ID, SECURITY_TYPE, CURRENCY_1, CURRENCY_2, BASIS_POINT, RATE_PRECISION),
    *(RATE_TERM, FRACTION_DIGITS, LEFT_DIGITS, RIGHT_DIGITS, CLS, DEPTH),
    *(
        UPDATE_TIME,
        CHANNEL,
        ORIGINATOR,
        ID_SOURCE,
        AMOUNT_1_DIGITS,
        AMOUNT_2_DIGITS,
        MAX_VARIATION,
        MIN_VOLUME,
    ),
    SETTLEMENT_DATE,
    *INTERVALS,
)
_TRADE_ROOT = SECURITY_ID, TRADE_DATE, ORIGINATOR
_TRADE = TRANSACT_TIME, SETTLEMENT_DATE, PRICE, SIZE, *AGGRESSORS
_STATISTIC = SECURITY_ID, ENTRY_TYPE, PRICE, TRADE_VOLUME, TRADE_TYPE, TIME_BRACKET
BOOK_ROOT = SECURITY_ID, RPT_SEQ, TRANSACT_TIME  # A snapshot's has LAST_PACKET after these.
LEVEL = ENTRY_TYPE, PRICE, SIZE  # An incremental's has ACTION before these.


@cache
def own_schema() -> Schema:
    return load_schema(Path(__file__).with_name("schema.xml"))


def take_schema(options: Options) -> Schema:
    path = options.take_path("schema")
    return own_schema() if path is None else load_schema(path)


def feed_of(template: Template) -> str | None:
    group = template.group(ENTRIES)
    if group is None:
        return DEFINITIONS if template.field(SYMBOL) else None
    if template.field(LAST_PACKET):
        return SNAPSHOT
    # Three feeds share one FIX message type. The statistics have no size, or an id in each entry (section 6.9).
    if not group.field(SIZE):
        return STATISTICS if group.field(ENTRY_TYPE) and group.field(PRICE) else None
    if any(map(group.field, AGGRESSORS)):
        return TRADES
    if template.field(RPT_SEQ):
        return INCREMENTAL
    return STATISTICS if group.field(SECURITY_ID) else TRADES if template.field(TRADE_DATE) else None


def _reader(schema: Schema, template: Template, feed: str | None) -> Reader | RecordReader:
    if feed == INCREMENTAL:
        return Reader(schema, template, BOOK_ROOT, ENTRIES, (ACTION, *LEVEL))
    if feed == SNAPSHOT:
        return Reader(schema, template, (*BOOK_ROOT, LAST_PACKET), ENTRIES, LEVEL)
    keys = {
        TRADES: (_TRADE_ROOT, _TRADE),
        STATISTICS: ((SECURITY_ID,), _STATISTIC),
        DEFINITIONS: (_DEFINITION, ()),
    }
    root, entry = keys.get(feed or "", ((), ()))
    group = template.group(ENTRIES) if entry else None
    return RecordReader(
        schema,
        template,
        _parts(template, root),
        ENTRIES if group else None,
        _parts(group, entry) if group else (),
    )


def _parts(block: Block, tags: Sequence[int]) -> list[Key]:
    """The tags, with a date or a span of time as its members."""
    keys: list[Key] = []
    for tag in tags:
        field = block.field(tag)
        if field is not None and isinstance(field.type, Composite) and not field.type.is_decimal:
            keys += [(tag, part) for part in (*DATE_PARTS, *INTERVAL_PARTS) if field.member(part)]
        else:
            keys.append(tag)
    return keys


def originator_readers(schema: Schema) -> dict[int, RecordReader]:
    """For each template, a reader of nothing but its MDEntryOriginator."""
    return {each.id: RecordReader(schema, each, [ORIGINATOR]) for each in schema.templates.values()}


def make_decoder(schema: Schema) -> Decoder:
    templates: dict[int, Known] = {}
    exponents: set[int | None] = set()
    nulls: set[Any] = set()  # of the books' prices, which are read raw
    for template in schema.templates.values():
        feed, group = feed_of(template), template.group(ENTRIES)
        try:
            read = _reader(schema, template, feed).read
        except SchemaError as error:
            raise _wrong_schema(schema, str(error)) from None
        plain = group and len(template.groups) == 1 and not (template.data or group.groups or group.data)
        entry = group.block_length if group and plain else 65535
        templates[template.id] = Known(feed, read, template.block_length, entry)
        if feed and group and (price := group.field(PRICE)):
            exponents.add(price.exponent)
            if feed in (INCREMENTAL, SNAPSHOT):
                nulls.add(price.null)
    if missing := {INCREMENTAL, SNAPSHOT, DEFINITIONS} - {known.feed for known in templates.values()}:
        raise _wrong_schema(schema, f"it has no template for the {min(missing)} feed")
    exponent = exponents.pop()
    if exponent is None or exponents or len(nulls) > 1:
        raise _wrong_schema(schema, "its prices do not have one constant exponent and one null value")
    return Decoder(schema, templates, exponent, nulls.pop())


def _wrong_schema(schema: Schema, cause: str) -> SchemaError:
    return SchemaError(f"{schema.path}: this is no FX Matching schema: {cause}")


def splitter(options: Options) -> Callable[[bytes], list[dict[str, Any]]]:
    schema = take_schema(options)
    make_decoder(schema)  # refuses another venue's
    codec = Codec(schema)

    def split(payload: bytes) -> Iterator[dict[str, Any]]:
        number, sent, offset = read_header(payload)
        while offset < len(payload):
            message, offset = codec.decode(payload, offset)
            body = {"template": message.template_id, "name": message.name, "fields": message.fields}
            yield {"sequence": number, "sent": sent} | body
            if message.name is None:
                return

    return lambda payload: list(split(payload))
