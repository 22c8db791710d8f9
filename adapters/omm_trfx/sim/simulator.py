"""A seeded FX Matching: spot pairs on all five feeds, one of them quiet and one deep enough to be split."""

import datetime
import random
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from omm_sbe.codec import Key, Writer
from omm_sbe.feed import MILLISECOND
from omm_sbe.sim import Levels
from omm_trfx import fields, protocol
from omm_trfx.decoder import PACKET
from omm_trfx.protocol import DEFINITIONS, INCREMENTAL, SNAPSHOT, STATISTICS, TRADES
from omm_trfx.sim.pair import Pair

_STEP = 50 * MILLISECOND
_LOOP = 10  # steps between snapshots, definitions, statistics and heartbeats
_PAIRS = (
    *(
        ("EUR/USD", 109820, 5, 5),
        ("GBP/USD", 128890, 5, 5),
        ("USD/JPY", 149505, 3, 3),
        ("AUD/USD", 6356, 4, 10),
    ),
    *(("EUR/GBP", 85310, 5, 5), ("USD/CAD", 136500, 5, 50), ("USD/CHF", 9012, 4, 5)),
)


@cache
def _writer(feed: str | None, keys: tuple[Key, ...], entry_keys: tuple[Key, ...]) -> Writer:
    template = next(
        each for each in protocol.own_schema().templates.values() if protocol.feed_of(each) == feed
    )
    return Writer(protocol.own_schema(), template, keys, protocol.ENTRIES if entry_keys else None, entry_keys)


def encode(
    feed: str | None, root: dict[Key, Any], keys: tuple[Key, ...] = (), entries: Sequence[Any] = ()
) -> bytes:
    """A message of a feed, or with None a heartbeat, from raw values by tag."""
    return _writer(feed, tuple(root), keys).write(list(root.values()), entries)


