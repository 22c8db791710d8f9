"""One instrument: its outright and implied books and its statistics, and how an image and a backlog restore them."""

from functools import lru_cache
from typing import Any, NamedTuple

from omm.domains.trades import book_unknown
from omm.model.containers import Map
from omm.model.messages import UpdateType
from omm.model.state import OK, State, StateCode, suspect
from omm.provider import Item
from omm_cme import fields, protocol
from omm_cme.depth import UNPROVED, Sides
from omm_cme.levels import Level
from omm_cme.notes import Notes
from omm_cme.statistic import Statistic
from omm_sbe.codec import Record
from omm_sbe.market import WAITING, Listing, Scale, Values

UNNUMBERED = -1  # as an RptSeq
_UNNUMBERED = UNNUMBERED  # Compiled, a C variable, which no other module can import.
Depths = tuple[int | None, int | None]  # of the outright and of the implied book
Entry = tuple[bytes, int, int, Level]  # entry type, action and level number first
Backlog = list[tuple[int, Entry | Record]]  # with each RptSeq
_UNSPECIFIED = UpdateType.UNSPECIFIED
_OUT_OF_ORDER = "An entry contradicts the book: its prices are out of order"


class Image(NamedTuple):
    """A state that the instrument was in. The backlog has all that it lacks."""

    rpt_seq: int = UNNUMBERED
    changes: tuple[Entry | Record, ...] = ()  # to an empty instrument
    keeps: tuple[int, ...] = ()  # the MarketPrice fields that stay as they are
    time: int | None = None  # of its last event


EMPTY = Image()


