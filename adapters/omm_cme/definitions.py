"""CME's instruments by security id, and the names and reference data that their definitions give them."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import attrs

from omm import log
from omm.model import Domain
from omm_cme import fields
from omm_cme.empty_start import EmptyStart
from omm_cme.instrument import Home, Instrument, Trades
from omm_cme.protocol import IMPLIED, Definition, Depths
from omm_cme.reference import ReferenceReader
from omm_sbe.market import MAX_INSTRUMENTS, Market, Scale
from omm_sbe.recovery import Recovery
from omm_sbe.schema import Schema


class LoopCount:
    """Tells when every member of a loop has been seen."""

    def __init__(self) -> None:
        self.members: set[Hashable] = set()
        self._total: int | None = None

    @property
    def whole(self) -> bool:
        return 0 < (self._total or 0) <= len(self.members)

    def add(self, member: Hashable, total: int | None) -> bool:
        """Return whether this member makes the loop whole. `total` is the loop's TotNumReports."""
        if total != self._total:
            self.members, self._total = set(), total
        was_whole = self.whole
        self.members.add(member)
        return self.whole and not was_whole


class _Deletion(NamedTuple):
    """What is kept of a deleted instrument, or a late entry would begin an empty book and a late loop revive it."""

    updated: int  # A definition from the loop must be at least this late.
    channel: Home | None
    losses: int  # The channel had had this many by then.

    def may_be_undone_on(self, channel: Home | None) -> bool:
        """Whether a gap on this channel may have hidden a definition that gave the id again."""
        return channel is not None and self.channel in (None, channel) and self.losses != channel.losses


@attrs.define
class _Awaited:
    """What a definition must show before an instrument goes on under its name."""

    sent: int = 0  # It was sent no earlier than this.
    changed_after: int | None = None  # Some definition of its loop has changed after this time.


