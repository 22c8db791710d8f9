"""The security definition feed (section 6.8): which pairs there are, and which id each has this week."""

from collections import Counter

from omm.model.messages import Domain
from omm.model.primitives import Qos, Rate
from omm.model.state import OK, suspect
from omm.provider import Hub
from omm_sbe.codec import Record
from omm_sbe.feed import SECOND
from omm_sbe.market import MAX_INSTRUMENTS, Listing, Market, Row, Table, Values, scale, values
from omm_trfx import fields, protocol
from omm_trfx.books import Books, Instrument

SERVICE = "TRFX"  # what the names of a group's two services begin with
# Each pair has its own interval, and of the rates only this one needs no figure.
_CONFLATED = (Qos(rate=Rate.JIT_CONFLATED),)
_CURRENCY_DATA = 175
_VENDOR = "Thomson Reuters"
_LONGEST_WAIT = 60 * SECOND  # for the definition of an id that has had messages but is not in the loop
_OVERDUE = 3  # intervals


class TrfxMarket(Market):
    """The two services of one market data group. No other group shares its pairs, ids or books (section 3.1)."""

    def __init__(self, hub: Hub, service: str = SERVICE) -> None:
        # A consumer finds the prices that belong to a list by their common vendor.
        vendor = _VENDOR if service == SERVICE else f"{_VENDOR} ({service})"
        books = Domain.MARKET_PRICE, Domain.MARKET_BY_PRICE
        prices = hub.add_service(f"{service}_MDFD_Standard", vendor, books, qos=_CONFLATED)
        lists = hub.add_service(
            f"{service}_MDFD_Symbols",
            vendor,
            (Domain.SYMBOL_LIST, Domain.REFERENCE_DATA, _CURRENCY_DATA),
            "*",
        )
        super().__init__(hub, prices, lists)
        spot = self._asset_class("FX_SPOT")
        swaps = self._asset_class("FX_FORWARD_SWAP", "FX_FOWARD_SWAP")  # The guide has both spellings.
        self._classes = {protocol.SPOT: spot, protocol.FORWARD: swaps, protocol.SWAP: swaps}
        self._currencies = self.add_table(_CURRENCY_DATA, "*")
        self._currencies_of: dict[str, set[int]] = {}  # by the venue's symbol
        self._currency_uses: Counter[int] = Counter()

    def _asset_class(self, *names: str) -> tuple[Table, Table, Table]:
        return (
            self.add_table(Domain.SYMBOL_LIST, *names),
            self.add_table(Domain.SYMBOL_LIST, *(f"{name}:{self.prices.service.name}" for name in names)),
            self.add_table(Domain.REFERENCE_DATA, *names),
        )

    def class_rows(self, kind: int, name: str, depth: Values, reference: tuple[int, Values]) -> list[Row]:
        """An instrument's entries in the lists of its asset class (Matching guide, 4.2.4 and 4.3.1)."""
        if kind not in self._classes:
            return []
        names, depths, references = self._classes[kind]
        return [(names, name, {}), (depths, name, depth), (references, *reference)]

    def set_currencies(self, symbol: str, rows: dict[int, Values]) -> None:
        """Say which currencies a pair has now. Each is listed for as long as any pair has it."""
        for key, row in rows.items():
            self._currency_uses[key] += 1
            self._currencies.put(key, row)
        for key in self._currencies_of.pop(symbol, ()):
            self._currency_uses[key] -= 1
            if not self._currency_uses[key]:
                self._currencies.delete(key)
        if rows:
            self._currencies_of[symbol] = set(rows)


class _Pair:
    __slots__ = ("definition", "instrument", "interval", "listing", "period", "seen_at")

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.definition: Record = {}
        self.instrument: Instrument | None = None  # None from the end of a week until it is defined again
        self.interval = 0  # at which its definition is repeated
        self.period = 0  # at which it has really come
        self.seen_at = -1


