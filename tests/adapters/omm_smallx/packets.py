"""Small Exchange packets, packed from the specification's tables and not from the adapter's schema."""

import struct
from decimal import Decimal

from tests.support.helpers import START

NULL = -(2**63)
TODAY = START // (86_400 * 10**9)
INCARNATION_END, RETRANSMITTED, ADMINISTRATIVE = 1, 2, 4
BEGIN, END, INSTRUMENT_BEGIN, INSTRUMENT_END = 1, 2, 4, 8
BOOK_BEGIN, BOOK_END, BOOK_RESET, CYCLE_BEGIN, CYCLE_END = 16, 32, 64, 128, 256
INSTRUMENT = INSTRUMENT_BEGIN | INSTRUMENT_END
WHOLE = BEGIN | END | INSTRUMENT
SYNTHETIC, AUCTION = 1, 2
LAST_IN_QUEUE = 2**63 - 1


def scaled(price):
    return NULL if price is None else int(Decimal(price).scaleb(7))


def whole(number):
    return NULL if number is None else number


def packet(source, sequence, frames=(), *, incarnation=1, flags=0, channel=1):
    return struct.pack("<BHcBIB", channel, incarnation, source, flags, sequence, len(frames)) + b"".join(
        frames
    )


def frame(template, root, entries=None, *, version=6, schema=1, padding=b"", trailer=b""):
    """`padding` lengthens the root and each entry, and `trailer` follows the group, as a newer schema might."""
    body = root = root + padding
    if entries is not None:
        entries = [entry + padding for entry in entries]
        body += struct.pack("<HB", len(entries[0]) if entries else 0, len(entries)) + b"".join(entries)
    body += trailer
    return struct.pack("<5H", 10 + len(body), len(root), template, schema, version) + body


def incremental(
    template, instrument, number, rest=b"", entries=None, *, flags=WHOLE, status=b"O", date=TODAY, **framing
):
    root = struct.pack("<iqqHcH", instrument, number, START, date, status, flags)
    return frame(template, root + rest, entries, **framing)


def order(order_id, side, price, size, *, priority=None, implied=False):
    """The fields that an order has on both lines."""
    priority = LAST_IN_QUEUE if implied else priority or order_id
    return order_id, struct.pack("<cqqqH", side.encode(), scaled(price), size, priority, implied)


def _change(action, order_id, fields):
    return struct.pack("<cqq", action, order_id, NULL) + fields


def new(*fields, **more):
    return _change(b"N", *order(*fields, **more))


def change(*fields, **more):
    return _change(b"U", *order(*fields, **more))


def delete(order_id, side):
    return _change(b"D", *order(order_id, side, None, 0, priority=NULL))


def orders(instrument, number, *entries, flags=WHOLE | BOOK_BEGIN | BOOK_END, **more):
    return incremental(7, instrument, number, b"", entries, flags=flags, **more)


def trading_status(instrument, number, status, **more):
    return incremental(3, instrument, number, status=status, **more)


def last_trade(price=None, size=None, volume=None):
    return struct.pack("<4q", scaled(price), whole(size), NULL if price is None else START, whole(volume))


def trade(trade_id, price, size, aggressor=b"B", conditions=0):
    return struct.pack("<3qcqqH", trade_id, scaled(price), size, aggressor, NULL, NULL, conditions)


def past_trade(trade_id, price, size):
    return struct.pack("<4qcqqH", trade_id, START, scaled(price), size, b"B", NULL, NULL, 0)


def trades(instrument, number, last, *entries, **more):
    return incremental(4, instrument, number, last, entries, **more)


def correction(instrument, number, last, wrong, right, **more):
    return incremental(5, instrument, number, last, [b"D" + wrong, b"N" + right], **more)


def bust(instrument, number, last, *entries, **more):
    return incremental(6, instrument, number, last, entries, **more)


