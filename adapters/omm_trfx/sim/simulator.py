"""A seeded FX Matching: spot pairs on all five feeds, one of them quiet and one deep enough to be split."""

import datetime
from collections.abc import Sequence
from functools import cache

from omm_sbe.codec import Key, Row
from omm_sbe.datagram import MILLISECOND
from omm_sbe.sim import Encoder, Fields, SeededSimulator
from omm_trfx import fields, protocol
from omm_trfx.protocol import DEFINITIONS, INCREMENTAL, PACKET, SNAPSHOT, STATISTICS, TRADES
from omm_trfx.sim.pair import Pair

_STEP = 50 * MILLISECOND
_LOOP = 10  # the steps between turns of the snapshots, definitions, statistics and heartbeats
_HIGH, _LOW = b"7", b"8"
# Each pair has a symbol, a price in ticks, its decimal places and its depth. The last one never moves.
_PAIRS = (
    ("EUR/USD", 109820, 5, 5),
    ("GBP/USD", 128890, 5, 5),
    ("USD/JPY", 149505, 3, 3),
    ("AUD/USD", 6356, 4, 10),
    ("EUR/GBP", 85310, 5, 5),
    ("USD/CAD", 136500, 5, 50),
    ("USD/CHF", 9012, 4, 5),
)
_ENCODER = Encoder(protocol.own_schema)


@cache
def _template_of(feed: str | None) -> int:
    templates = protocol.own_schema().templates.values()
    return next(each.id for each in templates if protocol.feed_of(each) == feed)


def _encode(feed: str | None, root: Fields, keys: tuple[Key, ...] = (), entries: Sequence[Row] = ()) -> bytes:
    """Encode a message of a feed, or with None a heartbeat."""
    return _ENCODER.encode(_template_of(feed), root, keys, entries)


