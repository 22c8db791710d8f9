"""Quotes, trades and levels as rows, made while the source is read."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any, NamedTuple

from omm.channels import LocalChannel
from omm.consumer import Consumer, Reader, check_service
from omm.domains.images import Image
from omm.domains.market_by_price import BookBuilder, Level
from omm.domains.trades import has_true_trades
from omm.errors import SourceError, UsageError
from omm.frames import times
from omm.frames.table import ITEM_COLUMNS, Kind, Table, shortfall
from omm.model.fields import FieldList
from omm.model.messages import Domain, Message, Update, UpdateType
from omm.model.state import OK, State, word

MAX_DEPTH = 1000
_Cells = tuple[Any, ...]
_QUOTE = "BID", "BIDSIZE", "ASK", "ASKSIZE"
# For each type of row, its price, size and id.
_TRADES = {"Trade": ("TRDPRC_1", "TRDVOL_1", "TRADE_ID"), "Irregular": ("IRGPRC", "IRGVOL", "IRG_TRDID")}
_CORRECTIONS = {"Cancel": ("CAN_PRC", "CAN_VOL", "CAN_TRD_ID"), "Insert": ("INSPRC", "INSVOL", "INS_TRDID")}
_BY_UPDATE: dict[int, dict[str, tuple[str, str, str]]] = {
    UpdateType.TRADE: _TRADES,
    UpdateType.QUOTES_TRADE: _TRADES,
    UpdateType.MULTIPLE: _TRADES,
    UpdateType.UNSPECIFIED: _TRADES,
    UpdateType.CORRECTION: _CORRECTIONS,
}
_OWN_TIMES = {  # These are not the last trade, so its time is not theirs.
    "Irregular": ("IRGDATE", "IRGTIM_NS"),
    "Cancel": ("CAN_DATE", "CAN_TIM_NS"),
    "Insert": ("INSTRD_DT", "INSTIM_NS"),
}
_AGGRESSORS = {"AGGRS_SID1": {1: "Buy", 2: "Sell"}, "ACT_TP_1": {16: "Buy", 18: "Sell"}}


class _Change(NamedTuple):
    item: str
    state: State
    service: str | None  # None until the item has had a refresh
    rows: list[_Cells]  # each with its time first


class _Prices:
    """Follows a MarketPrice stream."""

    def __init__(self, item: str, clock: times.Clock) -> None:
        self._image, self._clock = Image(item), clock
        self._told: object = None

    def apply(self, message: Message) -> _Change | None:
        image = self._image
        self._clock.take(message)
        whole = image.apply(message) or isinstance(message, Update)
        rows = self._rows(message) if whole else []
        return _Change(image.name, self._state(), image.service, rows) if rows else None

    def _state(self) -> State:
        return self._image.state

    def _rows(self, message: Message) -> list[_Cells]:
        raise NotImplementedError

    def _is_news(self, *cells: object) -> bool:
        state, told = self._state(), self._told
        self._told = word(state), state.ok or state.text, self._image.service, cells
        return told != self._told


class _Quotes(_Prices):
    def _rows(self, message: Message) -> list[_Cells]:
        cells = tuple(map(_number, map(self._image.fields.get, _QUOTE)))
        return [(self._clock.now, *cells)] if self._is_news(*cells) else []


class _Trades(_Prices):
    def _state(self) -> State:
        state = self._image.state
        return OK if has_true_trades(state) else state

    def _rows(self, message: Message) -> list[_Cells]:
        if not isinstance(message, Update):
            return [(self._clock.now, "State", None, None, None, None)] if self._is_news() else []
        fields = message.fields
        return [
            (
                times.own(fields, *_OWN_TIMES[kind]) if kind in _OWN_TIMES else self._clock.now,
                kind,
                _number(fields[price]),
                _number(fields.get(size)),
                _aggressor(fields),
                _text(fields.get(key)),
            )
            for kind, (price, size, key) in _BY_UPDATE.get(message.update_type, {}).items()
            if fields.get(price) is not None and (message.update_type or fields.get(size) is not None)
        ]


def _aggressor(fields: FieldList) -> str | None:
    return next((sides.get(fields[name]) for name, sides in _AGGRESSORS.items() if name in fields), None)


def _number(value: object) -> Decimal | None:
    return (
        value if isinstance(value, Decimal) else Decimal(str(value)) if type(value) in (int, float) else None
    )


def _text(value: object) -> str | None:
    return None if value is None else str(value)


class _Levels:
    def __init__(self, item: str, depth: int) -> None:
        self._builder, self._clock, self._depth = (
            BookBuilder(item, depth=depth),
            times.Clock(times.QUOTE),
            depth,
        )

    def apply(self, message: Message) -> _Change | None:
        self._clock.take(message)
        book = self._builder.apply(message)
        if book is None:
            return None
        cells = self._side(book.bids) + self._side(book.asks)
        return _Change(book.item, book.state, book.service, [(self._clock.now, *cells)])

    def _side(self, side: tuple[Level, ...]) -> _Cells:
        return (*chain.from_iterable(side), *[None] * (2 * (self._depth - len(side))))


def quotes(consumer: Consumer, items: Sequence[str], service: str | None, seconds: float | None) -> Table:
    columns = dict.fromkeys(("bid", "bid_size", "ask", "ask_size"), Kind.REAL)
    rows = _rows(
        consumer,
        items,
        service,
        seconds,
        Domain.MARKET_PRICE,
        lambda item: _Quotes(item, times.Clock(times.QUOTE)),
        (None,) * len(columns),
    )
    return _table(consumer, columns, rows)


def trades(consumer: Consumer, items: Sequence[str], service: str | None, seconds: float | None) -> Table:
    columns = {
        "type": Kind.TEXT,
        "price": Kind.REAL,
        "size": Kind.REAL,
        "aggressor": Kind.TEXT,
        "id": Kind.TEXT,
    }
    rows = _rows(
        consumer,
        items,
        service,
        seconds,
        Domain.MARKET_PRICE,
        lambda item: _Trades(item, times.Clock(times.TRADE)),
        ("State", None, None, None, None),
    )
    return _table(consumer, columns, rows)


def levels(
    consumer: Consumer, items: Sequence[str], service: str | None, seconds: float | None, depth: int
) -> Table:
    if not isinstance(depth, int) or not 1 <= depth <= MAX_DEPTH:
        raise UsageError(f"depth must be from 1 to {MAX_DEPTH}, not {depth!r}")
    names = [
        f"{side}{part}_{n}" for side in ("bid", "ask") for n in range(1, depth + 1) for part in ("", "_size")
    ]
    rows = _rows(
        consumer,
        items,
        service,
        seconds,
        Domain.MARKET_BY_PRICE,
        lambda item: _Levels(item, depth),
        (None,) * len(names),
    )
    return _table(consumer, dict.fromkeys(names, Kind.REAL), rows)


def _table(consumer: Consumer, columns: dict[str, Kind], rows: Iterator[_Cells]) -> Table:
    return Table({"time": Kind.MOMENT} | ITEM_COLUMNS | columns, rows, consumer._session.live)


def _rows(
    consumer: Consumer,
    items: Sequence[str],
    service: str | None,
    seconds: float | None,
    domain: int,
    follow: Callable[[str], Any],
    blank: _Cells,
) -> Iterator[_Cells]:
    """An item's rows begin at its first refresh. One that was asked for by name and is refused is an error."""
    check_service(consumer._session, service)
    channel = consumer._session.channel
    if isinstance(channel, LocalChannel) and channel.moved and not channel.live:
        raise UsageError(
            "this consumer has played some of its capture, so rows would be missing: open a new one"
        )
    reader, empty = Reader[_Change](consumer._session, items, service, domain, follow), True
    waiting = dict.fromkeys(items, "No answer came")
    for change in consumer._read(reader, seconds):
        state, awaited = change.state, waiting.pop(change.item, None)
        if change.service is not None:
            empty = False
            head = change.service, change.item, word(state), None if state.ok else state.text
            yield from ((row[0], *head, *row[1:]) for row in change.rows)
        elif state.closed and change.item in items:
            raise UsageError(state.text or f"{change.item}: {state}")
        elif awaited is not None:
            waiting[change.item] = state.text or awaited
    if (fault := shortfall(consumer)) and empty and not waiting:  # No row could say it.
        raise SourceError(fault.text)
    for item, why in waiting.items():
        yield None, service, item, "Suspect", why, *blank
