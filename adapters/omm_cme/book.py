"""One instrument: its outright and implied books and its statistics, and how an image and a backlog restore them."""

from functools import lru_cache
from typing import Any, NamedTuple

from omm.model.containers import Map
from omm.model.messages import UpdateType
from omm.model.state import State, StateCode, suspect
from omm.provider.item import Item
from omm_cme import fields, wire
from omm_cme.levels import Level, Levels
from omm_cme.statistic import Statistic
from omm_sbe.book import Scale
from omm_sbe.fields import Values
from omm_sbe.listing import WAITING, Listing
from omm_sbe.records import Record

DEPTH, IMPLIED_DEPTH = 10, 2  # unless a definition says otherwise
UNNUMBERED = -1  # as an RptSeq
_UNNUMBERED = UNNUMBERED  # Compiled, a C variable, which no other module can import.
Entry = tuple[bytes, int, int, Level]  # entry type, action and level number first
Backlog = list[tuple[int, Entry | Record]]  # with each RptSeq
_UNSPECIFIED = UpdateType.UNSPECIFIED
_OUT_OF_ORDER = "An entry contradicts the book: its prices are out of order"


class Image(NamedTuple):
    """A state that the instrument was in. The backlog has all that it lacks."""

    rpt_seq: int = UNNUMBERED
    changes: tuple[Entry | Record, ...] = ()  # to an empty instrument
    keeps: tuple[int, ...] = ()  # the MarketPrice fields that stay as they are


