"""A gateway on a lossy live feed, with clients over RSSL, WebSocket and NATS that come, stall and go.

Every Ok book that a client sees must be one that the same seeded market has with no loss, and none may be older than
the one before it. The gateway's memory, descriptors and threads must end as they were once it had warmed up.
"""

import argparse
import bisect
import collections
import contextlib
import logging
import os
import random
import statistics
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from broker import nats_server, omm_command, running
from harness import check, enter_private_network

import omm

CLIENTS = 6  # at once
RSSL, WS = 14002, 15000


def true_books(seconds, folder):
    """Each book's places in its item's history."""
    capture, places = folder / "true.pcap", collections.defaultdict(list)
    subprocess.run(omm_command("sim", "smallx", "--out", capture, "--seconds", str(seconds)), check=True)
    with omm.Consumer(f"smallx:{capture}") as consumer:
        for number, book in enumerate(consumer.books()):
            places[hash((book.item, book.bids, book.asks))].append(number)
    capture.unlink()
    return places


def visit(source, chance, places, counts, end):
    stall_at = time.monotonic() + chance.uniform(0, 40) if chance.random() < 0.5 else end
    latest = {}
    with omm.Consumer(source, queue_limit=50) as consumer:
        for book in consumer.books(seconds=min(chance.uniform(1, 40), max(0, end - time.monotonic()))):
            counts["books" if book.state.ok else "suspect books"] += 1
            if book.state.ok:
                known = places.get(hash((book.item, book.bids, book.asks)), ())
                at = bisect.bisect_left(known, latest.get(book.item, 0))
                if at == len(known):
                    counts["wrong books"] += 1
                else:
                    latest[book.item] = known[at]
            if stall_at < time.monotonic() < end - 30:
                counts["stalls"] += 1
                stall_at = end
                time.sleep(chance.uniform(1, 30))
    counts[f"visits by {source.partition(':')[0]}"] += 1


def client(sources, seed, places, counts, end):
    chance = random.Random(seed)
    while time.monotonic() < end:
        try:
            visit(chance.choice(sources), chance, places, counts, end)
        except omm.OmmError as error:
            print("A visit failed:", error, flush=True)
            counts["failed visits"] += 1
            time.sleep(1)


def usage(pid):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmRSS"].split()[0]) / 1024, len(os.listdir(f"/proc/{pid}/fd")), int(status["Threads"])


def soak(seconds, folder, stack):
    places, feeds = true_books(seconds + 60, folder), folder / "feeds.toml"
    url = stack.enter_context(nats_server())
    stack.enter_context(
        running(*omm_command("sim", "smallx", "--loss", "0.05"), stdout=stack.enter_context(feeds.open("w")))
    )
    time.sleep(3)
    flags = "--rssl", RSSL, "--ws", WS, "--nats", url, "--limit", "backlog=100000"
    gateway = stack.enter_context(running(*omm_command("serve", feeds, *flags), stderr=subprocess.DEVNULL))
    time.sleep(3)
    idle, end = usage(gateway.pid), time.monotonic() + seconds
    sources = f"rssl://127.0.0.1:{RSSL}", f"ws://127.0.0.1:{WS}", url
    counts, memory = [collections.Counter() for _ in range(CLIENTS)], []
    threads = [
        threading.Thread(target=client, args=(sources, seed, places, counts[seed], end))
        for seed in range(CLIENTS)
    ]
    for thread in threads:
        thread.start()
    while time.monotonic() < end:
        time.sleep(1)
        memory.append(usage(gateway.pid)[0])
    for thread in threads:
        thread.join()
    time.sleep(2)
    return idle, usage(gateway.pid), memory, sum(counts, collections.Counter())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    seconds = max(30, round(parser.parse_args().minutes * 60))
    enter_private_network()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        idle, last, memory, counts = soak(seconds, Path(folder), stack)
    size = len(memory) // 4
    quarters = [statistics.median(memory[at * size : (at + 1) * size]) for at in range(4)]
    print(", ".join(f"{count:,} {name}" for name, count in sorted(counts.items())))
    print("The gateway's MiB in each quarter:", *(f"{each:.1f}" for each in quarters))
    print(
        f"Before and after the clients: {idle[1]} and {last[1]} descriptors, {idle[2]} and {last[2]} threads"
    )
    check(
        counts["books"] and not counts["wrong books"] and not counts["failed visits"], "a client saw a fault"
    )
    check(quarters[3] < quarters[1] * 1.03 and last[1:] == idle[1:], "the gateway has grown")
    print("No wrong book, and no growth")


if __name__ == "__main__":
    main()
