"""What omm's own layers ask of a consumer and its session."""

import threading

import pytest

import omm
from tests.consumer.rig import follow, in_thread


@pytest.fixture
def provider():
    with omm.Provider() as provider:
        provider.add_service("A").publish("X", {"BID": 1})
        yield provider


def test_a_capture_is_not_live_and_reports_its_progress(consumer):
    assert (consumer.live, consumer.session.has_played) == (False, False)
    consumer.run()
    read, size = consumer.progress()
    assert (read, consumer.session.has_played, consumer.session.shortfall) == (size, True, None)


def test_a_provider_is_live_and_has_no_progress(connect, provider):
    consumer = connect(provider)
    assert (consumer.live, consumer.progress()) == (True, None)


def test_a_wake_ends_one_dispatch_whether_it_comes_before_or_during_it(connect, provider):
    consumer = connect(provider)
    consumer.session.wake()
    assert in_thread(consumer.dispatch, None)() == 0
    waiting = in_thread(consumer.dispatch, None)
    consumer.session.wake()
    assert waiting() == 0
    follow(consumer, "X")
    assert consumer.dispatch(None) == 1


def test_without_background_polling_there_is_no_thread_and_nothing_moves_by_itself(connect, provider):
    before = set(threading.enumerate())
    consumer = connect(provider, background=False)
    follow(consumer, "X")
    assert (set(threading.enumerate()) <= before, consumer.stats()["queue_depth"]) == (True, 0)
    assert consumer.dispatch() == 1
    with pytest.raises(omm.UsageError, match="background"):
        omm.AsyncConsumer(provider, background=False)


def test_a_handle_is_not_open_once_its_last_event_is_queued_but_is_active_until_that(connect, provider):
    consumer = connect(provider, background=False)
    handle = follow(consumer, "X", streaming=False).handle
    assert consumer.session.is_open(handle)
    consumer.session.poll()
    assert (consumer.session.is_open(handle), handle.active) == (False, True)
    consumer.session.deliver_all()
    assert not handle.active


def test_a_restart_puts_a_status_and_a_refresh_in_place_of_an_open_handles_events(connect, provider):
    consumer, why = connect(provider, background=False), omm.State("Open", "Suspect", text="behind")
    item = follow(consumer, "X")
    consumer.session.poll()
    assert consumer.session.restart(item.handle, why)
    while consumer.dispatch():
        pass
    assert [(type(each), each.state.ok) for each in item.messages] == [
        (omm.Status, False),
        (omm.Refresh, True),
    ]
    consumer.unregister_client(item.handle)
    assert not consumer.session.restart(item.handle, why)
