"""CPU time for each message and memory for each order, as instruments and orders grow tenfold.

Each capture defines its instruments and fills their books, and then cancels and adds random orders. Every
instrument has a MarketByPrice and a MarketByOrder subscriber, and only the cancels and adds are timed.
"""

import gc
import random
import tempfile
import time
import tracemalloc
from itertools import count
from pathlib import Path

from workload import START

import omm
from omm_sbe.capture import write_capture
from omm_sbe.market import DAY
from omm_smallx import protocol
from omm_smallx.sim.contract import TICK, Contract
from omm_smallx.sim.lines import Sender
from omm_smallx.sim.simulator import encode

ROUNDS = 5
CHANGES = 20_000
SHAPES = (1_000, 10), (10_000, 10), (1, 1_000), (1, 10_000)  # instruments, and orders in each book
WHOLE = (
    protocol.TRANSACTION_BEGIN
    | protocol.TRANSACTION_END
    | protocol.INSTRUMENT_BEGIN
    | protocol.INSTRUMENT_END
)
TODAY = START // DAY
MARKER = "MARKER"  # defined between the filling and the changes


def drafts(instruments, orders, changes):
    """Each message, with its instrument."""
    chance, ids = random.Random(1), count(1)
    contracts = [Contract(number, f"I{number}", 0, chance) for number in range(1, instruments + 1)]

    def new_order(contract):
        side, sign = chance.choice(((b"B", -1), (b"S", 1)))
        price = (100_000 + sign * chance.randint(1, max(2, orders // 4))) * TICK
        number = next(ids)
        order = {"OrderId": number, "Side": side, "Price": price, "Size": 5, "OrderPriority": number}
        contract.orders[len(contract.orders)] = order
        return order | {"OrderUpdateAction": b"N"}

    for contract in contracts:
        yield contract, contract.definition(TODAY, b"A")
        for _ in range(orders):
            yield contract, (protocol.ORDERS, {}, [new_order(contract)])
    marker = Contract(instruments + 1, MARKER, 0, chance)
    yield marker, marker.definition(TODAY, b"A")
    for _ in range(changes):
        contract = chance.choice(contracts)
        added, place = new_order(contract), chance.randrange(orders)
        gone, contract.orders[place] = contract.orders[place], contract.orders.pop(orders)
        yield contract, (protocol.ORDERS, {}, [gone | {"OrderUpdateAction": b"D"}, added])


def packets(messages):
    """One for each of `drafts`, as a whole transaction."""
    sender = Sender(1, b"I", 1, 1)
    for contract, (template, root, entries) in messages:
        contract.message_number += 1
        flags = WHOLE | (template == protocol.ORDERS) * (protocol.BOOK_BEGIN | protocol.BOOK_END)
        common = contract.id, contract.message_number, START + 1000 * sender.sequence, TODAY, b"O", flags
        message = encode(template, dict(zip(protocol.INCREMENTAL_ROOT, common, strict=True)) | root, entries)
        yield from sender.packets([message])


def write(path, *shape):
    datagrams = [
        (START + 1000 * number, ("239.255.1.1", 30001), packet)
        for number, packet in enumerate(packets(drafts(*shape)), 1)
    ]
    with path.open("wb") as file:
        write_capture(file, datagrams)
    return f"smallx:{path}"


def seconds_after_marker(source):
    updates, start = 0, None

    def on_item(event):
        nonlocal updates
        updates += start is not None and isinstance(event.message, omm.Update)

    def on_list(event):
        nonlocal start
        for entry in event.message.payload or ():
            for domain in omm.Domain.MARKET_BY_PRICE, omm.Domain.MARKET_BY_ORDER:
                consumer.register_client(omm.Request(entry.key, domain=domain), on_item)
            if entry.key == MARKER:
                start = time.process_time()

    with omm.Consumer(source) as consumer:
        consumer.register_client(omm.Request("*known", domain=omm.Domain.SYMBOL_LIST), on_list)
        consumer.run()
        seconds = time.process_time() - start
    assert updates >= CHANGES, f"only {updates} updates came"
    return seconds


def bytes_held(source):
    tracemalloc.start()
    with omm.Consumer(source) as consumer:
        consumer.run()
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = [write(folder / f"{at}.pcap", *shape, CHANGES) for at, shape in enumerate(SHAPES)]
        rounds = [[seconds_after_marker(source) for source in sources] for _ in range(ROUNDS)]
        print("instruments  orders in a book  microseconds a message  bytes an order")
        for (instruments, orders), times in zip(SHAPES, zip(*rounds, strict=True), strict=True):
            # Against books half as full, so that what an instrument or a reader costs cancels out.
            full, half = (
                bytes_held(write(folder / "books.pcap", instruments, each, 0))
                for each in (2 * orders, orders)
            )
            each_order = (full - half) / (instruments * orders)
            print(f"{instruments:11,}{orders:18,}{min(times) / CHANGES * 1e6:24.1f}{each_order:16.0f}")
