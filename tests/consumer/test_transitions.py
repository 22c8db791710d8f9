"""A stream's state table: the manual draws it, and no provider can cause a move that it lacks."""

import random
from functools import partial

import pytest

import omm
from omm.consumer.watchlist import stream
from omm.consumer.watchlist.stream import TRANSITIONS, StreamEvent, StreamPhase
from omm.lifecycle import next_state
from tests import ROOT
from tests.consumer.watchlist.rig import SUSPECT, Rig, fields


def test_the_manual_draws_the_table():
    rows = [["Phase", *(event.name for event in StreamEvent)]]
    for phase in StreamPhase:
        moves = TRANSITIONS[phase]
        rows.append([phase.name, *(moves[each].name if each in moves else "-" for each in StreamEvent)])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")
    assert "\n".join(lines) + "\n\n" in (ROOT / "docs/internals/consumer.md").read_text("utf-8")


def test_a_move_that_is_not_in_the_table_raises():
    unsent = stream.Stream("key", omm.Request("X"))
    unsent.note_dropped()
    with pytest.raises(RuntimeError, match=r"REQUEST cannot happen in StreamPhase\.DROPPED"):
        unsent.note_sent(unsent.request)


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

    def recording(table, phase, event):
        seen.add((phase, event))
        return next_state(table, phase, event)

    monkeypatch.setattr(stream, "next_state", recording)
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
    assert seen == {(phase, event) for phase, moves in TRANSITIONS.items() for event in moves}
