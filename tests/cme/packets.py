"""CME MDP 3.0 packets, packed by hand in the layout of version 9 of the venue's schema."""

import struct
from decimal import Decimal

from helpers import START

END_OF_EVENT, LAST_QUOTE = 0x80, 0x04
NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = range(6)
BID, OFFER, IMPLIED_BID, IMPLIED_OFFER, EMPTY_BOOK = b"0", b"1", b"E", b"F", b"J"
_NULL_PRICE, _NULL_COUNT = 2**63 - 1, 2**31 - 1


def packet(number, sent, messages):
    return struct.pack("<IQ", number, sent) + b"".join(messages)


def message(template, root, *groups, schema=1, version=9):
    body = root + b"".join(groups)
    return struct.pack("<5H", 10 + len(body), len(root), template, schema, version) + body


def group(length, entries=()):
    return struct.pack("<HB", length, len(entries)) + b"".join(each.ljust(length, b"\0") for each in entries)


HEARTBEAT = message(12, b"")


def entry(action, side, level, price=None, size=None, orders=1, *, security=1, exponent=-9):
    price = _NULL_PRICE if price is None else int(Decimal(price).scaleb(-exponent))
    size, orders = (_NULL_COUNT if each is None else each for each in (size, orders))
    return struct.pack("<qiiIiBBc", price, size, security, 1, orders, level, action, side)


def book(*entries, flags=END_OF_EVENT, template=46, time=START, padding=0, version=9):
    """Template 46 has prices at exponent -9, and 32 at -7. Neither has any orders here."""
    root = struct.pack("<QB2x", time, flags) + b"\xee" * padding
    return message(template, root, group(32 + padding, entries), struct.pack("<H5xB", 24, 0), version=version)


def reset(flags=END_OF_EVENT):
    return message(4, struct.pack("<QB", START, flags), group(2, [struct.pack("<h", 310)]))


def status(flags=END_OF_EVENT):
    return message(30, struct.pack("<Q6s6siHBBBB", START, b"ES", b"", _NULL_COUNT, 0, flags, 17, 0, 0))


def definition(security, symbol, action="A", *, depth=10, flags=0):
    root = struct.pack("<BIc29x20si", flags, 1, action.encode(), symbol.encode(), security).ljust(216, b"\0")
    feed_types = [struct.pack("<3sb", b"GBI", 2), struct.pack("<3sb", b"GBX", depth)]
    return message(54, root, group(9), group(4, feed_types), group(4), group(5))
