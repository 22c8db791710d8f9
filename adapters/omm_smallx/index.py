"""The index line (section 8), as MarketPrice items. Each message is whole, so a lost one needs no recovery."""

from omm.model import Domain, UpdateType
from omm.primitives import StateCode, closed, suspect
from omm.provider import Item
from omm_sbe.codec import Record
from omm_sbe.feed import JOINED, Sequencer, Timer, Timing, Watchdog
from omm_sbe.market import MAX_INSTRUMENTS, Market, Table, Values, field_list, values
from omm_smallx import fields, protocol
from omm_smallx.protocol import Packet, next_incarnation


class _Index:
    """Its latest message becomes fields only for a subscriber."""

    def __init__(self, first: Record) -> None:
        self._record = first
        self._fields: Values | None = None
        self.item = Item(lambda: field_list(self._current()), "")
        self.item.refresh()

    def _current(self) -> Values:
        self._fields = self._fields or fields.index(self._record)
        return self._fields

    def change(self, record: Record) -> None:
        old = self._current() if self.item.streams else None
        self._record, self._fields = record, None
        if not self.item.state.ok:
            self.item.refresh()
        elif old and (changes := {fid: value for fid, value in self._current().items() if value != old[fid]}):
            self.item.update(field_list(changes), UpdateType.TRADE)


class IndexChannel:
    def __init__(self, number: int, market: Market, names: Table, timing: Timing, timer: Timer) -> None:
        name = f"smallx {number} index"
        self.sequencer = Sequencer(name, timing, timer, self._on_packet, self._on_gap)
        self.whole = False  # It turns true once every index has been seen.
        self._market = market
        self._names = names
        self._watchdog = Watchdog(name, timing.silence, timer, "index")
        self._indices: dict[str, _Index] = {}
        # The names in the cycle under way, or None if some may have been missed.
        self._cycle: set[str] | None = None

    def tick(self, now: int) -> None:
        self.sequencer.tick(now)
        if self._watchdog.tick(now):
            self._doubt(self._watchdog.alarm or "")

    def _doubt(self, why: str) -> None:
        for index in self._indices.values():
            index.item.set_state(suspect(why))

    def _on_gap(self, missing: int, _resume: int) -> None:
        self._cycle = None
        if missing != JOINED:
            self._doubt("Index messages were lost")

    def _on_packet(self, packet: Packet, first: int, skip: int, now: int) -> None:
        self._watchdog.hear(now)
        for message in packet.messages[skip:]:
            if message.template != protocol.INDEX:
                self._cycle = None
                self._doubt("A message of an unknown template may have changed the index")
            elif len(self._indices) < MAX_INSTRUMENTS or message.record["Symbol"] in self._indices:
                self._take(message.record)
                self._follow_cycle(message.record)
                self.whole = len(self._indices) >= (message.record["IndexCount"] or 0)
        if packet.ends_incarnation:
            self.sequencer.skip_to(next_incarnation(first))

    def _take(self, record: Record) -> None:
        name = record["Symbol"]
        if name in self._indices:
            self._indices[name].change(record)
            return
        index = self._indices[name] = _Index(record)
        self._market.prices.add(Domain.MARKET_PRICE, name, index.item)
        self._names.put(name, values(PROV_SYMB=name, INSTR_TYPE="INDEX"))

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
            if len(cycle) >= (record["IndexCount"] or 0):
                for name in sorted(self._indices.keys() - cycle):
                    self._withdraw(name)

    def _withdraw(self, name: str) -> None:
        item = self._indices.pop(name).item
        self._market.prices.remove(Domain.MARKET_PRICE, name, item)
        item.set_state(closed("The venue no longer sends the index", StateCode.NOT_FOUND))
        self._names.put(name, None)
