"""A seeded Small Exchange: one channel of futures, an option and a spread, and an index line."""

import random
from collections.abc import Callable
from functools import cache
from typing import Any

from omm_sbe.codec import Writer
from omm_sbe.feed import MILLISECOND, SECOND
from omm_sbe.market import DAY
from omm_sbe.sim import Levels
from omm_smallx import protocol
from omm_smallx.sim.contract import TICK, Contract, Draft
from omm_smallx.sim.lines import Sender

_STEP = 10 * MILLISECOND
_STEPS_A_SNAPSHOT = 5
_GUEST_STAY = 10 * SECOND  # One instrument is listed and deleted by turns.
_INDICES = {b"75SME": 5200, b"FXSME": 15000}


@cache
def _writer(template_id: int, names: tuple[str, ...], entry_names: tuple[str, ...]) -> Callable[..., bytes]:
    template = protocol.schema().templates[template_id]
    group = template.groups[0] if template.groups else None
    known = [name for name in names if template.field(name)]
    entry_known = [name for name in entry_names if group and group.field(name)]
    writer = Writer(protocol.schema(), template, known, group.name if group else None, entry_known)
    return lambda root, entries: writer.write(
        [root[name] for name in known], [[entry[name] for name in entry_known] for entry in entries]
    )


def encode(template_id: int, root: dict[str, Any], entries: list[dict[str, Any]]) -> bytes:
    """A message from raw values by name. Names that the template lacks are passed over."""
    return _writer(template_id, tuple(root), tuple(entries[0]) if entries else ())(root, entries)