class TrfxSimulator(SeededSimulator):
    """No packet of a book is larger than `packet_size`, which must be 95 or more. `depth` is that of every pair.

    With `fills_packets`, a message that does not fit begins in the room that the one before it has left. The venue
    gives no size for a trade.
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
        super().__init__(seed, start, _STEP, activity)
        chance = self.chance
        self._room, self._fills_packets = packet_size - PACKET.size, fills_packets
        self._pairs = [
            Pair(symbol, price, places, depth or own, chance) for symbol, price, places, own in _PAIRS
        ]
        self._next_numbers = {feed: chance.randint(1000, 900_000) for feed in protocol.FEEDS}
        # The specification allows either reading of RptSeq and of tag 369.
        self._counts_entries, self._names_own_packet = chance.random() < 0.5, chance.random() < 0.5
        self._deal_ids()
        for pair in self._pairs:
            pair.rpt_seq = chance.randint(1, 900)
            pair.last_packet, pair.time = self._next_numbers[INCREMENTAL] - 500, start

    def act(self) -> None:
        if self.steps == 0:
            self._report_books(self._pairs)
        moving = [pair for pair in self._pairs[:-1] if self.chance.random() < 0.6 * self.activity]
        self._send_incrementals(moving)
        for pair in moving:
            if self.chance.random() < 0.15 and (trade := pair.trade()):
                keys = protocol.TRANSACT_TIME, protocol.PRICE, protocol.AGGRESSORS[1]
                message = _encode(TRADES, {protocol.SECURITY_ID: pair.id}, keys, [(self.now, *trade)])
                self._send(TRADES, message)
                self.on_trade(fields.item_name(pair.symbol), trade[0], None)
        # The first turns come quickly, for a new listener.
        if self.steps % _LOOP == 0 or self.steps == 1:
            self._send_loops()

    def restart(self) -> None:
        for feed in self._next_numbers:
            self._next_numbers[feed] += self.chance.randint(50, 1_000_000)
        self._begin()

    def reset(self) -> None:
        self._next_numbers = dict.fromkeys(protocol.FEEDS, 1)
        self._deal_ids()
        self._begin()

    def _begin(self) -> None:
        for pair in self._pairs:
            pair.move(pair.depth)
            pair.rpt_seq, pair.last_packet = 0, self._next_numbers[INCREMENTAL] - 1
        self.steps = 0

    def _deal_ids(self) -> None:
        for number, pair in zip(self.chance.sample(range(11, 18), 7), self._pairs, strict=True):
            pair.id = number

    def _report_books(self, pairs: list[Pair]) -> None:
        for pair in pairs:
            self.on_book(fields.item_name(pair.symbol), *pair.book.shown.values())

    def _send_incrementals(self, pairs: list[Pair]) -> None:
        bodies: list[bytes] = []
        changed = []
        for pair in pairs:
            if changes := pair.move(pair.depth * 3 if self.chance.random() < 0.05 else 1):
                pair.rpt_seq += len(changes) if self._counts_entries else 1
                pair.time = self.now
                self._pack(bodies, INCREMENTAL, _book_root(pair), (protocol.ACTION, *protocol.LEVEL), changes)
                pair.last_packet = self._next_numbers[INCREMENTAL] + len(bodies) - 1
                changed.append(pair)
        self._send(INCREMENTAL, *bodies or [_encode(None, {})])
        self._report_books(changed)

    def _send_loops(self) -> None:
        snapshots: list[bytes] = []
        for pair in self._pairs:
            self._send(DEFINITIONS, _encode(DEFINITIONS, self._definition(pair)))
            last = pair.last_packet if self._names_own_packet else self._next_numbers[INCREMENTAL] - 1
            root = {**_book_root(pair), protocol.LAST_PACKET: last}
            self._pack(snapshots, SNAPSHOT, root, protocol.LEVEL, pair.snapshot())
            if pair.high:
                entries = [(pair.id, _HIGH, pair.high), (pair.id, _LOW, pair.low)]
                keys = protocol.SECURITY_ID, protocol.ENTRY_TYPE, protocol.PRICE
                self._send(STATISTICS, _encode(STATISTICS, {protocol.TRANSACT_TIME: self.now}, keys, entries))
        self._send(SNAPSHOT, *snapshots)
        self._send(TRADES, _encode(None, {}))

    def _definition(self, pair: Pair) -> Fields:
        spot_date = datetime.date(1970, 1, 3) + datetime.timedelta(microseconds=self.now // 1000)
        interval = dict.fromkeys(protocol.INTERVAL_PARTS, 0) | {"millisecond": _LOOP * _STEP // MILLISECOND}
        return {
            protocol.UPDATE_ACTIONS[1]: b"N" if self.steps else b"A",
            protocol.SECURITY_ID: pair.id,
            protocol.SYMBOL: pair.symbol.encode(),
            protocol.DEPTH: pair.depth,
            protocol.RATE_TERM: 2,
            protocol.CLS: 1,
            protocol.CURRENCY_1: pair.symbol[:3].encode(),
            protocol.CURRENCY_2: pair.symbol[4:].encode(),
            protocol.RATE_PRECISION: pair.places,
            protocol.RIGHT_DIGITS: pair.places,
            protocol.LEFT_DIGITS: 4,
            protocol.BASIS_POINT: pair.places // 2 * 2,
            protocol.FRACTION_DIGITS: pair.places % 2,
            **{(protocol.DEFINITION_INTERVAL, part): value for part, value in interval.items()},
            **{(protocol.SETTLEMENT_DATE, part): getattr(spot_date, part) for part in protocol.DATE_PARTS},
        }

    def _pack(
        self, bodies: list[bytes], feed: str, root: Fields, keys: tuple[Key, ...], entries: Sequence[Row]
    ) -> None:
        """Add a message to the bodies of some packets, in as many parts as it needs."""
        fixed = len(_encode(feed, root, keys))
        each = len(_encode(feed, root, keys, entries[:1])) - fixed
        while entries:
            fit = (self._room - len(bodies[-1]) - fixed) // each if bodies else 0
            if fit < (1 if self._fills_packets else len(entries)):
                bodies.append(b"")
                fit = max(1, (self._room - fixed) // each)
            bodies[-1] += _encode(feed, root, keys, entries[:fit])
            entries = entries[fit:]

    def _send(self, feed: str, *bodies: bytes) -> None:
        for body in bodies:
            header = PACKET.pack(self._next_numbers[feed], self.now, PACKET.size, 1, PACKET.size + len(body))
            self.outbox.append((feed, header + body))
            self._next_numbers[feed] += 1


def _book_root(pair: Pair) -> Fields:
    return {protocol.SECURITY_ID: pair.id, protocol.RPT_SEQ: pair.rpt_seq, protocol.TRANSACT_TIME: pair.time}