def day(opening=None, high=None, low=None, close=None, interest=None, settle=None, *, indicative=False):
    opening_type = b"N" if opening is None else b"I" if indicative else b"T"
    prices = scaled(high), scaled(low), scaled(close), whole(interest), scaled(settle)
    return struct.pack("<qc5qc", scaled(opening), opening_type, *prices, b"N" if settle is None else b"F")


def summary(instrument, number, prices, **more):
    return incremental(8, instrument, number, prices, **more)


def _terms(kind, tick, cfi):
    dates = TODAY + 30, TODAY - 60, TODAY + 29, TODAY + 31  # maturity, first and last trading, expiration
    return struct.pack("<c4H6s3sqq", kind, *dates, cfi, b"USD", scaled(tick), scaled(100))


def future(symbol, description="A future", tick="0.01"):
    """What both lines say of an instrument: its fields from the symbol on, and its legs."""
    head = struct.pack("<25s8s120s", symbol.encode(), b"SM75", description.encode())
    tail = struct.pack("<25sicqq3s", b"", 0, b"N", NULL, NULL, b"SNC")
    return head + _terms(b"F", tick, b"FFICSX") + tail, None


def option(symbol, underlying, underlying_id, right, strike):
    head = struct.pack("<25s8s120s", symbol.encode(), b"SM75", b"An option")
    tail = struct.pack("<25sicqq3s", underlying.encode(), underlying_id, right, scaled(strike), 100, b"WAP")
    return head + _terms(b"O", "0.01", b"OPAFPS") + tail, None


def spread(symbol, *legs, strategy=1):
    """A leg is an id, a symbol, a ratio and a side."""
    head = struct.pack("<120s120s", symbol.encode(), b"A spread")
    entries = [struct.pack("<i25s8sQc", leg, name.encode(), b"SM75", *rest) for leg, name, *rest in legs]
    return head + _terms(b"M", "0.01", b"FMXXXX") + bytes([strategy]), entries


def definition(instrument, number, action, terms, **more):
    fields, legs = terms
    return incremental(14 if legs is None else 15, instrument, number, action + fields, legs, **more)


def snapshot(
    instrument,
    number,
    last_sequence,
    terms,
    *book,
    count=2,
    cycle=0,
    status=b"O",
    last_date=TODAY,
    yesterday=None,
    today=None,
):
    """The definition, a message for every two orders, and both summaries. `cycle` has the cycle's flags."""

    def root(flags, date=TODAY):
        return struct.pack("<iqqHcHIq", instrument, number, START, date, status, flags, count, last_sequence)

    fields, legs = terms
    opening = root(INSTRUMENT_BEGIN | cycle & CYCLE_BEGIN, last_date)
    frames = [frame(16 if legs is None else 17, opening + fields, legs)]
    entries = [struct.pack("<q", order_id) + rest + struct.pack("<q", START) for order_id, rest in book]
    for at in range(0, len(entries) or 1, 2):
        flags = (at == 0) * BOOK_BEGIN | (at + 2 >= len(entries)) * BOOK_END
        frames.append(frame(11, root(flags), entries[at : at + 2]))
    frames.append(frame(12, root(0, TODAY - 1) + (yesterday or last_trade() + day())))
    frames.append(frame(12, root(INSTRUMENT_END | cycle & CYCLE_END) + (today or last_trade() + day())))
    return frames


def index(symbol, value, *, count=1, flags=0, opening=None, high=None, low=None, close=None):
    head = struct.pack("<iqHI20sqH", 900, START, flags, count, symbol.encode(), scaled(value), TODAY)
    return frame(13, head + struct.pack("<4q", *map(scaled, (opening, high, low, close))))


def request(first, count, *, incarnation=1):
    return struct.pack("<BHcIB", 1, incarnation, b"I", first, count)


def refusal(first, count, code, wait=0, text=b"No"):
    root = struct.pack("<IB3xBq", first, count, code, wait)
    message = frame(1, root, schema=2, version=1, trailer=struct.pack("<H", len(text)) + text)
    return packet(b"I", 0, [message], flags=RETRANSMITTED | ADMINISTRATIVE)
