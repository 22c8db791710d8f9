"""The security definition feed (section 6.8): which pairs there are, and which id each has this week."""

from collections import Counter
from collections.abc import Collection

import attrs

from omm.model import Domain
from omm.primitives import Qos, Rate, suspect
from omm.provider import Registry
from omm_sbe.codec import Record
from omm_sbe.datagram import SECOND
from omm_sbe.market import MAX_INSTRUMENTS, Market, Row, Table, Values, scale, values
from omm_trfx import fields, protocol
from omm_trfx.listing import PairListing
from omm_trfx.recovery import Books, TrfxInstrument

# The list waits this long for the definition of an id that has had messages but is not in the loop.
_LONGEST_WAIT = 60 * SECOND
_OVERDUE_INTERVALS = 3
_GONE = "The venue no longer defines the instrument"
SERVICE = "TRFX"  # The names of a group's two services begin with this.
# Each pair has its own interval, and this is the only rate that needs no figure.
_CONFLATED = (Qos(rate=Rate.JIT_CONFLATED),)
_CURRENCY_DATA = 175
_VENDOR = "Thomson Reuters"


class TrfxMarket(Market):
    """The two services of one market data group. No other group shares its pairs, ids or books (section 3.1)."""

    def __init__(self, registry: Registry, service: str = SERVICE) -> None:
        # A consumer finds the prices that belong to a list by their common vendor.
        vendor = _VENDOR if service == SERVICE else f"{_VENDOR} ({service})"
        price_domains = Domain.MARKET_PRICE, Domain.MARKET_BY_PRICE
        list_domains = Domain.SYMBOL_LIST, Domain.REFERENCE_DATA, _CURRENCY_DATA
        prices = registry.add_service(f"{service}_MDFD_Standard", vendor, price_domains, qos=_CONFLATED)
        lists = registry.add_service(f"{service}_MDFD_Symbols", vendor, list_domains, "*")
        super().__init__(registry, prices, lists)
        spot = self._add_class("FX_SPOT")
        swaps = self._add_class("FX_FORWARD_SWAP", "FX_FOWARD_SWAP")  # The guide has both spellings.
        self._classes = {protocol.SPOT: spot, protocol.FORWARD: swaps, protocol.SWAP: swaps}
        self._currencies = self.add_table(_CURRENCY_DATA, "*")
        self._currencies_by_symbol: dict[str, set[int]] = {}
        self._currency_uses: Counter[int] = Counter()

    def class_rows(self, kind: int, name: str, depth: Values, reference: tuple[int, Values]) -> list[Row]:
        """Return an instrument's entries in the lists of its asset class (Matching guide, 4.2.4 and 4.3.1)."""
        if kind not in self._classes:
            return []
        names, depths, references = self._classes[kind]
        return [Row(names, name, {}), Row(depths, name, depth), Row(references, *reference)]

    def set_currencies(self, symbol: str, rows: dict[int, Values]) -> None:
        """Say which currencies a pair has now. Each is listed for as long as any pair has it."""
        for key, row in rows.items():
            self._currency_uses[key] += 1
            self._currencies.put(key, row)
        for key in self._currencies_by_symbol.pop(symbol, ()):
            self._currency_uses[key] -= 1
            if not self._currency_uses[key]:
                self._currencies.put(key, None)
        if rows:
            self._currencies_by_symbol[symbol] = set(rows)

    def _add_class(self, *names: str) -> tuple[Table, Table, Table]:
        return (
            self.add_table(Domain.SYMBOL_LIST, *names),
            self.add_table(Domain.SYMBOL_LIST, *(f"{name}:{self.prices.service.name}" for name in names)),
            self.add_table(Domain.REFERENCE_DATA, *names),
        )


@attrs.define(eq=False)
class _Pair:
    listing: PairListing
    definition: Record = attrs.Factory(dict)
    instrument: TrfxInstrument | None = None  # It has none from the end of a week until it is defined again.
    interval: int = 0  # The definition says that it is repeated this often.
    period: int = 0  # It has really come this often.
    seen_at: int = -1


