"""A consumer behaves the same on the dispatch kernel as on its reference, whatever its callbacks do."""

import itertools
import random

import pytest

import omm
from omm.consumer import _kernels
from omm.consumer._kernels import deliver
from omm.consumer.dispatch import dispatcher
from tests.consumer.rig import Script

DEEDS = "raise", "interrupt", "unregister", "register", "reissue", "dispatch", "result"


class Program:
    """Its callbacks do seeded mischief, and it notes all that it sees."""

    def __init__(self, consumer, seed):
        self.consumer, self.chance = consumer, random.Random(seed)
        self.seen, self.handles, self.numbers = [], [], itertools.count()
        self.closes_at = self.chance.choice((40, 10_000))
        for _ in range(4):
            self.register()

    def register(self):
        name, snapshot = self.chance.choice(("ALFA", "BETA")), self.chance.random() < 0.2
        request = omm.Request(name, domain="MarketByPrice", streaming=not snapshot)
        self.handles.append(self.consumer.register_client(request, self.on_event, next(self.numbers)))

    def on_event(self, event):
        self.seen.append((event.closure, str(event.message), event.handle.active))
        deed = self.chance.choice(DEEDS) if self.chance.random() < 0.2 else None
        if len(self.seen) >= self.closes_at:
            self.consumer.close()
        elif deed == "raise":
            raise ValueError
        elif deed == "interrupt":
            raise KeyboardInterrupt
        elif deed == "unregister":
            self.consumer.unregister_client(self.handles.pop(self.chance.randrange(len(self.handles))))
            self.register()
        elif deed == "register" and len(self.handles) < 8:
            self.register()
        elif deed == "reissue" and event.handle.active:
            self.consumer.reissue_client(event.handle)
        elif deed == "dispatch":
            self.seen.append(self.consumer.dispatch())
        return deed

    def play(self):
        while not self.consumer.finished:
            try:
                self.seen.append(
                    self.consumer.dispatch() if self.chance.random() < 0.9 else self.consumer.run()
                )
            except (ValueError, KeyboardInterrupt) as error:
                self.seen.append(type(error))
        return self.seen, self.consumer.session.callback_errors


@pytest.mark.parametrize("on_error", ["log", "raise"])
def test_the_kernel_delivers_what_its_reference_does(tmp_path, monkeypatch, on_error):
    source = Script(tmp_path / "day.pcap").snapshots().ticks(15).gap().snapshots().ticks(15).source

    def outcome(delivery_class, seed):
        monkeypatch.setattr(dispatcher, "Delivery", delivery_class)
        with omm.Consumer(source, on_error=on_error) as consumer:
            return Program(consumer, seed).play()

    failures = 0
    for seed in range(12):
        expected = outcome(deliver.Delivery, seed)
        assert outcome(_kernels.Delivery, seed) == expected
        failures += expected[1]
    assert failures > 12


@pytest.mark.parametrize("kernel", [deliver, _kernels], ids=["reference", "in_use"])
def test_delivery_stops_at_a_count_a_time_or_a_result(monkeypatch, kernel):
    monkeypatch.setattr(dispatcher, "Delivery", kernel.Delivery)
    results = iter([None] * 5 + ["rest", None, "ignored", None])
    with omm.Provider() as provider:
        service = provider.add_service("FEED")
        service.publish("ITEM", {"BID": 1})
        with omm.Consumer(provider, background=False) as consumer:
            for _ in range(9):
                consumer.register_client(omm.Request("ITEM"), lambda _event: next(results))
            consumer.session.poll()
            run, call = consumer.session.dispatcher.deliver, kernel.Call()
            assert (run(0), run(2), run(100, 0)) == (0, 2, 1)
            assert (run(100, call=call), call.result, call.subscription) == (3, "rest", None)
            assert (run(100), run(100)) == (3, 0)
