"""A seeded CME channel: futures, a spread, an option, a quiet contract, one with no order, and one that is added."""

import random
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from typing import Any

from omm_cme import protocol
from omm_cme.instruments import IMPLIED
from omm_cme.protocol import ACTION, ENTRY_TYPE, EVENT, LEVEL, ORDERS, PRICE, RPT_SEQ, SECURITY_ID, SIZE, TIME
from omm_cme.sim.contract import UNIT, Contract
from omm_sbe.codec import Codec, Writer
from omm_sbe.feed import MILLISECOND
from omm_sbe.market import DAY
from omm_sbe.schema.loading import load_schema
from omm_sbe.schema.model import Schema
from omm_sbe.sim import Levels, bundle

_STEP = 50 * MILLISECOND
_LOOP = 10  # steps between turns of the snapshot and definition loops
_ADDED_AT = 25  # the step
_CHANNEL, _READY_TO_TRADE = 310, 17
_ENTRIES_A_MESSAGE = 20
# Id, symbol, price, tick, depth and implied depth. Prices are in hundredths, as CME's are.
_BUSY = (
    *((4101, "ESH7", 600025, 25, 10, 0), (4102, "ESM7", 605000, 25, 10, 2)),
    *((4103, "ESH7-ESM7", -4975, 5, 10, 2), (4201, "NQH7", 2150000, 25, 10, 0)),
    (4301, "ESH7 C6000", 12500, 25, 3, 0),
)
_QUIET, _UNUSED = (4104, "ESU7", 610000, 25, 10, 0), (4105, "ESZ7", 615000, 25, 10, 0)
_ADDED = 4202, "NQM7", 2170000, 25, 10, 0
# Template, root, keys of entries, entries.
_Message = tuple[str, dict[int, Any], tuple[int, ...], Sequence[Any]]


@cache
def _schema() -> Schema:
    return load_schema(protocol.OWN_SCHEMA)


@cache
def _writer(template: str, keys: tuple[int, ...], entry_keys: tuple[int, ...]) -> Writer:
    return Writer(
        _schema(), _schema().template(template), keys, protocol.ENTRIES if entry_keys else None, entry_keys
    )


def _encode(
    template: str, root: dict[int, Any], keys: tuple[int, ...] = (), entries: Sequence[Any] = ()
) -> bytes:
    return _writer(template, tuple(root), keys).write(list(root.values()), entries)


@cache
def _definition(
    security_id: int, symbol: str, tick: int, depth: int, implied: int, total: int | None
) -> bytes:
    template = "Option" if " " in symbol else "Spread" if "-" in symbol else "Future"
    depths = {"GBX": depth} | ({"GBI": implied} if implied else {})
    fields: dict[str, Any] = {
        "MatchEventIndicator": 0 if total else protocol.END_OF_EVENT,
        "TotNumReports": total,
        "SecurityUpdateAction": "A",
        "LastUpdateTime": 0,
        "ApplID": _CHANNEL,
        "SecurityExchange": "XCME",
        "SecurityGroup": symbol[:2],
        "Asset": symbol[:2],
        "Currency": "USD",
        "Symbol": symbol,
        "SecurityID": security_id,
        "SecurityType": "FUT",
        "CFICode": "FFIXSX",
        "MinPriceIncrement": Decimal(tick) / UNIT,
        "DisplayFactor": Decimal("0.01"),
        "NoMDFeedTypes": [{"MDFeedType": kind, "MarketDepth": levels} for kind, levels in depths.items()],
    }
    if template == "Option":
        fields |= {"SecurityType": "OOF", "CFICode": "OCAFPS", "PutOrCall": 1, "StrikePrice": Decimal(600000)}
    elif template == "Spread":
        legs = [{"LegSecurityID": 4100 + side, "LegSide": side, "LegRatioQty": 1} for side in (1, 2)]
        fields |= {"CFICode": "FMIXSX", "NoLegs": legs}
    return Codec(_schema()).encode(template, fields)


