"""Sources of RSSL load, each in other processes than the consumer's.

`amplified` is neutral: real RFA encodes one update, and amplify.py repeats its bytes. `varied` sends the same 22
fields, encoded by omm ahead of time, with prices, sizes and times that move from each update to the next. `market`
sends the 13 fields of the vendor's benchmark quote, for items that each have their own moving prices.
"""

import contextlib
import random
import socket
import subprocess
import sys
import threading
import time
from datetime import date
from decimal import Decimal
from itertools import cycle, islice

from harness import (
    PATIENCE,
    ROOT,
    SHARED,
    VENDOR_DICTIONARY,
    child,
    enter_private_network,
    line_from,
    need_file,
    need_pyrfa,
)

import omm
from omm.codecs.rwf import encode, stream_id_of, with_stream_id

DICTIONARY = VENDOR_DICTIONARY if VENDOR_DICTIONARY.exists() else ROOT / "etc/RDM"
FIELDS = 22
DISTINCT = 20_000  # varied updates before they repeat
_PLAIN_DATA, _PACKED = 0x02, 0x10
_REFRESH_OF_A_PRICE = bytes([2, omm.Domain.MARKET_PRICE])


def varied_bids():
    """In cents: a random walk, wide enough that it seldom comes back to a price."""
    chance, bid = random.Random(1), 5_000_000
    while True:
        bid += chance.randint(-500, 500)
        yield bid


