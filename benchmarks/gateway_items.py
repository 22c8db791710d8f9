"""What an open item costs a gateway in resident memory, and a consumer in time to open, over NATS and over RSSL."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from broker import nats_server, running
from harness import check

import omm


def serve(url, items):
    with omm.Provider() as provider:
        feed = provider.add_service("FEED")
        for number in range(items):
            feed.publish(f"ITEM{number}", {"BID": 1, "ASK": 2})
        where = {"rssl": 0} if url == "rssl" else {"nats": url}
        with omm.Server(provider, limits=omm.Limits(streams=2 * items), **where) as server:
            print(f"rssl://{server.rssl_address}" if url == "rssl" else url, flush=True)
            server.wait()


def resident(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096


def measure(url, items):
    command = sys.executable, __file__, "--serve", url, "--items", items
    with (
        running(*command, stdout=subprocess.PIPE) as gateway,
        omm.Consumer(gateway.stdout.readline().strip()) as consumer,
    ):
        events, before, start = [], resident(gateway), time.monotonic()
        consumer.register_batch(omm.Request(), [f"ITEM{number}" for number in range(items)], events.append)
        while len(events) < items and time.monotonic() < start + 300:
            consumer.dispatch(0.1)
        check(sum(event.message.state.ok for event in events) == items, "an item did not open")
        return (resident(gateway) - before) / items, time.monotonic() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=100_000)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.serve, options.items)
    else:
        with nats_server() as broker:
            for name, url in ("NATS", broker), ("RSSL", "rssl"):
                each, seconds = measure(url, options.items)
                print(
                    f"{name}: {each:,.0f} bytes an open item, and {seconds:.1f} s to open {options.items:,}"
                )
