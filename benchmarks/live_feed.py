"""A live Small Exchange feed on one unicast line of loopback, where every packet changes a book.

`latency` is the time from just before a datagram is sent to the entry of its callback, in microseconds, and
`recv` the same for a bare blocking loop. `limit` searches, to within 9%, for the highest rate that is held with
no gap, no Suspect book and no merged event, and with the last book read within 0.1 seconds of its packet, so
that no buffer hides a backlog. The callback builds each book and reads its best prices.

Linux mostly runs sender and receiver on one core, where a receiver that does any work waits for the sender to
sleep, and the bare loop does not. With `--apart` each has a core of its own, and both pay for waking an idle one.
"""

import argparse
import contextlib
import logging
import os
import socket
import statistics
import struct
import sys
import tempfile
import time
from pathlib import Path

import live_sender
from harness import check, child, figures_from, line_from, report, skip

import omm

RECEIVE_BUFFER = 4 * 2**20  # as omm asks for
LONGEST_LAG = 10**8  # nanoseconds
SEARCH = 2_500, 640_000, 6  # the lowest and highest rates, and the halvings between them


def tell(sender, *words):
    print(*words, file=sender.stdin, flush=True)


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for sock in sockets:
            sock.bind(("127.0.0.1", 0))
        return [sock.getsockname()[1] for sock in sockets]


def keep_apart(sender):
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) < 2:
        skip("--apart needs Linux and two cores")
    os.sched_setaffinity(0, cores[:1])
    os.sched_setaffinity(sender.pid, cores[-1:])


def by_recv(sender, rate, seconds):
    """When each packet was sent, and when it came."""
    entered = []
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        sock.bind(("127.0.0.1", 0))
        tell(sender, sock.getsockname()[1], rate, rate * seconds)
        line_from(sender, "ready")
        for _ in range(live_sender.OPENING):
            sock.recv(2048)
        # A time-out of Python's own would put a poll before each read.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 5, 0))
        tell(sender)
        for _ in range(rate * seconds):
            sock.recv(2048)
            entered.append(time.monotonic_ns())
    return figures_from(sender)["stamps"], entered


def by_consumer(sender, rate, seconds):
    """As `by_recv`, or None if anything was lost, merged or Suspect."""
    entered, suspect = [], 0

    def on_event(event):
        nonlocal suspect
        now = time.monotonic_ns()
        book = event.closure.apply(event.message)
        if book is not None:
            entered.append(now)
            suspect += not book.state.ok
            _ = book.best_bid, book.best_ask

    incremental, snapshot = free_ports(2)
    with tempfile.TemporaryDirectory() as folder:
        feeds = Path(folder, "feeds.toml")
        feeds.write_text(
            '[[feed]]\nvenue = "smallx"\nsilence = 600\n'
            f'incremental = "127.0.0.1:{incremental}"\nsnapshot = "127.0.0.1:{snapshot}"\n'
        )
        consumer = omm.Consumer(feeds)
    with consumer:
        tell(sender, incremental, rate, rate * seconds)
        line_from(sender, "ready")
        builders = {name: omm.BookBuilder(name) for name in live_sender.NAMES}
        for name, builder in builders.items():
            consumer.register_client(omm.Request(name, domain=omm.Domain.MARKET_BY_PRICE), on_event, builder)
        consumer.run(0.2)
        check(all(each.book.state.ok and each.book.asks for each in builders.values()), "a book did not open")
        entered, suspect = [], 0
        tell(sender)
        consumer.run(seconds)
        while consumer.dispatch(0.2):
            pass
        sent, stats = figures_from(sender)["stamps"], consumer.stats()
    faults = suspect + stats["merged_events"] + sum(feed["gaps"] for feed in stats["feeds"].values())
    return None if faults or len(entered) != len(sent) else (sent, entered)


def latency(times):
    check(times, "updates were lost, merged or Suspect")
    cuts = statistics.quantiles([(came - sent) / 1000 for sent, came in zip(*times, strict=True)], n=100)
    report(median=cuts[49], p99=cuts[98])


def limit(sender, seconds):
    logging.getLogger("omm").setLevel(logging.ERROR)  # Faults are expected.
    low, high, steps = SEARCH
    best = 0
    for _ in range(steps):
        rate = round((low * high) ** 0.5)
        sent, entered = by_consumer(sender, rate, seconds) or (None, None)
        if sent and entered[-1] - sent[-1] < LONGEST_LAG:
            # The sender may not have reached the rate that was asked.
            low, best = rate, max(best, len(sent) * 10**9 / (sent[-1] - sent[0]))
        else:
            high = rate
    check(best, f"not even {high:,} packets a second were held")
    report(rate=best)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", choices=("latency", "recv", "limit"))
    parser.add_argument("--rate", type=int, default=10_000, help="packets a second, but for `limit`")
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--apart", action="store_true", help="keep the sender off the receiver's core")
    options = parser.parse_args()
    with child(sys.executable, live_sender.__file__) as process:
        if options.apart:
            keep_apart(process)
        if options.work == "limit":
            limit(process, options.seconds)
        else:
            receive = by_recv if options.work == "recv" else by_consumer
            latency(receive(process, options.rate, options.seconds))
