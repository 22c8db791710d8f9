"""A real CME capture to a callback on every book, or the same by the PyPI packages `sbedecoder` and `dpkt`.

Neither side is timed while it loads the schema. Ours does that as the consumer opens, so its time runs from
there, before any packet is read, to the end of the file; `opening` gives the seconds left out. The peer is put
together as its own mdp_book_builder.py does it, and drops line B's copies by their numbers before it decodes
them. There is no warm-up. Both are counted by the capture's packets, on both lines, and both must end with the
capture's known books.
"""

import argparse
import contextlib
import io
import json
import statistics
import time

from capture_to_books import read_books
from harness import SHARED, check, need_file, need_module, report

import omm
from omm_sbe.capture import read_capture

CAPTURE = SHARED / "captures/cme/market-open-v6.pcapng"
SCHEMA = SHARED / "sbe/schemas/cme-mdp3-v6.xml"


def ours():
    opened = time.process_time()
    with omm.Consumer(f"cme:{CAPTURE}", schema=str(SCHEMA), start="empty", book_depth=10) as consumer:
        check(
            not any(line["packets"] for line in consumer.stats()["lines"].values()), "packets were read early"
        )
        start = time.process_time()
        books, builders = read_books(consumer)
        seconds = time.process_time() - start
    final = {name: (each.book.bids, each.book.asks) for name, each in builders.items() if each.book.state.ok}
    return seconds, final, {"books": books, "opening": start - opened}


class PeerClient:
    """Reads each book's best prices. The capture has no definitions, so it also says that all are 10 deep."""

    books = 0
    on_trade = None

    def lookup_security_id(self, security_id):
        return str(security_id), 10

    def on_orderbook(self, book):
        self.books += 1
        _ = book.bids[0], book.offers[0]


def theirs():
    dpkt, sbedecoder, orderbook = map(need_module, ("dpkt", "sbedecoder", "mdp.orderbook"))
    schema, client = sbedecoder.MDPSchema(), PeerClient()
    schema.parse(str(SCHEMA))
    processor = orderbook.PacketProcessor(sbedecoder.SBEParser(sbedecoder.MDPMessageFactory(schema)), client)
    processor.orderbook_handler = client
    start = time.process_time()
    # It prints a warning of a gap before the first packet.
    with CAPTURE.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):
        for stamp, frame in dpkt.pcapng.Reader(file):
            processor.handle_packet(int(stamp * 10**6), dpkt.ethernet.Ethernet(frame).data.data.data)
    seconds = time.process_time() - start
    final = {
        book.description: [
            [(level.price, level.size) for level in side if level.price is not None]
            for side in (book.bids, book.offers)
        ]
        for book in processor.base_orderbooks.values()
    }
    return seconds, final, {"books": client.books}


def plain(sides):
    return [[(round(float(price), 7), int(size)) for price, size in side] for side in sides]


def check_books(final):
    for name, book in json.loads(CAPTURE.with_suffix(".expected.json").read_text())["final"].items():
        if "bids" in book:
            check(
                plain(final.get(name, ())) == plain((book["bids"], book["asks"])), f"book {name} ended wrong"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", action="store_true")
    parser.add_argument("--repeat", type=int, default=1, help="passes to take the median of")
    options = parser.parse_args()
    need_file(CAPTURE)
    need_file(SCHEMA)
    times = []
    for _ in range(options.repeat):
        seconds, final, counts = theirs() if options.peer else ours()
        check_books(final)
        times.append(seconds)
    packets = sum(1 for _ in read_capture(CAPTURE))
    report(rate=packets / statistics.median(times), packets=packets, **counts)
