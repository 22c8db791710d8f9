"""Quotes of 13 fields that move as a market's do, at about 30,000 a second on 10,000 items, from an RSSL socket.

`all` reads every field by id, `dict` calls `to_dict`, and `two` reads the bid and the ask. `gateway` is the time of
`omm serve` in passing the quotes to one client. The time is the CPU time of the whole process, from the first update
to the last. The sum of the bids is then compared with that of the bids that were sent. The reader uses only the public
API, so `--python` can measure another install.
"""

import argparse
import contextlib
import re
import subprocess
import sys
import threading
import time
from itertools import islice

import psutil
from harness import PATIENCE, VENDOR_DICTIONARY, check, check_delivery, child, figures_from, report

import omm

READERS = {
    "all": lambda fields: fields.by_id()[22],
    "dict": lambda fields: fields.to_dict()["BID"],
    "two": lambda fields: (fields.get(22), fields.get(25))[0],
}


def read(reader, port, count, items):
    bid_of, updates, total = READERS[reader], 0, 0

    def on_event(event):
        nonlocal updates, total
        if type(message := event.message) is omm.Update:
            updates += 1
            total += bid_of(message.fields)

    url = f"rssl://127.0.0.1:{port}"
    with omm.Consumer(url, dictionary=VENDOR_DICTIONARY, request_timeout=PATIENCE) as consumer:
        for number in range(items):
            consumer.register_client(omm.Request(f"ITEM{number}"), on_event)
        while not updates:
            check(consumer.dispatch(PATIENCE), "no update came")
        report(began=True)
        first, start = updates, time.process_time()
        while updates < count:
            check(consumer.dispatch(PATIENCE), f"only {updates:,} updates came")
        check_delivery(consumer)
        report(updates=updates - first, seconds=time.process_time() - start, total=str(total))


@contextlib.contextmanager
def gateway(python, port):
    """Gives its port, and a function for its CPU time."""
    command = python, "-P", "-m", "omm", "serve", f"rssl://127.0.0.1:{port}", "--rssl", 0
    with child(*command, stderr=subprocess.PIPE) as process:
        found = next(filter(None, (re.search(r"rssl://\S+:(\d+)", line) for line in process.stderr)))
        threading.Thread(target=process.stderr.read, daemon=True).start()
        yield int(found[1]), lambda: sum(psutil.Process(process.pid).cpu_times()[:2])


def measure(options):
    from rssl_source import market, market_quotes  # These need this install's codec, and the reader does not.

    count, items, through_gateway = options.count, options.items, options.work == "gateway"
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(market(count, 300, 10, items))
        python, reader, gateway_time = options.python, options.work, time.process_time
        if through_gateway:
            port, gateway_time = stack.enter_context(gateway(python, port))
            python, reader = sys.executable, "two"
        arguments = reader, "--port", port, "--count", count, "--items", items
        process = stack.enter_context(child(python, __file__, *arguments))
        figures_from(process)
        start = gateway_time()
        figures = figures_from(process)
        seconds = gateway_time() - start if through_gateway else figures["seconds"]
    sent = sum(quote[22] for quote in islice(market_quotes(items), count))
    check(figures["total"] == str(sent), "the bids are not those that were sent")
    report(rate=figures["updates"] / seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", choices=[*READERS, "gateway"])
    parser.add_argument("--count", type=int, default=90_000, help="updates")
    parser.add_argument("--items", type=int, default=10_000)
    parser.add_argument("--python", default=sys.executable, help="the install to measure")
    parser.add_argument("--port", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.port:
        read(options.work, options.port, options.count, options.items)
    else:
        measure(options)


if __name__ == "__main__":
    main()
