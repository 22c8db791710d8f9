"""Sends Small Exchange packets to loopback at a steady rate. Each changes the size of one order in one book.

Each line of input, `PORT RATE COUNT`, starts the feed from its first packet: the definitions and the books at
once, and then, after a further line, COUNT changes. The answer is the time at which each of those was sent.
"""

import json
import random
import socket
import sys
import time
from itertools import islice

from scaling import TODAY, packets

from omm_smallx import protocol
from omm_smallx.sim.contract import TICK, Contract

NAMES = [f"I{number}" for number in range(1, 11)]
DEPTH = 10
OPENING = 2 * len(NAMES)  # packets before the changes


def drafts():
    chance = random.Random(1)
    contracts = [Contract(number, name, 0, chance) for number, name in enumerate(NAMES, 1)]
    for contract in contracts:
        for place in range(2 * DEPTH):
            number = contract.id * 100 + place
            order = {"OrderId": number, "Side": b"B" if place < DEPTH else b"S", "OrderPriority": number}
            contract.orders[place] = order | {"Price": (5000 + place) * TICK, "Size": 5}
        yield contract, contract.definition(TODAY, b"A")
        yield (
            contract,
            (protocol.ORDERS, {}, [each | {"OrderUpdateAction": b"N"} for each in contract.orders.values()]),
        )
    while True:
        contract = chance.choice(contracts)
        order = contract.orders[chance.randrange(2 * DEPTH)]
        order["Size"] = (order["Size"] + chance.randrange(499)) % 500 + 1  # never the same again
        yield contract, (protocol.ORDERS, {}, [order | {"OrderUpdateAction": b"U"}])


def send_steadily(sock, changes, rate):
    stamps, start, period = [], time.monotonic_ns(), 10**9 / rate
    for number, packet in enumerate(changes):
        if (early := start + number * period - time.monotonic_ns()) > 0:
            time.sleep(early / 10**9)
        stamps.append(time.monotonic_ns())
        sock.send(packet)
    return stamps


def main():
    feed, made = packets(drafts()), []
    while line := sys.stdin.readline():
        port, rate, count = map(int, line.split())
        made += islice(feed, max(0, OPENING + count - len(made)))
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.connect(("127.0.0.1", port))
            for packet in made[:OPENING]:
                sock.send(packet)
            print("ready", flush=True)
            sys.stdin.readline()
            stamps = send_steadily(sock, made[OPENING : OPENING + count], rate)
        print(json.dumps({"stamps": stamps}), flush=True)


if __name__ == "__main__":
    main()
