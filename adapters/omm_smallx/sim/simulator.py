"""A seeded Small Exchange: one channel of futures, an option and a spread, and an index line."""

from collections.abc import Sequence
from functools import cache

from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.market import DAY
from omm_sbe.sim import Encoder, SeededSimulator
from omm_smallx import protocol
from omm_smallx.sim.contract import RESETS_BOOK, TICK, Contract, Draft, Named
from omm_smallx.sim.lines import Sender

_STEP = 10 * MILLISECOND
_STEPS_A_SNAPSHOT, _STEPS_AN_INDEX = 5, 50
_TEMPORARY_LIFE = 10 * SECOND  # A temporary contract is listed for this long, and then none is for as long.
_INDICES = {b"75SME": 5200, b"FXSME": 15000}
_OPTION = {
    "InstrumentType": b"O",
    "PutOrCall": b"C",
    "StrikePrice": 5250 * TICK,
    "ExerciseStyle": b"E",
    "UnderlyingSymbol": b"/SM75H27",
    "UnderlyingInstrumentId": 1,
    "SharesPerContract": 1,
}
_LEG = {"LegProduct": b"SM75", "LegRatioQuantity": 1}
_LEGS = [
    {**_LEG, "LegInstrumentId": 1, "LegSymbol": b"/SM75H27", "LegSide": b"B"},
    {**_LEG, "LegInstrumentId": 2, "LegSymbol": b"/SM75M27", "LegSide": b"S"},
]
_ENCODER = Encoder(protocol.schema)


@cache
def _known(template: int, names: tuple[str, ...], of_entries: bool) -> tuple[str, ...]:
    found = _ENCODER.template(template)
    return tuple(filter((found.groups[0] if of_entries else found).field, names))


def encode(template: int, root: Named, entries: Sequence[Named] = ()) -> bytes:
    """Encode a message. Names that its template lacks are passed over."""
    fields = {name: root[name] for name in _known(template, tuple(root), False)}
    keys = _known(template, tuple(entries[0]), True) if entries else ()
    return _ENCODER.encode(template, fields, keys, [[entry[key] for key in keys] for entry in entries])


