"""A program that falls behind gets every trade and other event, or is told that its item is Suspect."""

import random

import pytest

import omm
from tests.consumer.watchlist.rig import ADD, SUSPECT, Rig, fields, rows

LIMIT = 20
EVENTS = {
    "trade": lambda n: omm.Update(payload=fields(TRDPRC_1=n), update_type=omm.UpdateType.TRADE),
    "correction": lambda n: omm.Update(payload=fields(BID=n), update_type=omm.UpdateType.CORRECTION),
    "closing run": lambda n: omm.Update(payload=fields(BID=n), update_type=omm.UpdateType.CLOSING_RUN),
    "several kinds": lambda n: omm.Update(payload=fields(BID=n), update_type=omm.UpdateType.MULTIPLE),
    "trade with no type": lambda n: omm.Update(payload=fields(TRDVOL_1=n)),
    "cancel with no type": lambda n: omm.Update(payload=fields(CAN_PRC=n)),
    "halt": lambda n: omm.Update(payload=fields(TRD_STATUS=n % 2)),
    "trade in a summary": lambda n: omm.Update(
        payload=rows(summary=fields(PRIMACT_1=n)), update_type=omm.UpdateType.QUOTE
    ),
    "domain of its own": lambda n: omm.Update(domain=200, payload=fields(BID=n)),
}


@pytest.fixture
def rig():
    with Rig(scripted=True, queue_limit=LIMIT) as rig:
        yield rig


def opened(rig, name="X"):
    client = rig.open(name)
    rig.say(omm.Refresh(payload=fields(BID=0)))
    client.messages.clear()
    return client


def quotes(count):
    return [omm.Update(payload=fields(ASK=n, TRADE_ID=None)) for n in range(count)]


def is_doubted(client):
    return any(not isinstance(each, omm.Update) and not each.state.ok for each in client.messages)


@pytest.mark.parametrize("kind", EVENTS)
def test_a_few_events_outlast_the_merging_of_quotes_and_a_new_image(rig, kind):
    client, events = opened(rig), [EVENTS[kind](n) for n in range(4)]
    rig.say(*quotes(50), *events[:2], *quotes(50), *events[2:], *quotes(50), omm.Refresh(solicited=False))
    got = [each.payload for each in client.messages[:-1] if not each.conflation_count]
    assert (got, len(client.messages), is_doubted(client)) == ([each.payload for each in events], 7, False)


@pytest.mark.parametrize("kind", EVENTS)
def test_more_events_than_the_queue_holds_make_the_item_suspect(rig, kind):
    client = opened(rig)
    rig.say(*map(EVENTS[kind], range(3 * LIMIT)))
    assert (client.news(), rig.sent[-1].refresh) == (["Status Open/Suspect"], True)


def test_updates_with_permission_data_are_not_merged(rig):
    client = opened(rig)
    locked = omm.Map([omm.MapEntry(ADD, "a", fields(BID=1), permission_data=b"1")])
    rig.say(
        *quotes(50),
        *[omm.Update(payload=fields(BID=1), permission_data=b"2")] * 2,
        *[omm.Update(payload=locked)] * 2,
    )
    assert [each.conflation_count for each in client.messages] == [50, None, None, None, None]


def test_only_the_busiest_item_loses_its_trades():
    with Rig(scripted=True, queue_limit=100) as rig:
        quiet = opened(rig, "QUIET")
        quiet_id, busy = rig.sent[-1].stream_id, opened(rig, "BUSY")
        rig.say(*map(EVENTS["trade"], range(50)), to=quiet_id, run=False)
        rig.say(*map(EVENTS["trade"], range(500)))
    assert (len(quiet.messages), is_doubted(quiet), is_doubted(busy)) == (50, False, True)


@pytest.mark.parametrize("doubt", [omm.Status(state=SUSPECT), omm.Refresh(state=SUSPECT, solicited=False)])
def test_a_new_image_does_not_hide_that_the_item_was_suspect(rig, doubt):
    client = opened(rig)
    rig.say(doubt, omm.Status(state=omm.State()), *quotes(50), omm.Refresh(solicited=False))
    assert client.news() == ["Status Open/Suspect", "Refresh Open/Ok"]


@pytest.mark.parametrize("overflow", ["merge", "refresh"])
@pytest.mark.parametrize("seed", range(10))
def test_between_two_doubts_no_trade_is_missing(seed, overflow):
    dice, count = random.Random(seed), 0
    with Rig(queue_limit=dice.choice([2, 20, 60]), overflow=overflow) as rig:
        item, client = rig.service.publish("X", {"BID": 0}), rig.open()
        for _ in range(30):
            for _ in range(dice.randrange(80)):
                if (roll := dice.random()) < 0.3:
                    count += 1
                    item.update({"TRDVOL_1": count}, update_type=dice.choice(["Trade", "Unspecified"]))
                elif roll < 0.95:
                    item.update({"BID": count})
                else:
                    rig.service.publish("X", {"BID": count})
            rig.run()
    due = 1
    for message in client.messages:
        if not isinstance(message, omm.Update):
            due = due if message.state.ok else None
        elif "TRDVOL_1" in message.fields:
            assert due in (None, message.fields["TRDVOL_1"])
            due = message.fields["TRDVOL_1"] + 1
    assert due in (None, count + 1)
    assert client.image.state.ok
