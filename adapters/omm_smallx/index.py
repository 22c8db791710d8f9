"""The index line (section 8), as MarketPrice items. Each message is whole, so a lost one needs no recovery."""

from functools import partial
from typing import Any

from omm.model.messages import Domain, UpdateType
from omm.model.quick import field_list
from omm.model.state import StateCode, closed, suspect
from omm.provider import Item
from omm_sbe.codec import Record
from omm_sbe.feed import JOINED, Sequencer, Timer, Timing, Watchdog
from omm_sbe.market import DICTIONARY, MAX_INSTRUMENTS, Market, Table, values
from omm_smallx import fields, protocol
from omm_smallx.channel import next_incarnation

INDEX_LIST = "INDICES"


class IndexChannel:
    def __init__(self, number: int, market: Market, names: Table, timing: Timing, timer: Timer) -> None:
        name = f"smallx {number} index"
        self.sequencer = Sequencer(name, timing, timer, self._on_packet, self._on_gap)
        self.whole = False  # Every index has been seen.
        self._market = market
        self._names = names
        self._watchdog = Watchdog(name, timing.silence, timer, "index")
        self._records: dict[str, Record] = {}
        self._items: dict[str, Item] = {}
        self._cycle: set[str] | None = (
            None  # the indices of the cycle under way, if none can have been missed
        )

    def tick(self, now: int) -> None:
        self.sequencer.tick(now)
        if self._watchdog.tick(now):
            self._doubt(self._watchdog.alarm or "")

    def _doubt(self, why: str) -> None:
        for item in self._items.values():
            item.set_state(suspect(why))

    def _on_gap(self, missing: int, _resume: int) -> None:
        self._cycle = None
        if missing != JOINED:
            self._doubt("Index messages were lost")

    def _on_packet(self, packet: Any, first: int, skip: int, now: int) -> None:
        messages, ends = packet
        self._watchdog.heard = now
        if self._watchdog.alarm is not None:
            self._watchdog.revive(now)
        for template, _, _, record in messages[skip:]:
            if template == protocol.INDEX and len(self._items) < MAX_INSTRUMENTS:
                self._take(record["Symbol"], record)
                self._follow_cycle(record)
                self.whole = len(self._items) >= (record["IndexCount"] or 0)
        if ends:
            self.sequencer.skip_to(next_incarnation(first))

    def _follow_cycle(self, record: Record) -> None:
        """Each cycle has every index, so one that a whole cycle lacks has been withdrawn."""
        flags = record["SnapshotMessageInstructions"] or 0
        if flags & protocol.SNAPSHOT_BEGIN:
            self._cycle = set()
        if self._cycle is None:
            return
        self._cycle.add(record["Symbol"])
        if flags & protocol.SNAPSHOT_END:
            cycle, self._cycle = self._cycle, None
            for name in (
                sorted(self._items.keys() - cycle) if len(cycle) >= (record["IndexCount"] or 0) else ()
            ):
                item = self._items.pop(name)
                del self._records[name]
                self._market.prices.remove(Domain.MARKET_PRICE, name, item)
                item.set_state(closed("The venue no longer sends the index", StateCode.NOT_FOUND))
                self._names.delete(name)

    def _take(self, name: str, new: Record) -> None:
        old, self._records[name] = self._records.get(name), new
        item = self._items.get(name)
        if item is None:
            item = self._items[name] = Item(partial(self._image, name), "")
            item.refresh()
            self._market.prices.add(Domain.MARKET_PRICE, name, item)
            self._names.put(name, values(PROV_SYMB=name, INSTR_TYPE="INDEX"))
        elif not item.state.ok:
            item.refresh()
        elif old is not None and item.streams:
            before = fields.index(old)
            if changes := {fid: value for fid, value in fields.index(new).items() if value != before[fid]}:
                item.update(field_list(changes, DICTIONARY), UpdateType.TRADE)

    def _image(self, name: str) -> Any:
        return field_list(fields.index(self._records[name]), DICTIONARY)