class _Order:
    """The pairs come in a fixed order, so unbroken runs that overlap to cover a turn show the whole list."""

    def __init__(self) -> None:
        self._successors: dict[str, str] = {}
        self._previous: str | None = None
        self._unchecked = 0

    def interrupt(self) -> None:
        self._previous = None

    def forget(self, symbol: str) -> None:
        self._successors.pop(symbol, None)

    def closes_turn(self, symbol: str, symbols: Collection[str]) -> bool:
        """Note that the symbol has come. Return whether its successors lead through all the symbols and back."""
        if self._previous is not None and self._previous in symbols:
            self._successors[self._previous] = symbol
        self._previous = symbol
        self._unchecked += 1
        if self._unchecked < len(symbols):  # Following them once a turn keeps the cost linear.
            return False
        self._unchecked, visited, at = 0, set(), symbol
        while at not in visited and at in self._successors:
            visited.add(at)
            at = self._successors[at]
        return at == symbol and len(visited) == len(symbols)


class Definitions:
    """The feed is a loop with no marks, so the list is `whole` once it has come round with no gap."""

    def __init__(self, market: TrfxMarket, books: Books, exponent: int) -> None:
        self.whole = False
        self._market = market
        self._books = books
        self._exponent = exponent
        self._pairs: dict[str, _Pair] = {}  # The keys are the venue's symbols.
        self._order = _Order()
        self._run_symbol: str | None = None  # The unbroken run began with this symbol.
        self._last_heard = 0
        # The times below are on this clock. It leaves out each pause of the loop, which may be only a step of the
        # real clock.
        self._clock = 0
        self._run_start = self._next_sweep = 0
        self._incomplete_since: int | None = None

    def listings(self) -> list[PairListing]:
        return [pair.listing for pair in self._pairs.values()]

    def interrupt(self) -> None:
        """Take note that definitions may have been missed."""
        if self.whole:
            self._incomplete_since, self._order = None, _Order()
        self.whole, self._run_symbol = False, None
        self._order.interrupt()

    def begin_week(self) -> None:
        """Make each pair wait for its new id."""
        self.whole, self._run_symbol = False, None
        self._incomplete_since, self._order = None, _Order()
        self._market.forget_ids(self.listings())
        for pair in self._pairs.values():
            pair.instrument, pair.definition = None, {}
            _blank_trades(pair.listing)

    def add(self, definition: Record, now: int) -> None:
        symbol = definition[protocol.SYMBOL]
        actions = [definition.pop(tag, None) for tag in protocol.UPDATE_ACTIONS]
        if not symbol or definition.get(protocol.SECURITY_ID) is None:
            return
        if "D" in actions:
            self._delete(symbol, "The venue deleted the instrument")
            return
        pair = self._pairs.get(symbol)
        if pair is None:
            if len(self._pairs) >= MAX_INSTRUMENTS:
                return
            pair = self._pairs[symbol] = _Pair(self._new_listing(symbol))
        self._clock += min(now - self._last_heard, max(pair.interval, SECOND))
        self._last_heard = now
        if self._run_symbol is not None and pair.seen_at >= self._run_start:
            pair.period = max(pair.period, self._clock - pair.seen_at)
        pair.seen_at = self._clock
        instrument = pair.instrument
        if instrument is None or definition != pair.definition:
            instrument = self._define(pair, definition)
        instrument.confirm()
        self._follow_loop(symbol)
        if pair.period and self._clock >= self._next_sweep:
            self._sweep(pair.period)

    def list_by_id(self, instrument: TrfxInstrument) -> PairListing:
        """List an instrument by its id, because the capture has ended with no definition for it."""
        instrument.listing = listing = PairListing(str(instrument.id))
        listing.scale = scale(self._exponent, 0)
        _blank_trades(listing)
        listing.set_state(suspect("No definition of this id has come"))
        self._market.define(listing, values(PROV_SYMB=None, BOOK_DEPTH=None))
        return listing

    def _follow_loop(self, symbol: str) -> None:
        if self._run_symbol is None:
            self._run_symbol, self._run_start = symbol, self._clock
        elif symbol == self._run_symbol:
            self._end_turn()
        if self._incomplete_since is None:
            self._incomplete_since = self._clock
        if not self.whole and self._order.closes_turn(symbol, self._pairs):
            all_have_ids = all(pair.instrument is not None for pair in self._pairs.values())
            waited_enough = self._clock - self._incomplete_since > _LONGEST_WAIT
            self.whole = waited_enough or (all_have_ids and self._books.all_defined())

    def _end_turn(self) -> None:
        """Each pair has its own interval, so only one that is well overdue is taken to be gone."""
        all_seen = True
        for symbol, pair in list(self._pairs.items()):
            if pair.seen_at >= self._run_start:
                continue
            if self._clock - self._run_start > 2 * pair.interval:
                self._delete(symbol, _GONE)
            else:
                all_seen = False
        self.whole |= all_seen and self._books.all_defined()

    def _sweep(self, period: int) -> None:
        """Delete the pairs that have stopped coming, while one with this period goes on."""
        self._next_sweep = self._clock + SECOND
        for symbol, pair in list(self._pairs.items()):
            missing = self._clock - max(pair.seen_at, self._run_start)
            if pair.interval and missing > _OVERDUE_INTERVALS * max(pair.interval, pair.period, period):
                self._delete(symbol, _GONE)

    def _new_listing(self, symbol: str) -> PairListing:
        name = fields.item_name(symbol)
        if self._market.find(name) is not None:  # USD/EUR would have the name of EUR/USD.
            name = symbol.replace("/", "") + "="
        listing = PairListing(name)
        _blank_trades(listing)
        return listing

    def _define(self, pair: _Pair, definition: Record) -> TrfxInstrument:
        listing, market, symbol = pair.listing, self._market, definition[protocol.SYMBOL]
        instrument = self._bind(pair, definition[protocol.SECURITY_ID])
        instrument.set_depth(definition.get(protocol.DEPTH) or 0)
        pair.definition, pair.interval = definition, fields.interval(definition)
        depth = values(BOOK_DEPTH=definition.get(protocol.DEPTH) or None)
        listing.scale = scale(self._exponent, fields.places(definition))
        listing.summary |= fields.identity(definition) | depth
        listing.prices |= fields.identity(definition)
        reference = instrument.id, fields.reference(definition, listing.name)
        security_type = definition.get(protocol.SECURITY_TYPE) or protocol.SPOT
        rows = market.class_rows(security_type, listing.name, depth, reference)
        market.set_currencies(symbol, fields.currencies(definition))
        market.define(listing, fields.list_row(definition), reference, [symbol], rows)
        if instrument.is_live:  # The keys may have another number of decimals now.
            listing.refresh(listing.by_price.state)
        return instrument

    def _bind(self, pair: _Pair, security_id: int) -> TrfxInstrument:
        """Give a pair an id. If either was another's, what came under the old meaning is void."""
        instrument = self._books.get(security_id)
        if instrument is pair.instrument:
            return instrument
        if pair.instrument is not None or instrument.listing is not None:
            for other in self._pairs.values():
                if other.instrument is not None and (other is pair or other.instrument is instrument):
                    other.instrument.doubt("The venue has dealt its security ids anew")
                    if other is pair:
                        self._books.drop(other.instrument)
                    self._market.forget_ids([other.listing])
                    _blank_trades(other.listing)
                    other.instrument = None
            self._books.drop(instrument)
            instrument = self._books.get(security_id)
        pair.instrument, instrument.listing = instrument, pair.listing
        return instrument

    def _delete(self, symbol: str, why: str) -> None:
        pair = self._pairs.pop(symbol, None)
        self._order.forget(symbol)
        if pair is not None:
            self._market.delist(pair.listing, why)
            self._market.set_currencies(symbol, {})
            if pair.instrument is not None:
                self._books.drop(pair.instrument)
        if symbol == self._run_symbol:
            self._run_symbol = None


def _blank_trades(listing: PairListing) -> None:
    listing.summary |= fields.NO_TRADE
    listing.prices |= fields.NO_TRADE_PRICES | fields.NO_STATISTICS