def quotes():
    chance, volume, now = random.Random(2), 1_234_567, 52_267_123
    for number, bid in enumerate(varied_bids()):
        size, ask = chance.randint(1, 5000), bid + chance.randint(1, 9)
        last, volume, now = chance.randint(bid, ask), volume + size, now + chance.randint(1, 400)
        cents = {"BID": bid, "ASK": ask, "TRDPRC_1": last, "NETCHNG_1": last - 5_000_000}
        cents |= {"HIGH_1": ask + 53, "LOW_1": bid - 57, "PCTCHNG": (last - 5_000_000) // 500}
        yield {name: Decimal(value).scaleb(-2) for name, value in cents.items()} | {
            "VWAP": Decimal(last * 100 + chance.randint(-999, 999)).scaleb(-4),
            "BIDSIZE": chance.randint(1, 5000),
            "ASKSIZE": chance.randint(1, 5000),
            "TRDVOL_1": size,
            "ACVOL_1": volume,
            "NUM_MOVES": 4321 + number,
            "SEQNUM": 991_234 + number,
            "PRCTCK_1": chance.randint(1, 2),
            "RDN_EXCHID": 2,
            "SALTIM": omm.Time.from_nanoseconds(now * 10**6),
            "TRDTIM_MS": now,
            "SALTIM_MS": now,
            "QUOTIM_MS": now + 1,
            "TRADE_DATE": date(2026, 12, 21),
            "OFFCL_CODE": "X12345678",
        }


def market_quotes(items):
    """The items take turns. Each has its own price, which moves by a few ticks, and the clock never repeats."""
    chance, now = random.Random(4), 52_832_000_000
    closes = [int(chance.lognormvariate(8.5, 1)) + 500 for _ in range(items)]
    bids, venues = closes.copy(), ["NAS", "NYS", "BOS", "PSE", "BAT"]
    for item in cycle(range(items)):
        bids[item] = bid = max(1, bids[item] + chance.randint(-3, 3))
        now += chance.randint(1, 66)
        cents = {22: bid, 25: bid + chance.randint(1, 5), 114: bid - closes[item]}
        yield {fid: Decimal(value).scaleb(-2) for fid, value in cents.items()} | {
            30: 1 + int(chance.expovariate(1 / 40)),
            31: 1 + int(chance.expovariate(1 / 40)),
            1025: omm.Time.from_nanoseconds(now // 1000 * 10**6),
            3855: now // 1000,
            115: chance.randint(1, 2),
            1000: chance.choice("-+ "),
            293: chance.choice(venues),
            296: chance.choice(venues),
            3297: chance.randint(40, 44),
            3298: chance.randint(40, 44),
        }


@contextlib.contextmanager
def amplified(count, burst, pause):
    """Gives the port, and a function from the bids received to those that were sent."""
    tools = need_file(SHARED / "tools")
    python = need_pyrfa()
    enter_private_network()  # RFA's provider listens on every interface.
    with child(python, tools / "pyrfa_peer.py", "provide", 14001, PATIENCE) as provider:
        line_from(provider, "ready")
        command = sys.executable, tools / "amplify.py", 14002, 14001, count, burst, pause
        with child(*command, stderr=subprocess.DEVNULL) as relay:  # It complains when the consumer leaves.
            line_from(relay, "ready")
            # The provider's later updates have other bids, so one would show in place of a lost copy.
            yield 14002, lambda bids: bids[:1] * count


@contextlib.contextmanager
def varied(count, burst, pause, items=1):
    """As `amplified`. The updates begin when the last item is opened, and go to the items in a shuffled turn."""
    sent = [bid / 100 for bid in islice(cycle(islice(varied_bids(), DISTINCT)), count)]
    with child(sys.executable, __file__, count, burst, pause, items, "varied") as relay:
        yield int(line_from(relay)), lambda _: sent


@contextlib.contextmanager
def market(count, burst, pause, items):
    """Gives the port. No update is sent twice."""
    need_file(VENDOR_DICTIONARY)
    with child(sys.executable, __file__, count, burst, pause, items, "market") as relay:
        yield int(line_from(relay))


def make_provider():
    """Serves any name on the service FEED."""
    dictionary = omm.Dictionary.load(DICTIONARY)
    image = omm.FieldList(next(quotes()), dictionary)

    def on_request(request, _login):
        if request.domain == omm.Domain.MARKET_PRICE:
            feed.publish(request.name, image)

    provider = omm.Provider(dictionary=dictionary, on_request=on_request)
    feed = provider.add_service("FEED", ["MarketPrice"])
    return provider


def messages_in(frame):
    if frame[2] == _PLAIN_DATA:
        yield frame[3:]
    elif frame[2] == _PLAIN_DATA | _PACKED:
        at = 3
        while at < len(frame):
            end = at + 2 + int.from_bytes(frame[at : at + 2], "big")
            yield frame[at + 2 : end]
            at = end


def pass_requests(client, server):
    with contextlib.suppress(OSError):
        while data := client.recv(65536):
            server.sendall(data)


def pass_answers(server, client, items):
    """Until every item has had its refresh. Returns their stream ids."""
    streams, answers = [], server.makefile("rb")
    while len(streams) < items:
        head = answers.read(2)
        frame = head + answers.read(int.from_bytes(head, "big") - 2)
        client.sendall(frame)
        streams += [stream_id_of(each) for each in messages_in(frame) if each[2:4] == _REFRESH_OF_A_PRICE]
    return streams


def relay(count, burst, pause, items, load):
    dictionary = omm.Dictionary.load(DICTIONARY)
    values = (
        islice(market_quotes(items), count) if load == "market" else islice(quotes(), min(count, DISTINCT))
    )
    updates = [encode(omm.Update(payload=omm.FieldList(quote, dictionary))) for quote in values]
    with (
        omm.Server(make_provider(), rssl=0, limits=omm.Limits(streams=items + 10, backlog=2**28)) as served,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        print(listener.getsockname()[1], flush=True)
        client, _ = listener.accept()
        server = socket.create_connection(("127.0.0.1", int(served.rssl_address.rpartition(":")[2])))
        threading.Thread(target=pass_requests, args=(client, server), daemon=True).start()
        streams = pass_answers(server, client, items)
        random.Random(3).shuffle(streams)
        frames = [
            (len(update) + 3).to_bytes(2, "big") + bytes([_PLAIN_DATA]) + with_stream_id(update, stream)
            for update, stream in islice(zip(cycle(updates), cycle(streams)), count)
        ]
        for block in [b"".join(frames[at : at + burst]) for at in range(0, count, burst)]:
            client.sendall(block)
            time.sleep(pause / 1000)
        sys.stdin.read()


if __name__ == "__main__":
    relay(*map(int, sys.argv[1:-1]), sys.argv[-1])
