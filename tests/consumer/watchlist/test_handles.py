"""Handles: their events, the stream that they share, and pausing, refreshing and closing each."""

import copy

import pytest

import omm
from tests.consumer.rig import Recorder, dispatch_until, follow, is_update, verdict

WHOLE = "R1 U2 U3 U4 U5"


def reach(consumer, recorder, word):
    dispatch_until(consumer, lambda: word in recorder.story)


def test_a_function_and_an_object_each_get_their_handle_and_closure(consumer):
    events, recorder, closure = [], Recorder(), object()
    first = consumer.register_client(omm.Request("ALFA"), events.append, closure)
    second = consumer.register_client(omm.Request("ALFA"), recorder)
    consumer.run()
    assert {(event.handle, event.closure) for event in events} == {(first, closure)}
    assert {(event.handle, event.closure) for event in recorder.events} == {(second, None)}
    assert first != second
    assert recorder.story == WHOLE


def test_every_message_names_its_item_service_and_domain(consumer):
    beta = follow(consumer, "BETA", domain="MarketByPrice")
    consumer.run()
    assert {type(each) for each in beta.messages} == {omm.Status, omm.Refresh, omm.Update}
    assert {(each.name, each.service, each.domain) for each in beta.messages} == {("BETA", "SMALLX", 8)}


def test_nothing_is_delivered_outside_a_dispatch(consumer):
    alfa = follow(consumer)
    consumer.reissue_client(alfa.handle)
    assert alfa.events == []
    assert consumer.dispatch(None) == len(alfa.events) > 0


def test_a_request_can_be_changed_and_used_again(consumer):
    request, first, second = omm.Request("ALFA"), Recorder(), Recorder()
    handle = consumer.register_client(request, first)
    request.name = "BETA"
    consumer.register_client(request, second)
    consumer.run()
    assert handle.request == omm.Request("ALFA")
    assert [{each.name for each in one.messages} for one in (first, second)] == [{"ALFA"}, {"BETA"}]


def test_a_message_kept_from_a_callback_is_unchanged_by_later_ones(consumer):
    copies = []
    alfa = follow(consumer, then=lambda event: copies.append(copy.deepcopy(event.message)), domain=8)
    consumer.run()
    consumer.close()
    assert len(copies) > 5
    assert alfa.messages == copies


def test_handles_of_one_item_share_a_stream_and_others_do_not(consumer):
    first, second = follow(consumer), follow(consumer, service="SMALLX")
    others = follow(consumer, "BETA"), follow(consumer, domain=omm.Domain.MARKET_BY_PRICE)
    consumer.run()
    assert first.story == second.story == WHOLE
    assert first.of(omm.Update) == second.of(omm.Update)
    assert len({each.stream_id for one in (first, second, *others) for each in one.messages}) == 3


def test_a_late_handle_gets_its_own_refresh_and_the_first_gets_none(consumer):
    first = follow(consumer)
    reach(consumer, first, "U3")
    late = follow(consumer)
    consumer.run()
    assert (first.story, late.story) == (WHOLE, "R3 U4 U5")
    assert late.messages[0].solicited


def test_a_late_handle_learns_why_the_first_still_waits(consumer):
    first = follow(consumer)
    dispatch_until(consumer, lambda: first.events)
    late = follow(consumer)
    consumer.run()
    assert verdict(late.messages[0].state) == "Open/Suspect"
    assert late.story == WHOLE


def test_a_handle_that_joins_during_a_gap_is_never_told_ok_before_the_recovery(connect, script):
    consumer = connect(script.snapshots().gap().wait(1).snapshots().ticks(1).source)
    first = follow(consumer)
    reach(consumer, first, "Suspect")
    late = follow(consumer)
    consumer.run()
    assert first.story == "R1 Suspect R2 U3"
    assert not first.of(omm.Refresh)[-1].solicited
    assert not late.messages[0].state.ok
    assert [each.fields["BIDSIZE"] for each in late.of(omm.Refresh) if each.state.ok] == [2]


def test_a_handle_opened_after_the_captures_end_gets_the_last_image(consumer):
    consumer.run()
    assert consumer.finished
    late = follow(consumer)
    consumer.run()
    assert late.story == "R5"


def test_a_reissue_refreshes_only_that_handle(consumer):
    asking, other = follow(consumer), follow(consumer)
    reach(consumer, asking, "U3")
    consumer.reissue_client(asking.handle)
    consumer.run()
    assert (asking.story, other.story) == ("R1 U2 U3 R3 U4 U5", WHOLE)


@pytest.mark.parametrize("keywords", [{"refresh": False}, {"pause": False}])
def test_a_reissue_that_asks_for_nothing_changes_nothing(consumer, keywords):
    alfa = follow(consumer)
    reach(consumer, alfa, "U3")
    consumer.reissue_client(alfa.handle, **keywords)
    consumer.run()
    assert alfa.story == WHOLE


@pytest.mark.parametrize("neighbour", ["ALFA", "BETA"])
def test_a_paused_handle_misses_updates_and_resumes_with_a_refresh(consumer, neighbour):
    alfa, other = follow(consumer), follow(consumer, neighbour)
    reach(consumer, other, "U2")
    consumer.reissue_client(alfa.handle, pause=True)
    reach(consumer, other, "U4")
    consumer.reissue_client(alfa.handle, pause=False)
    consumer.run()
    assert (alfa.story, other.story) == ("R1 U2 R4 U5", WHOLE)


