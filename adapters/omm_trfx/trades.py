"""The trades and the statistics (sections 6.7 and 6.9). Nothing repeats them, so none is dropped in silence."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from omm import log
from omm.primitives import StateCode, suspect
from omm_sbe.codec import Record
from omm_trfx import fields, protocol
from omm_trfx.listing import PairListing
from omm_trfx.protocol import STATISTICS, TRADES
from omm_trfx.recovery import Books, TrfxInstrument

MAX_HELD = 100_000  # This many messages may wait for their definitions.


class _Event(NamedTuple):
    """One pair's entries in a message of this feed, or else the text of a `loss` on it."""

    feed: str
    records: Sequence[Record] = ()
    loss: str = ""


class Trades:
    """Publishes each message once it is known which pair its security id is, whatever the state of the book."""

    def __init__(self, books: Books, listings: Callable[[], list[PairListing]]) -> None:
        self._books = books
        self._listings = listings
        self._held: dict[int, list[_Event]] = {}
        self._count = 0

    def add(self, feed: str, entries: list[Record]) -> None:
        by_id: dict[int, list[Record]] = {}
        for record in entries:
            if (security_id := record.get(protocol.SECURITY_ID)) is not None:
                by_id.setdefault(security_id, []).append(record)
        for security_id, records in by_id.items():
            if (listing := self._proved_listing(security_id)) is not None:
                _publish(listing, feed, records, proved=True)
            else:
                self._hold(security_id, _Event(feed, records))

    def lose(self, feed: str, why: str) -> None:
        """Tell every pair, also one that is still to be defined, that messages of the feed were lost."""
        for listing in self._listings():
            _publish_loss(listing, feed, why)
        for security_id in list(self._held):
            self._hold(security_id, _Event(feed, loss=why))

    def release(self, security_id: int | None) -> None:
        """Publish what has waited for the definition of this id."""
        if security_id in self._held and (listing := self._proved_listing(security_id)) is not None:
            self._publish_held(security_id, listing, proved=True)

    def flush(self, list_by_id: Callable[[TrfxInstrument], PairListing]) -> None:
        """Publish all that waits under the name that its id has, because no definition will come to prove it."""
        for instrument in map(self._books.get, list(self._held)):
            listing = instrument.listing or list_by_id(instrument)
            self._publish_held(instrument.id, listing, proved=listing.name == str(instrument.id))

    def begin_week(self, why: str) -> None:
        """Trades may be lost, even of a pair that was not Ok."""
        self._drop_held()
        for listing in self._listings():
            listing.market_price.set_state(suspect(why, StateCode.GAP_DETECTED))

    def _drop_held(self) -> None:
        if self._held:
            why = "trades or statistics were dropped, because their pairs were never defined"
            log.warn(why, ids=len(self._held))
        self._held, self._count = {}, 0

    def _proved_listing(self, security_id: int) -> PairListing | None:
        instrument = self._books.instruments.get(security_id)
        return None if instrument is None or instrument.renumbered else instrument.listing

    def _hold(self, security_id: int, event: _Event) -> None:
        if self._count >= MAX_HELD:
            ids = list(self._held)[-MAX_HELD // 4 :]
            self._drop_held()
            why = "Too many messages came before the definition, and were dropped"
            self._held = {each: [_Event(TRADES, loss=why), _Event(STATISTICS, loss=why)] for each in ids}
            self._count = 2 * len(ids)
        self._held.setdefault(security_id, []).append(event)
        self._count += 1

    def _publish_held(self, security_id: int, listing: PairListing, proved: bool) -> None:
        events = self._held.pop(security_id)
        self._count -= len(events)
        for event in events:
            if event.loss:
                _publish_loss(listing, event.feed, event.loss)
            else:
                _publish(listing, event.feed, event.records, proved)


def _publish(listing: PairListing, feed: str, records: Sequence[Record], proved: bool) -> None:
    if feed == STATISTICS:
        listing.publish_statistics(records)
        return
    if proved:
        listing.vouch_for_trades()
    else:
        listing.market_price.refresh(suspect("The id may be another instrument's"))
    listing.publish_trades(records)


def _publish_loss(listing: PairListing, feed: str, why: str) -> None:
    """Say that messages were lost, and blank the fields that they could have changed."""
    of_trades = feed == TRADES
    listing.prices |= fields.NO_TRADE_PRICES if of_trades else fields.NO_STATISTICS
    item, before = listing.market_price, listing.market_price.state
    if before.ok or of_trades:
        item.set_state(suspect(why, StateCode.GAP_DETECTED))
    if item.has_image or of_trades:
        item.refresh(before if before.ok else item.state)
    if of_trades and any(listing.summary[fid] is not None for fid in fields.NO_TRADE):
        listing.publish(fields.NO_TRADE.copy())