class Book:
    """While it is `trusted`, entries change its levels. While not, they go to its backlog.

    Subscribers see nothing of either before `end_event`. A trusted book is Ok unless its depth is in
    doubt, or its channel has a caveat.
    """

    __slots__ = (
        *(
            "_backlog_time",
            "_caveat",
            "_from_snapshot",
            "_implied_listing",
            "_implied_sides",
            "_implied_time",
        ),
        *(
            "_inverted",
            "_queued_levels",
            "_renewed",
            "_sides",
            "_weigh",
            "backlog",
            "channel",
            "contradicted",
        ),
        *(
            "definition",
            "deleted",
            "first_number",
            "floor",
            "has_past",
            "id",
            "image",
            "implied",
            "implied_doubt",
        ),
        *("last_packet", "listing", "notes", "passed", "presumed", "proved_until", "ready", "renumbered"),
        *("rpt_seq", "too_deep", "touched", "trusted"),
    )

    def __init__(self, security_id: int, prices: Scale, depths: Depths, notes: Notes) -> None:
        self.id = security_id
        self._inverted = False
        self.name_anew(str(security_id), prices)
        self.definition: Record = {}
        self.proved_until = 0  # Up to this sending time, its id is known to have been this instrument's.
        self.ready = True  # It need not wait for a definition.
        self.trusted = self.deleted = False
        self.has_past = False  # Entries for its id may have been passed over, so it cannot begin empty.
        self.presumed = False  # It began empty on the user's word alone.
        self.touched = False  # by the open event
        self.implied_doubt: str | None = None
        self.channel: Any = None  # that its entries come on
        self.rpt_seq = UNNUMBERED
        self.first_number: int | None = None  # the first RptSeq that it had
        self.passed = UNNUMBERED  # its RptSeq when it fell into doubt
        self.last_packet = 0  # that had an entry for it
        self.floor = 0  # A snapshot must reach this packet, since the backlog lacks an entry in it.
        self.image: Image | None = None  # to begin from at the end of the event
        self.backlog: Backlog = []
        self.notes = notes
        # What its entries have shown, until its channel has acted on that.
        self.contradicted = False  # It was not empty at the start.
        self.renumbered = False  # Its RptSeq has gone back.
        self.too_deep: bytes | None = None  # the type of an entry that lay past the depth
        self._sides, self._implied_sides = Sides(depths[0]), Sides(depths[1])
        self._from_snapshot = False
        self._caveat: str | None = None  # why its channel doubts it
        self._weigh = False  # That, or what is known of its depth, may have changed with no entry.
        self._queued_levels = False  # The open event has put levels in the backlog.
        self._backlog_time: int | None = None  # of the last event that did
        self._renewed = False  # in the open event

    def name_anew(self, name: str, prices: Scale) -> None:
        """Begin items that nobody has seen yet."""
        self.listing = Listing(name, counts_orders=True)
        self.listing.scale, self.listing.blanks = prices, fields.BLANK_PRICES
        self._rank(self.listing)
        self.implied = Item(self._implied_image, WAITING)
        self._implied_listing: Listing | None = None  # until somebody asks, which for most is never
        self._implied_time: int | None = None

    def _rank(self, listing: Listing) -> None:
        listing.bids.descends, listing.asks.descends = not self._inverted, self._inverted

    def _implied_image(self) -> Map:
        if self._implied_listing is None:
            listing = self._implied_listing = self.listing.companion(self.implied)
            listing.time = self._implied_time
            listing.bids.unshown, listing.asks.unshown = self._implied_sides.bids, self._implied_sides.asks
            self._rank(listing)
        return self._implied_listing.book_image()

    def publish_identity(self, changes: Values) -> None:
        self.listing.publish(changes)
        if self._implied_listing is not None:
            self._implied_listing.publish(changes)
        self.listing.publish_prices(changes.copy(), _UNSPECIFIED)

    def shape(self, depths: Depths, inverted: bool) -> str | None:
        """Take its depths and its order of prices. Return why its levels cannot be kept, if they cannot."""
        self._weigh = True
        why = self._reshape(self._sides, depths[0], inverted)
        implied_doubt = self._reshape(self._implied_sides, depths[1], inverted)
        if implied_doubt is not None and self.trusted:
            self._doubt_implied(implied_doubt, contradicts=False)
        if inverted != self._inverted:
            self._inverted = inverted
            self._rank(self.listing)
            if self._implied_listing is not None:
                self._rank(self._implied_listing)
        return why

    def _reshape(self, sides: Sides, depth: int | None, inverted: bool) -> str | None:
        has_depth, has_order = sides.give_depth(depth), inverted == self._inverted or sides.rank(inverted)
        if not has_order:
            return "Its definition ranks the prices the other way"
        return None if has_depth else "Its levels were kept to another depth than the venue's"

    def _doubt_implied(self, why: str, contradicts: bool) -> None:
        """The outright book is none the worse, unless this shows that the instrument was not empty at the start."""
        self.implied_doubt = why
        self.implied.set_state(_in_doubt(why))
        self.contradicted = contradicts and self.presumed and (self.first_number or 0) > 1

    def doubt(self, why: str, lost: bool = False) -> None:
        """`lost` says that entries, and so trades, may be missing."""
        self.trusted = self.presumed = False
        self.image, self.floor, self.backlog = None, self.last_packet, []
        self.passed = max(self.passed, self.rpt_seq)
        self._sides.forget_bounds()
        self._implied_sides.forget_bounds()
        self.warn(why, lost)

    def _contradict(self, why: str) -> None:
        self.contradicted = self.presumed
        self.doubt(why)

    def warn(self, why: str, lost: bool = False) -> None:
        state = _in_doubt(why)
        if lost:
            self.notes.mark_loss(self.listing, state, self.ready)
        self.listing.by_price.set_state(state)
        self.listing.level_one.set_state(state if lost else book_unknown(why))
        self.implied.set_state(state)

    def weigh_again(self) -> None:
        """Its channel may have another `caveat` for it, which it takes at the end of the event."""
        caveat = self.channel.caveat(self)
        if caveat is not None and (self.touched or not self.trusted):  # That end may never come.
            self.warn(caveat, lost=caveat is self.channel.silence)
            self._sides.shown_doubt = self._implied_sides.shown_doubt = caveat
        self._weigh = True

    def is_sure(self) -> bool:
        """Whether nothing casts doubt on a trusted book."""
        return self._caveat is None and self.implied_doubt is None and self.has_proved_levels()

    def has_proved_levels(self) -> bool:
        return self._sides.doubt is None and self._implied_sides.doubt is None

    def has_levels(self) -> bool:
        return bool([*self._sides.bids, *self._sides.asks])

    def empty(self, keeps: tuple[int, ...], time: int | None) -> None:
        """The venue has emptied it, so nothing from before matters."""
        self.send_notes()
        kept = keeps if self.trusted else self.image.keeps if self.image else ()
        self.image = Image(keeps=tuple([fid for fid in keeps if fid in kept]), time=time)
        self.trusted = self.presumed = False
        self.floor, self.backlog = self.last_packet, []
        self.rpt_seq = self.passed = _UNNUMBERED

    def follows(self, rpt_seq: int) -> bool:
        """Whether the entry with this number can be applied now."""
        if rpt_seq == _UNNUMBERED:
            return self.trusted
        if self.first_number is None:
            self.first_number, self._weigh = rpt_seq, True
        if not self.trusted:
            self.renumbered = self.renumbered or rpt_seq < self.passed
        elif self.rpt_seq != _UNNUMBERED:
            step = rpt_seq - self.rpt_seq
            # A number that stands still shows no loss, but after a snapshot it may be an entry that that had.
            if step != 1 and (step != 0 or self._from_snapshot):
                self.doubt(f"An entry contradicts the book: RptSeq {rpt_seq} follows {self.rpt_seq}", True)
        self.rpt_seq = rpt_seq
        return self.trusted

    def apply(self, rpt_seq: int, kind: bytes, action: int, number: int, level: Level) -> bool:
        """Return False if the entry has gone to the backlog."""
        if rpt_seq == self.rpt_seq + 1 and self.trusted:
            self.rpt_seq = rpt_seq
        elif not self.follows(rpt_seq):
            self.backlog.append((rpt_seq, (kind, action, number, level)))
            self._queued_levels = True
            return False
        if kind in (b"0", b"1"):
            sides = self._sides
            side = sides.bids if kind == b"0" else sides.asks
        elif kind in (b"E", b"F") and self.implied_doubt is None:
            sides = self._implied_sides
            side = sides.bids if kind == b"E" else sides.asks
        else:
            return True
        if not (
            side.apply(action, number - 1, level, sides.most)
            if sides.least == sides.most
            else sides.apply_unsure(side, action, number - 1, level)
        ):
            self._refuse(sides, kind, action, number)
        return True

    def _refuse(self, sides: Sides, kind: bytes, action: int, number: int) -> None:
        why = f"An entry contradicts the book: action {action} cannot apply to level {number}"
        too_deep = sides.given is not None and number > sides.given
        if too_deep:
            self.too_deep = kind
            why = f"An entry contradicts the book: level {number} is past its depth of {sides.given}"
        if sides is self._implied_sides:
            self._doubt_implied(why, contradicts=not too_deep)
        elif too_deep:
            self.doubt(why)
        else:
            self._contradict(why)

    def note(self, rpt_seq: int, note: Statistic | Record) -> None:
        """A trade or a statistic is news whether or not the book is known."""
        if not self.follows(rpt_seq):
            self.backlog.append((rpt_seq, note.record() if isinstance(note, Statistic) else note))
        if self.notes.add(rpt_seq, note) >= 10_000:  # An event may never end.
            self.send_notes()

    def send_notes(self) -> None:
        if self.notes.waiting:
            self.notes.send(self.listing, self.ready)

    def end_event(self, time: int | None) -> None:
        """`time` is that of the event, or None for a change that no event made."""
        if self._queued_levels:
            self._queued_levels, self._backlog_time = False, time
        if self.image is not None and self.ready:
            time = self._restore(self.image)
        weighed = self._weigh and self.trusted
        if weighed:
            self._weigh, self._caveat = False, self.channel.caveat(self)
        sides = self._sides
        if (sides.bids.moved or sides.asks.moved or weighed) and self.trusted:
            if sides.is_sorted():
                self._show(self.listing, sides, time)
            else:
                self._contradict(_OUT_OF_ORDER)
        sides = self._implied_sides
        if (sides.bids.moved or sides.asks.moved or weighed) and self.trusted:
            if self.implied_doubt is not None:
                self.implied.set_state(_in_doubt(self.implied_doubt))
            elif not sides.is_sorted():
                self._doubt_implied(_OUT_OF_ORDER, contradicts=True)
            elif self._implied_listing is not None:
                self._show(self._implied_listing, sides, time)
            else:
                if self._renewed or time is not None:
                    self._implied_time = time
                sides.bids.moved = sides.asks.moved = False
                if self._renewed or (self._caveat or sides.doubt) is not sides.shown_doubt:
                    sides.shown_doubt = self._caveat or sides.doubt
                    self.implied.refresh(_state(sides.shown_doubt))
        self._renewed = False
        if self.notes.waiting:
            self.notes.send(self.listing, self.ready)

    def _show(self, listing: Listing, sides: Sides, time: int | None) -> None:
        bids, asks, why = sides.bids, sides.asks, self._caveat or sides.doubt
        anew = self._renewed or why is not sides.shown_doubt
        if self._renewed or (time is not None and (bids.moved or asks.moved)):
            listing.time = time
        if listing.by_price.streams or listing.level_one.streams:
            if bids.moved:
                bids.copy_to(listing.bids)
            if asks.moved:
                asks.copy_to(listing.asks)
            if not anew:
                listing.publish()
        else:
            if bids.moved:
                bids.put_aside(listing.bids)
            if asks.moved:
                asks.put_aside(listing.asks)
        if anew:
            sides.shown_doubt = why
            listing.bids.settle()
            listing.asks.settle()
            listing.by_price.refresh(_state(why))
            if listing is self.listing:  # MarketPrice has only the top of the book.
                top = None if why is UNPROVED else why
                silence = self.channel.silence  # in which trades too may be missing
                listing.level_one.refresh(_state(top) if top is None or top is silence else book_unknown(top))

    def differs_from(self, image: Image) -> bool:
        """Whether a trusted book has other levels."""
        entries = [change for change in image.changes if isinstance(change, tuple)]
        own = {protocol.BID: self._sides.bids, protocol.OFFER: self._sides.asks}
        if self.implied_doubt is None:
            own |= {
                protocol.IMPLIED_BID: self._implied_sides.bids,
                protocol.IMPLIED_OFFER: self._implied_sides.asks,
            }
        return any(
            list(side) != [each[3] for each in entries if each[0] == kind] for kind, side in own.items()
        )

    def _restore(self, image: Image) -> int | None:
        """Return the time of the last event that changed the levels."""
        self.image = None
        rest = _after(image.rpt_seq, self.backlog)
        if rest is None:
            return None
        self._sides.clear()
        self._implied_sides.clear()
        prices = self.listing.prices
        for fid in [fid for fid in prices if fid in fields.BLANK_PRICES and fid not in image.keeps]:
            del prices[fid]
        self.trusted = self._renewed = self._weigh = True
        self._from_snapshot = image.rpt_seq != UNNUMBERED
        self.rpt_seq, self.passed, self.backlog, self.implied_doubt = image.rpt_seq, _UNNUMBERED, [], None
        for rpt_seq, change in [(UNNUMBERED, change) for change in image.changes] + rest:
            if not self.follows(rpt_seq):
                return None
            if isinstance(change, tuple):
                self.apply(UNNUMBERED, change[0], change[1], change[2], change[3])
            else:
                for changes in fields.statistic(change, self.listing.scale):
                    prices.update(changes)
        return self._backlog_time if [1 for _, change in rest if isinstance(change, tuple)] else image.time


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


def _state(why: str | None) -> State:
    return OK if why is None else _in_doubt(why)


@lru_cache(maxsize=16)
def _in_doubt(why: str) -> State:
    return suspect(why, StateCode.GAP_DETECTED)
