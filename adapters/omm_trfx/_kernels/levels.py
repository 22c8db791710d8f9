"""Applies an ordinary incremental to a live book, and publishes it. `lane_native.pyx` does the same."""

from collections.abc import Hashable, Mapping
from typing import Protocol

from omm_sbe.market import DICTIONARY, Listing, Side
from omm_trfx.protocol import BID, CHANGE, DELETE, NEW, OFFER, BookMessage, Entry

SEQ_NO = DICTIONARY["SEQ_NO"].fid


class SteadyInstrument(Protocol):
    """What the kernel uses of `omm_trfx.recovery.TrfxInstrument`."""

    is_live: bool
    position: int
    rpt_seq: int
    depth: int
    deepest: int

    @property
    def listing(self) -> Listing | None: ...


class SteadyBooks(Protocol):
    """What the kernel uses of `omm_trfx.recovery.Books`."""

    hold: str | None

    @property
    def instruments(self) -> Mapping[Hashable, SteadyInstrument]: ...
    def on_incremental(self, message: BookMessage) -> None: ...


def take_steady(books: SteadyBooks, message: BookMessage) -> None:
    """Apply and publish a whole message that is next by its RptSeq, and leaves no doubt of a live book.

    Any other message changes nothing here, and goes to `books.on_incremental`.
    """
    (security_id, rpt_seq, time, _), entries, position, _ = message
    instrument = books.instruments.get(security_id)
    # Only during a hold can a live book have changes that are not published, which `undo` would take back too.
    if instrument is None or not instrument.is_live or books.hold is not None:
        return books.on_incremental(message)
    listing, depth, step = instrument.listing, instrument.depth, rpt_seq - instrument.rpt_seq
    if listing is None or not 0 < depth == instrument.deepest or (step != 1 and step != len(entries)):
        return books.on_incremental(message)
    if not _apply(entries, listing.bids, listing.asks, depth):
        listing.bids.undo()
        listing.asks.undo()
        return books.on_incremental(message)
    instrument.rpt_seq, instrument.position, listing.time = rpt_seq, position, time
    return listing.publish({SEQ_NO: rpt_seq})


def has_levels(entries: list[Entry], bids: Side, asks: Side) -> bool:
    """Whether a snapshot's entries are just the levels of these sides, with each side's best first."""
    if len(entries) != len(bids) + len(asks):
        return False
    own = {BID: iter(bids), OFFER: iter(asks)}
    for _, entry_type, price, size in entries:
        level = next(own[entry_type], None) if entry_type in own else None
        if level is None or level[0] != price or level[1] != size:
            return False
    return True


def _apply(entries: list[Entry], bids: Side, asks: Side, depth: int) -> bool:
    """Return whether each entry was of a level and fitted its side, and no level that was pushed out has room."""
    pushed_out: list[tuple[Side, int]] = []
    for action, entry_type, price, size in entries:
        side = bids if entry_type == BID else asks if entry_type == OFFER else None
        if side is None or price is None:
            return False
        if pushed_out and (side, price) in pushed_out:
            if action != DELETE:
                return False
            pushed_out.remove((side, price))
            continue
        count = len(side)  # How this changes shows whether the side had the level.
        if action == DELETE:
            side.remove(price)
            if len(side) == count:
                return False
        elif size <= 0 or action not in (NEW, CHANGE):
            return False
        else:
            side.put(price, size, None)
            if action == CHANGE and len(side) != count:
                return False
            if len(side) > depth and (worst := side.worst()) is not None:
                if len(pushed_out) == depth:  # This keeps the search above short.
                    return False
                pushed_out.append((side, worst.price))
                side.remove(worst.price)
    return not pushed_out or all(len(side) == depth for side, _ in pushed_out)
