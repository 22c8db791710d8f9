"""What the kit's steady-state kernel must know of Small Exchange packets."""

from functools import cache

from omm_sbe.codec import Column, Form, Key, Layout, lay_out
from omm_sbe.market import FeedPlan, MessagePlan
from omm_smallx import protocol
from omm_smallx.protocol import PACKET, schema

_KEY_SIZE = 5  # A header begins with its channel, incarnation, source and flags.


def key_of(channel: int, incarnation: int, source: bytes) -> bytes:
    """Return how the ordinary packets of a feed begin."""
    return PACKET.pack(channel, incarnation, source, 0, 0, 0)[:_KEY_SIZE]


def context_of(date: int, status: bytes) -> bytes:
    """Return the trading session's date and the trading status, as each message has them."""
    return date.to_bytes(2, "little") + status


@cache
def plan() -> FeedPlan:
    """Return the plan for the orders, trades, corrections, busts and summaries of the schema's own version."""
    templates, version = schema().templates, schema().version

    def message(number: int, *keys: Key, mask: int = 0, match: int = 0) -> tuple[int, MessagePlan]:
        template = templates[number]
        group = template.groups[0] if template.groups else None
        entry = lay_out("<", group or template, Form(keys), version)
        if mask:  # A character is matched as a number.
            entry = _layout(*(each._replace(code=each.code.replace("c", "B")) for each in entry.columns))
        shape = template.block_length | number << 16 | schema().id << 32 | version << 48
        return shape, MessagePlan(
            group.block_length if group else 0, entry, number == protocol.ORDERS, mask, match
        )

    root = lay_out("<", templates[protocol.ORDERS], Form(protocol.INCREMENTAL_ROOT), version)
    *first, date, _status, flags = root.columns
    messages = (
        message(protocol.ORDERS, *protocol.ORDER_CHANGE),
        message(protocol.TRADES, "TradeConditions", mask=protocol.SYNTHETIC, match=protocol.SYNTHETIC),
        message(protocol.CORRECTION, "TradeUpdateAction", mask=0xFF, match=ord("D")),
        message(protocol.BUST),
        message(protocol.SUMMARY),
    )
    return FeedPlan(
        header_size=PACKET.size,
        header=_layout(Column("key", 0, "5s"), Column("sequence", 5, "I"), Column("count", 9, "B")),
        root=_layout(*first, Column("context", date.offset, "3s"), flags),
        dimension_size=3,
        dimension=_layout(Column("length", 0, "H"), Column("count", 2, "B")),
        messages=dict(messages),
        begins=protocol.TRANSACTION_BEGIN,
        ends=protocol.TRANSACTION_END,
        resets=protocol.BOOK_RESET,
    )


def _layout(*columns: Column) -> Layout:
    return Layout("<", tuple, list(columns))
