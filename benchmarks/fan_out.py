"""A gateway's CPU time for each update, by the number of consumers, over NATS and over RSSL.

The gateway is a process of its own, whose `Provider` makes MarketPrice updates of four fields on ten items at a steady
rate. Its time is that of all its threads, with the making of the updates and the heartbeats, and without the broker's.
Every consumer follows every item and must get every update.
"""

import argparse
import contextlib
import statistics
import subprocess
import sys
import time

from broker import nats_server, running
from harness import check

import omm

NAMES = [f"ITEM{number}" for number in range(10)]
TICK = 0.02  # seconds between bursts


def serve(url, burst):
    with omm.Provider() as provider:
        feed = provider.add_service("FEED")
        items = [feed.publish(name, {"BID": 0, "ASK": 0, "BIDSIZE": 0, "ASKSIZE": 0}) for name in NAMES]
        with omm.Server(provider, **({"rssl": 0} if url == "rssl" else {"nats": url})) as server:
            print(f"rssl://{server.rssl_address}" if url == "rssl" else url, flush=True)
            for line in sys.stdin:
                start = time.process_time()
                for number in range(int(line)):
                    for item in items * burst:
                        item.update({"BID": number, "ASK": number + 1, "BIDSIZE": 5, "ASKSIZE": 7})
                    time.sleep(TICK)
                print(time.process_time() - start, flush=True)


def measure(url, consumers, rounds, burst, ticks=100):
    """Microseconds for an update, in each round."""
    events, figures = [], []
    with contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        gateway = stack.enter_context(
            running(sys.executable, __file__, "--serve", url, "--burst", burst, **pipes)
        )
        source = gateway.stdout.readline().strip()
        opened = [
            stack.enter_context(omm.Consumer(source, dictionary=omm.Dictionary.builtin()))
            for _ in range(consumers)
        ]

        def receive(kind, count):
            give_up = time.monotonic() + 60
            while len(events) < count * consumers and time.monotonic() < give_up:
                for consumer in opened:
                    consumer.dispatch()
            check(events == [kind] * (count * consumers), "a consumer missed an update, or had a status")
            events.clear()

        for consumer in opened:
            consumer.register_batch(omm.Request(), NAMES, lambda event: events.append(type(event.message)))
        receive(omm.Refresh, len(NAMES))
        for _ in range(rounds):
            print(ticks, file=gateway.stdin, flush=True)
            receive(omm.Update, ticks * burst * len(NAMES))
            figures.append(float(gateway.stdout.readline()) / ticks / burst / len(NAMES) * 1e6)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--burst", type=int, default=1, help="updates to each item in a tick")
    parser.add_argument("--consumers", type=int, nargs="+", default=[1, 10, 50])
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve(options.serve, options.burst)
    print("Consumers   NATS, µs an update   RSSL, µs an update")
    with nats_server() as url:
        for consumers in options.consumers:
            both = [
                measure(each, consumers, options.rounds, options.burst)
                for each in (f"{url}?prefix=of{consumers}", "rssl")
            ]
            cells = [f"{statistics.median(each):.0f} ±{(max(each) - min(each)) / 2:.0f}" for each in both]
            print(f"{consumers:9} {cells[0]:>20} {cells[1]:>20}", flush=True)
    return None


if __name__ == "__main__":
    main()
