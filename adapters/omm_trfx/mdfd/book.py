"""Reads a MarketByPrice item with everything that Matching puts in it (Matching guide, 4.1 and appendix A)."""

import datetime
from decimal import Decimal
from typing import Literal, NamedTuple

import attrs

import omm
from omm_trfx.mdfd.pricing import PriceLevel
from omm_trfx.mdfd.reading import FieldReader

BUY, SELL = 1, 2  # ORDER_SIDE
PAID, GIVEN = 16, 18  # ACT_TP_1
_RANKING_RULE = 3423  # PR_RNK_RUL, which the server's dictionary may lack
_DAY_MS = 86_400_000
_Side = tuple[PriceLevel, ...]


class Trade(NamedTuple):
    """A book's last trade. `side` is "paid" if the aggressor bought, and "given" if it sold. `time` is in UTC."""

    price: Decimal
    side: Literal["paid", "given"] | None
    time: datetime.datetime | None


@attrs.frozen(kw_only=True)
class MatchingBook:
    """An item at one moment, with the best level first. It is true if `state.ok`.

    An attribute is None if the source does not give it. `depth`, `threshold` and `regular_amount` are the limits
    on a side's count of levels, on their distance from the best price, and on the size that a level shows.
    """

    item: str
    state: omm.State
    bids: tuple[PriceLevel, ...] = ()
    asks: tuple[PriceLevel, ...] = ()
    last_trade: Trade | None = None
    worst_bid: Decimal | None = None
    worst_ask: Decimal | None = None
    standard_quantity: Decimal | None = None
    regular_amount: Decimal | None = None
    depth: int | None = None
    threshold: Decimal | None = None
    seq_no: int | None = None
    time: datetime.datetime | None = None

    @property
    def best_bid(self) -> PriceLevel | None:
        return self.bids[0] if self.bids else None

    @property
    def best_ask(self) -> PriceLevel | None:
        return self.asks[0] if self.asks else None


class BookImage(omm.Image):
    """The image of one MarketByPrice stream. Give `apply` every message, and read `book`."""

    @property
    def book(self) -> MatchingBook:
        """The item as it stands. It is Suspect if it has an unreadable level or breaks its own limits (5.2.2)."""
        summary = FieldReader(self.fields)
        bids, asks, fault = self._sides()
        screened, standard = bool(self.name.partition("=")[2]), summary.decimal("STD_AMOUNT")
        book = MatchingBook(
            item=self.name,
            state=self.state,
            bids=bids,
            asks=asks,
            last_trade=_last_trade(summary),
            worst_bid=_worst(summary.decimal("BID"), bids, standard) if screened else None,
            worst_ask=_worst(summary.decimal("ASK"), asks, standard) if screened else None,
            standard_quantity=standard,
            regular_amount=summary.decimal("REG_AMOUNT"),
            depth=summary.integer("BOOK_DEPTH"),
            threshold=summary.decimal("PRICETHOLD"),
            seq_no=summary.integer("SEQ_NO"),
            time=_quote_time(summary),
        )
        if book.state.ok and (fault := fault or _broken_limit(book, bids) or _broken_limit(book, asks)):
            return attrs.evolve(book, state=omm.State(book.state.stream, "Suspect", "Error", fault))
        return book

    def _sides(self) -> tuple[_Side, _Side, str | None]:
        """Return the bids and the asks with the best first, and the reason if they cannot be trusted."""
        sides: dict[int | None, list[PriceLevel]] = {BUY: [], SELL: []}
        fault = (
            None if self.entries or isinstance(self.payload, omm.Map) else "The item is not a map of levels"
        )
        for fields in map(FieldReader, self.entries.values()):
            price, size = fields.decimal("ORDER_PRC"), fields.decimal("ORDER_SIZE")
            side, exceeded = fields.integer("ORDER_SIDE"), fields.integer("ORDSIZEIND") == 1
            if side not in sides or price is None or size is None:
                fault = "A level has no side, price or size"
            else:
                sides[side].append(PriceLevel(price, size, fields.integer("NO_ORD"), exceeded))
        bids, asks = (tuple(sorted(sides[side], key=lambda level: level.price)) for side in (BUY, SELL))
        if "PR_RNK_RUL" not in self.fields and _RANKING_RULE not in self.fields:
            return bids[::-1], asks, fault
        builder = omm.BookBuilder()
        builder.apply(omm.Refresh(payload=self.payload))
        ranked = builder.book
        doubt = None if ranked.state.ok else ranked.state.text
        return _turned_like(ranked.bids, bids), _turned_like(ranked.asks, asks), fault or doubt


def _turned_like(ranked: tuple[omm.Level, ...], ascending: _Side) -> _Side:
    return ascending[::-1] if ranked and ranked[0].price > ranked[-1].price else ascending


def _last_trade(summary: FieldReader) -> Trade | None:
    price, side = summary.decimal("PRIMACT_1"), summary.integer("ACT_TP_1")
    if price is None:
        return None
    day, time, when = summary.raw("VALUE_DT1"), summary.raw("VALUE_TS1"), None
    if isinstance(day, datetime.date) and isinstance(time, omm.Time):
        when = datetime.datetime.combine(day, time.to_time(), datetime.UTC)
    return Trade(price, "paid" if side == PAID else "given" if side == GIVEN else None, when)


def _quote_time(summary: FieldReader) -> datetime.datetime | None:
    day, since_midnight = summary.raw("QUOTE_DATE"), summary.integer("QUOTIM_MS")
    if not isinstance(day, datetime.date) or since_midnight is None or not 0 <= since_midnight < _DAY_MS:
        return None
    midnight = datetime.datetime.combine(day, datetime.time(), datetime.UTC)
    return midnight + datetime.timedelta(milliseconds=since_midnight)


def _worst(price: Decimal | None, side: _Side, standard: Decimal | None) -> Decimal | None:
    """Return a worst price, or None for a 0 that means no price, as it does in the guide's sample.

    A swap can really be priced at 0, so that price stands if the levels down to it fill a standard order.
    """
    if price != 0:
        return price
    used = side[: next((at for at, level in enumerate(side, 1) if not level.price), 0)]
    filled = sum(level.size for level in used) >= (standard or 0) or any(level.exceeded for level in used)
    return price if used and filled else None


def _broken_limit(book: MatchingBook, side: _Side) -> str | None:
    """Return how a side breaks the book's own limits, if it does. A limit of 0 means that there is none."""
    if book.depth and len(side) > book.depth:
        return f"A side has {len(side)} levels, but BOOK_DEPTH is {book.depth}"
    if book.threshold and side and abs(side[0].price - side[-1].price) > book.threshold:
        return f"The level at {side[-1].price} is further from the best than PRICETHOLD, {book.threshold}"
    if book.regular_amount and any(level.size > book.regular_amount for level in side):
        return f"A level is larger than REG_AMOUNT, {book.regular_amount}"
    return None