class CmeSimulator:
    def __init__(self, seed: int, start: int, *, varied_depths: bool = False, activity: float = 1.0) -> None:
        """With `varied_depths`, the seed chooses how deep each contract's books are."""
        self.now = start
        self.activity = activity  # from 0 to 1, a factor on the chance that a contract moves in a step
        self.on_book: Callable[[str, Levels, Levels], None] | None = None
        self.on_trade: Callable[[str, int, int], None] | None = None  # item, price and size
        self._chance = chance = random.Random(seed)
        self._varied_depths = varied_depths
        self._busy = [self._contract(*terms) for terms in _BUSY]
        self._quiet = self._contract(*_QUIET)
        self._contracts = [*self._busy, self._quiet, self._contract(*_UNUSED)]
        self._number = chance.randint(2000, 900_000)  # of the next incremental packet
        # Nothing public says which packet a quiet instrument's snapshot names, so the seed chooses.
        self._names_own_packet = chance.random() < 0.5
        self._out: list[tuple[str, bytes]] = []
        self._steps = self._trades = 0
        self._resetting = False
        self._open()
        self._out.clear()  # Listeners join in mid-stream.
        self._number += 500

    def step(self) -> list[tuple[str, bytes]]:
        chance = self._chance
        if self._steps == 0:
            self._tell(self._contracts)
        if self._resetting:
            self._reset_channel()
        if self._steps == _ADDED_AT:
            added = self._contract(*_ADDED)
            self._busy.append(added)
            self._contracts.append(added)
            self._send_incrementals([self._define(added, None)])
            self._tell([added])
        # The first turns come quickly, for a new listener.
        if self._steps % _LOOP == 0 or self._steps in (
            1,
            4,
        ):
            self._send_loops()
        moving = [contract for contract in self._busy if chance.random() < 0.6 * self.activity]
        if not moving:
            self._send_incrementals([_encode("Heartbeat", {})])
        for contracts in filter(None, (moving[:2], moving[2:])):
            self._event(contracts, self._trade(contracts[0]) if chance.random() < 0.3 else [], 1)
        self._steps += 1
        self.now += _STEP
        out, self._out = self._out, []
        return out

    def restart(self) -> None:
        self._number += self._chance.randint(50, 1_000_000)
        self._resetting = True

    def reset(self) -> None:
        self._number, self._resetting = 1, True

    def answer(self, request: bytes, now: int) -> None:
        """CME sends packets again only over TCP."""

    def _contract(
        self, security_id: int, symbol: str, price: int, tick: int, depth: int, implied: int
    ) -> Contract:
        if self._varied_depths:
            depth, implied = self._chance.choice((1, 2, 3, 5, 10, 15)), implied and self._chance.randint(1, 3)
        return Contract(security_id, symbol, price, tick, depth, implied, self._chance)

    def _reset_channel(self) -> None:
        self._resetting = False
        for contract in self._contracts:
            contract.empty()
        self._send_event([("Reset", {}, (protocol.CHANNEL,), [(_CHANNEL,)])], self._contracts)
        self._open()

    def _open(self) -> None:
        status = {protocol.TRADE_DATE: self.now // DAY, protocol.TRADING_STATUS: _READY_TO_TRADE}
        self._send_event(
            [("Status", {protocol.GROUP: group} | status, (), ()) for group in (b"ES", b"NQ")], []
        )
        for contract in *self._busy, self._quiet:
            limits = [(contract.id, contract.next_number(), *_limits(contract))]
            settled = [(contract.id, contract.next_number(), contract.price, b"6")]
            contract.statistics[b"6"] = contract.price, 2**31 - 1
            messages: list[_Message] = [
                ("Limits", {}, (SECURITY_ID, RPT_SEQ, protocol.HIGH_LIMIT, protocol.LOW_LIMIT), limits),
                ("DailyStatistics", {}, (SECURITY_ID, RPT_SEQ, PRICE, ENTRY_TYPE), settled),
            ]
            self._event([contract], messages, 3 * contract.depth)

    def _trade(self, contract: Contract) -> list[_Message]:
        if (trade := contract.trade()) is None:
            return []
        price, size, aggressor, kinds = trade
        self._trades += 1
        if self.on_trade is not None:
            self.on_trade(contract.symbol, price, size)
        keys = SECURITY_ID, RPT_SEQ, PRICE, SIZE, ORDERS, protocol.AGGRESSOR, protocol.TRADE_IDS[0]
        traded = contract.id, contract.next_number(), price, size, 2, aggressor, self._trades
        volume = contract.id, contract.next_number(), contract.statistics[b"e"][1]
        prices = [(contract.id, contract.next_number(), price, kind) for kind in kinds]
        return [
            ("Trades", {}, keys, [traded]),
            ("Volume", {}, (SECURITY_ID, RPT_SEQ, SIZE), [volume]),
            *(
                [("SessionStatistics", {}, (SECURITY_ID, RPT_SEQ, PRICE, ENTRY_TYPE), prices)]
                if prices
                else []
            ),
        ]

    def _event(self, contracts: list[Contract], messages: list[_Message], changes: int) -> None:
        entries = [
            (each.id, each.next_number(), *entry) for each in contracts for entry in each.move(changes)
        ]
        keys = SECURITY_ID, RPT_SEQ, PRICE, SIZE, ORDERS, LEVEL, ACTION, ENTRY_TYPE
        for start in range(0, len(entries) or 1, _ENTRIES_A_MESSAGE):
            messages.append(("Book", {}, keys, entries[start : start + _ENTRIES_A_MESSAGE]))
        self._send_event(messages, contracts)

    def _send_event(self, messages: list[_Message], contracts: list[Contract]) -> None:
        flags = [0] * (len(messages) - 1) + [protocol.END_OF_EVENT]
        self._send_incrementals(
            [
                _encode(template, {TIME: self.now, EVENT: flag} | root, keys, entries)
                for flag, (template, root, keys, entries) in zip(flags, messages, strict=True)
            ]
        )
        for contract in contracts:
            contract.last_packet, contract.time = self._number - 1, self.now
        self._tell(contracts)

    def _tell(self, contracts: list[Contract]) -> None:
        for contract in contracts if self.on_book is not None else ():
            assert self.on_book is not None
            shown = contract.shown
            self.on_book(contract.symbol, shown[protocol.BID], shown[protocol.OFFER])
            if contract.implied:
                self.on_book(
                    contract.symbol + IMPLIED, shown[protocol.IMPLIED_BID], shown[protocol.IMPLIED_OFFER]
                )

    def _define(self, contract: Contract, total: int | None) -> bytes:
        return _definition(
            contract.id, contract.symbol, contract.tick, contract.depth, contract.implied, total
        )

    def _send_loops(self) -> None:
        self._send(
            protocol.DEFINITIONS, 1, [self._define(each, len(self._contracts)) for each in self._contracts]
        )
        active, snapshots = [contract for contract in self._contracts if contract.active], []
        for contract in active:
            last = contract.last_packet if self._names_own_packet else self._number - 1
            root = {
                protocol.LAST_PACKET: last,
                protocol.TOTAL: len(active),
                SECURITY_ID: contract.id,
                TIME: contract.time,
            }
            root |= {RPT_SEQ: contract.rpt_seq, protocol.TRADE_DATE: self.now // DAY}
            root |= {protocol.SNAPSHOT_STATUS: _READY_TO_TRADE}
            root[protocol.HIGH_LIMIT], root[protocol.LOW_LIMIT] = _limits(contract)
            snapshots.append(
                _encode("Snapshot", root, (PRICE, SIZE, ORDERS, LEVEL, ENTRY_TYPE), contract.snapshot())
            )
        self._send(protocol.SNAPSHOTS, 1, snapshots)

    def _send_incrementals(self, messages: list[bytes]) -> None:
        self._number = self._send(
            protocol.INCREMENTAL, self._number, messages, self._chance.choice((200, 1400))
        )

    def _send(self, feed: str, number: int, messages: list[bytes], room: int = 1400) -> int:
        """Return the number of the next packet."""
        for packed in bundle([(2 + len(each)).to_bytes(2, "little") + each for each in messages], room):
            self._out.append((feed, protocol.PACKET.pack(number, self.now) + b"".join(packed)))
            number += 1
        return number


def _limits(contract: Contract) -> tuple[int, int]:
    return contract.price + 2000 * contract.tick, contract.price - 2000 * contract.tick
