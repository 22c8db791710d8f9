"""A venue's services: which instruments they offer, and whether that list is whole and the feed alive."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import attrs

from omm.domains import symbol_list
from omm.domains.directory import Link
from omm.model.messages import Domain
from omm.model.primitives import DataType
from omm.model.state import OK, StateCode, closed, suspect
from omm.provider import Catalog, Hub, Item
from omm_sbe.market.fields import Values
from omm_sbe.market.listing import Listing
from omm_sbe.market.table import LazyValues, Table

MAX_INSTRUMENTS = 500_000  # on one channel
_DOMAINS = Domain.MARKET_PRICE, Domain.MARKET_BY_PRICE, Domain.SYMBOL_LIST, Domain.REFERENCE_DATA
Row = tuple[Table, str | int, LazyValues]  # a table, a key in it, and the fields there
_DEFINING = "Waiting for the venue's instrument definitions"


class _Entry:
    """Where one listing has been put."""

    __slots__ = ("companions", "listing", "names", "own_reference", "rows")

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.companions: Mapping[str, Item] = {}
        self.names: list[str] = []
        self.rows: list[tuple[Table, str | int]] = []
        self.own_reference: Table | None = None


class Market:
    """Shared by all the channels of one venue. Each of them `report`s what it knows."""

    def __init__(self, hub: Hub, prices: Catalog, lists: Catalog) -> None:
        self.prices = prices
        self.lists = lists
        self.late_domains: set[int] = set()  # those that have items beyond the instruments still to come
        self._hub = hub
        self._entries: dict[str, _Entry] = {}
        self._owners: dict[str, _Entry] = {}  # by every name, old ones and aliases too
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
        """A map item that is Ok whenever the venue's definitions are whole."""
        table = Table(DataType.ASCII_STRING if domain == Domain.SYMBOL_LIST else DataType.UINT)
        self._tables.append(table)
        for name in names:
            self.lists.add(domain, name, table.item)
        return table

    def find(self, name: str) -> Listing | None:
        entry = self._entries.get(name)
        return entry.listing if entry else None

    def define(
        self,
        listing: Listing,
        row: Values,
        reference: tuple[int, LazyValues] | None = None,
        aliases: Sequence[str] = (),
        more_rows: Iterable[Row] = (),
        companions: Mapping[str, Item] | None = None,
    ) -> None:
        """Offer an instrument, or change what the lists say of it. `row` is its entry in the symbol list.

        `companions` are further books, which no list has, by what their names add to the instrument's.
        """
        entry = self._entries.get(listing.name)
        if entry is None or entry.listing is not listing:
            if entry is not None:
                self.delist(entry.listing, "The venue gave the name to another instrument")
            entry = self._entries[listing.name] = _Entry(listing)
        rows = [(self.symbols, listing.name, row), (self._known, listing.name, row), *more_rows]
        if reference is not None:
            if entry.own_reference is None:
                entry.own_reference = Table(DataType.UINT)
            rows += [(self.reference, *reference), (entry.own_reference, *reference)]
        self._place(entry, rows)
        if entry.own_reference is not None and self._doubt is None and not entry.own_reference.item.has_image:
            entry.own_reference.item.refresh()
        entry.companions = companions or {}
        for name in listing.name, *aliases:
            owner = self._owners.get(name)
            if owner is not entry:
                if owner is not None:  # It was an old name of another, which no longer answers to it.
                    owner.names.remove(name)
                self._owners[name] = entry
                entry.names.append(name)
        for catalog, domain, name, item in self._offers(entry):
            catalog.add(domain, name, item)

    def _offers(self, entry: _Entry) -> Iterator[tuple[Catalog, int, str, Item]]:
        for name in entry.names:
            for domain, item in entry.listing.items.items():
                yield self.prices, domain, name, item
            for suffix, item in entry.companions.items():
                yield self.prices, Domain.MARKET_BY_PRICE, name + suffix, item
            if entry.own_reference is not None:
                yield self.lists, Domain.REFERENCE_DATA, name, entry.own_reference.item

    def rename(self, listing: Listing, name: str) -> None:
        """List an instrument under a new name at its next `define`. The old name goes on working."""
        entry = self._entries.pop(listing.name)
        listing.name = name
        self._entries[name] = entry

    def forget_ids(self, listings: Iterable[Listing]) -> None:
        """The venue will deal its ids anew, so each key of the reference data could name another instrument."""
        for entry in (self._entries[listing.name] for listing in listings if listing.name in self._entries):
            for table, key in [row for row in entry.rows if isinstance(row[1], int)]:
                entry.rows.remove((table, key))
                table.delete(key)

    def delist(self, listing: Listing, why: str) -> None:
        entry = self._entries.get(listing.name)
        if entry is None or entry.listing is not listing:
            return
        del self._entries[listing.name]
        for catalog, domain, name, item in self._offers(entry):
            catalog.remove(domain, name, item)
            item.set_state(closed(why, StateCode.NOT_FOUND))
        for name in entry.names:
            del self._owners[name]
        self._place(entry, [])

    def _place(self, entry: _Entry, rows: Sequence[Row]) -> None:
        before, entry.rows = entry.rows, [(table, key) for table, key, _ in rows]
        for table, key in before:
            if (table, key) not in entry.rows:
                table.delete(key)
        for table, key, row in rows:
            table.put(key, row)

    def report(self, channel: object, whole: bool, silence: str | None) -> None:
        """Whether a channel knows all of its instruments, and if it has gone silent, the words for that."""
        if self._reports.get(channel) != (whole, silence):
            self._reports[channel] = whole, silence
            self.review()

    def report_links(self, channel: object, links: dict[str, Link]) -> None:
        if self._links.get(channel) != links:
            self._links[channel] = links
            every = {name: link for each in self._links.values() for name, link in each.items()}
            self._hub.change(self.prices, attrs.evolve(self.prices.service, links=every))

    def follow_capture(self) -> None:
        """Another channel may appear at any time, so only the end settles what there is."""
        self.late_domains = set(self.prices.service.capabilities)
        self.symbols.item.refresh(suspect("It has only the instruments that the capture has shown so far"))

    def withdraw(self, channel: object) -> None:
        self._reports.pop(channel, None)
        self.review()

    def finish(self) -> None:
        """The capture has ended, so no more will be defined."""
        self._finished = True
        if self._doubt is not None:
            for table in self._all_tables():
                if not table.item.has_image:
                    table.item.refresh(suspect("The capture ended before every instrument was defined"))
        self.review()

    def review(self) -> None:
        silences = [silence for _, silence in self._reports.values() if silence]
        whole = bool(self._reports) and all(whole for whole, _ in self._reports.values())
        doubt = silences[0] if silences else None if whole else _DEFINING
        for catalog in {id(each): each for each in (self.prices, self.lists)}.values():
            self._hub.set_up(catalog, not silences or len(silences) < len(self._reports))
            settled = set(catalog.service.capabilities)
            if not self._finished:
                settled = set() if doubt else settled - self.late_domains
            catalog.settle(settled, doubt or _DEFINING)
        if doubt != self._doubt:
            self._doubt = doubt
            for table in self._all_tables():
                table.item.refresh(OK) if doubt is None else table.item.set_state(suspect(doubt))

    def _all_tables(self) -> list[Table]:
        return self._tables + [entry.own_reference for entry in self._entries.values() if entry.own_reference]


def one_service(name: str, vendor: str) -> Callable[[Hub], Market]:
    """Makes a market whose prices and lists are one service."""

    def make(hub: Hub) -> Market:
        catalog = hub.add_service(name, vendor, _DOMAINS, symbol_list.ALL)
        return Market(hub, catalog, catalog)

    return make
