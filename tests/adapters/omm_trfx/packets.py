"""FX Matching packets, packed by hand in the venue's layout and not from the adapter's schema."""

import struct
from decimal import Decimal

from tests.support.helpers import START

NULL = 2**63 - 1
ORIGINATOR = b"TRM"
PAID, GIVEN = 1, 2
SPOT, SWAP = 0, 3
_SIDES = {"B": b"0", "S": b"1"}


def scaled(price):
    return NULL if price is None else int(Decimal(price).scaleb(9))


def packet(number, sent, messages, *, extra_header=b""):
    body, length = b"".join(messages), 20 + len(extra_header)
    return struct.pack("<QQBBH", number, sent, length, 1, length + len(body)) + extra_header + body


def message(template, root, entries=None, *, schema=101, version=1, padding=b""):
    """`padding` lengthens the root and each entry, as a newer schema might."""
    body = root = root + padding
    if entries is not None:
        entries = [entry + padding for entry in entries]
        body += struct.pack("<HH", len(entries[0]) if entries else 0, len(entries)) + b"".join(entries)
    return struct.pack("<4H", len(root), template, schema, version) + body


HEARTBEAT = message(10, b"")


def level(side, price, size):
    """`side` is B, S, or another entry type."""
    return struct.pack("<cqq", _SIDES.get(side, side.encode()), scaled(price), size)


def new(side, price, size):
    return b"\0" + level(side, price, size)


def change(side, price, size):
    return b"\1" + level(side, price, size)


def delete(side, price, size=0):
    return b"\2" + level(side, price, size)


EMPTY_BOOK = new("J", None, 0)


def incremental(security, rpt_seq, *entries, time=START, **framing):
    return message(21, struct.pack("<iqQ16s", security, rpt_seq, time, ORIGINATOR), entries, **framing)


def snapshot(security, rpt_seq, last_packet, *levels, time=START, **framing):
    root = struct.pack("<qiqQ16sBb", last_packet, security, rpt_seq, time, ORIGINATOR, 2, SPOT)
    return message(20, root, levels, **framing)


def _date(year=2027, month=1, day=19):
    return struct.pack("<HBB", year, month, day)


def _duration(seconds):
    return struct.pack("<BBBH", 0, *divmod(seconds, 60), 0)


def trade(price, size=0, aggressor=PAID, time=START):
    return struct.pack("<Q4sqqB", time, _date(), scaled(price), size, aggressor)


def trades(security, *entries, **framing):
    return message(111, struct.pack("<i4s16s", security, _date(day=15), ORIGINATOR), entries, **framing)


def definition(
    security, symbol, action="N", *, depth=5, places=1, term=2, kind=SPOT, day=19, every=1, **framing
):
    name = symbol.encode()
    root = struct.pack("<cQ16s16siIb", action.encode(), START, ORIGINATOR, name, security, 8, kind)
    root += struct.pack("<4s3s3sBBB", _date(day=day), name[:3], name[4:7], 4, places, term)
    # Decimals of the two amounts, digits of a fraction of a pip, left and right digits, CLS, greatest variation.
    root += struct.pack("<6BQ", 2, 2, 1, 3, 6, 1, 50)
    root += _duration(1) * 3 + _duration(every) + struct.pack("<Bq", depth, 0)
    return message(18, root, **framing)


def statistic(security, kind, price, volume=None, trade_type=255):
    volume = -(2**63) if volume is None else volume
    return struct.pack(
        "<bciqqB5s", 0, kind.encode(), security, scaled(price), volume, trade_type, _duration(0)
    )


def statistics(*entries, template=65000):
    """The venue has no such template, so this is the layout of the provisional one."""
    return message(template, struct.pack("<Q", START), entries)
