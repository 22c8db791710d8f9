"""A venue's services: which instruments they offer, whether that list is whole, and whether the feed is alive."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs

from omm.domains import Link, reference_data, symbol_list
from omm.model import Domain, FieldList, Map, UpdateType
from omm.primitives import DataType, StateCode, closed, suspect
from omm.provider import Catalog, Item, Registry
from omm_sbe.market.fields import Values, field_list
from omm_sbe.market.listing import Listing

MAX_INSTRUMENTS = 500_000  # The limit is for each channel.
_DOMAINS = Domain.MARKET_PRICE, Domain.MARKET_BY_PRICE, Domain.SYMBOL_LIST, Domain.REFERENCE_DATA
_DEFINING = "Waiting for the venue's instrument definitions"
# A row that is costly to make is given as a function, which is called only once somebody wants the row.
LazyValues = Values | Callable[[], Values]


class Table:
    """An item that is a map of field lists, such as a symbol list or reference data."""

    def __init__(self, key_type: DataType) -> None:
        self.item = Item(self._image, _DEFINING)
        self._rows: dict[str | int, LazyValues] = {}
        self._key_type = key_type

    def get(self, key: str | int) -> Values | None:
        row = self._rows.get(key)
        if callable(row):
            row = self._rows[key] = row()
        return row

    def put(self, key: str | int, row: LazyValues | None) -> None:
        """Add or change a row. None deletes it."""
        old = self._fields(key) if self.item.streams else None
        if row is None:
            self._rows.pop(key, None)
        else:
            self._rows[key] = row
        if self.item.streams:
            payload = reference_data.update_payload(key, old, self._fields(key), self._key_type)
            if payload is not None:
                self.item.update(payload, UpdateType.UNSPECIFIED)

    def _fields(self, key: str | int) -> FieldList | None:
        row = self.get(key)
        return None if row is None else field_list(row)

    def _image(self) -> Map:
        rows = {key: field_list(self.get(key) or {}) for key in self._rows}
        return reference_data.refresh_payload(rows, self._key_type)


class Row(NamedTuple):
    """An instrument's entry in a symbol list or in reference data."""

    table: Table
    key: str | int
    fields: LazyValues


@attrs.define(eq=False)
class _Offer:
    """The names under which one listing is offered, and the tables that it is in."""

    listing: Listing
    further_books: Mapping[str, Item] = attrs.Factory(dict)
    names: list[str] = attrs.Factory(list)
    places: list[tuple[Table, str | int]] = attrs.Factory(list)
    own_reference: Table | None = None


