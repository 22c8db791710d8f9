"""The state tables: the manual draws them, an illegal move raises, and no provider can cause one."""

import random
import re
from functools import partial

import pytest

import omm
from omm.consumer.admin import directory, login
from omm.consumer.dispatch import supervisor
from omm.consumer.transitions import transition
from omm.consumer.watchlist import stream, subscription
from tests import ROOT
from tests.consumer.watchlist.rig import SUSPECT, Rig, fields

MODULES = subscription, stream, login, directory, supervisor
every_table = pytest.mark.parametrize(
    "table", [each.TRANSITIONS for each in MODULES], ids=lambda table: name_of(table)
)


def name_of(table):
    return type(next(iter(table))).__name__


def moves_in(table):
    return {(old, new) for old, allowed in table.items() for new in allowed}


@every_table
def test_the_manual_draws_the_table(table):
    page = (ROOT / "docs/internals/consumer.md").read_text()
    section = page.partition(f"### {name_of(table)}\n")[2].partition("\n#")[0]
    rows = [re.findall(r"`(\w+)`", line) for line in section.splitlines() if line.startswith("| `")]
    states = type(next(iter(table)))
    assert {states[old]: {states[each] for each in new} for old, *new in rows} == table
    assert set(table) == set(states)


@every_table
def test_a_move_that_is_not_in_the_table_raises(table):
    for old in table:
        for new in table:
            if new is old or new in table[old]:
                assert transition(table, old, new) is new
            else:
                with pytest.raises(RuntimeError, match=f"{old.name} cannot change to {new.name}"):
                    transition(table, old, new)


def any_answer(dice):
    flags = {name: dice.random() < 0.7 for name in ("complete", "clear_cache")}
    refresh = partial(omm.Refresh, payload=fields(BID=1), **flags)
    state = omm.State(dice.choice(["Open"] * 8 + ["ClosedRecover", "Closed", "Redirected"]), "Suspect")
    return dice.choice(
        [
            refresh(),
            refresh(solicited=False),
            refresh(solicited=False, state=SUSPECT),
            omm.Status(state=omm.State()),
            omm.Status(state=state),
            omm.Update(payload=fields(BID=2)),
        ]
    )


def test_random_answers_use_every_move_of_a_stream_and_no_other(monkeypatch):
    seen, dice = set(), random.Random(1)

    def recording(table, old, new):
        seen.add((old, new))
        return transition(table, old, new)

    monkeypatch.setattr(stream, "transition", recording)
    with Rig(scripted=True) as rig:
        clients = [rig.open()]
        for _ in range(1500):
            client, roll = dice.choice(clients), dice.random()
            if roll < 0.05:
                heard = len(client.messages)
                rig.consumer.unregister_client(client.handle)
                clients.remove(client)
                rig.run()
                assert len(client.messages) == heard
            elif roll < 0.3:
                rig.reissue(client, **dice.choice([{}, {"pause": True}, {"pause": False}, {"view": ["BID"]}]))
            elif roll < 0.35:
                rig.run(16)
            elif roll < 0.45:
                rig.service.change(open_window=dice.choice([0, 5, 5]))
            else:
                rig.say(any_answer(dice))
            clients = [each for each in clients if each.handle.active]
            if len(clients) < 2 and (not clients or dice.random() < 0.1):
                clients.append(rig.open())
    assert {(old, new) for old, new in seen if old is not new} == moves_in(stream.TRANSITIONS)
