"""A Small Exchange capture to a callback on every book, beside the PyPI package `sbe` merely decoding it.

    python benchmarks/capture_to_books.py [CAPTURE [SCHEMA]]

Our side reads the file, both lines, and builds and reads every book. The peer gets each message once, already
cut out and in memory, and is spared the index messages (template 13), on which it fails. Both are counted by
the peer's number of messages, in CPU time, in alternating rounds.
"""

import statistics
import struct
import sys
import tempfile
import time
from pathlib import Path

from workload import make_capture

import omm
import sbe
from omm_sbe.capture import read_capture

ROUNDS = 7
VENUE_SCHEMA = Path(__file__).parents[2] / "shared/sbe/schemas/small-exchange-v6.xml"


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


def ours(capture):
    """The number of books, each of which has had its best prices read."""
    books = 0

    def on_event(event):
        nonlocal books
        book = event.closure.apply(event.message)
        if book is not None:
            books += 1
            _ = book.best_bid, book.best_ask

    def on_list(event):
        for entry in event.message.payload or ():
            if entry.action == omm.MapAction.ADD:
                request = omm.Request(entry.key, domain=omm.Domain.MARKET_BY_PRICE)
                consumer.register_client(request, on_event, omm.BookBuilder(entry.key))

    with omm.Consumer(f"smallx:{capture}") as consumer:
        consumer.register_client(omm.Request("*known", domain=omm.Domain.SYMBOL_LIST), on_list)
        consumer.run()
    return books


def theirs(schema, messages):
    for message in messages:
        schema.decode(message)


def timed(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def compare(capture, schema_path):
    with open(schema_path) as file:
        schema = sbe.Schema.parse(file)
    messages = distinct_messages(capture)
    print(f"{len(messages):,} messages, {ours(capture):,} books, {ROUNDS} rounds")
    rounds = [(timed(ours, capture), timed(theirs, schema, messages)) for _ in range(ROUNDS)]
    for name, times in zip(
        ("omm, capture to books", "sbe, decoding alone"), zip(*rounds, strict=True), strict=True
    ):
        print(f"{name:24}{len(messages) / statistics.median(times):10,.0f} messages a second")
    ratios = sorted(peer / own for own, peer in rounds)
    print(f"{'ratio':24}{statistics.median(ratios):10.1f} (from {ratios[0]:.1f} to {ratios[-1]:.1f})")


if __name__ == "__main__":
    own_schema = Path(__file__).parents[1] / "adapters/omm_smallx/schema.xml"
    default_schema = VENUE_SCHEMA if VENUE_SCHEMA.exists() else own_schema
    with tempfile.TemporaryDirectory() as folder:
        capture = (
            sys.argv[1] if len(sys.argv) > 1 else make_capture("smallx", 60, Path(folder, "smallx.pcap"))
        )
        compare(capture, sys.argv[2] if len(sys.argv) > 2 else default_schema)
