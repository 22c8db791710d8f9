"""Bytes that Python holds for each open MarketPrice item, with its name and its handle.

`rssl` is a consumer alone, and counts whatever it keeps of a 22-field image. `local` is a consumer and a provider
in one process, and counts each item's image too, which has one field.
"""

import argparse
import gc
import tracemalloc

from harness import PATIENCE, check_delivery, report
from rssl_source import varied
from rssl_updates import await_refreshes

import omm

FIRST = 100  # items opened before the count, so that what is made only once is left out


def bytes_each(source, items, publish=None):
    opened = []

    def on_event(event):
        if isinstance(event.message, omm.Refresh):
            opened.append(None)

    def held_after(numbers):
        for number in numbers:
            name = f"ITEM{number}"
            if publish:
                publish(name, {"BID": "84.56"})
            consumer.register_client(omm.Request(name), on_event)
        await_refreshes(consumer, opened, len(numbers))
        opened.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    with omm.Consumer(source, request_timeout=PATIENCE) as consumer:
        tracemalloc.start()
        before = held_after(range(FIRST))
        after = held_after(range(FIRST, FIRST + items))
        tracemalloc.stop()
        check_delivery(consumer)
    return (after - before) / items


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=("rssl", "local"))
    parser.add_argument("--items", type=int, default=5_000)
    options = parser.parse_args()
    if options.source == "rssl":
        # The source waits for one more item than is opened, so it sends no updates.
        with varied(1, 1, 0, FIRST + options.items + 1) as (port, _):
            report(bytes=bytes_each(f"rssl://127.0.0.1:{port}", options.items))
    else:
        with omm.Provider() as provider:
            report(bytes=bytes_each(provider, options.items, provider.add_service("FEED").publish))
