"""The items that have no group, which each transport spells its own way."""

import pytest

import omm
from tests.consumer.watchlist.rig import SUSPECT

NO_GROUP = pytest.mark.parametrize("none", [b"", b"\0\0"])


@pytest.fixture
def clients(rig):
    for name, group in ("BARE", b""), ("ZERO", b"\0\0"), ("OWN", b"\0\7"):
        rig.service.publish(name, {"BID": 1}, group=group)
    return [rig.open(name) for name in ("BARE", "ZERO", "OWN")]


def oks(rig, clients):
    rig.run()
    return [each.image.state.ok for each in clients]


@NO_GROUP
def test_a_state_reaches_the_items_with_no_group(rig, clients, none):
    rig.service.set_state(SUSPECT, none)
    assert oks(rig, clients) == [False, False, True]


@NO_GROUP
def test_items_with_no_group_can_join_one(rig, clients, none):
    rig.service.merge_group(none, b"\0\7")
    rig.service.set_state(SUSPECT, b"\0\7")
    assert oks(rig, clients) == [False, False, False]


@NO_GROUP
def test_items_that_have_left_a_group_do_not_turn_ok_with_it(rig, clients, none):
    rig.service.set_state(SUSPECT)
    rig.service.merge_group(b"\0\7", none)
    rig.service.set_state(omm.State(), b"\0\7")
    assert oks(rig, clients) == [False, False, False]