class Definitions:
    """The feed is a loop with no marks, so the list is whole once it has come round with no gap.

    The pairs come in a fixed order, so unbroken runs that overlap to cover a turn prove the same.
    """

    def __init__(self, market: TrfxMarket, books: Books, exponent: int) -> None:
        self.whole = False
        self._market = market
        self._books = books
        self._exponent = exponent
        self._pairs: dict[str, _Pair] = {}  # by the venue's symbol
        self._first: str | None = None  # the first symbol of the unbroken run
        self._previous: str | None = None  # its latest symbol
        self._successors: dict[
            str, str
        ] = {}  # what has directly followed each symbol since the list was whole
        self._unchecked = 0  # definitions since those were last followed round
        self._heard = 0  # when the latest definition came
        self._clock = (
            0  # Times here leave out each pause of the loop, which may be only a step of the real clock.
        )
        self._run_start = self._sweep_at = 0
        self._unsure_since: int | None = None  # the first definition since the list was whole

    def listings(self) -> list[Listing]:
        return [pair.listing for pair in self._pairs.values()]

    def interrupt(self) -> None:
        if self.whole:
            self._unsure_since = None
            self._successors = {}
        self.whole, self._first, self._previous = False, None, None

    def forget_ids(self) -> None:
        self.whole = True
        self.interrupt()
        self._market.forget_ids(self.listings())
        for pair in self._pairs.values():
            pair.instrument, pair.definition = None, {}
            _forget_trades(pair.listing)

    def add(self, definition: Record, now: int) -> None:
        symbol = definition[protocol.SYMBOL]
        action = [definition.pop(tag, None) for tag in protocol.UPDATE_ACTIONS]
        if not symbol or definition.get(protocol.SECURITY_ID) is None:
            return
        if "D" in action:
            self._delete(symbol, "The venue deleted the instrument")
            return
        pair = self._pairs.get(symbol)
        if pair is None:
            if len(self._pairs) >= MAX_INSTRUMENTS:
                return
            pair = self._pairs[symbol] = _Pair(self._new_listing(symbol))
        self._clock += min(now - self._heard, max(pair.interval, SECOND))
        self._heard, now = now, self._clock
        if self._first is not None and pair.seen_at >= self._run_start:
            pair.period = max(pair.period, now - pair.seen_at)
        pair.seen_at = now
        if definition != pair.definition or pair.instrument is None:
            self._define(pair, definition)
        assert pair.instrument is not None
        pair.instrument.confirmed, pair.instrument.renumbered = True, False
        self._books.use_snapshot(pair.instrument)
        if self._first is None:
            self._first, self._run_start = symbol, now
        elif symbol == self._first:
            self._end_loop(now)
        if self._unsure_since is None:
            self._unsure_since = now
        if not self.whole and self._closes_turn(symbol):
            self.whole = now - self._unsure_since > _LONGEST_WAIT or self._all_defined()
        if pair.period and now >= self._sweep_at:
            self._sweep(pair.period, now)

    def _closes_turn(self, symbol: str) -> bool:
        """Note that the symbol has come. Return whether its successors lead through every pair and back to it."""
        if self._previous in self._pairs:
            self._successors[self._previous] = symbol
        self._previous = symbol
        self._unchecked += 1
        if self._unchecked < len(self._pairs):  # Following them once a turn keeps the cost linear.
            return False
        self._unchecked, visited, at = 0, set(), symbol
        while at not in visited and at in self._successors:
            visited.add(at)
            at = self._successors[at]
        return at == symbol and len(visited) == len(self._pairs)

    def _all_defined(self) -> bool:
        """Whether every id that has had a message has a pair, and every pair an id."""
        named = all(each.listing is not None for each in self._books.by_id.values())
        return named and all(pair.instrument is not None for pair in self._pairs.values())

    def _sweep(self, period: int, now: int) -> None:
        """Delete the pairs that have stopped coming, while one with this period goes on."""
        self._sweep_at = now + SECOND
        for symbol, pair in list(self._pairs.items()):
            missing = now - max(pair.seen_at, self._run_start)
            if pair.interval and missing > _OVERDUE * max(pair.interval, pair.period, period):
                self._delete(symbol, "The venue no longer defines the instrument")

    def list_by_id(self, instrument: Instrument) -> None:
        """The capture has ended with no definition for an id, which is then the only name that it has."""
        instrument.listing = listing = Listing(str(instrument.id), counts_orders=False)
        listing.scale = scale(self._exponent, 0)
        _forget_trades(listing)
        listing.set_state(suspect("No definition of this id has come"))
        self._market.define(listing, values(PROV_SYMB=None, BOOK_DEPTH=None))

    def _new_listing(self, symbol: str) -> Listing:
        name = fields.item_name(symbol)
        if self._market.find(name) is not None:  # such as both USD/EUR and EUR/USD
            name = symbol.replace("/", "") + "="
        listing = Listing(name, counts_orders=False)
        _forget_trades(listing)
        return listing

    def _define(self, pair: _Pair, definition: Record) -> None:
        listing, market, books = pair.listing, self._market, self._books
        instrument, depth = books.get(definition[protocol.SECURITY_ID]), definition.get(protocol.DEPTH) or 0
        if instrument.listing is not listing:
            instrument = self._bind(pair, instrument)
        elif depth != instrument.depth and instrument.ok:
            books.doubt(instrument, "The depth of the book has changed")
        if depth != instrument.depth:
            instrument.depth = instrument.deepest = depth
        pair.definition = definition
        pair.interval = fields.interval(definition)
        listing.scale = scale(self._exponent, fields.places(definition))
        depth_row = values(BOOK_DEPTH=depth or None)
        listing.summary |= fields.identity(definition) | depth_row
        listing.prices |= fields.identity(definition)
        reference = instrument.id, fields.reference(definition, listing.name)
        kind = definition.get(protocol.SECURITY_TYPE) or protocol.SPOT
        rows = market.class_rows(kind, listing.name, depth_row, reference)
        market.set_currencies(definition[protocol.SYMBOL], fields.currencies(definition))
        market.define(listing, fields.list_row(definition), reference, [definition[protocol.SYMBOL]], rows)
        if instrument.ok:  # The keys may be spelt differently now.
            listing.refresh(OK if books.hold is None else listing.by_price.state)

    def _bind(self, pair: _Pair, instrument: Instrument) -> Instrument:
        """Give a pair an id. If either was another's, what came under the old meaning is void."""
        if pair.instrument is not None or instrument.listing is not None:
            for other in self._pairs.values():
                if other.instrument is not None and (other is pair or other.instrument is instrument):
                    self._books.doubt(other.instrument, "The venue has dealt its security ids anew")
                    self._books.drop(other.instrument)
                    self._market.forget_ids([other.listing])
                    _forget_trades(other.listing)
                    other.instrument = None
            self._books.drop(instrument)
            instrument = self._books.get(instrument.id)
        pair.instrument, instrument.listing = instrument, pair.listing
        return instrument

    def _delete(self, symbol: str, why: str) -> None:
        pair = self._pairs.pop(symbol, None)
        self._successors.pop(symbol, None)
        if pair is not None:
            self._market.delist(pair.listing, why)
            self._market.set_currencies(symbol, {})
            if pair.instrument is not None:
                self._books.drop(pair.instrument)
        if symbol == self._first:
            self._first = None

    def _end_loop(self, now: int) -> None:
        """Each pair has its own interval, so only one that is well overdue is taken to be gone."""
        elapsed, whole = now - self._run_start, True
        for symbol, pair in list(self._pairs.items()):
            if pair.seen_at < self._run_start and elapsed > 2 * pair.interval:
                self._delete(symbol, "The venue no longer defines the instrument")
            else:
                whole &= pair.seen_at >= self._run_start
        self.whole |= whole and all(each.listing is not None for each in self._books.by_id.values())


def _forget_trades(listing: Listing) -> None:
    listing.summary |= fields.NO_TRADE
    listing.prices |= fields.NO_TRADE_PRICES | fields.NO_STATISTICS