class SmallxSimulator(SeededSimulator):
    """Only a packet of one message is over `packet_size`. `on_trade` is not told of busts or corrections."""

    def __init__(
        self, seed: int, start: int, *, packet_size: int = protocol.MAX_PAYLOAD, activity: float = 1.0
    ) -> None:
        super().__init__(seed, start, _STEP, activity)
        chance = self.chance
        self._packet_size = packet_size
        self._today = start // DAY
        self._senders = {
            "incremental": Sender(1, b"I", 1, chance.randint(1, 50_000)),
            "snapshot": Sender(1, b"S", 1, chance.randint(1, 500)),
            "index": Sender(9, b"X", 1, 1),
        }
        self._busy = [
            Contract(1, "/SM75H27", 5210, chance),
            Contract(2, "/SM75M27", 5235, chance),
            Contract(3, "/SPREH27", 8460, chance),
            Contract(4, "/SM75H27 C52.5", 140, chance, _OPTION),
            Contract(5, "/SM75H27-/SM75M27", -25, chance, legs=_LEGS),
        ]
        self._quiet = Contract(6, "/SFXH27", 15020, chance)
        self._listed = [*self._busy, self._quiet]
        self._temporaries = 0  # how many temporary contracts there have been
        self._next_listing_change = start + _TEMPORARY_LIFE
        self._cycle: list[Contract] = []  # the contracts that the snapshot cycle has yet to send
        self._index_values = dict(_INDICES)
        self._transact([(contract, contract.reset_book()) for contract in self._listed])
        self.outbox.clear()  # A listener always joins late.

    def act(self) -> None:
        if self.steps == 0:
            self._report_books(self._listed)
        active = [contract for contract in self._listed if contract is not self._quiet]
        chosen = self.chance.sample(active, self.chance.choice((1, 1, 1, 2)))
        if self.activity >= 1 or self.chance.random() < self.activity:
            work = [(contract, contract.act(self.now)) for contract in chosen]
            for contract in chosen:
                for trade in contract.new_trades:
                    self.on_trade(contract.symbol, trade["Price"], trade["Size"])
            self._transact(work)
        else:
            self.outbox.append(("incremental", self._senders["incremental"].heartbeat()))
        if self.now >= self._next_listing_change:
            self._change_listing()
        # The first cycles come quickly, so that a new listener has its books at once.
        if self.steps % _STEPS_A_SNAPSHOT == 0 or self.steps < 20:
            self._send_snapshot()
        if self.steps % _STEPS_AN_INDEX == 0:
            self._send_indices()

    def reset(self) -> None:
        for feed, sender in self._senders.items():
            self.outbox += [(feed, sender.heartbeat(protocol.INCARNATION_END))] * 3
        self._begin_incarnation(1)

    def restart(self) -> None:
        for contract in self._busy:
            contract.reset_book()
        self._report_books(self._busy)
        self._begin_incarnation(self.chance.choice((1, 100)))

    def answer(self, request: bytes, now: int) -> bytes | None:
        return self._senders["incremental"].answer(request, now)

    def _begin_incarnation(self, step: int) -> None:
        for sender in self._senders.values():
            sender.begin(sender.incarnation + step)
        for contract in self._listed:
            contract.message_number = contract.last_sequence = 0
        self._cycle = []

    def _change_listing(self) -> None:
        """Delete the temporary contract if there is one, and otherwise list a new one."""
        self._next_listing_change += _TEMPORARY_LIFE
        if self._listed[-1] is not self._quiet:
            contract, action = self._listed.pop(), b"D"
            self._cycle = [each for each in self._cycle if each is not contract]
        else:
            self._temporaries += 1
            number = self._temporaries
            contract, action = Contract(100 + number, f"/SMO{number}", 7100, self.chance), b"A"
            self._listed.append(contract)
            if self._cycle:
                self._cycle.append(contract)
        self._transact([(contract, [contract.definition(self._today, action)])])

    def _transact(self, work: list[tuple[Contract, list[Draft]]]) -> None:
        sender = self._senders["incremental"]
        messages: list[bytes] = []
        last = sum(len(drafts) for _, drafts in work) - 1
        for contract, drafts in work:
            contract.time = self.now
            for draft, flags in zip(drafts, _instructions(drafts, protocol.ORDERS), strict=True):
                flags |= protocol.TRANSACTION_BEGIN * (not messages)
                flags |= protocol.TRANSACTION_END * (len(messages) == last)
                contract.message_number += 1
                contract.last_sequence = sender.sequence + len(messages)
                root = {**self._common(contract), "IncrementalMessageInstructions": flags, **draft.root}
                messages.append(encode(draft.template, root, draft.entries))
        # Packets are small now and then, so that some transactions span several.
        size = self.chance.choice((self._packet_size, self._packet_size, min(self._packet_size, 200)))
        self._send("incremental", messages, size)
        self._report_books([contract for contract, _ in work])

    def _report_books(self, contracts: list[Contract]) -> None:
        for contract in contracts:
            self.on_book(contract.symbol, contract.levels(b"B"), contract.levels(b"S"))

    def _send_snapshot(self) -> None:
        begins = not self._cycle
        self._cycle = self._cycle or self._listed.copy()
        contract = self._cycle.pop(0)
        drafts = list(contract.snapshot(self._today))
        instructions = _instructions(drafts, protocol.BOOK_SNAPSHOT)
        instructions[0] |= protocol.SNAPSHOT_BEGIN * begins
        instructions[-1] |= protocol.SNAPSHOT_END * (not self._cycle)
        common = {
            **self._common(contract),
            "SnapshotInstrumentsCount": len(self._listed),
            "LastIncrementalMessageSeq": contract.last_sequence,
        }
        messages = [
            encode(template, {**common, "SnapshotMessageInstructions": flags, **root}, entries)
            for (template, root, entries), flags in zip(drafts, instructions, strict=True)
        ]
        self._send("snapshot", messages, self._packet_size)

    def _send_indices(self) -> None:
        messages = []
        for number, (symbol, opening) in enumerate(_INDICES.items()):
            self._index_values[symbol] += self.chance.randint(-2, 2)
            root = {
                "InstrumentId": 900 + number,
                "TransactTime": self.now,
                "SnapshotMessageInstructions": protocol.SNAPSHOT_END if number else protocol.SNAPSHOT_BEGIN,
                "IndexCount": len(_INDICES),
                "SessionDate": self._today,
                "Symbol": symbol,
                "OpenPrice": opening * TICK,
                "Value": self._index_values[symbol] * TICK,
            }
            messages.append(encode(protocol.INDEX, root))
        self._send("index", messages, protocol.MAX_PAYLOAD)

    def _send(self, feed: str, messages: list[bytes], size: int) -> None:
        self.outbox += [(feed, packet) for packet in self._senders[feed].packets(messages, size)]

    def _common(self, contract: Contract) -> Named:
        return {
            "InstrumentId": contract.id,
            "InstrumentMessageNo": contract.message_number,
            "TransactTime": contract.time,
            "TradingSessionDate": self._today,
            "InstrumentTradingStatus": b"O",
        }


def _instructions(drafts: list[Draft], book_template: int) -> list[int]:
    """Return the flags of each of one instrument's messages, which open and close them and those of its book."""
    flags = [protocol.BOOK_RESET * (RESETS_BOOK in draft.root) for draft in drafts]
    flags[0] |= protocol.INSTRUMENT_BEGIN
    flags[-1] |= protocol.INSTRUMENT_END
    if books := [at for at, draft in enumerate(drafts) if draft.template == book_template]:
        flags[books[0]] |= protocol.BOOK_BEGIN
        flags[books[-1]] |= protocol.BOOK_END
    return flags
