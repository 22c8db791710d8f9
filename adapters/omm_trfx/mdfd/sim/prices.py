"""The simulator's Market By Price items: what the server shows of a whole order book (Matching guide, 3.2)."""

from collections.abc import Set
from decimal import Decimal

import omm
from omm_trfx.mdfd.book import BUY, GIVEN, PAID, SELL
from omm_trfx.mdfd.pricing import regular_level, worst_price
from omm_trfx.mdfd.sim import dates
from omm_trfx.mdfd.sim.market import MarketTrade, OrderBook, Side
from omm_trfx.mdfd.sim.pairs import MINIMUM_QUANTITY, Pair

_Fields = dict[str, object]
_PERMISSION, _TEMPLATE = 7583, 153


class PriceItem:
    """One pair, unscreened or screened for a TCID. It begins by publishing `book`.

    `credit` has the parties whose orders the TCID can match, and is None for an unscreened item.
    """

    def __init__(
        self, service: omm.PublishedService, pair: Pair, name: str, book: OrderBook, credit: Set[int] | None
    ) -> None:
        self.pair = pair
        self.ms = book.ms
        self._summary, self._levels = _shown(pair, book, credit)
        image = _map(_entries({}, self._levels), self._summary)
        self.published = service.publish(name, image, domain=omm.Domain.MARKET_BY_PRICE)

    def update(self, book: OrderBook, credit: Set[int] | None) -> None:
        """Send only what has changed."""
        summary, levels = _shown(self.pair, book, credit)
        entries = _entries(self._levels, levels)
        changes = _changes(self._summary, summary)
        if "VALUE_TS1" in changes or "VALUE_DT1" in changes:  # Every trade has both (4.1.1).
            changes |= {name: summary[name] for name in ("VALUE_DT1", "VALUE_TS1")}
        self.ms, self._summary, self._levels = book.ms, summary, levels
        self.published.update(_map(entries, changes), update_type=omm.UpdateType.QUOTE, do_not_ripple=True)


def _changes(old: _Fields, new: _Fields) -> _Fields:
    return {name: value for name, value in new.items() if value != old[name]}


def _entries(old: dict[bytes, _Fields], new: dict[bytes, _Fields]) -> list[omm.MapEntry]:
    entries = [omm.MapEntry(omm.MapAction.DELETE, key) for key in old if key not in new]
    for key, fields in new.items():
        if key not in old:
            entries.append(omm.MapEntry(omm.MapAction.ADD, key, omm.FieldList(fields)))
        elif changed := _changes(old[key], fields):
            entries.append(omm.MapEntry(omm.MapAction.UPDATE, key, omm.FieldList(changed)))
    return entries


def _map(entries: list[omm.MapEntry], summary: _Fields) -> omm.Map:
    # Entries have no order (5.2.2). Sorting by neither price nor action exposes a client that assumes an order.
    entries.sort(key=lambda entry: entry.key[::-1])
    return omm.Map(entries, omm.FieldList(summary), omm.DataType.BUFFER)


def _shown(pair: Pair, book: OrderBook, credit: Set[int] | None) -> tuple[_Fields, dict[bytes, _Fields]]:
    """Return the summary, and the levels by their keys."""
    summary, levels = _summary(pair, book), {}
    reach, worst_reach = pair.price(pair.threshold), pair.price(pair.worst_price_ticks)
    for orders, letter, side, worst in (book.bids, "B", BUY, "BID"), (book.asks, "S", SELL, "ASK"):
        available = _available(pair, orders, credit)
        for price, sizes in available[: pair.depth]:
            if abs(price - available[0][0]) <= reach:
                level = regular_level(price, sizes, pair.regular)
                levels[f"{letter}.{price}".encode()] = {
                    "ORDER_PRC": price,
                    "ORDER_SIDE": side,
                    "ORDER_SIZE": level.size,
                    "ORDSIZEIND": int(level.exceeded),
                    "NO_ORD": level.orders,
                }
        if credit is not None:
            totals = [(price, sum(sizes)) for price, sizes in available]
            summary[worst] = worst_price(
                totals, pair.standard, threshold=worst_reach, minimum_quantity=MINIMUM_QUANTITY
            )
    return summary, levels


def _available(pair: Pair, side: Side, credit: Set[int] | None) -> list[tuple[Decimal, list[int]]]:
    return [
        (pair.price(ticks), sizes)
        for ticks, orders in side
        if (sizes := [order.size for order in orders if credit is None or order.party in credit])
    ]


def _summary(pair: Pair, book: OrderBook) -> _Fields:
    day = dates.to_datetime(book.ms).date()
    return {
        "PROD_PERM": _PERMISSION,
        "RDNDISPLAY": _TEMPLATE,
        "DSPLY_NAME": pair.fix_symbol,
        "CCY1": pair.base,
        "CCY2": pair.terms,
        "CURRENCY": pair.terms,
        **dict(zip(("VDATE_P1C1", "VDATE_P2C1"), dates.value_dates(pair, day), strict=False)),
        "TRD_UNITS": pair.places,
        "PRICE_CONV": "Normal",
        "TENOR": pair.tenor or "SPOT",
        **_last_trade(pair, book.last_trade),
        "LOTSZUNITS": "USD",
        "LOT_SIZE": MINIMUM_QUANTITY,
        "QUOTE_DATE": day,
        "QUOTIM_MS": book.ms % 86_400_000,
        "STD_AMOUNT": pair.standard,
        "REG_AMOUNT": pair.regular,
        "BOOK_DEPTH": pair.depth,
        "PRICETHOLD": pair.price(pair.threshold),
        "SEQ_NO": book.number,
    }


def _last_trade(pair: Pair, trade: MarketTrade | None) -> _Fields:
    if trade is None:
        return dict.fromkeys(("PRIMACT_1", "ACT_TP_1", "VALUE_DT1", "VALUE_TS1"))
    when = dates.to_datetime(trade.ms)
    return {
        "PRIMACT_1": pair.price(trade.ticks),
        "ACT_TP_1": PAID if trade.paid else GIVEN,
        "VALUE_DT1": when.date(),
        "VALUE_TS1": when.time(),
    }
