"""The steady-state kernel and its reference, each against the general rules of the Small Exchange's handler."""

import random
from pathlib import Path

import pytest

import omm
from omm.native import why_plain
from omm_sbe.market._kernels import steady
from omm_smallx import book as items
from omm_smallx import channel, decoder, handler
from tests.adapters.omm_smallx import packets as p
from tests.adapters.omm_smallx.conftest import Wire

DOMAINS = omm.Domain.MARKET_BY_PRICE, omm.Domain.MARKET_BY_ORDER, omm.Domain.MARKET_PRICE


@pytest.fixture(params=["reference", "native"])
def kernel(request, monkeypatch):
    """Makes the handler use one of the two."""
    if request.param == "native":
        if reason := why_plain(Path(steady.__file__).parent):
            pytest.skip(reason)
        return
    for user, name in (handler, "SteadyState"), (channel, "Lane"), (items, "Track"):
        monkeypatch.setattr(user, name, getattr(steady, name))


class Market:
    """Makes the messages of two instruments. With `faults`, that share of its choices is unusual."""

    def __init__(self, chance, faults):
        self.chance, self.faults = chance, faults
        self.numbers, self.resting = {1: 10, 2: 20}, {1: {1: "B", 2: "S"}, 2: {}}
        self.status, self.date = {1: b"O", 2: b"O"}, p.TODAY

    def errs(self):
        return self.chance.random() < self.faults

    def order(self, instrument):
        chance, resting = self.chance, self.resting[instrument]
        order_id, side = chance.randrange(12), chance.choice("BS")
        fields = order_id, "X" if self.errs() else side, chance.randrange(5, 15), chance.randrange(4)
        if (order_id in resting) == self.errs():
            resting[order_id] = side
            return p.new(*fields)
        if chance.random() < 0.5:
            return p.change(*fields, priority=chance.choice((p.NULL, 7)))
        return p.delete(order_id, resting.pop(order_id, side))

    def message(self, flags):
        chance, instrument = self.chance, self.chance.choice((1, 2))
        self.numbers[instrument] += 1 + self.errs()
        if self.errs():
            self.status[instrument], self.date = (
                chance.choice((b"O", b"H")),
                self.date + chance.choice((-1, 0, 1)),
            )
        flags ^= chance.choice((p.BEGIN, p.END, p.BOOK_RESET)) if self.errs() else 0
        more = {"flags": flags | p.INSTRUMENT, "status": self.status[instrument], "date": self.date}
        head, price, count = (
            (instrument, self.numbers[instrument]),
            chance.randrange(99),
            chance.randint(1, 3),
        )
        last, past, kind = p.last_trade(price, 2, price + 9), p.past_trade(price, price, 1), chance.random()
        if kind < 0.04:
            self.resting[instrument].clear()
            more["flags"] |= p.BOOK_RESET
        if kind < 0.65:
            count = chance.choice((0, 200)) if self.errs() else count
            return p.orders(*head, *(self.order(instrument) for _ in range(count)), **more)
        if kind < 0.8:
            trades = (p.trade(price + at, price, 1, conditions=chance.randrange(4)) for at in range(count))
            return p.trades(*head, last, *trades, **more)
        if kind < 0.85:
            entries = [chance.choice((b"D", b"N", b"F")) + past for _ in range(count)]
            return p.incremental(5, *head, last, entries, **more)
        if kind < 0.9:
            return p.bust(*head, last, past, **more)
        if self.errs():
            name, tick = ("ALFA", "BETA")[instrument - 1], chance.choice(("0.1", "0.001"))
            return p.definition(*head, b"M", p.future(name, tick=tick), **more)
        return p.summary(*head, p.day(price, price + 1, indicative=price % 2), **more)

    def transaction(self):
        last = self.chance.randrange(4)
        return [self.message(p.BEGIN * (at == 0) | p.END * (at == last)) for at in range(last + 1)]

    def recover(self, wire, count):
        wire.heartbeat()
        for instrument, name, cycle in (1, "ALFA", p.CYCLE_BEGIN), (2, "BETA", p.CYCLE_END):
            resting = (p.order(order_id, side, 9, 1) for order_id, side in self.resting[instrument].items())
            head = instrument, self.numbers[instrument], wire.next[b"I"] - 1, p.future(name)
            wire.snapshot(
                *head, *resting, cycle=cycle, count=count, status=self.status[instrument], last_date=self.date
            )


def play(wire, seed, faults):
    """Return all that a consumer is told, with subscriptions that come and go."""
    chance, told, frames = random.Random(seed), [], []
    # If the venue counts an instrument that never comes, the snapshots stay needed.
    market, listed = Market(chance, faults), 2 + seed % 2
    wire.send()
    market.recover(wire, listed)
    for step in range(300):
        frames += market.transaction() if len(frames) < 4 else []
        count, lines = chance.randrange(5), chance.choice(("A", "B", "")) if market.errs() else "AB"
        payload = bytearray(wire.send(*frames[:count], lines=""))
        del frames[:count]
        if market.errs():
            payload[chance.randrange(len(payload))] ^= 1 << chance.randrange(8)
        if market.errs():
            payload = payload[: chance.randrange(len(payload))] + bytes(chance.randrange(2))
        wire.raw(bytes(payload), lines=lines)
        wire.wait(chance.choice((0.1, 8, 16)) if market.errs() else 0)
        if step % 15 == 0:
            wire.send(*frames)
            frames = []
            market.recover(wire, listed)
        if chance.random() < 0.1:
            name, domain = chance.choice(("ALFA", "BETA")), chance.choice(DOMAINS)
            request = omm.Request(name, domain=domain, streaming=step > 200)
            wire.session.register(request, lambda event: told.append(repr(event.message)))
        told.append(len(wire.messages()))
    wire.handler.finish()
    return told, list(map(repr, wire.messages())), wire.stats()


@pytest.fixture
def wires():
    made = []
    yield lambda: made.append(Wire("ALFA")) or made[-1]
    for wire in made:
        wire.session.close()


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("seed", range(12))
def test_a_consumer_is_told_the_same_as_by_the_general_rules(seed, wires, monkeypatch):
    faults = (0, 0.002, 0.01)[seed % 3]
    through_kernel = play(wires(), seed, faults)
    monkeypatch.setattr(channel.Channel, "lend", lambda _: None)
    assert through_kernel == play(wires(), seed, faults)


@pytest.mark.usefixtures("kernel")
def test_ordinary_packets_need_no_general_decoding(wires, monkeypatch):
    wire, market, decoded = wires(), Market(random.Random(1), 0), []
    wire.join()
    wire.send(p.trading_status(1, 11, b"O"))
    market.numbers[1] += 1
    monkeypatch.setattr(handler, "decode", lambda *given: decoded.append(given) or decoder.decode(*given))
    for _ in range(50):
        for frame in market.transaction():
            wire.send(frame)
    assert decoded == []
    assert len(wire.messages()) > 20


@pytest.mark.usefixtures("kernel")
def test_a_transaction_that_an_exception_cuts_short_is_noticed_as_a_gap(wires, monkeypatch):
    def interrupt(_framed):
        raise KeyboardInterrupt

    wire = wires()
    wire.session.register(omm.Request("BETA"), lambda _: None)
    wire.join()
    wire.messages()
    trade = p.trades(2, 21, p.last_trade(9, 1, 1), p.trade(1, 9, 1))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(items, "decode_checked", interrupt)
        wire.send(trade, p.orders(1, 11, p.new(3, "B", 8, 1)))
    wire.send(p.orders(1, 12, p.new(4, "B", 7, 1)))
    assert not wire.messages()[-1].state.ok
