"""The trades and the statistics (sections 6.7 and 6.9). Nothing repeats them, so none is dropped in silence."""

from typing import Any

from omm import log
from omm.model.messages import UpdateType
from omm.model.state import StateCode, suspect
from omm_sbe.codec import Record
from omm_sbe.market import Listing
from omm_trfx import fields, protocol
from omm_trfx.books import Books
from omm_trfx.protocol import STATISTICS, TRADES

MAX_HELD = 100_000  # messages that wait for their definitions
_Event = tuple[str, list[Record] | str]  # a feed, and one pair's entries in a message or the words for a loss


class SideFeeds:
    """Publishes each message once it is known which pair its security id is, whatever the state of the book."""

    def __init__(self, books: Books) -> None:
        self._books = books
        self._held: dict[int, list[_Event]] = {}  # by security id
        self._count = 0

    def add(self, feed: str, root: Record, entries: list[Record]) -> None:
        by_id: dict[Any, list[Record]] = {}
        for entry in entries:
            record = root | entry
            by_id.setdefault(record.get(protocol.SECURITY_ID), []).append(record)
        by_id.pop(None, None)
        for security_id, records in by_id.items():
            if (listing := self._listing(security_id)) is not None:
                _publish(listing, feed, records, proved=True)
            else:
                self._hold(security_id, (feed, records))

    def lose(self, feed: str, why: str, listings: list[Listing]) -> None:
        for listing in listings:
            _blank(listing, feed, why)
        for security_id in list(self._held):
            self._hold(security_id, (feed, why))

    def release(self, security_id: int) -> None:
        """A definition of this id has come."""
        if security_id in self._held and (listing := self._listing(security_id)) is not None:
            self._tell(security_id, listing, proved=True)

    def waiting(self) -> list[int]:
        return list(self._held)

    def flush(self) -> None:
        """No definition will come, so publish what waits under the name that its id has, with no proof of that."""
        for security_id in self.waiting():
            if (listing := self._books.get(security_id).listing) is not None:
                self._tell(security_id, listing, proved=listing.name == str(security_id))

    def forget(self) -> None:
        """The ids mean nothing any more."""
        if self._held:
            log.warn(
                "trades or statistics were dropped, because their pairs were never defined",
                ids=len(self._held),
            )
        self._held, self._count = {}, 0

    def _listing(self, security_id: int) -> Listing | None:
        instrument = self._books.by_id.get(security_id)
        return None if instrument is None or instrument.renumbered else instrument.listing

    def _hold(self, security_id: int, event: _Event) -> None:
        if self._count >= MAX_HELD:
            ids = list(self._held)[-MAX_HELD // 4 :]
            self.forget()
            why = "Too many messages came before the definition, and were dropped"
            self._held, self._count = {each: [(TRADES, why), (STATISTICS, why)] for each in ids}, 2 * len(ids)
        self._held.setdefault(security_id, []).append(event)
        self._count += 1

    def _tell(self, security_id: int, listing: Listing, proved: bool) -> None:
        events = self._held.pop(security_id)
        self._count -= len(events)
        for feed, news in events:
            _blank(listing, feed, news) if isinstance(news, str) else _publish(listing, feed, news, proved)


def _publish(listing: Listing, feed: str, records: list[Record], proved: bool) -> None:
    if feed == STATISTICS:
        changes = {
            fid: value for each in records for fid, value in fields.statistic(each, listing.scale).items()
        }
        listing.publish_prices(changes, UpdateType.UNSPECIFIED)
        return
    if proved:
        listing.vouch_for_trades()
    else:
        listing.level_one.refresh(suspect("The id may be another instrument's"))
    for record in records:
        last, prices = fields.trade(record, listing.scale)
        listing.publish_prices(prices, UpdateType.TRADE)
    listing.publish(last)


def _blank(listing: Listing, feed: str, why: str) -> None:
    """Say that messages were lost, and that we no longer know what they would have changed."""
    listing.prices |= fields.NO_TRADE_PRICES if feed == TRADES else fields.NO_STATISTICS
    item, before = listing.level_one, listing.level_one.state
    if before.ok or feed == TRADES:
        item.set_state(suspect(why, StateCode.GAP_DETECTED))
    if item.has_image or feed == TRADES:
        item.refresh(before if before.ok else item.state)
    if feed == TRADES and any(listing.summary[fid] is not None for fid in fields.NO_TRADE):
        listing.publish(fields.NO_TRADE.copy())
