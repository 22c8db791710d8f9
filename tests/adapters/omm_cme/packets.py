"""CME MDP 3.0 packets, packed by hand in the layout of version 9 of the venue's schema."""

import struct
from decimal import Decimal

from tests.support.helpers import START

END_OF_EVENT, LAST_QUOTE, LAST_TRADE = 0x80, 0x04, 0x01
INVERTED = 1 << 22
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


def entry(action, side, level, price=None, size=None, orders=1, *, security=1, exponent=-9, number=1):
    price = _NULL_PRICE if price is None else int(Decimal(price).scaleb(-exponent))
    size, orders = (_NULL_COUNT if each is None else each for each in (size, orders))
    return struct.pack("<qiiIiBBc", price, size, security, number, orders, level, action, side)


def book(*entries, flags=END_OF_EVENT, template=46, time=START, padding=0, version=9):
    """Template 46 has prices at exponent -9, and 32 at -7. Neither has any orders here."""
    root = struct.pack("<QB2x", time, flags) + b"\xee" * padding
    return message(template, root, group(32 + padding, entries), struct.pack("<H5xB", 24, 0), version=version)


def reset(flags=END_OF_EVENT):
    return message(4, struct.pack("<QB", START, flags), group(2, [struct.pack("<h", 310)]))


def status(flags=END_OF_EVENT, *, code=17, event=0, security=_NULL_COUNT, group=b"ES", asset=b""):
    return message(
        30, struct.pack("<Q6s6siHBBBB", START, group, asset, security, 20833, flags, code, 2, event)
    )


def _price(text):
    return _NULL_PRICE if text is None else int(Decimal(text).scaleb(9))


def _event(template, flags, *groups, time=START):
    return message(template, struct.pack("<QB2x", time, flags), *groups)


def trade(price, size, number=1, *, action=NEW, flags=END_OF_EVENT, time=START):
    body = struct.pack("<qiiIiBBI", _price(price), size, 1, number, 2, 2, action, 900 + size)
    return _event(48, flags, group(32, [body]), struct.pack("<H5xB", 16, 0), time=time)


def volume(size, number=1, flags=END_OF_EVENT, security=1):
    return _event(37, flags, group(16, [struct.pack("<iiIB", size, security, number, NEW)]))


def session_statistic(kind, price, flag=255, action=NEW):
    return _event(
        51, END_OF_EVENT, group(24, [struct.pack("<qiIBBci", _price(price), 1, 1, flag, action, kind, 4)])
    )


def daily_statistic(kind, price=None, size=_NULL_COUNT, bits=0):
    body = struct.pack("<qiiIHBBc", _price(price), size, 1, 1, 20832, bits, NEW, kind)
    return _event(49, END_OF_EVENT, group(32, [body]))


def limits(high, low):
    return _event(50, END_OF_EVENT, group(32, [struct.pack("<qqqiI", _price(high), _price(low), 0, 1, 1)]))


def snapshot(last_packet, number, *entries, security=1, total=1, time=START, updated=0):
    """An entry is a type, a level, a price and a size."""
    root = struct.pack("<IIiIQQHB", last_packet, total, security, number, time, updated, 20833, 21)
    rows = [
        struct.pack("<qiibHBBc", _price(price), size, 1, level, 65535, 255, 128, kind)
        for kind, level, price, size in entries
    ]
    return message(52, root + struct.pack("<qqq", _price("20"), _price("1"), _NULL_PRICE), group(22, rows))


def definition(
    security, symbol, action="A", *, depth=10, flags=0, total=2**32 - 1, updated=0, channel=0, attributes=0
):
    names = symbol[:2].encode(), symbol[:3].encode(), symbol.encode()
    root = struct.pack("<BIcQxh6x6s6s20si", flags, total, action.encode(), updated, channel, *names, security)
    feed_types = [struct.pack("<3sb", b"GBI", 2), struct.pack("<3sb", b"GBX", depth)]
    return message(
        54,
        root.ljust(216, b"\0"),
        group(9),
        group(4, feed_types),
        group(4, [struct.pack("<I", attributes)]),
        group(5),
    )
