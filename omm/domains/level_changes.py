"""A book's update as a venue publishes it. Its entries and its time become fields only if somebody reads them."""

import datetime
from collections.abc import ItemsView, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from omm.dictionary import Dictionary
from omm.domains import books
from omm.model import FieldList, LazyEntries, Map, MapAction, MapEntry
from omm.model.fields import FieldKey
from omm.model.values import Value
from omm.primitives import DataType, Time

QUOTE_DATE, QUOTIM_MS, QUOTIM_NS = 3386, 3855, 14265
DAY = 86_400 * 10**9
_FIELDS = QUOTE_DATE, QUOTIM_MS, QUOTIM_NS
_BUFFER = DataType.BUFFER
_new = object.__new__
_EPOCH = datetime.date(1970, 1, 1)


class LevelChange(NamedTuple):
    """A change of one price level, as a venue publishes it. `side` is BUY or SELL. A DELETE needs only its key."""

    action: MapAction
    key: bytes
    side: int
    price: Decimal
    size: Decimal
    orders: int | None = None


class LevelEntries(LazyEntries[MapEntry]):
    """The entries of a book's map, kept as a venue's `changes`, which a `BookBuilder` reads as they are."""

    __slots__ = ("changes",)

    def __init__(self, changes: Sequence[LevelChange]) -> None:
        self.changes = changes

    def __len__(self) -> int:
        return len(self.changes)

    def expand(self) -> list[MapEntry]:
        return list(map(_entry, self.changes))


def _entry(change: LevelChange) -> MapEntry:
    action, key, side, price, size, orders = change
    if action is MapAction.DELETE:
        return MapEntry(action, key)
    dictionary = Dictionary.builtin()
    named_side = dictionary.enum(books.ORDER_SIDE, side)
    values = {books.ORDER_PRC: price, books.ORDER_SIDE: named_side, books.ORDER_SIZE: size}
    if orders is not None:
        values[books.NO_ORD] = orders
    return MapEntry(action, key, FieldList.from_ids(values, dictionary))


def book_payload(changes: Sequence[LevelChange], summary: FieldList | None) -> Map:
    """Return the payload of an update or a refresh. The caller must not change `changes` afterwards."""
    payload, entries = _new(Map), _new(LevelEntries)  # Constructors would take longer than all the rest.
    entries.changes = changes
    payload.entries, payload.summary, payload.key_type = entries, summary, _BUFFER
    payload.total_count_hint = payload.key_field_id = None
    return payload


class QuoteTime(Mapping[FieldKey, Value]):
    """QUOTE_DATE if it `has_date`, QUOTIM_MS and QUOTIM_NS, for `nanoseconds` since 1970. It pickles as a dict."""

    __slots__ = ("has_date", "nanoseconds")

    def __init__(self, nanoseconds: int, has_date: bool) -> None:
        self.nanoseconds, self.has_date = nanoseconds, has_date

    def __getitem__(self, fid: FieldKey) -> Value:
        if fid == QUOTIM_NS:
            return Time.from_nanoseconds(self.nanoseconds)
        if fid == QUOTIM_MS:
            return self.nanoseconds % DAY // 1_000_000
        if fid == QUOTE_DATE and self.has_date:
            return _EPOCH + datetime.timedelta(self.nanoseconds // DAY)
        raise KeyError(fid)

    def __contains__(self, fid: object) -> bool:
        return fid in _FIELDS and (self.has_date or fid != QUOTE_DATE)

    def __iter__(self) -> Iterator[FieldKey]:
        return iter(_FIELDS[not self.has_date :])

    def __len__(self) -> int:
        return 2 + self.has_date

    def items(self) -> ItemsView[FieldKey, Value]:
        return {fid: self[fid] for fid in self}.items()

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (list(self.items()),)


def time_summary(nanoseconds: int, has_date: bool) -> FieldList:
    """Return the summary of an update that changes nothing in it but the time."""
    time, summary = _new(QuoteTime), _new(FieldList)  # This runs for each update, so it calls no constructor.
    time.nanoseconds, time.has_date = nanoseconds, has_date
    summary.values_by_id, summary.dictionary, summary.number = time, Dictionary.builtin(), None
    return summary
