"""A Small Exchange capture to a callback on every book, or the PyPI package `sbe` merely decoding it.

Our side opens a consumer, reads the file, both lines, and builds and reads every book. The peer gets each
message once, already cut out and in memory, and is spared the index messages (template 13), on which it fails.
Both are counted by the peer's number of messages, in CPU time, after a pass that warms the process up.
"""

import argparse
import json
import statistics
import struct
import tempfile
import time
from decimal import Decimal
from pathlib import Path

from harness import ROOT, SHARED, check, check_delivery, need_file, need_module, report
from workload import make_capture

import omm
from omm_sbe.capture import read_capture

VENUE_SCHEMA = SHARED / "sbe/schemas/small-exchange-v6.xml"
SCHEMA = VENUE_SCHEMA if VENUE_SCHEMA.exists() else ROOT / "adapters/omm_smallx/schema.xml"


def distinct_messages(capture):
    messages = {}
    for _, _, payload in read_capture(capture):
        *line, _, first, count = struct.unpack_from("<BHcBIB", payload)
        offset = 10
        for number in range(first, first + count):
            length, _, template = struct.unpack_from("<3H", payload, offset)
            if template != 13:
                messages[*line, number] = payload[offset + 2 : offset + length]
            offset += length
    return list(messages.values())


def read_books(consumer):
    """Runs to the end. Returns the number of books, each with its best prices read, and each item's builder."""
    books, builders = 0, {}

    def on_event(event):
        nonlocal books
        book = event.closure.apply(event.message)
        if book is not None:
            books += 1
            _ = book.best_bid, book.best_ask

    def on_list(event):
        for entry in event.message.payload or ():
            if entry.action == omm.MapAction.ADD:
                builders[entry.key] = builder = omm.BookBuilder(entry.key)
                consumer.register_client(
                    omm.Request(entry.key, domain=omm.Domain.MARKET_BY_PRICE), on_event, builder
                )

    consumer.register_client(omm.Request("*known", domain=omm.Domain.SYMBOL_LIST), on_list)
    consumer.run()
    check_delivery(consumer)
    check(any(builder.book.state.ok for builder in builders.values()), "no book ended Ok")
    return books, builders


def ours(capture):
    with omm.Consumer(f"smallx:{capture}") as consumer:
        return read_books(consumer)


def check_final(capture, builders):
    """Against the true books, where the capture has them beside it."""
    expected = Path(capture).with_suffix(".expected.json")
    for name, true in json.loads(expected.read_text())["final"].items() if expected.exists() else ():
        sides = [[tuple(map(Decimal, level)) for level in true.get(side, ())] for side in ("bids", "asks")]
        check(
            "bids" not in true or sides == list(map(list, builders[name].book[2:4])),
            f"book {name} ended wrong",
        )


def theirs(schema, messages):
    for message in messages:
        schema.decode(message)
    return {}


def timed(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def measure(capture, options):
    messages = distinct_messages(capture)
    if options.peer:
        with open(options.schema) as file:
            work = theirs, need_module("sbe").Schema.parse(file), messages
        counts = theirs(work[1], messages[:1000])
    else:
        books, builders = ours(capture)
        check_final(capture, builders)
        work, counts = (ours, capture), {"books": books}
    seconds = statistics.median(timed(*work) for _ in range(options.repeat))
    report(rate=len(messages) / seconds, messages=len(messages), **counts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capture", nargs="?", help="by default, 60 seconds of the simulator")
    parser.add_argument("schema", nargs="?", default=SCHEMA, help="for the peer")
    parser.add_argument("--peer", action="store_true")
    parser.add_argument("--repeat", type=int, default=1, help="passes to take the median of")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.capture:
            measure(need_file(options.capture), options)
        else:
            measure(make_capture("smallx", 60, Path(folder, "smallx.pcap")), options)
