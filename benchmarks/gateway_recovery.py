"""Opens many items through an RSSL gateway with default settings, then cuts each of its two connections in turn.

The source, the gateway and the consumer are three processes. The source must hear of each item once a round.
"""

import argparse
import contextlib
import multiprocessing
import socket
import threading
import time

from harness import check

import omm

PATIENCE = 1800  # seconds for a round


class Cable:
    """Passes connections on to an address on loopback, until it is cut."""

    def __init__(self, address):
        host, _, port = address.rpartition(":")
        self._target, self._ends = (host, int(port)), []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"rssl://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            ends = self._listener.accept()[0], socket.create_connection(self._target)
            self._ends += ends
            for pair in ends, ends[::-1]:
                threading.Thread(target=self._pass_on, args=pair, daemon=True).start()

    @staticmethod
    def _pass_on(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                sink.sendall(data)

    def cut(self):
        while self._ends:
            self._ends.pop().shutdown(socket.SHUT_RDWR)


def run_source(names, requests, addresses):
    def count(request, _login):
        requests.value += request.domain == omm.Domain.MARKET_PRICE

    provider = omm.Provider(on_request=count)
    feed = provider.add_service("FEED")
    for name in names:
        feed.publish(name, {"BID": 1, "ASK": 2})
    run_server(provider, addresses)


def run_server(source, addresses):
    with omm.Server(source, rssl=0) as server:
        addresses.put(server.rssl_address)
        server.wait()


def main(items):
    names, ok, refreshes, rounds = [f"ITEM{number}" for number in range(items)], set(), [], []
    processes = multiprocessing.get_context("spawn")
    requests, addresses = processes.RawValue("q"), processes.Queue()

    def on_event(event):
        (ok.add if event.message.state.ok else ok.discard)(event.handle)
        if isinstance(event.message, omm.Refresh):
            refreshes.append(event.handle)

    processes.Process(target=run_source, args=(names, requests, addresses), daemon=True).start()
    upstream = Cable(addresses.get(timeout=PATIENCE))
    processes.Process(target=run_server, args=(upstream.url, addresses), daemon=True).start()
    downstream = Cable(addresses.get(timeout=PATIENCE))
    with omm.Consumer(downstream.url) as consumer:
        for title, begin in (
            ("Opening", lambda: consumer.register_batch(omm.Request(), names, on_event)),
            ("After a cut from the consumer to the gateway", downstream.cut),
            ("After a cut from the gateway to the source", upstream.cut),
        ):
            start, before = time.monotonic(), requests.value
            refreshes.clear()
            begin()
            while min(len(refreshes), len(ok)) < items and time.monotonic() < start + PATIENCE:
                consumer.dispatch(0.1)
            seconds, late = time.monotonic() - start, consumer.stats()["provider_faults"]
            consumer.run(2)
            asked = requests.value - before
            print(
                f"{title}: {len(ok):,} Ok in {seconds:.1f} s, for {asked:,} requests at the source"
                f" and {len(refreshes):,} refreshes",
                flush=True,
            )
            rounds.append(len(ok) == asked == items and not late)
    check(all(rounds), "an item did not open, or was requested again")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=100_000)
    main(parser.parse_args().items)
