"""One stream and a small queue over a real core, with no thread, so that a seed decides every interleaving."""

import random
from functools import partial

import pytest

import omm
from omm.compat import rfa
from omm.compat.rfa.streams import ItemStream

SUSPECT = omm.State("Open", "Suspect", text="The line is down")


class Tasks(list):
    """Stands in for the worker, and keeps its tasks until the test runs them."""

    def call_soon(self, task):
        self.append(task)

    def call_at(self, _key, _due, task):
        self.append(task)


class Counter(rfa.Client):
    """Follows a number that rises by one with each update, and sometimes raises before it has taken one in."""

    def __init__(self, chance):
        self.chance, self.failure_rate = chance, 0.1
        self.number, self.is_ok, self.errors = None, False, []

    def processEvent(self, event):
        if self.chance.random() < self.failure_rate:
            raise KeyError("mine")
        message = event.getMsg().value
        number = message.fields.get("BID")
        if not isinstance(message, omm.Update):
            self.is_ok = message.state.ok
        if isinstance(message, omm.Refresh):
            self.number = number
        elif isinstance(message, omm.Update):
            if self.is_ok and number != self.number + 1:
                self.errors.append(f"update {number} followed {self.number} under Ok")
            self.number = number if self.number == number - 1 else -2
        if self.is_ok and self.number == -2:
            self.errors.append("a status said Ok over a gap")


@pytest.mark.parametrize("seed", range(40))
def test_a_client_is_never_ok_over_a_gap_and_recovers_in_the_end(seed, provider, feed, stack):
    chance, tasks, number = random.Random(seed), Tasks(), 0
    client, queue = Counter(chance), rfa.EventQueue.create(limit=chance.randint(1, 5))
    item, core = feed.publish("X", {"BID": 0}), stack.enter_context(omm.Consumer(provider, background=False))
    stream = ItemStream(None, queue, client, None, tasks, omm.Request("X"))
    stream.open(core, lambda event: stream.receive(event.message, is_last=False))

    def work():
        while tasks:
            tasks.pop(0)()

    def dispatch():
        try:
            return queue.dispatch() != rfa.Dispatchable.NOTHING_DISPATCHED
        except KeyError:
            return True

    steps = ["update", partial(item.set_state, SUSPECT), partial(item.set_state, omm.State())]
    for step in chance.choices([*steps, work, core.dispatch, dispatch], [4, 1, 2, 1, 3, 5], k=300):
        if step == "update":
            item.update({"BID": (number := number + 1)})
        else:
            step()
    item.set_state(omm.State())
    client.failure_rate = 0
    while dispatch() or tasks or core.dispatch():
        work()
    assert (client.errors, client.is_ok, client.number) == ([], True, number)