class Market:
    """The instruments that a venue offers, and its symbol lists and reference data.

    All the channels of a venue share one market, and each of them reports what it knows. `one_service` makes one.
    """

    def __init__(self, registry: Registry, prices: Catalog, lists: Catalog) -> None:
        self.prices = prices
        self.lists = lists
        # In these domains an unknown name is not refused, because more items may still come.
        self.late_domains: set[int] = set()
        self._registry = registry
        self._offers: dict[str, _Offer] = {}
        self._by_any_name: dict[str, _Offer] = {}  # It has the old names and the aliases too.
        self._reports: dict[object, tuple[bool, str | None]] = {}
        self._links: dict[object, dict[str, Link]] = {}
        self._tables: list[Table] = []
        self._doubt: str | None = _DEFINING
        self._finished = False
        self.symbols = self.add_table(Domain.SYMBOL_LIST, symbol_list.ALL)
        self.reference = self.add_table(Domain.REFERENCE_DATA, symbol_list.ALL)
        self._known = Table(DataType.ASCII_STRING)
        self._known.item.refresh()
        lists.add(Domain.SYMBOL_LIST, symbol_list.KNOWN, self._known.item)

    def add_table(self, domain: int, *names: str) -> Table:
        """Offer a map item that is Ok whenever the venue's definitions are whole. This is not part of the API."""
        table = Table(DataType.ASCII_STRING if domain == Domain.SYMBOL_LIST else DataType.UINT)
        self._tables.append(table)
        for name in names:
            self.lists.add(domain, name, table.item)
        return table

    def find(self, name: str) -> Listing | None:
        """Return the listing that has this name now."""
        offer = self._offers.get(name)
        return offer.listing if offer else None

    def define(
        self,
        listing: Listing,
        row: Values,
        reference: tuple[int, LazyValues] | None = None,
        aliases: Sequence[str] = (),
        more_rows: Iterable[Row] = (),
        further_books: Mapping[str, Item] | None = None,
    ) -> None:
        """Offer an instrument, or change what the lists say of it.

        - `listing`: the instrument's items. Another listing of the same name is closed.
        - `row`: its fields in the symbol list.
        - `reference`: its id and its fields in the reference data.
        - `aliases`: other names that its items answer to.
        - `more_rows`: its entries in further tables.
        - `further_books`: MarketByPrice items that no list has, by what their names add to the instrument's.
        """
        offer = self._offers.get(listing.name)
        if offer is None or offer.listing is not listing:
            if offer is not None:
                self.delist(offer.listing, "The venue gave the name to another instrument")
            offer = self._offers[listing.name] = _Offer(listing)
        rows = [Row(self.symbols, listing.name, row), Row(self._known, listing.name, row), *more_rows]
        if reference is not None:
            offer.own_reference = offer.own_reference or Table(DataType.UINT)
            rows += [Row(self.reference, *reference), Row(offer.own_reference, *reference)]
        self._place(offer, rows)
        if offer.own_reference is not None and self._doubt is None and not offer.own_reference.item.has_image:
            offer.own_reference.item.refresh()
        offer.further_books = further_books or {}
        for name in listing.name, *aliases:
            self._give_name(offer, name)
        for catalog, domain, name, item in self._items(offer):
            catalog.add(domain, name, item)

    def rename(self, listing: Listing, name: str) -> None:
        """Give a new name from the next `define` on. The old one goes on working. This is not part of the API."""
        if self.find(listing.name) is listing:
            self._offers[name] = self._offers.pop(listing.name)
        listing.name = name

    def forget_ids(self, listings: Iterable[Listing]) -> None:
        """Take these listings out of the reference data, which is keyed by id. This is not part of the API."""
        for offer in (self._offers[listing.name] for listing in listings if listing.name in self._offers):
            for table, key in [(table, key) for table, key in offer.places if isinstance(key, int)]:
                offer.places.remove((table, key))
                table.put(key, None)

    def delist(self, listing: Listing, why: str) -> None:
        """Take an instrument out of the lists, and close its streams with `NotFound` and this text."""
        if self.find(listing.name) is not listing:
            return
        offer = self._offers.pop(listing.name)
        for catalog, domain, name, item in self._items(offer):
            catalog.remove(domain, name, item)
            item.set_state(closed(why, StateCode.NOT_FOUND))
        for name in offer.names:
            del self._by_any_name[name]
        self._place(offer, [])

    def report(self, channel: object, whole: bool, silence: str | None) -> None:
        """Say whether a channel or handler has defined all of its instruments, and give the text of any silence.

        The lists are Ok while every channel is whole and none is silent. The service is down while all are silent.
        """
        if self._reports.get(channel) != (whole, silence):
            self._reports[channel] = whole, silence
            self.review()

    def withdraw(self, channel: object) -> None:
        """Forget what a channel has reported. This is not part of the API."""
        self._reports.pop(channel, None)
        self.review()

    def report_links(self, channel: object, links: dict[str, Link]) -> None:
        """Show the health of a channel's lines in the source directory. This is not part of the API."""
        if self._links.get(channel) != links:
            self._links[channel] = links
            every = {name: link for each in self._links.values() for name, link in each.items()}
            self._registry.change(self.prices, attrs.evolve(self.prices.service, links=every))

    def follow_capture(self) -> None:
        """Refuse no name before the capture ends, since any channel may yet appear. This is not part of the API."""
        self.late_domains = set(self.prices.service.capabilities)
        self.symbols.item.refresh(suspect("It has only the instruments that the capture has shown so far"))

    def finish(self) -> None:
        """Say that the capture has ended. Requests for names that it never defined are refused."""
        self._finished = True
        if self._doubt is not None:
            for table in self._all_tables():
                if not table.item.has_image:
                    table.item.refresh(suspect("The capture ended before every instrument was defined"))
        self.review()

    def review(self) -> None:
        """Set the states of the services and tables by the reports. This is not part of the API."""
        silences = [silence for _, silence in self._reports.values() if silence]
        whole = bool(self._reports) and all(whole for whole, _ in self._reports.values())
        doubt = silences[0] if silences else None if whole else _DEFINING
        for catalog in [self.prices] if self.lists is self.prices else [self.prices, self.lists]:
            self._registry.set_up(catalog, not silences or len(silences) < len(self._reports))
            settled = set(catalog.service.capabilities)
            if not self._finished:
                settled = set() if doubt else settled - self.late_domains
            catalog.settle(settled, doubt or _DEFINING)
        if doubt != self._doubt:
            self._doubt = doubt
            for table in self._all_tables():
                if doubt is None:
                    table.item.refresh()
                else:
                    table.item.set_state(suspect(doubt))

    def _give_name(self, offer: _Offer, name: str) -> None:
        former = self._by_any_name.get(name)
        if former is not offer:
            if former is not None:
                former.names.remove(name)
            self._by_any_name[name] = offer
            offer.names.append(name)

    def _items(self, offer: _Offer) -> Iterator[tuple[Catalog, int, str, Item]]:
        for name in offer.names:
            for domain, item in offer.listing.items.items():
                yield self.prices, domain, name, item
            for suffix, item in offer.further_books.items():
                yield self.prices, Domain.MARKET_BY_PRICE, name + suffix, item
            if offer.own_reference is not None:
                yield self.lists, Domain.REFERENCE_DATA, name, offer.own_reference.item

    def _place(self, offer: _Offer, rows: Sequence[Row]) -> None:
        before, offer.places = offer.places, [(row.table, row.key) for row in rows]
        for table, key in before:
            if (table, key) not in offer.places:
                table.put(key, None)
        for table, key, fields in rows:
            table.put(key, fields)

    def _all_tables(self) -> list[Table]:
        return self._tables + [offer.own_reference for offer in self._offers.values() if offer.own_reference]


def one_service(name: str, vendor: str) -> Callable[[Registry], Market]:
    """Return a `make_market` for one service with MarketPrice, MarketByPrice, SymbolList and ReferenceData."""

    def make(registry: Registry) -> Market:
        catalog = registry.add_service(name, vendor, _DOMAINS, symbol_list.ALL)
        return Market(registry, catalog, catalog)

    return make
