"""One simulated instrument: its orders and trades, and the messages that tell of them."""

import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypedDict

from omm_sbe.sim import Levels
from omm_smallx import protocol
from omm_smallx.protocol import ABSENT

TICK = 100_000
RESETS_BOOK = "resets the book"  # As a key of a draft's root, it asks for that message instruction.
_LAST_IN_QUEUE = 2**63 - 1
# Each side comes with its opposite, and the direction in which its prices get worse.
_SIDES = (b"B", b"S", -1), (b"S", b"B", 1)

Named = Mapping[str, object]
"""Raw values by the names that the schema gives their fields."""


class Draft(NamedTuple):
    """A message before its common fields are known."""

    template: int
    root: Named
    entries: Sequence[Named] = ()


class Order(TypedDict):
    OrderId: int
    Side: bytes
    Price: int
    Size: int
    OrderPriority: int
    OrderAttributes: int
    Time: int


class Trade(TypedDict):
    TradeId: int
    Price: int
    Size: int
    AggressorSide: bytes
    Time: int


class Contract:
    def __init__(
        self,
        number: int,
        symbol: str,
        price: int,
        chance: random.Random,
        terms: Named | None = None,
        legs: Sequence[Named] = (),
    ) -> None:
        """`price` is in ticks. `terms` are further fields of the definition, and a spread has `legs`."""
        self.id = number
        self.symbol = symbol
        self.message_number = self.last_sequence = self.time = 0
        self.orders: dict[int, Order] = {}
        self.new_trades: list[Trade] = []  # those of the latest `act`
        self._chance = chance
        self._middle = self._yesterday = price * TICK
        self._terms, self._legs = terms or {}, legs
        self._last_id = number * 10**9  # Orders and trades share their ids.
        self._trades: list[Trade] = []  # the latest few, which may be busted or corrected
        self._volume = 0
        self._range: tuple[int, int, int] | None = None  # open, high and low

    def levels(self, side: bytes) -> Levels:
        sizes: Counter[int] = Counter()
        for order in self.orders.values():
            if order["Side"] == side:
                sizes[order["Price"]] += order["Size"]
        return sorted(sizes.items(), reverse=side == b"B")

    def definition(self, today: int, action: bytes | None) -> Draft:
        """Draft the definition, which is for the snapshot line if there is no action."""
        root: dict[str, object] = {
            "InstrumentUpdateAction": action,
            "Symbol": self.symbol.encode(),
            "Description": f"Simulated {self.symbol}".encode(),
            "FirstTradingSessionDate": today - 60,
            **dict.fromkeys(("MaturityDate", "LastTradingSessionDate", "ExpirationDate"), today + 30),
            "CfiCode": b"FFICSX",
            "Currency": b"USD",
            "PriceIncrement": TICK,
            "PriceMultiplier": 100 * 10**7,
        }
        if self._legs:
            root |= {"InstrumentType": b"M", "StrategyType": 1}
            return Draft(protocol.MULTILEG if action else protocol.MULTILEG_SNAPSHOT, root, self._legs)
        root |= {"InstrumentType": b"F", "Product": self.symbol[1:5].encode(), "PutOrCall": b"N"}
        root |= {"Delivery": b"C", "ExpirationStyle": b"S", "ExerciseStyle": b"N", **self._terms}
        return Draft(protocol.SINGLE if action else protocol.SINGLE_SNAPSHOT, root)

    def snapshot(self, today: int) -> Iterator[Draft]:
        yield self.definition(today, None)
        orders = list(self.orders.values())
        for start in range(0, len(orders) or 1, 12):
            yield Draft(protocol.BOOK_SNAPSHOT, {}, orders[start : start + 12])
        prices = "OpenPrice", "HighPrice", "LowPrice", "ClosePrice", "SettlementPrice"
        yesterday = {
            **dict.fromkeys(prices, self._yesterday),
            "TradingSessionDate": today - 1,
            "TotalVolume": 1000,
            "OpenInterest": 5000,
            "LastTradeTime": ABSENT,
            "OpenPriceType": b"T",
            "SettlementPriceType": b"F",
        }
        yield Draft(protocol.SUMMARY_SNAPSHOT, yesterday)
        yield Draft(protocol.SUMMARY_SNAPSHOT, {**self._last_trade(), **self._summary()})

    def act(self, now: int) -> list[Draft]:
        """Let one random event happen, and draft its messages."""
        roll, self.new_trades = self._chance.random(), []
        if roll < 0.12:
            return self._trade(now)
        if roll < 0.13 and self._trades:
            return [self._amend_trade()]
        if roll < 0.135:
            return self.reset_book()
        changes = [self._change_order() for _ in range(self._chance.choice((1, 1, 2, 3, 6)))]
        return [Draft(protocol.ORDERS, {}, changes[start : start + 3]) for start in range(0, len(changes), 3)]

    def reset_book(self) -> list[Draft]:
        self.orders.clear()
        orders = [self._new_order() for _ in range(14)]
        first = Draft(protocol.ORDERS, {RESETS_BOOK: True}, orders[:7])
        return [first, Draft(protocol.ORDERS, {}, orders[7:])]

    def _change_order(self) -> Named:
        if self._chance.random() * 28 >= len(self.orders) * 1.3:
            return self._new_order()
        order = self._chance.choice(list(self.orders.values()))
        return self._resize(order, self._chance.choice((0, 0, self._chance.randint(1, 40))))

    def _new_order(self) -> Named:
        side, other, sign = self._chance.choice(_SIDES)
        opposite = self.levels(other)
        anchor = opposite[0][0] if opposite else self._middle
        implied = self._chance.random() < 0.1
        self._last_id += 1
        order = self.orders[self._last_id] = Order(
            OrderId=self._last_id,
            Side=side,
            Price=anchor + sign * TICK * self._chance.randint(1, 7),
            Size=self._chance.randint(1, 40),
            OrderPriority=_LAST_IN_QUEUE if implied else self._last_id,
            OrderAttributes=int(implied),
            Time=self.time,
        )
        return {**order, "OrderUpdateAction": b"N"}

    def _resize(self, order: Order, size: int) -> Named:
        order["Size"] = size
        if not size:
            del self.orders[order["OrderId"]]
        return {**order, "OrderUpdateAction": b"U" if size else b"D"}

    def _trade(self, now: int) -> list[Draft]:
        resting, aggressor, sign = self._chance.choice(_SIDES)
        queue = [order for order in self.orders.values() if order["Side"] == resting]
        queue.sort(key=lambda order: (sign * order["Price"], order["OrderPriority"]))
        wanted, trades, changes = self._chance.randint(1, 50), self.new_trades, []
        for order in queue[:4]:
            if size := min(wanted, order["Size"]):
                wanted -= size
                self._last_id += 1
                self._middle = price = order["Price"]
                trades.append(
                    Trade(TradeId=self._last_id, Price=price, Size=size, AggressorSide=aggressor, Time=now)
                )
                changes.append({**self._resize(order, order["Size"] - size), "TradeId": self._last_id})
                opening, high, low = self._range or (price, price, price)
                self._range = opening, max(high, price), min(low, price)
                self._volume += size
        if not trades:
            return [Draft(protocol.ORDERS, {}, [self._new_order()])]
        self._trades = [*self._trades, *trades][-8:]
        return [
            Draft(protocol.TRADES, self._last_trade(), trades),
            Draft(protocol.ORDERS, {}, changes),
            Draft(protocol.SUMMARY, self._summary()),
        ]

    def _amend_trade(self) -> Draft:
        wrong = self._trades.pop()
        self._volume -= wrong["Size"]
        if self._chance.random() < 0.5:
            return Draft(protocol.BUST, self._last_trade(), [wrong])
        self._trades.append({**wrong, "Size": 1})
        self._volume += 1
        pair = [{**wrong, "TradeUpdateAction": b"D"}, {**self._trades[-1], "TradeUpdateAction": b"N"}]
        return Draft(protocol.CORRECTION, self._last_trade(), pair)

    def _last_trade(self) -> Named:
        last: Named = self._trades[-1] if self._trades else {}
        fields = {f"LastTrade{name}": last.get(name, ABSENT) for name in ("Price", "Size", "Time")}
        return {**fields, "TotalVolume": self._volume}

    def _summary(self) -> Named:
        return {
            **dict(zip(("OpenPrice", "HighPrice", "LowPrice"), self._range or (ABSENT,) * 3, strict=True)),
            "OpenPriceType": b"T" if self._range else b"N",
            "SettlementPriceType": b"N",
            "OpenInterest": 5000,
        }