class Book:
    """While it is `trusted`, entries change its levels. While not, they go to its backlog.

    Subscribers see nothing of either before `end_event`.
    """

    __slots__ = (
        *("_asks", "_bids", "_implied_asks", "_implied_bids", "_implied_listing", "_implied_time", "_notes"),
        *("_from_snapshot", "_renewed", "backlog", "channel", "definition", "deleted", "depth", "floor"),
        *("has_past", "id", "image", "implied", "implied_depth", "implied_doubt", "last_packet", "listing"),
        *("ready", "rpt_seq", "sighting", "touched", "trusted"),
    )

    def __init__(self, security_id: int, prices: Scale) -> None:
        self.id = security_id
        self.name_anew(str(security_id), prices)
        self.definition: Record = {}
        self.depth, self.implied_depth = DEPTH, IMPLIED_DEPTH
        self.ready = True  # It need not wait for a definition.
        self.trusted = self.deleted = False
        self.has_past = False  # Entries for its id may have been passed over, so it cannot begin empty.
        self.touched = False  # by the open event
        self.implied_doubt: str | None = None
        self.channel: Any = None  # that its entries come on
        self.rpt_seq = UNNUMBERED
        self.last_packet = 0  # that had an entry for it
        self.floor = 0  # A snapshot must reach this packet, since the backlog lacks an entry in it.
        self.sighting: tuple[int, int, int] | None = None  # a snapshot's two numbers, and when it was sent
        self.image: Image | None = None  # to begin from at the end of the event
        self.backlog: Backlog = []
        self._bids, self._asks = Levels(True), Levels(False)
        self._implied_bids, self._implied_asks = Levels(True), Levels(False)
        self._from_snapshot = False
        self._notes: list[Statistic | Record] = []  # the open event's trades, statistics and statuses
        self._renewed = False  # in the open event

    def name_anew(self, name: str, prices: Scale) -> None:
        """Begin items that nobody has seen yet."""
        self.listing = Listing(name, counts_orders=True)
        self.listing.scale, self.listing.blanks = prices, fields.BLANK_PRICES
        self.implied = Item(self._implied_image, WAITING)
        self._implied_listing: Listing | None = None  # until somebody asks, which for most is never
        self._implied_time: int | None = None

    def _implied_image(self) -> Map:
        if self._implied_listing is None:
            listing = self._implied_listing = self.listing.companion(self.implied)
            listing.time = self._implied_time
            listing.bids.unshown, listing.asks.unshown = self._implied_bids, self._implied_asks
        return self._implied_listing.book_image()

    def publish_identity(self, changes: Values) -> None:
        self.listing.publish(changes)
        if self._implied_listing is not None:
            self._implied_listing.publish(changes)
        self.listing.publish_prices(changes.copy(), _UNSPECIFIED)

    def doubt(self, why: str) -> None:
        self.trusted, self.image, self.sighting = False, None, None
        self.floor, self.backlog = self.last_packet, []
        self.warn(why)

    def warn(self, why: str) -> None:
        state = _in_doubt(why)
        self.listing.set_state(state)
        self.implied.set_state(state)

    def empty(self, keeps: tuple[int, ...]) -> None:
        """The venue has emptied it, so nothing from before matters."""
        if self._notes:
            self.send_notes()
        kept = keeps if self.trusted else self.image.keeps if self.image else ()
        self.image = Image(keeps=tuple([fid for fid in keeps if fid in kept]))
        self.trusted, self.floor, self.backlog = False, self.last_packet, []

    def follows(self, rpt_seq: int) -> bool:
        """Whether the entry with this number can be applied now."""
        if self.trusted and rpt_seq != _UNNUMBERED:
            step = 1 if self.rpt_seq == _UNNUMBERED else rpt_seq - self.rpt_seq
            # A number that stands still shows no loss, but after a snapshot it may be an entry that that had.
            if step != 1 and (step != 0 or self._from_snapshot):
                self.doubt(f"An entry contradicts the book: RptSeq {rpt_seq} follows {self.rpt_seq}")
            self.rpt_seq = rpt_seq
        return self.trusted

    def apply(self, rpt_seq: int, kind: bytes, action: int, number: int, level: Level) -> bool:
        """Return False if the entry has gone to the backlog."""
        if rpt_seq == self.rpt_seq + 1 and self.trusted:
            self.rpt_seq = rpt_seq
        elif not self.follows(rpt_seq):
            self.backlog.append((rpt_seq, (kind, action, number, level)))
            return False
        if kind in (b"0", b"1"):
            side = self._bids if kind == b"0" else self._asks
            if not side.apply(action, number - 1, level, self.depth):
                self.doubt(_cannot(action, number))
        elif kind in (b"E", b"F") and self.implied_doubt is None:
            side = self._implied_bids if kind == b"E" else self._implied_asks
            if not side.apply(action, number - 1, level, self.implied_depth):
                self.implied_doubt = _cannot(action, number)
        return True

    def note(self, rpt_seq: int, note: Statistic | Record) -> None:
        """A trade or a statistic is news whether or not the book is known."""
        if not self.follows(rpt_seq):
            self.backlog.append((rpt_seq, note.record() if isinstance(note, Statistic) else note))
        if len(self._notes) >= 10_000:  # An event may never end.
            self.send_notes()
        self._notes.append(note)

    def end_event(self, time: int | None) -> None:
        if self.image is not None and self.ready:
            self._restore(self.image)
        bids, asks = self._bids, self._asks
        if (bids.moved or asks.moved) and self.trusted:
            if (bids.tangled or asks.tangled) and not (bids.is_sorted() and asks.is_sorted()):
                self.doubt(_OUT_OF_ORDER)
            else:
                self._show(self.listing, bids, asks, time)
        bids, asks = self._implied_bids, self._implied_asks
        if (bids.moved or asks.moved) and self.trusted:
            if (bids.tangled or asks.tangled) and not (bids.is_sorted() and asks.is_sorted()):
                self.implied_doubt = self.implied_doubt or _OUT_OF_ORDER
            if self.implied_doubt is not None:
                self.implied.set_state(_in_doubt(self.implied_doubt))
            elif self._implied_listing is not None:
                self._show(self._implied_listing, bids, asks, time)
            else:
                self._implied_time, bids.moved, asks.moved = time, False, False
                if self._renewed:
                    self.implied.refresh()
        self._renewed = False
        if self._notes:
            self.send_notes()

    def _show(self, listing: Listing, bids: Levels, asks: Levels, time: int | None) -> None:
        listing.time = time
        if listing.by_price.streams or listing.level_one.streams:
            if bids.moved:
                bids.copy_to(listing.bids)
            if asks.moved:
                asks.copy_to(listing.asks)
            if not self._renewed:
                listing.publish()
        else:
            if bids.moved:
                bids.put_aside(listing.bids)
            if asks.moved:
                asks.put_aside(listing.asks)
        if self._renewed:
            listing.refresh()

    def send_notes(self) -> None:
        listing, notes, self._notes = self.listing, self._notes, []
        if not listing.level_one.has_image:
            listing.level_one.refresh(listing.level_one.state)
        updates: list[tuple[Values, int]] = []
        for note in notes:
            if isinstance(note, Statistic):
                statistic = note
                if not listing.level_one.streams:
                    listing.put_off(statistic.kind(), Statistic.changes, statistic)
                    continue
                entry = statistic.record()
            else:
                entry = note
            kind = entry[wire.ENTRY_TYPE]
            for changes in fields.statistic(entry, listing.scale):
                if updates and kind != wire.TRADE and not updates[-1][0].keys() & changes.keys():
                    updates[-1][0].update(changes)  # So the volume comes with the event's last trade.
                else:
                    updates.append((changes, fields.update_type(entry)))
                listing.prices.update(changes)
        for changes, update_type in updates:
            listing.send_prices(changes, update_type)

    def differs_from(self, image: Image) -> bool:
        """Whether a trusted book has other levels."""
        entries = [change for change in image.changes if isinstance(change, tuple)]
        sides = {wire.BID: self._bids, wire.OFFER: self._asks}
        if self.implied_doubt is None:
            sides |= {wire.IMPLIED_BID: self._implied_bids, wire.IMPLIED_OFFER: self._implied_asks}
        for kind, side in sides.items():
            depth = self.depth if kind in (wire.BID, wire.OFFER) else self.implied_depth
            own = [level for each, _, number, level in entries if each == kind and number <= depth]
            if set(side) != set(own):
                return True
        return False

    def _restore(self, image: Image) -> None:
        self.image = None
        rest = _after(image.rpt_seq, self.backlog)
        if rest is None:
            return
        for side in self._bids, self._asks, self._implied_bids, self._implied_asks:
            side.clear()
        prices = self.listing.prices
        for fid in [fid for fid in prices if fid in fields.BLANK_PRICES and fid not in image.keeps]:
            del prices[fid]
        self.trusted = self._renewed = True
        self._from_snapshot = image.rpt_seq != UNNUMBERED
        self.rpt_seq, self.backlog, self.implied_doubt = image.rpt_seq, [], None
        for rpt_seq, change in [(UNNUMBERED, change) for change in image.changes] + rest:
            if not self.follows(rpt_seq):
                return
            if isinstance(change, tuple):
                self.apply(UNNUMBERED, change[0], change[1], change[2], change[3])
            else:
                for changes in fields.statistic(change, self.listing.scale):
                    prices.update(changes)


def _after(rpt_seq: int, backlog: Backlog) -> Backlog | None:
    """What follows an image with this number, or None if the two do not meet."""
    if rpt_seq == UNNUMBERED:
        return backlog
    numbers = [number for number, _ in backlog if number != UNNUMBERED]
    if not numbers:
        return backlog
    if not numbers[0] - 1 <= rpt_seq <= numbers[-1]:
        return None
    # A status has no number. One that the image has already does no harm a second time.
    return backlog[next((at + 1 for at, (number, _) in enumerate(backlog) if number == rpt_seq), 0) :]


@lru_cache(maxsize=16)
def _in_doubt(why: str) -> State:
    return suspect(why, StateCode.GAP_DETECTED)


def _cannot(action: int, level: int) -> str:
    return f"An entry contradicts the book: action {action} cannot apply to level {level}"
