"""What a request is answered with: snapshots, refreshes in parts, waiting and refusals."""

import pytest

import omm
from tests.adapters.omm_smallx.packets import definition, future, order
from tests.consumer.rig import dispatch_until, follow, verdict

BY_PRICE = omm.Domain.MARKET_BY_PRICE
NOT_FOUND = "Closed/Suspect/NotFound"


def verdicts(recorder):
    return [verdict(each.state) for each in recorder.messages if not isinstance(each, omm.Update)]


def test_a_snapshot_is_one_refresh_and_then_the_handle_ends(consumer):
    alfa = follow(consumer, streaming=False)
    consumer.run()
    assert (alfa.story, verdicts(alfa)[-1], alfa.handle.active) == ("R1", "NonStreaming/Ok", False)
    consumer.reissue_client(alfa.handle)
    consumer.run()
    assert alfa.story == "R1"


@pytest.mark.parametrize("order_", [(True, False), (False, True)], ids=["streaming first", "snapshot first"])
def test_a_snapshot_and_a_stream_opened_together_each_get_their_own_kind(consumer, order_):
    both = {streaming: follow(consumer, streaming=streaming) for streaming in order_}
    consumer.run()
    assert (both[False].story, verdicts(both[False])[-1]) == ("R1", "NonStreaming/Ok")
    assert (both[True].story, verdicts(both[True])[-1]) == ("R1 U2 U3 U4 U5", "Open/Ok")


def test_a_snapshot_of_an_open_item_is_current_and_does_not_disturb_it(consumer):
    stream = follow(consumer)
    dispatch_until(consumer, lambda: "U3" in stream.story)
    snapshot = follow(consumer, streaming=False)
    consumer.run()
    assert (snapshot.story, verdicts(snapshot)) == ("R3", ["NonStreaming/Ok"])
    assert stream.story == "R1 U2 U3 U4 U5"


def test_a_snapshot_during_a_gap_is_suspect(connect, script):
    consumer = connect(script.snapshots().gap().source)
    consumer.run()
    snapshot = follow(consumer, streaming=False)
    consumer.run()
    (state,) = (each.state for each in snapshot.messages)
    assert (state.stream, state.ok) == (omm.StreamState.NON_STREAMING, False)


def test_snapshots_of_a_good_and_a_missing_item_each_end_and_name_their_item(consumer):
    good, missing = (follow(consumer, name, domain=BY_PRICE, streaming=False) for name in ("ALFA", "MISSING"))
    dispatch_until(consumer, lambda: not good.handle.active and not missing.handle.active)
    assert (good.messages[-1].name, verdicts(good)[-1]) == ("ALFA", "NonStreaming/Ok")
    assert (missing.messages[-1].name, verdicts(missing)[-1]) == ("MISSING", NOT_FOUND)


@pytest.fixture
def deep(connect, script):
    """ALFA has 1,200 levels."""
    asks = [order(10 + level, "S", str(10 + level), 1) for level in range(1199)]
    return connect(script.snapshots(*asks).ticks(2).source)


@pytest.mark.parametrize("streaming", [True, False])
def test_a_large_map_is_refreshed_in_parts(deep, streaming):
    alfa = follow(deep, domain=BY_PRICE, streaming=streaming)
    deep.run()
    parts = alfa.of(omm.Refresh)
    assert [(part.part_number, part.clear_cache, part.complete, len(part.payload)) for part in parts] == [
        (0, True, False, 500),
        (1, False, False, 500),
        (2, False, True, 200),
    ]
    assert parts[0].payload.total_count_hint == len({each.key for part in parts for each in part.payload})
    assert len(alfa.of(omm.Update)) == (2 if streaming else 0)


