"""Images: an item's present value, kept from the messages of its stream (RDM guide, chapters 6 to 11)."""

from collections.abc import Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import Any, NamedTuple

from omm.domains import market_by_price as levels
from omm.domains.market_by_order import Queues
from omm.domains.market_by_price import Book, BookBuilder
from omm.domains.ranking import Order as Order
from omm.domains.ranking import price_ranking, price_rule
from omm.domains.symbol_list import name_of
from omm.errors import UsageError
from omm.model.cache import Cache
from omm.model.containers import Array, Map, MapAction, Vector
from omm.model.fields import FieldList
from omm.model.messages import (
    CUSTOM_NAMES,
    Domain,
    Message,
    Refresh,
    Status,
    Update,
    check_message,
    to_domain,
)
from omm.model.state import State, following, suspect

_WAITING = suspect("Waiting for a refresh")
_TRDPRC_1, _TENORS = 6, 30126


class Image:
    """Any item's payload and state. `state` is Ok only while the payload is whole and the provider vouches for it."""

    def __init__(self, name: str = "") -> None:
        self.name = name
        self.service: str | None = None
        self._cache = Cache()
        self._state = _WAITING
        self._begun = self._whole = False

    def apply(self, message: Message) -> bool:
        """Take in a message. Return whether it ends a change of the image or its state."""
        if isinstance(message, Update):
            if message.do_not_cache or not self._begun:
                return False
            self._take(message)
            return self._whole
        if not isinstance(message, Refresh | Status):
            check_message(message)
            return False
        if message.state is not None:
            self._state = following(self._state, message.state)
        if message.clear_cache or (self._state.closed and isinstance(message, Status)):
            self._clear()
        if isinstance(message, Status):
            return message.state is not None or message.clear_cache
        self.name, self.service = self.name or message.name or "", message.service
        if not message.do_not_cache and (self._begun or message.clear_cache or not message.part_number):
            self._take(message)
            self._begun = True
        self._whole = self._begun and message.complete
        return message.complete

    def _clear(self) -> None:
        self._cache.clear()
        self._begun = self._whole = False

    def _take(self, message: Message) -> None:
        self._cache.apply(message)

    def _doubt(self) -> State | None:
        """Why a whole payload that the provider vouches for may still be shown wrong."""
        return None

    @property
    def state(self) -> State:
        if not self._state.ok:
            return self._state
        return (self._doubt() or self._state) if self._whole else _WAITING

    @property
    def payload(self) -> Any:
        """All of it as one container, which later messages do not change. None before a refresh."""
        return self._cache.payload

    @property
    def fields(self) -> FieldList:
        """The payload if it is a field list, else its summary if that is one, else no fields."""
        return Message(payload=self._cache.head).fields

    @property
    def entries(self) -> Mapping[Any, Any]:
        """The values of a map by key. This view follows later messages, until one clears the cache."""
        return MappingProxyType(self._cache.rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} {self.state}>"


class Quote(NamedTuple):
    bid: Decimal | None
    ask: Decimal | None
    bid_size: Decimal | None
    ask_size: Decimal | None


def _quote(fields: object) -> Quote:
    known = fields if isinstance(fields, FieldList) else FieldList()
    return Quote(*map(known.get, (levels.BID, levels.ASK, levels.BIDSIZE, levels.ASKSIZE)))


class MarketPrice(Image):
    def __getitem__(self, field: str | int) -> Any:
        return self.fields[field]

    def __contains__(self, field: object) -> bool:
        return field in self.fields

    @property
    def quote(self) -> Quote:
        return _quote(self.fields)

    @property
    def last(self) -> Decimal | None:
        return self.fields.get(_TRDPRC_1)


class MarketByPrice(Image):
    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self._builder = BookBuilder(name)

    def apply(self, message: Message) -> bool:
        self._builder.apply(message)
        return super().apply(message)

    def _doubt(self) -> State | None:
        return price_ranking(price_rule(self.fields)).doubt

    @property
    def book(self) -> Book:
        """The latest whole book, with its own state."""
        return self._builder.book


class MarketByOrder(Image):
    """Each side is ranked by the summary's rules. The state is Suspect while they cannot be applied."""

    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self._queues = Queues()

    def _clear(self) -> None:
        super()._clear()
        self._queues = Queues()

    def _take(self, message: Message) -> None:
        super()._take(message)
        if isinstance(message.payload, Map) and isinstance(self._cache.head, Map):
            for entry in message.payload:
                self._queues.note(entry.key, entry.action == MapAction.DELETE)

    def _ranked(self) -> Queues:
        self._queues.catch_up(self._cache.rows, self.fields)
        return self._queues

    def _doubt(self) -> State | None:
        return self._ranked().doubt

    @property
    def bids(self) -> list[Order]:
        return self._ranked().side(levels.BUY)

    @property
    def asks(self) -> list[Order]:
        return self._ranked().side(levels.SELL)


class MarketMaker(Image):
    @property
    def quotes(self) -> dict[str, Quote]:
        """By market maker."""
        return {name_of(key): _quote(fields) for key, fields in self.entries.items()}


class CurvePoint(NamedTuple):
    tenor: str | None
    fields: FieldList


class YieldCurve(Image):
    def points(self, field: str | int = 30200) -> list[CurvePoint]:
        """The entries of the curve itself (YLD_CURVE), or of an input such as CASH_RATES, with their tenors."""
        vector = self.fields.get(field)
        if not isinstance(vector, Vector):
            return []
        tenors = vector.summary.get(_TENORS) if isinstance(vector.summary, FieldList) else None
        names = dict(enumerate(tenors)) if isinstance(tenors, Array) else {}
        return [CurvePoint(names.get(entry.index), entry.value or FieldList()) for entry in vector]


class SymbolList(Image):
    @property
    def names(self) -> list[str]:
        """In the order that they were added."""
        return [name_of(key) for key in self.entries] if isinstance(self._cache.head, Map) else []


_IMAGES: dict[int, type[Image]] = {
    Domain.MARKET_PRICE: MarketPrice,
    Domain.MARKET_BY_ORDER: MarketByOrder,
    Domain.MARKET_BY_PRICE: MarketByPrice,
    Domain.MARKET_MAKER: MarketMaker,
    Domain.YIELD_CURVE: YieldCurve,
    Domain.SYMBOL_LIST: SymbolList,
}


def image_for(domain: int | str, name: str = "") -> Image:
    """An empty image of the class that the domain has."""
    return _IMAGES.get(to_domain(domain), Image)(name)


def register_domain(number: int, name: str, image: type[Image] = Image) -> None:
    """Give a domain of your own a name and an image class, for the whole process. A later call replaces them."""
    if not isinstance(number, int) or not 128 <= number <= 255:
        raise UsageError(f"a domain of your own has a number from 128 to 255, not {number!r}")
    if not isinstance(name, str) or not name.isidentifier():
        raise UsageError(f"a domain's name is one word, not {name!r}")
    if not (isinstance(image, type) and issubclass(image, Image)):
        raise UsageError("image must be a subclass of omm.Image")
    try:
        owner = to_domain(name)
    except UsageError:
        owner = number
    # The name of a standard domain for which omm has no model may be taken over.
    if owner != number and (owner in _IMAGES or not Domain.SYMBOL_LIST < owner < 128):
        raise UsageError(f"{name} is the name of domain {int(owner)}")
    CUSTOM_NAMES[number], _IMAGES[number] = name, image


IMAGE_CLASSES = _IMAGES
