"""Makes the rows of quotes, trades and levels from an item's messages. No other module knows their cells."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import NamedTuple

from omm.domains import Book, BookBuilder, Image, Level
from omm.domains.market_price import has_true_trades
from omm.errors import UsageError
from omm.frames import times
from omm.frames._kernels import Columns, LevelRows
from omm.frames.table import ITEM_COLUMNS, Kind, Row, item_cells
from omm.model import Domain, FieldList, Message, Update, UpdateType
from omm.primitives import OK, State

MAX_DEPTH = 1000
_COMMON_COLUMNS = {"time": Kind.MOMENT} | ITEM_COLUMNS


class Change(NamedTuple):
    """The rows that one message gives. `service` is None until the item has had a refresh."""

    item: str
    state: State
    service: str | None
    rows: list[Row]


class Layout(NamedTuple):
    """One kind of table. `blank` is the cells that follow the common columns in a row with no data.

    `maker_for` gives what follows one item. What `filler_for` gives puts the same rows straight into columns.
    """

    domain: Domain
    columns: dict[str, Kind]
    blank: Row
    maker_for: Callable[[str], "_Quotes | _Trades | _Levels"]

    def filler_for(self, columns: Columns, item: str) -> "_Filler | LevelRows":
        maker = self.maker_for(item)
        if isinstance(maker, _Levels):
            return LevelRows(maker.builder, maker.clock, maker.row_of, columns)
        return _Filler(maker, columns)


class _Filler:
    def __init__(self, maker: "_Quotes | _Trades", columns: Columns) -> None:
        self._maker, self._columns = maker, columns

    def apply(self, message: Message) -> Change | None:
        change = self._maker.apply(message)
        if change is not None and change.service is not None:
            for row in change.rows:
                self._columns.append(row)
        return change


class _Quotes:
    def __init__(self, item: str) -> None:
        self._image, self._clock = Image(item), times.Clock(*times.QUOTE)
        self._last: Row = ()

    def apply(self, message: Message) -> Change | None:
        image = self._image
        self._clock.take(message)
        if not (image.apply(message) or isinstance(message, Update)):
            return None
        quote = map(_number, map(image.fields.get, ("BID", "BIDSIZE", "ASK", "ASKSIZE")))
        cells = *item_cells(image.service, image.name, image.state), *quote
        if cells == self._last:
            return None
        self._last = cells
        return Change(image.name, image.state, image.service, [(self._clock.now, *cells)])


class _TradeFields(NamedTuple):
    """The fields of one type of trade. Only the last trade has the item's time, so the others name their own."""

    type: str
    price: str
    size: str
    id: str
    date_and_time: tuple[str, str] | None = None


_TRADES = (
    _TradeFields("Trade", "TRDPRC_1", "TRDVOL_1", "TRADE_ID"),
    _TradeFields("Irregular", "IRGPRC", "IRGVOL", "IRG_TRDID", ("IRGDATE", "IRGTIM_NS")),
)
_CORRECTIONS = (
    _TradeFields("Cancel", "CAN_PRC", "CAN_VOL", "CAN_TRD_ID", ("CAN_DATE", "CAN_TIM_NS")),
    _TradeFields("Insert", "INSPRC", "INSVOL", "INS_TRDID", ("INSTRD_DT", "INSTIM_NS")),
)
_BY_UPDATE_TYPE: dict[int, tuple[_TradeFields, ...]] = {
    UpdateType.TRADE: _TRADES,
    UpdateType.QUOTES_TRADE: _TRADES,
    UpdateType.MULTIPLE: _TRADES,
    UpdateType.UNSPECIFIED: _TRADES,
    UpdateType.CORRECTION: _CORRECTIONS,
}
_AGGRESSORS = {"AGGRS_SID1": {1: "Buy", 2: "Sell"}, "ACT_TP_1": {16: "Buy", 18: "Sell"}}
_NO_TRADE = "State", None, None, None, None