class SmallxSimulator:
    """Only a packet of one message is over `packet_size`. `activity` is the chance of a move in a step."""

    def __init__(
        self, seed: int, start: int, *, packet_size: int = protocol.MAX_PAYLOAD, activity: float = 1.0
    ) -> None:
        self.now = start
        self.on_book: Callable[[str, Levels, Levels], None] | None = None
        self.on_trade: Callable[[str, int, int], None] | None = (
            None  # It is not told of busts or corrections.
        )
        self._packet_size = packet_size
        self.activity = activity
        self._chance = chance = random.Random(seed)
        self._today = start // DAY
        self._senders = {
            "incremental": Sender(1, b"I", 1, chance.randint(1, 50_000)),
            "snapshot": Sender(1, b"S", 1, chance.randint(1, 500)),
            "index": Sender(9, b"X", 1, 1),
        }
        option = {
            "InstrumentType": b"O",
            "PutOrCall": b"C",
            "StrikePrice": 5250 * TICK,
            "ExerciseStyle": b"E",
        }
        option |= {"UnderlyingSymbol": b"/SM75H27", "UnderlyingInstrumentId": 1, "SharesPerContract": 1}
        legs = [
            {
                "LegInstrumentId": number,
                "LegSymbol": symbol,
                "LegProduct": b"SM75",
                "LegRatioQuantity": 1,
                "LegSide": side,
            }
            for number, symbol, side in ((1, b"/SM75H27", b"B"), (2, b"/SM75M27", b"S"))
        ]
        self._contracts = [
            Contract(1, "/SM75H27", 5210, chance),
            Contract(2, "/SM75M27", 5235, chance),
            Contract(3, "/SPREH27", 8460, chance),
            Contract(4, "/SM75H27 C52.5", 140, chance, **option),
            Contract(5, "/SM75H27-/SM75M27", -25, chance, legs=legs),
        ]
        self._quiet = Contract(6, "/SFXH27", 15020, chance)
        self._guest: Contract | None = None
        self._guests = self._steps = 0
        self._guest_moves_at = start + _GUEST_STAY
        self._cycle: list[Contract] = []
        self._out: list[tuple[str, bytes]] = []
        self._index_values = dict(_INDICES)
        self._transact([(contract, contract.reset_book()) for contract in self._listed()])
        self._out.clear()  # A listener always joins late.

    def _listed(self) -> list[Contract]:
        return [*self._contracts, self._quiet, *([self._guest] if self._guest else [])]

    def step(self) -> list[tuple[str, bytes]]:
        if self._steps == 0:
            self._tell(self._listed())
        active = [contract for contract in self._listed() if contract is not self._quiet]
        chosen = self._chance.sample(active, self._chance.choice((1, 1, 1, 2)))
        if self.activity >= 1 or self._chance.random() < self.activity:
            self._transact([(contract, contract.act(self.now)) for contract in chosen])
        else:
            self._out.append(("incremental", self._senders["incremental"].heartbeat()))
        if self.now >= self._guest_moves_at:
            self._move_guest()
        # The first cycles come quickly, so that a new listener has its books at once.
        if self._steps % _STEPS_A_SNAPSHOT == 0 or self._steps < 20:
            self._send_snapshot()
        if self._steps % 50 == 0:
            self._send_indices()
        self._steps += 1
        self.now += _STEP
        out, self._out = self._out, []
        return out

    def reset(self) -> None:
        for feed, sender in self._senders.items():
            self._out += [(feed, sender.heartbeat(protocol.INCARNATION_END))] * 3
        self._begin_incarnation(1)

    def restart(self) -> None:
        for contract in self._contracts:
            contract.reset_book()
        self._tell(self._contracts)
        self._begin_incarnation(self._chance.choice((1, 100)))

    def answer(self, request: bytes, now: int) -> bytes | None:
        return self._senders["incremental"].answer(request, now)

    def _begin_incarnation(self, step: int) -> None:
        for sender in self._senders.values():
            sender.begin(sender.incarnation + step)
        for contract in self._listed():
            contract.message_number = contract.last_sequence = 0
        self._cycle = []

    def _move_guest(self) -> None:
        self._guest_moves_at += _GUEST_STAY
        self._guests += self._guest is None
        guest = self._guest or Contract(100 + self._guests, f"/SMO{self._guests}", 7100, self._chance)
        self._transact([(guest, [guest.definition(self._today, b"D" if self._guest else b"A")])])
        self._guest = None if self._guest else guest
        self._cycle = [*self._cycle, guest] if self._guest and self._cycle else self._cycle

    def _transact(self, work: list[tuple[Contract, list[Draft]]]) -> None:
        sender = self._senders["incremental"]
        messages: list[bytes] = []
        total = sum(len(drafts) for _, drafts in work)
        for contract, drafts in work:
            contract.time = self.now
            for (template, root, entries), flags in zip(drafts, _marks(drafts, protocol.ORDERS), strict=True):
                flags |= (
                    root.get("flags", 0)
                    | (not messages)
                    | (len(messages) == total - 1) * protocol.TRANSACTION_END
                )
                contract.message_number += 1
                contract.last_sequence = sender.sequence + len(messages)
                common = self._common(contract) | {"IncrementalMessageInstructions": flags}
                messages.append(encode(template, common | root, entries))
                if template == protocol.TRADES and self.on_trade is not None:
                    for trade in entries:
                        self.on_trade(contract.symbol, trade["Price"], trade["Size"])
        # Small packets now and then, so that transactions span several.
        size = self._chance.choice((self._packet_size, self._packet_size, min(self._packet_size, 200)))
        self._out += [("incremental", packet) for packet in sender.packets(messages, size)]
        self._tell([contract for contract, _ in work])

    def _tell(self, contracts: list[Contract]) -> None:
        if self.on_book is not None:
            for contract in contracts:
                self.on_book(contract.symbol, contract.levels(b"B"), contract.levels(b"S"))

    def _send_snapshot(self) -> None:
        listed = self._listed()
        self._cycle = [contract for contract in self._cycle if contract in listed]
        begins = not self._cycle
        self._cycle = self._cycle or listed.copy()
        contract = self._cycle.pop(0)
        drafts = list(contract.snapshot(self._today))
        marks = _marks(drafts, protocol.BOOK_SNAPSHOT)
        marks[0] |= begins * protocol.SNAPSHOT_BEGIN
        marks[-1] |= (not self._cycle) * protocol.SNAPSHOT_END
        common = self._common(contract)
        common |= {
            "SnapshotInstrumentsCount": len(listed),
            "LastIncrementalMessageSeq": contract.last_sequence,
        }
        messages = [
            encode(template, common | {"SnapshotMessageInstructions": flags} | root, entries)
            for (template, root, entries), flags in zip(drafts, marks, strict=True)
        ]
        packets = self._senders["snapshot"].packets(messages, self._packet_size)
        self._out += [("snapshot", packet) for packet in packets]

    def _send_indices(self) -> None:
        messages = []
        for number, (symbol, opening) in enumerate(_INDICES.items()):
            self._index_values[symbol] += self._chance.randint(-2, 2)
            flags = protocol.SNAPSHOT_END if number else protocol.SNAPSHOT_BEGIN
            root = {
                "InstrumentId": 900 + number,
                "TransactTime": self.now,
                "SnapshotMessageInstructions": flags,
            }
            root |= {"IndexCount": len(_INDICES), "SessionDate": self._today, "OpenPrice": opening * TICK}
            messages.append(
                encode(
                    protocol.INDEX, root | {"Symbol": symbol, "Value": self._index_values[symbol] * TICK}, []
                )
            )
        self._out += [("index", packet) for packet in self._senders["index"].packets(messages)]

    def _common(self, contract: Contract) -> dict[str, Any]:
        root = contract.id, contract.message_number, contract.time, self._today, contract.status
        return dict(zip(protocol.INCREMENTAL_ROOT, root, strict=False))


def _marks(drafts: list[Draft], book_template: int) -> list[int]:
    """The flags that open and close an instrument's messages, and those of its book."""
    marks = [0] * len(drafts)
    marks[0] |= protocol.INSTRUMENT_BEGIN
    marks[-1] |= protocol.INSTRUMENT_END
    if books := [at for at, draft in enumerate(drafts) if draft[0] == book_template]:
        marks[books[0]] |= protocol.BOOK_BEGIN
        marks[books[-1]] |= protocol.BOOK_END
    return marks