def test_a_handle_that_resumes_gets_a_refresh_even_if_it_declines_one(consumer):
    alfa, beta = follow(consumer, pause=True), follow(consumer, "BETA")
    reach(consumer, beta, "U4")
    consumer.reissue_client(alfa.handle, pause=False, refresh=False)
    consumer.run()
    assert alfa.story == "R1 R4 U5"


def test_a_paused_handle_can_take_a_refresh_and_stays_paused(consumer):
    alfa, beta = follow(consumer, pause=True), follow(consumer, "BETA")
    reach(consumer, beta, "U3")
    consumer.reissue_client(alfa.handle)
    consumer.run()
    assert alfa.story == "R1 R3"


def test_a_paused_handle_still_hears_of_a_gap(connect, script):
    consumer = connect(script.snapshots().ticks(2).gap().source)
    alfa = follow(consumer, pause=True)
    consumer.run()
    assert alfa.story == "R1 Suspect"


def test_a_pause_from_a_callback_holds_back_an_update_that_is_already_queued(consumer):
    follow(
        consumer, then=lambda event: is_update(event) and consumer.reissue_client(second.handle, pause=True)
    )
    second = follow(consumer)
    consumer.run()
    assert second.story == "R1"


def test_closing_one_handle_leaves_the_other_its_stream(consumer):
    leaving, staying = follow(consumer), follow(consumer)
    reach(consumer, leaving, "U3")
    consumer.unregister_client(leaving.handle)
    consumer.unregister_client(leaving.handle)
    consumer.run()
    assert (leaving.story, staying.story) == ("R1 U2 U3", WHOLE)
    assert (leaving.handle.active, staying.handle.active) == (False, True)


def test_a_handle_closed_before_any_dispatch_gets_nothing(consumer):
    alfa = follow(consumer)
    consumer.unregister_client(alfa.handle)
    consumer.run()
    assert alfa.events == []


def test_a_callback_closes_its_own_handle(consumer):
    alfa = follow(consumer, then=lambda event: is_update(event) and consumer.unregister_client(event.handle))
    consumer.run()
    assert alfa.story == "R1 U2"


def test_a_callback_closes_a_handle_whose_event_is_already_queued(consumer):
    first = follow(
        consumer, then=lambda event: is_update(event) and consumer.unregister_client(second.handle)
    )
    second = follow(consumer)
    consumer.run()
    assert (first.story, second.story) == (WHOLE, "R1")


def test_an_item_can_be_opened_again_after_its_last_handle_closed(consumer):
    first = follow(consumer)
    reach(consumer, first, "U3")
    consumer.unregister_client(first.handle)
    second = follow(consumer)
    consumer.run()
    assert (first.story, second.story) == ("R1 U2 U3", "R3 U4 U5")


def test_a_callback_opens_the_items_of_the_symbol_list(consumer):
    opened = []

    def on_list(event):
        opened.extend(follow(consumer, entry.key) for entry in event.message.payload or ())

    follow(consumer, "*", on_list, domain=omm.Domain.SYMBOL_LIST)
    consumer.run()
    assert {one.handle.request.name: one.story for one in opened} == {"ALFA": WHOLE, "BETA": WHOLE}


def test_a_callback_that_raises_harms_no_other_handle_and_is_counted_and_logged(consumer, caplog):
    raising = follow(consumer, then=lambda _event: 1 / 0)
    others = follow(consumer), follow(consumer, "BETA")
    consumer.run()
    assert [one.story for one in others] == [WHOLE] * 2
    assert consumer.stats()["callback_errors"] == len(raising.events)
    assert "ZeroDivisionError" in caplog.text


def test_ctrl_c_in_a_callback_reaches_the_caller_who_can_carry_on(consumer):
    def interrupt(_event):
        if alfa.story == "R1 U2":
            raise KeyboardInterrupt

    alfa, other = follow(consumer, then=interrupt), follow(consumer)
    with pytest.raises(KeyboardInterrupt):
        consumer.run()
    consumer.run()
    assert (alfa.story, other.story) == ("R1 U2 Suspect R2 U3 U4 U5", WHOLE)


async def _coroutine_function(_event):
    pass


@pytest.mark.parametrize(
    ("request_", "client", "words"),
    [
        ("ALFA", print, r"omm.Request\('ALFA'\)"),
        (omm.Request(), print, "needs a name"),
        (omm.Request("ALFA"), object(), "process_event"),
        (omm.Request("ALFA"), _coroutine_function, "AsyncConsumer"),
    ],
)
def test_a_wrong_registration_raises_and_harms_nothing(consumer, request_, client, words):
    with pytest.raises(omm.UsageError, match=words):
        consumer.register_client(request_, client)
    alfa = follow(consumer)
    consumer.run()
    assert alfa.story == WHOLE


def test_a_reissue_on_an_unregistered_handle_raises(consumer):
    handle = follow(consumer).handle
    consumer.unregister_client(handle)
    with pytest.raises(omm.UsageError, match="unregistered"):
        consumer.reissue_client(handle)


@pytest.mark.parametrize("method", ["reissue_client", "unregister_client"])
def test_another_consumers_handle_is_refused_and_unharmed(consumer, connect, simulated, method):
    alfa, stranger = follow(consumer), connect(simulated["trfx"])
    for wrong in alfa.handle, "ALFA":
        with pytest.raises(omm.UsageError, match="not a handle of this consumer"):
            getattr(stranger, method)(wrong)
    consumer.run()
    assert alfa.story == WHOLE