class TrfxSimulator:
    """No packet of a book is larger than `packet_size`, which must be 95 or more. `depth` is that of every pair.

    With `fills_packets`, a message that does not fit begins in the room that the one before it has left.
    `activity` scales the chance that a pair moves in a step.
    """

    def __init__(
        self,
        seed: int,
        start: int,
        *,
        packet_size: int = 1400,
        depth: int | None = None,
        fills_packets: bool = False,
        activity: float = 1.0,
    ) -> None:
        self.now = start
        self.on_book: Callable[[str, Levels, Levels], None] | None = None
        self.on_trade: Callable[[str, int, int | None], None] | None = None  # The venue gives no size.
        self._room, self._fills_packets = packet_size - PACKET.size, fills_packets
        self.activity = activity
        self._chance = chance = random.Random(seed)
        self._pairs = [
            Pair(symbol, price, places, depth or own, chance) for symbol, price, places, own in _PAIRS
        ]
        self._numbers = {
            feed: chance.randint(1000, 900_000) for feed in protocol.FEEDS
        }  # of the next packets
        # The specification allows either reading of RptSeq and of tag 369.
        self._counts_entries, self._names_own_packet = chance.random() < 0.5, chance.random() < 0.5
        self._out: list[tuple[str, bytes]] = []
        self._steps = 0
        self._deal_ids()
        for pair in self._pairs:
            pair.rpt_seq, pair.last_packet, pair.time = (
                chance.randint(1, 900),
                self._numbers[INCREMENTAL] - 500,
                start,
            )

    def step(self) -> list[tuple[str, bytes]]:
        chance = self._chance
        if self._steps == 0:
            self._tell(self._pairs)
        moving = [pair for pair in self._pairs[:-1] if chance.random() < 0.6 * self.activity]
        self._send_incrementals(moving)
        for pair in moving:
            if chance.random() < 0.15 and (trade := pair.trade()):
                keys = protocol.TRANSACT_TIME, protocol.PRICE, protocol.AGGRESSORS[1]
                self._send(
                    TRADES, encode(TRADES, {protocol.SECURITY_ID: pair.id}, keys, [(self.now, *trade)])
                )
                if self.on_trade is not None:
                    self.on_trade(fields.item_name(pair.symbol), trade[0], None)
        if self._steps % _LOOP == 0 or self._steps == 1:  # The first loops come quickly, for a new listener.
            self._send_loops()
        self._steps += 1
        self.now += _STEP
        out, self._out = self._out, []
        return out

    def restart(self) -> None:
        self._numbers = {
            feed: number + self._chance.randint(50, 1_000_000) for feed, number in self._numbers.items()
        }
        self._begin(self._numbers[INCREMENTAL] - 1)

    def reset(self) -> None:
        self._numbers = dict.fromkeys(protocol.FEEDS, 1)
        self._deal_ids()
        self._begin(0)

    def answer(self, request: bytes, now: int) -> None:
        """The venue sends nothing again."""

    def _begin(self, last_packet: int) -> None:
        for pair in self._pairs:
            pair.move(pair.depth)
            pair.rpt_seq, pair.last_packet = 0, last_packet
        self._steps = 0

    def _deal_ids(self) -> None:
        for number, pair in zip(self._chance.sample(range(11, 18), 7), self._pairs, strict=True):
            pair.id = number

    def _tell(self, pairs: list[Pair]) -> None:
        if self.on_book is not None:
            for pair in pairs:
                self.on_book(
                    fields.item_name(pair.symbol), pair.shown[protocol.BID], pair.shown[protocol.OFFER]
                )

    def _send_incrementals(self, pairs: list[Pair]) -> None:
        packets: list[bytes] = []
        changed = []
        for pair in pairs:
            entries = pair.move(pair.depth * 3 if self._chance.random() < 0.05 else 1)
            if entries:
                pair.rpt_seq += len(entries) if self._counts_entries else 1
                pair.time = self.now
                self._pack(
                    packets, INCREMENTAL, self._root(pair), (protocol.ACTION, *protocol.LEVEL), entries
                )
                pair.last_packet = self._numbers[INCREMENTAL] + len(packets) - 1
                changed.append(pair)
        self._send(INCREMENTAL, *packets or [encode(None, {})])
        self._tell(changed)

    def _send_loops(self) -> None:
        snapshots: list[bytes] = []
        for pair in self._pairs:
            self._send(DEFINITIONS, encode(DEFINITIONS, self._definition(pair)))
            last = pair.last_packet if self._names_own_packet else self._numbers[INCREMENTAL] - 1
            root = self._root(pair) | {protocol.LAST_PACKET: last}
            self._pack(snapshots, SNAPSHOT, root, protocol.LEVEL, pair.snapshot())
            if pair.volume:
                entries = [(pair.id, b"7", pair.high), (pair.id, b"8", pair.low)]
                keys = protocol.SECURITY_ID, protocol.ENTRY_TYPE, protocol.PRICE
                self._send(STATISTICS, encode(STATISTICS, {protocol.TRANSACT_TIME: self.now}, keys, entries))
        self._send(SNAPSHOT, *snapshots)
        self._send(TRADES, encode(None, {}))

    def _root(self, pair: Pair) -> dict[Key, Any]:
        return dict(zip(protocol.BOOK_ROOT, (pair.id, pair.rpt_seq, pair.time), strict=True))

    def _definition(self, pair: Pair) -> dict[Key, Any]:
        date = datetime.date(1970, 1, 3) + datetime.timedelta(microseconds=self.now // 1000)
        root: dict[Key, Any] = {
            protocol.UPDATE_ACTIONS[1]: b"N" if self._steps else b"A",
            protocol.SECURITY_ID: pair.id,
        }
        root |= {
            protocol.SYMBOL: pair.symbol.encode(),
            protocol.DEPTH: pair.depth,
            protocol.RATE_TERM: 2,
            protocol.CLS: 1,
        }
        root |= {protocol.CURRENCY_1: pair.symbol[:3].encode(), protocol.CURRENCY_2: pair.symbol[4:].encode()}
        root |= {
            protocol.RATE_PRECISION: pair.places,
            protocol.RIGHT_DIGITS: pair.places,
            protocol.LEFT_DIGITS: 4,
        }
        root |= {protocol.BASIS_POINT: pair.places // 2 * 2, protocol.FRACTION_DIGITS: pair.places % 2}
        root |= {(protocol.DEFINITION_INTERVAL, part): 0 for part in protocol.INTERVAL_PARTS}
        root[protocol.DEFINITION_INTERVAL, "millisecond"] = _LOOP * _STEP // MILLISECOND
        return root | {(protocol.SETTLEMENT_DATE, part): getattr(date, part) for part in protocol.DATE_PARTS}

    def _pack(
        self,
        packets: list[bytes],
        feed: str,
        root: dict[Key, Any],
        keys: tuple[Key, ...],
        entries: Sequence[Any],
    ) -> None:
        """Add a message to the bodies of the packets, in as many parts as it needs."""
        fixed = len(encode(feed, root, keys))
        each = len(encode(feed, root, keys, entries[:1])) - fixed
        while entries:
            fit = (self._room - len(packets[-1]) - fixed) // each if packets else 0
            if fit < (1 if self._fills_packets else len(entries)):
                packets.append(b"")
                fit = max(1, (self._room - fixed) // each)
            packets[-1] += encode(feed, root, keys, entries[:fit])
            entries = entries[fit:]

    def _send(self, feed: str, *bodies: bytes) -> None:
        for body in bodies:
            header = PACKET.pack(self._numbers[feed], self.now, PACKET.size, 1, PACKET.size + len(body))
            self._out.append((feed, header + body))
            self._numbers[feed] += 1