def test_a_handle_opened_between_two_parts_gets_a_whole_refresh(deep):
    late = []

    def open_another(event):
        if isinstance(event.message, omm.Refresh) and not late:
            late.append(follow(deep, domain=BY_PRICE))

    first = follow(deep, then=open_another, domain=BY_PRICE)
    deep.run()
    for one in first, *late:
        assert [part.part_number for part in one.of(omm.Refresh)] == [0, 1, 2]
        assert len(one.of(omm.Update)) == 2


def test_books_never_show_part_of_a_refresh(deep):
    shown = [(book.best_bid.size, len(book.asks)) for book in deep.books("ALFA") if book.bids or book.asks]
    assert shown == [(1, 1199), (2, 1199), (3, 1199)]


def test_an_unknown_item_waits_for_the_definitions_and_is_then_not_found(consumer):
    missing, alfa = follow(consumer, "MISSING", domain=BY_PRICE), follow(consumer)
    dispatch_until(consumer, lambda: alfa.story)
    assert set(verdicts(missing)) == {"Open/Suspect"}
    assert "definitions" in missing.messages[0].state.text
    assert missing.handle.active
    consumer.run()
    assert verdicts(missing)[-1] == NOT_FOUND
    assert "MISSING" in missing.messages[-1].state.text
    assert not missing.handle.active


def test_once_the_capture_has_ended_an_unknown_item_is_refused_at_once(consumer):
    consumer.run()
    both = [follow(consumer, "MISSING", domain=BY_PRICE) for _ in range(2)]
    consumer.dispatch()
    assert [verdicts(one) for one in both] == [[NOT_FOUND]] * 2


def test_an_item_opens_when_the_capture_adds_it(connect, script):
    consumer = connect(script.snapshots().ticks(1).send(definition(3, 1, b"A", future("NEW"))).source)
    early = follow(consumer, "NEW", domain=BY_PRICE)
    consumer.run()
    late = follow(consumer, "NEW", domain=BY_PRICE)
    consumer.run()
    assert (verdicts(early)[-1], verdicts(late)) == ("Open/Ok", ["Open/Ok"])


def test_a_deleted_instrument_closes_every_handle_even_a_paused_one(connect, script):
    script.snapshots().ticks(1).send(definition(1, script.number(1), b"D", future("ALFA")))
    consumer = connect(script.ticks(1, [2]).source)
    alfa, paused, beta = follow(consumer), follow(consumer, pause=True), follow(consumer, "BETA")
    consumer.run()
    assert (alfa.story, paused.story, beta.story) == ("R1 U2 Closed", "R1 Closed", "R1 U2 U3")
    assert verdicts(alfa)[-1] == NOT_FOUND
    assert (alfa.handle.active, paused.handle.active) == (False, False)


@pytest.mark.parametrize("service", [None, "SMALLX"])
@pytest.mark.parametrize("domain", [omm.Domain.YIELD_CURVE, 200], ids=str)
def test_a_domain_that_is_not_offered_is_a_usage_error_status(consumer, service, domain):
    alfa = follow(consumer, domain=domain, service=service)
    consumer.run()
    assert (verdicts(alfa), alfa.handle.active) == (["Closed/Suspect/UsageError"], False)


def test_an_unknown_service_is_waited_for_and_the_known_ones_are_named(consumer):
    alfa = follow(consumer, service="ELSEWHERE")
    consumer.run()
    assert (verdicts(alfa), alfa.handle.active) == (["Open/Suspect/SourceUnknown"], True)
    assert "SMALLX" in alfa.messages[0].state.text


def test_a_request_with_no_service_goes_to_the_one_that_offers_its_domain(connect, simulated):
    consumer = connect(simulated["trfx"])
    prices, names = follow(consumer, "EUR="), follow(consumer, "*", domain=omm.Domain.SYMBOL_LIST)
    consumer.run()
    assert {each.service for each in prices.of(omm.Refresh)} == {"TRFX_MDFD_Standard"}
    assert {each.service for each in names.of(omm.Refresh)} == {"TRFX_MDFD_Symbols"}
