"""A seeded CME channel: futures, a spread, an option, a quiet contract, one with no order, and one that is added."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from omm_cme import protocol
from omm_cme.protocol import ACTION, ENTRY_TYPE, EVENT, LEVEL, ORDERS, PRICE, RPT_SEQ, SECURITY_ID, SIZE, TIME
from omm_cme.sim.contract import NO_COUNT, SETTLEMENT, UNIT, VOLUME, Contract, Terms
from omm_sbe.codec import Row
from omm_sbe.datagram import MILLISECOND
from omm_sbe.market import DAY
from omm_sbe.schema import load_schema
from omm_sbe.sim import Encoder, Fields, Group, SeededSimulator, bundle, with_size

_STEP = 50 * MILLISECOND
_LOOP = 10  # the steps between turns of the snapshot and definition loops
_EARLY_TURNS = 1, 4  # The loops also turn at these steps, for a new listener.
_ADDED_AT = 25  # the step at which a contract is added
_CHANNEL, _READY_TO_TRADE = 310, 17
_ENTRIES_A_MESSAGE = 20
_ENTRY = SECURITY_ID, RPT_SEQ  # These are the first keys of each incremental entry of a contract.

_BUSY = (
    Terms(4101, "ESH7", 600025, 25, 10),
    Terms(4102, "ESM7", 605000, 25, 10, 2),
    Terms(4103, "ESH7-ESM7", -4975, 5, 10, 2),
    Terms(4201, "NQH7", 2150000, 25, 10),
    Terms(4301, "ESH7 C6000", 12500, 25, 3),
)
_QUIET = Terms(4104, "ESU7", 610000, 25, 10)
_UNUSED = Terms(4105, "ESZ7", 615000, 25, 10)
_ADDED = Terms(4202, "NQM7", 2170000, 25, 10)
_ENCODER = Encoder(lambda: load_schema(protocol.OWN_SCHEMA))


class _Draft(NamedTuple):
    """A message of an event, before its time and its event flags are known."""

    template: str
    keys: tuple[int, ...] = ()
    entries: Sequence[Row] = ()
    root: Fields | None = None


@cache
def _definition(terms: Terms, total: int | None) -> bytes:
    """Encode a definition for a loop of `total`, or with None for the incremental feed."""
    symbol = terms.symbol.encode()
    template = "Option" if b" " in symbol else "Spread" if b"-" in symbol else "Future"
    root = {
        "MatchEventIndicator": 0 if total else protocol.END_OF_EVENT,
        "SecurityUpdateAction": b"A",
        "ApplID": _CHANNEL,
        "SecurityExchange": b"XCME",
        "SecurityGroup": symbol[:2],
        "Asset": symbol[:2],
        "Currency": b"USD",
        "Symbol": symbol,
        "SecurityID": terms.id,
        "SecurityType": b"FUT",
        "CFICode": b"FFIXSX",
        "MinPriceIncrement": terms.tick * UNIT,
        "DisplayFactor": UNIT // 100,
    }
    if total:
        root["TotNumReports"] = total
    depths: list[Row] = [each for each in ((b"GBX", terms.depth), (b"GBI", terms.implied_depth)) if each[1]]
    groups: dict[str, Group] = {"NoMDFeedTypes": (("MDFeedType", "MarketDepth"), depths)}
    if template == "Option":
        root |= {"SecurityType": b"OOF", "CFICode": b"OCAFPS", "PutOrCall": 1, "StrikePrice": 600000 * UNIT}
    elif template == "Spread":
        root["CFICode"] = b"FMIXSX"
        groups["NoLegs"] = ("LegSecurityID", "LegSide", "LegRatioQty"), [(4101, 1, 1), (4102, 2, 1)]
    return _ENCODER.encode(template, root, (), (), **groups)


class CmeSimulator(SeededSimulator):
    """With `varied_depths`, the seed chooses how deep each contract's books are."""

    def __init__(self, seed: int, start: int, *, varied_depths: bool = False, activity: float = 1.0) -> None:
        super().__init__(seed, start, _STEP, activity)
        self._varied_depths = varied_depths
        self._busy = [self._contract(terms) for terms in _BUSY]
        self._quiet = self._contract(_QUIET)
        self._contracts = [*self._busy, self._quiet, self._contract(_UNUSED)]
        self._next_number = self.chance.randint(2000, 900_000)  # of the incremental feed
        # Nothing public says which packet a quiet instrument's snapshot names, so the seed chooses.
        self._names_own_packet = self.chance.random() < 0.5
        self._trades = 0
        self._resetting = False
        self._open()
        self.outbox.clear()  # Listeners join in mid-stream.
        self._next_number += 500

    def act(self) -> None:
        if self.steps == 0:
            self._report_books(self._contracts)
        if self._resetting:
            self._reset_channel()
        if self.steps == _ADDED_AT:
            added = self._contract(_ADDED)
            self._busy.append(added)
            self._contracts.append(added)
            self._send_incrementals([_definition(added.terms, None)])
            self._report_books([added])
        if self.steps % _LOOP == 0 or self.steps in _EARLY_TURNS:
            self._send_loops()
        moving = [contract for contract in self._busy if self.chance.random() < 0.6 * self.activity]
        if not moving:
            self._send_incrementals([_ENCODER.encode("Heartbeat", {})])
        for contracts in filter(None, (moving[:2], moving[2:])):
            self._move(contracts, self._trade(contracts[0]) if self.chance.random() < 0.3 else [], 1)

    def restart(self) -> None:
        self._next_number += self.chance.randint(50, 1_000_000)
        self._resetting = True

    def reset(self) -> None:
        self._next_number, self._resetting = 1, True

    def _contract(self, terms: Terms) -> Contract:
        if self._varied_depths:
            depth = self.chance.choice((1, 2, 3, 5, 10, 15))
            implied_depth = terms.implied_depth and self.chance.randint(1, 3)
            terms = terms._replace(depth=depth, implied_depth=implied_depth)
        return Contract(terms, self.chance)

    def _reset_channel(self) -> None:
        self._resetting = False
        for contract in self._contracts:
            contract.empty()
        self._send_event([_Draft("Reset", (protocol.CHANNEL,), [(_CHANNEL,)])], self._contracts)
        self._open()

    def _open(self) -> None:
        status = {protocol.TRADE_DATE: self.now // DAY, protocol.TRADING_STATUS: _READY_TO_TRADE}
        drafts = [_Draft("Status", root={protocol.GROUP: each, **status}) for each in (b"ES", b"NQ")]
        self._send_event(drafts, [])
        for contract in *self._busy, self._quiet:
            contract.statistics[SETTLEMENT] = contract.price, NO_COUNT
            limits, settlement = contract.entry(*contract.limits), contract.entry(contract.price, SETTLEMENT)
            drafts = [
                _Draft("Limits", (*_ENTRY, protocol.HIGH_LIMIT, protocol.LOW_LIMIT), [limits]),
                _Draft("DailyStatistics", (*_ENTRY, PRICE, ENTRY_TYPE), [settlement]),
            ]
            self._move([contract], drafts, 3 * contract.terms.depth)

    def _trade(self, contract: Contract) -> list[_Draft]:
        if (trade := contract.trade()) is None:
            return []
        self._trades += 1
        self.on_trade(contract.symbol, trade.price, trade.size)
        keys = *_ENTRY, PRICE, SIZE, ORDERS, protocol.AGGRESSOR, protocol.TRADE_IDS[0]
        traded = contract.entry(trade.price, trade.size, 2, trade.aggressor, self._trades)
        volume = contract.entry(contract.statistics[VOLUME][1])
        drafts = [_Draft("Trades", keys, [traded]), _Draft("Volume", (*_ENTRY, SIZE), [volume])]
        if prices := [contract.entry(trade.price, kind) for kind in trade.sets]:
            drafts.append(_Draft("SessionStatistics", (*_ENTRY, PRICE, ENTRY_TYPE), prices))
        return drafts

    def _move(self, contracts: list[Contract], drafts: list[_Draft], changes: int) -> None:
        """Change the contracts' books, and send the changes after these drafts as one event."""
        entries = [entry for contract in contracts for entry in contract.move(changes)]
        keys = *_ENTRY, PRICE, SIZE, ORDERS, LEVEL, ACTION, ENTRY_TYPE
        for start in range(0, len(entries) or 1, _ENTRIES_A_MESSAGE):
            drafts.append(_Draft("Book", keys, entries[start : start + _ENTRIES_A_MESSAGE]))
        self._send_event(drafts, contracts)

    def _send_event(self, drafts: list[_Draft], contracts: list[Contract]) -> None:
        messages = []
        for number, (template, keys, entries, own) in enumerate(drafts, 1):
            flags = protocol.END_OF_EVENT if number == len(drafts) else 0
            root = {TIME: self.now, EVENT: flags, **(own or {})}
            messages.append(_ENCODER.encode(template, root, keys, entries))
        self._send_incrementals(messages)
        for contract in contracts:
            contract.last_packet, contract.time = self._next_number - 1, self.now
        self._report_books(contracts)

    def _report_books(self, contracts: list[Contract]) -> None:
        for contract in contracts:
            for item, book in contract.books.items():
                self.on_book(item, *book.shown.values())

    def _send_loops(self) -> None:
        definitions = [_definition(each.terms, len(self._contracts)) for each in self._contracts]
        self._send(protocol.DEFINITIONS, 1, definitions)
        # Only a contract that has had an entry since the week or the channel began has a snapshot.
        active = [contract for contract in self._contracts if contract.rpt_seq]
        self._send(protocol.SNAPSHOTS, 1, [self._snapshot(contract, len(active)) for contract in active])

    def _snapshot(self, contract: Contract, total: int) -> bytes:
        root = {
            protocol.LAST_PACKET: contract.last_packet if self._names_own_packet else self._next_number - 1,
            protocol.TOTAL: total,
            SECURITY_ID: contract.id,
            RPT_SEQ: contract.rpt_seq,
            TIME: contract.time,
            protocol.TRADE_DATE: self.now // DAY,
            protocol.SNAPSHOT_STATUS: _READY_TO_TRADE,
            protocol.HIGH_LIMIT: contract.limits[0],
            protocol.LOW_LIMIT: contract.limits[1],
        }
        keys = PRICE, SIZE, ORDERS, LEVEL, ENTRY_TYPE
        return _ENCODER.encode("Snapshot", root, keys, contract.snapshot())

    def _send_incrementals(self, messages: list[bytes]) -> None:
        room = self.chance.choice((200, 1400))
        self._next_number = self._send(protocol.INCREMENTAL, self._next_number, messages, room)

    def _send(self, feed: str, number: int, messages: list[bytes], room: int = 1400) -> int:
        """Send packets from this number on, and return the number of the next."""
        for packed in bundle(map(with_size, messages), room):
            self.outbox.append((feed, protocol.PACKET.pack(number, self.now) + b"".join(packed)))
            number += 1
        return number
