"""One simulated instrument: its orders and trades, and the messages that tell of them."""

import random
from collections import Counter
from collections.abc import Iterator
from typing import Any

from omm_sbe.sim import Levels
from omm_smallx import protocol
from omm_smallx.protocol import ABSENT

TICK = 100_000
_LAST_IN_QUEUE = 2**63 - 1

# A message before its common fields are known: template, further root fields by name, and entries by name.
Draft = tuple[int, dict[str, Any], list[dict[str, Any]]]


class Contract:
    def __init__(self, number: int, symbol: str, price: int, chance: random.Random, **terms: Any) -> None:
        """`price` is in ticks. `terms` are fields of the definition, and `legs` its entries."""
        self.id = number
        self.symbol = symbol
        self.message_number = 0
        self.last_sequence = 0
        self.time = 0
        self.status = b"O"
        self.orders: dict[int, dict[str, Any]] = {}
        self._chance = chance
        self._middle = self._yesterday = price * TICK
        self._legs = terms.pop("legs", None)
        self._terms = terms
        self._ids = number * 10**9
        self._trades: list[dict[str, Any]] = []  # the latest few
        self._volume = 0
        self._range: tuple[int, int, int] | None = None  # open, high, low

    def levels(self, side: bytes) -> Levels:
        sizes: Counter[int] = Counter()
        for order in self.orders.values():
            if order["Side"] == side:
                sizes[order["Price"]] += order["Size"]
        return sorted(sizes.items(), reverse=side == b"B")

    def definition(self, today: int, action: bytes | None) -> Draft:
        """For the snapshot line if there is no action."""
        dates = dict.fromkeys(("MaturityDate", "LastTradingSessionDate", "ExpirationDate"), today + 30)
        root: dict[str, Any] = dates | {
            "Symbol": self.symbol.encode(),
            "Description": f"Simulated {self.symbol}".encode(),
        }
        root |= {"FirstTradingSessionDate": today - 60, "CfiCode": b"FFICSX", "Currency": b"USD"}
        root |= {"PriceIncrement": TICK, "PriceMultiplier": 100 * 10**7, "InstrumentUpdateAction": action}
        if self._legs:
            root |= {"InstrumentType": b"M", "StrategyType": 1}
            return protocol.MULTILEG if action else protocol.MULTILEG_SNAPSHOT, root, self._legs
        root |= {
            "InstrumentType": b"F",
            "Product": self.symbol[1:5].encode(),
            "PutOrCall": b"N",
            "Delivery": b"C",
        }
        root |= {"ExpirationStyle": b"S", "ExerciseStyle": b"N"} | self._terms
        return protocol.SINGLE if action else protocol.SINGLE_SNAPSHOT, root, []

    def snapshot(self, today: int) -> Iterator[Draft]:
        yield self.definition(today, None)
        orders = list(self.orders.values())
        for start in range(0, len(orders) or 1, 12):
            yield protocol.BOOK_SNAPSHOT, {}, orders[start : start + 12]
        closed = dict.fromkeys(
            ("OpenPrice", "HighPrice", "LowPrice", "ClosePrice", "SettlementPrice"), self._yesterday
        )
        closed |= {
            "TradingSessionDate": today - 1,
            "TotalVolume": 1000,
            "OpenInterest": 5000,
            "LastTradeTime": ABSENT,
        }
        yield protocol.SUMMARY_SNAPSHOT, closed | {"OpenPriceType": b"T", "SettlementPriceType": b"F"}, []
        yield protocol.SUMMARY_SNAPSHOT, self._last_trade() | self._summary(), []

    def act(self, now: int) -> list[Draft]:
        """What one random event does to it."""
        roll = self._chance.random()
        if roll < 0.12:
            return self._trade(now)
        if roll < 0.13 and self._trades:
            return [self._amend_trade()]
        if roll < 0.135:
            return self.reset_book()
        changes = [self._change_order() for _ in range(self._chance.choice((1, 1, 2, 3, 6)))]
        return [(protocol.ORDERS, {}, changes[start : start + 3]) for start in range(0, len(changes), 3)]

    def reset_book(self) -> list[Draft]:
        self.orders.clear()
        orders = [self._new_order() for _ in range(14)]
        return [
            (protocol.ORDERS, {"flags": protocol.BOOK_RESET}, orders[:7]),
            (protocol.ORDERS, {}, orders[7:]),
        ]

    def _change_order(self) -> dict[str, Any]:
        if self._chance.random() * 28 >= len(self.orders) * 1.3:
            return self._new_order()
        order = self._chance.choice(list(self.orders.values()))
        return self._resize(order, self._chance.choice((0, 0, self._chance.randint(1, 40))))

    def _new_order(self) -> dict[str, Any]:
        chance = self._chance
        side, other, sign = chance.choice(((b"B", b"S", -1), (b"S", b"B", 1)))
        opposite = self.levels(other)
        anchor = opposite[0][0] if opposite else self._middle
        implied = chance.random() < 0.1
        self._ids += 1
        order = {"OrderId": self._ids, "Side": side, "Price": anchor + sign * TICK * chance.randint(1, 7)}
        order |= {"Size": chance.randint(1, 40), "OrderAttributes": int(implied), "Time": self.time}
        self.orders[self._ids] = order | {"OrderPriority": _LAST_IN_QUEUE if implied else self._ids}
        return self.orders[self._ids] | {"OrderUpdateAction": b"N"}

    def _resize(self, order: dict[str, Any], size: int) -> dict[str, Any]:
        order["Size"] = size
        if not size:
            del self.orders[order["OrderId"]]
        return order | {"OrderUpdateAction": b"U" if size else b"D"}

    def _trade(self, now: int) -> list[Draft]:
        resting, aggressor, sign = self._chance.choice(((b"B", b"S", -1), (b"S", b"B", 1)))
        queue = [order for order in self.orders.values() if order["Side"] == resting]
        queue.sort(key=lambda order: (sign * order["Price"], order["OrderPriority"]))
        wanted, trades, changes = self._chance.randint(1, 50), [], []
        for order in queue[:4]:
            if size := min(wanted, order["Size"]):
                wanted -= size
                self._ids += 1
                self._middle = price = order["Price"]
                trades.append(
                    {
                        "TradeId": self._ids,
                        "Price": price,
                        "Size": size,
                        "AggressorSide": aggressor,
                        "Time": now,
                    }
                )
                changes.append(self._resize(order, order["Size"] - size) | {"TradeId": self._ids})
                opening, high, low = self._range or (price, price, price)
                self._range = opening, max(high, price), min(low, price)
                self._volume += size
        if not trades:
            return [(protocol.ORDERS, {}, [self._new_order()])]
        self._trades = [*self._trades, *trades][-8:]
        return [
            (protocol.TRADES, self._last_trade(), trades),
            (protocol.ORDERS, {}, changes),
            (protocol.SUMMARY, self._summary(), []),
        ]

    def _amend_trade(self) -> Draft:
        wrong = self._trades.pop()
        self._volume -= wrong["Size"]
        if self._chance.random() < 0.5:
            return protocol.BUST, self._last_trade(), [wrong]
        self._trades.append(wrong | {"Size": 1})
        self._volume += 1
        pair = [wrong | {"TradeUpdateAction": b"D"}, self._trades[-1] | {"TradeUpdateAction": b"N"}]
        return protocol.CORRECTION, self._last_trade(), pair

    def _last_trade(self) -> dict[str, Any]:
        last = self._trades[-1] if self._trades else dict.fromkeys(("Price", "Size", "Time"), ABSENT)
        return {f"LastTrade{name}": last[name] for name in ("Price", "Size", "Time")} | {
            "TotalVolume": self._volume
        }

    def _summary(self) -> dict[str, Any]:
        prices = dict(zip(("OpenPrice", "HighPrice", "LowPrice"), self._range or (ABSENT,) * 3, strict=True))
        return prices | {
            "OpenPriceType": b"T" if self._range else b"N",
            "SettlementPriceType": b"N",
            "OpenInterest": 5000,
        }
