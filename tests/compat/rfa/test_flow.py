"""One stream and a small queue, with no consumer and no thread."""

import random
import re

import pytest

import omm
from omm.compat import rfa
from omm.compat.rfa.streams import TRANSITIONS, ItemStream
from tests import ROOT

SUSPECT = omm.State("Open", "Suspect", text="The line is down")


def test_the_page_draws_the_table():
    page = (ROOT / "docs/internals/compat.md").read_text("utf-8")
    drawn = re.findall(r"^\| `([A-Z_]+)` \| `([A-Z_]+)` \| `([A-Z_]+)` \|$", page, re.M)
    table = [
        (old.name, event.name, new.name) for old, row in TRANSITIONS.items() for event, new in row.items()
    ]
    assert drawn == table


class Counter(rfa.Client):
    """Follows a number that rises by one with each update, and sometimes raises before it has taken one in."""

    def __init__(self, chance):
        self.chance, self.failure_rate = chance, 0.1
        self.number, self.is_ok, self.errors = None, False, []

    def processEvent(self, event):
        if self.chance.random() < self.failure_rate:
            raise KeyError("mine")
        message = event.getMsg().value
        if not isinstance(message, omm.Update):
            self.is_ok = message.state.ok
        if isinstance(message, omm.Refresh):
            self.number = message.seq_num
        elif isinstance(message, omm.Update):
            if self.is_ok and message.seq_num != self.number + 1:
                self.errors.append(f"update {message.seq_num} followed {self.number} under Ok")
            self.number = message.seq_num if self.number == message.seq_num - 1 else -2
        if self.is_ok and self.number == -2:
            self.errors.append("a status said Ok over a gap")


@pytest.mark.parametrize("seed", range(40))
def test_a_client_is_never_ok_over_a_gap_and_recovers_in_the_end(seed):
    chance, asked, number = random.Random(seed), [], 0
    client, queue = Counter(chance), rfa.EventQueue.create(limit=chance.randint(1, 5))
    stream = ItemStream(None, queue, client, None, omm.Request("X"), lambda *timer: asked.append(timer))

    def send(message):
        stream.receive(message, is_last=False, may_drop=True)

    def answer():
        if asked:
            asked.clear()
            stream.refresh_requested()
            send(omm.Refresh(seq_num=number))

    def dispatch():
        try:
            return queue.dispatch() != rfa.Dispatchable.NOTHING_DISPATCHED
        except KeyError:
            return True

    send(omm.Refresh(seq_num=number))
    for step in chance.choices(["update", "status", answer, dispatch], [4, 1, 1, 5], k=300):
        if step == "update":
            send(omm.Update(seq_num=(number := number + 1)))
        elif step == "status":
            send(omm.Status(state=SUSPECT))
            send(omm.Status(state=omm.State()))
        else:
            step()
    client.failure_rate = 0
    while dispatch() or asked:
        answer()
    assert (client.errors, client.is_ok, client.number) == ([], True, number)
