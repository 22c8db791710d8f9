import random

import pytest

from omm import SourceError
from omm.channels.reconnector import TRANSITIONS, BackOff, ConnectionEvent, ConnectionState, Reconnector

LOST = SourceError("lost")


def test_the_delay_doubles_up_to_its_limit():
    assert [BackOff(0.5, 3)(failures) for failures in (1, 2, 3, 4, 10_000)] == [0.5, 1, 2, 3, 3]
    assert BackOff(5, 1)(3) == 5


def test_the_next_server_is_tried_at_once_and_each_waits_for_its_own_back_off():
    reconnector, tried, now = Reconnector("ab", BackOff(1, 4)), [], 0
    while len(tried) < 8:
        if (server := reconnector.dial(now)) is None:
            now = reconnector.deadline()
        else:
            tried.append((server.address, now))
            server.fail(LOST, now)
    assert tried == [(name, time) for time in (0, 1, 3, 7) for name in "ab"]
    assert (reconnector.all_failed, reconnector.was_up, reconnector.errors) == (True, False, [LOST, LOST])


def test_success_starts_the_back_off_afresh_and_a_close_costs_no_wait():
    reconnector = Reconnector("a", BackOff(1, 60))
    reconnector.dial(0).fail(LOST, 0)
    server = reconnector.dial(1)
    server.succeed()
    assert (reconnector.was_up, reconnector.errors, reconnector.deadline()) == (True, [], None)
    server.close()
    reconnector.dial(1).fail(LOST, 5)
    assert reconnector.deadline() == 6


def test_a_server_that_is_in_use_or_skipped_is_not_dialled():
    reconnector = Reconnector("abc", BackOff(1, 1))
    skip = [reconnector.servers[1]]
    assert [reconnector.dial(0, skip).address for _ in range(2)] == ["a", "c"]
    assert (reconnector.dial(0, skip), reconnector.deadline(skip)) == (None, None)


def test_any_events_follow_the_table_or_raise_and_change_nothing():
    chance = random.Random(1)
    (server,) = Reconnector("a", BackOff(1, 1)).servers
    seen = set()
    for now in range(500):
        event, before = chance.choice(list(ConnectionEvent)), dict(vars(server))
        report, arguments = getattr(server, event.name.lower()), (LOST, now) * (event is ConnectionEvent.FAIL)
        if event in TRANSITIONS[server.state]:
            report(*arguments)
            assert server.state is TRANSITIONS[before["state"]][event]
        else:
            with pytest.raises(RuntimeError, match=server.state.name):
                report(*arguments)
            assert vars(server) == before
        seen.add(server.state)
    assert seen == set(ConnectionState)