class _Trades:
    def __init__(self, item: str) -> None:
        self._image, self._clock = Image(item), times.Clock(*times.TRADE)
        self._last_state: Row = ()

    def apply(self, message: Message) -> Change | None:
        image, rows = self._image, list[Row]()
        self._clock.take(message)
        is_whole = image.apply(message)
        state = OK if has_true_trades(image.state) else image.state
        common = item_cells(image.service, image.name, state)
        if isinstance(message, Update):
            trades = _BY_UPDATE_TYPE.get(message.update_type, ())
            rows = [self._row(message.fields, each, common) for each in trades if _reports(message, each)]
        elif is_whole and common != self._last_state:
            self._last_state, rows = common, [(self._clock.now, *common, *_NO_TRADE)]
        return Change(image.name, state, image.service, rows) if rows else None

    def _row(self, fields: FieldList, trade: _TradeFields, common: Row) -> Row:
        time = times.own(fields, *trade.date_and_time) if trade.date_and_time else self._clock.now
        price, size = _number(fields[trade.price]), _number(fields.get(trade.size))
        aggressors = (sides.get(fields[name]) for name, sides in _AGGRESSORS.items() if name in fields)
        trade_id = None if fields.get(trade.id) is None else str(fields[trade.id])
        return time, *common, trade.type, price, size, next(aggressors, None), trade_id


def _reports(update: Update, trade: _TradeFields) -> bool:
    """An update reports a trade if it has the price. If its type is unspecified, it must have the size too."""
    needed = (trade.price,) if update.update_type else (trade.price, trade.size)
    return all(update.fields.get(name) is not None for name in needed)


def _number(value: object) -> Decimal | None:
    if isinstance(value, Decimal):
        return value
    return Decimal(str(value)) if type(value) in (int, float) else None


class _Levels:
    def __init__(self, depth: int, item: str) -> None:
        self.builder, self.clock = BookBuilder(item, depth=depth), times.Clock(*times.QUOTE)
        self._depth = depth

    def apply(self, message: Message) -> Change | None:
        self.clock.take(message)
        book = self.builder.apply(message)
        return None if book is None else Change(book.item, book.state, book.service, [self.row_of(book)])

    def row_of(self, book: Book) -> Row:
        common = item_cells(book.service, book.item, book.state)
        return self.clock.now, *common, *self._cells(book.bids), *self._cells(book.asks)

    def _cells(self, side: tuple[Level, ...]) -> Row:
        return *chain.from_iterable(side), *[None] * (2 * (self._depth - len(side)))


_QUOTE_COLUMNS = dict.fromkeys(("bid", "bid_size", "ask", "ask_size"), Kind.REAL)
_TRADE_COLUMNS = {"type": Kind.TEXT, "price": Kind.REAL, "size": Kind.REAL}
_TRADE_COLUMNS |= {"aggressor": Kind.TEXT, "id": Kind.TEXT}
QUOTES = Layout(Domain.MARKET_PRICE, _COMMON_COLUMNS | _QUOTE_COLUMNS, (None,) * 4, _Quotes)
TRADES = Layout(Domain.MARKET_PRICE, _COMMON_COLUMNS | _TRADE_COLUMNS, _NO_TRADE, _Trades)


def levels(depth: int) -> Layout:
    if not isinstance(depth, int) or not 1 <= depth <= MAX_DEPTH:
        raise UsageError(f"depth must be from 1 to {MAX_DEPTH}, not {depth!r}")
    numbers = range(1, depth + 1)
    names = [f"{side}{part}_{n}" for side in ("bid", "ask") for n in numbers for part in ("", "_size")]
    columns = _COMMON_COLUMNS | dict.fromkeys(names, Kind.REAL)
    return Layout(Domain.MARKET_BY_PRICE, columns, (None,) * len(names), partial(_Levels, depth))