class Definitions:
    """All the channels of a source share one, since only its entries show which channel an instrument is on."""

    def __init__(
        self, market: Market, schema: Schema, prices: Scale, depths: Depths, on_change: Callable[[], None]
    ) -> None:
        """`depths` are the user's word. `on_change` is called when `whole` or `undefined` may have changed."""
        self.instruments: dict[int, Instrument] = {}
        self.undefined: dict[int, Instrument] = {}
        self.will_come = False  # If so, a new instrument waits for its definition.
        self.only_channel: Home | None = None  # There is one if the lines are configured.
        self.empty_start = EmptyStart()
        self.on_adopted: Callable[[Instrument], None] = lambda _instrument: None
        self._market = market
        self._scale = prices
        self._reference = ReferenceReader(schema)
        self._depths = depths
        self._on_change = on_change
        self._unassigned: Recovery[Instrument] = Recovery()
        self._deleted: dict[int, _Deletion] = {}
        self._awaited: dict[int, _Awaited] = defaultdict(_Awaited)
        self._next_in_line: dict[str, Instrument] = {}  # Each has a symbol that another instrument holds.
        # The keys of these four are the channel ids that the definitions give.
        self._loops: dict[int | None, LoopCount] = defaultdict(LoopCount)
        self._last_updated: dict[int | None, int] = defaultdict(int)
        self._channels: dict[int | None, Home] = {}
        self._without_channel: dict[int | None, dict[int, Instrument]] = defaultdict(dict)

    @property
    def whole(self) -> bool:
        return bool(self._loops) and all(loop.whole for loop in self._loops.values())

    def interrupt(self) -> None:
        """Take note that a definition may have been missed."""
        self._loops = defaultdict(LoopCount, {channel_id: LoopCount() for channel_id in self._loops})
        self._on_change()

    def begin_week(self, channel: Home) -> None:
        """Forget the channel's deletions, because its packet numbers have started again."""
        self._deleted = {key: at for key, at in self._deleted.items() if at.channel not in (None, channel)}

    def finish(self) -> None:
        """End a capture, so that what waits for a definition is listed by its id."""
        for _, instrument in sorted(self.undefined.items()):
            if not instrument.named:
                if instrument.definition is None:
                    instrument.show_doubt("The capture ended before the instrument was defined")
                self.release_trades(instrument)

    # Instruments and their channels.

    def is_deleted(self, security_id: int | None) -> bool:
        return security_id in self._deleted and security_id not in self.instruments

    def get(self, security_id: int | None, channel: Home | None = None) -> Instrument | None:
        """Return the instrument of a snapshot, or of an entry on this channel, unless it is known to be deleted."""
        if security_id is None:
            return None
        if security_id in self.instruments:
            return self.instruments[security_id]
        deletion = self._deleted.get(security_id)
        if deletion is not None and not deletion.may_be_undone_on(channel):
            return None
        instrument = self._add(security_id, has_past=deletion is not None)
        if instrument is not None and instrument.named:
            self._list(instrument)
            self._on_change()
        return instrument

    def note_channel(self, instrument: Instrument, channel: Home) -> None:
        """An instrument with no entry of its own is on the channel of those that have the same channel id."""
        channel_id = instrument.channel_id
        self._without_channel[channel_id].pop(instrument.id, None)
        if channel_id and self._channels.get(channel_id) is not channel:
            self._channels[channel_id] = channel
            for other in self._without_channel.pop(channel_id).values():
                if other.channel is None and channel.adopt(other):
                    channel.settle(other)
        self.on_adopted(instrument)

    def merge_channels(self, old: Home, new: Home) -> None:
        self._channels |= {key: new for key, each in self._channels.items() if each is old}
        for security_id, deletion in self._deleted.items():
            if deletion.channel is old:
                self._deleted[security_id] = _Deletion(deletion.updated, new, losses=-1)

    def _add(self, security_id: int, has_past: bool) -> Instrument | None:
        if len(self.instruments) >= MAX_INSTRUMENTS:
            log.warn("the source has too many instruments, so the rest are left out", most=MAX_INSTRUMENTS)
            return None
        trades = Trades(self._market.prices.has_waiting)
        instrument = Instrument(security_id, self._unassigned, self._scale, self._depths, trades, has_past)
        instrument.set_named(not self.will_come)
        self.instruments[security_id] = self.undefined[security_id] = instrument
        return instrument

    # Doubts about whose an id is, and about the user's word.

    def require_proof(self, instrument: Instrument, since: int) -> None:
        """Make an instrument wait for a definition, unless its id is proved to have been its own at this time."""
        if instrument.definition and instrument.proved_until < since and not instrument.is_removed:
            self._await(instrument).sent = since

    def require_change(self, instrument: Instrument, after: int) -> None:
        """A definition has changed after this time. A loop that does not show that lags, and proves no name."""
        if instrument.definition and self._last_updated[instrument.channel_id] <= after:
            self._await(instrument).changed_after = after

    def _await(self, instrument: Instrument) -> _Awaited:
        if instrument.named:
            instrument.set_named(False)
            self.undefined[instrument.id] = instrument
            loop = self._loops.get(instrument.channel_id)
            if loop is not None and loop.whole:  # Only a further turn can show that it has gone.
                self._loops[instrument.channel_id] = LoopCount()
            self._on_change()
        return self._awaited[instrument.id]

    def refute_empty_start(self, first_rpt_seq: int) -> None:
        if self.empty_start.refute(first_rpt_seq):
            log.warn("the capture contradicts start=empty")
            channels = dict.fromkeys(each.channel for each in self.instruments.values() if each.presumed)
            for channel in filter(None, channels):
                channel.review_caveats()

    def refute_depth(self, instrument: Instrument, which: str) -> None:
        """Set the user's depth aside, if this book was kept to it. `which` names a member of `Depths`."""
        defined = instrument.definition.depths if instrument.definition else Depths()
        if getattr(defined, which) is not None or getattr(self._depths, which) is None:
            return
        name = instrument.listing.name
        log.warn("a book has another depth than the one given, so that option is set aside", item=name)
        self._depths = self._depths._replace(**{which: None})
        for each in list(self.instruments.values()):
            self._reshape(each, each.definition)
            if each.channel is not None:
                each.channel.settle(each)

    # Definitions.

    def define(self, definition: Definition, sent: int, channel: Home | None = None) -> None:
        """Take in a definition. `channel` is given if it came on an incremental line."""
        security_id, channel_id, total = definition.security_id, definition.channel_id, definition.total
        if security_id is None:
            return
        self._last_updated[channel_id] = max(self._last_updated[channel_id], definition.updated)
        deletes = definition.action == "D"
        if not total or not self._is_behind(security_id, definition, sent):
            home = channel or self.only_channel or self._channels.get(channel_id)
            if deletes:
                self._on_deletion(security_id, definition, home)
            else:
                self._on_definition(security_id, definition, sent, home)
        if channel is None and total and self._loops[channel_id].add((security_id, deletes), total):
            self._on_whole_loop(channel_id, sent)
        self._on_change()

    def _is_behind(self, security_id: int, definition: Definition, sent: int) -> bool:
        """Whether the loop has yet to catch up with what is known from the other feeds."""
        instrument = self.instruments.get(security_id)
        if instrument is None or instrument.definition is None:
            deletion = self._deleted.get(security_id)
            if deletion is None or (instrument is not None and definition.action == "D"):
                return False
            return definition.updated < deletion.updated
        if instrument.named:
            return definition.updated < instrument.definition.updated
        awaited, updated = self._awaited[security_id], self._last_updated[definition.channel_id]
        return sent < awaited.sent or (awaited.changed_after is not None and updated <= awaited.changed_after)

    def _on_whole_loop(self, channel_id: int | None, sent: int) -> None:
        members = self._loops[channel_id].members
        for instrument in list(self.undefined.values()):
            of_this_loop = instrument.definition is not None and instrument.channel_id == channel_id
            if of_this_loop and (instrument.id, False) not in members:
                self._last_updated[channel_id] = max(self._last_updated[channel_id], sent)
                self._delete(instrument, "The venue no longer defines the instrument")

    def _on_definition(self, security_id: int, definition: Definition, sent: int, home: Home | None) -> None:
        # An id that only the loop shows to be in use again may have had entries since its deletion.
        has_past = self._deleted.pop(security_id, None) is not None and bool(definition.total)
        instrument = self.instruments.get(security_id) or self._add(security_id, has_past)
        if instrument is None:
            return
        if security_id in self.undefined or definition != instrument.definition:
            self._take(instrument, definition, sent, home)
        instrument.prove_name(sent)

    def _take(self, instrument: Instrument, definition: Definition, sent: int, home: Home | None) -> None:
        # A gap may have hidden that the id was given to another instrument, which was then modified.
        unbroken = instrument.channel is None or instrument.proved_until >= instrument.channel.resumed
        self._name(instrument, definition.symbol, modified=definition.action == "M" and unbroken)
        if instrument.is_live and instrument.definition is None:  # It may have been shown on the user's word.
            for which, own, word in zip(Depths._fields, definition.depths, self._depths, strict=True):
                if own not in (None, word):
                    self.refute_depth(instrument, which)
        self._reshape(instrument, definition)
        self._stop_waiting(instrument)
        instrument.define(definition, sent)
        listing = instrument.listing
        waiting = self._market.prices.waiting(Domain.MARKET_PRICE, listing.name)
        late_streams = instrument.trades.replay_to(listing, waiting)
        self._list(instrument)
        for stream in late_streams:
            if stream.is_open:
                listing.market_price.send_image(stream)
        instrument.trades.release(listing, named=True)
        if instrument.channel is not None:
            self.note_channel(instrument, instrument.channel)
            instrument.channel.settle(instrument)
        elif home is not None and home.adopt(instrument):
            home.settle(instrument)
        else:
            self._without_channel[definition.channel_id][instrument.id] = instrument

    def _reshape(self, instrument: Instrument, definition: Definition | None) -> None:
        own, word = definition.depths if definition else Depths(), self._depths
        depths = Depths(own.outright or word.outright, own.implied or word.implied)
        instrument.reshape(depths, definition is not None and definition.inverted)

    def _stop_waiting(self, instrument: Instrument) -> None:
        self.undefined.pop(instrument.id, None)
        self._awaited.pop(instrument.id, None)
        self._without_channel[instrument.channel_id].pop(instrument.id, None)

    # Deletions.

    def _on_deletion(self, security_id: int, definition: Definition, home: Home | None) -> None:
        instrument = self.instruments.get(security_id)
        if instrument is not None:
            home = instrument.channel or home
            instrument.set_named(instrument.named or definition.symbol == instrument.listing.name)
            self._delete(instrument, "The venue deleted the instrument")
        self._remember_deletion(security_id, definition.updated + 1, home)

    def _remember_deletion(self, security_id: int, updated: int, channel: Home | None) -> None:
        self._deleted[security_id] = _Deletion(updated, channel, channel.losses if channel else 0)
        if len(self._deleted) > MAX_INSTRUMENTS:
            del self._deleted[next(iter(self._deleted))]

    def _delete(self, instrument: Instrument, why: str) -> None:
        definition, name = instrument.definition, instrument.listing.name
        instrument.send_trades()
        if instrument.trades.held:
            self.release_trades(instrument)
        instrument.remove()
        del self.instruments[instrument.id]
        self._stop_waiting(instrument)
        self._remember_deletion(instrument.id, definition.updated if definition else 0, instrument.channel)
        if definition is not None and self._next_in_line.get(definition.symbol) is instrument:
            del self._next_in_line[definition.symbol]
        self._market.delist(instrument.listing, why)
        heir = self._next_in_line.pop(name, None)
        if heir is not None and not heir.is_removed and heir.definition and heir.definition.symbol == name:
            self._name(heir, name, modified=False)
            self._reshape(heir, heir.definition)
            self._list(heir)

    # Names and lists.

    def release_trades(self, instrument: Instrument) -> None:
        """Send the trades that wait for a definition: under the id, or as Suspect under the last name."""
        self._list(instrument)
        instrument.trades.release(instrument.listing, instrument.named or instrument.definition is None)

    def _name(self, instrument: Instrument, symbol: str, modified: bool) -> None:
        listing, holder = instrument.listing, self._market.find(symbol)
        if not symbol or holder is listing:
            return
        if holder is not None:
            holder_id = holder.summary.get(fields.SECURITY_ID)
            other = self.instruments.get(holder_id) if isinstance(holder_id, int) else None
            if other is None or other.named:
                self._next_in_line[symbol] = instrument  # The symbol stays with the first instrument.
                symbol = str(instrument.id)
            else:
                self._next_in_line.pop(symbol, None)
                self._delete(other, "The venue gave the name to another instrument")
        if symbol == listing.name:
            return
        if listing.name == str(instrument.id) or (modified and instrument.named):
            self._market.rename(listing, symbol)
            return
        # The id is another instrument's now.
        self._market.delist(listing, "The venue gave the instrument another symbol")
        instrument.rename(symbol, self._scale)
        if instrument.named and instrument.channel is not None:
            instrument.doubt("Its id was another instrument's")

    def _list(self, instrument: Instrument) -> None:
        listing, definition = instrument.listing, instrument.definition
        identity = fields.identity(instrument.id, listing.name, definition, self._scale)
        row, reference = fields.list_row(instrument.id, definition, self._scale), None
        if definition is not None:
            read = partial(self._reference.read, definition.encoded, identity | row)
            reference = instrument.id % 2**32, read
        known = listing.summary
        changes = {fid: new for fid, new in identity.items() if fid not in known or known[fid] != new}
        instrument.publish_identity(changes)
        further_books = {IMPLIED: instrument.implied.by_price}
        self._market.define(listing, row, reference, [str(instrument.id)], further_books=further_books)
