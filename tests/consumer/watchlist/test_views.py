"""Views, priority, pause and resume (RDM guide, sections 2.6.3 and 2.6.5)."""

import pytest

import omm
from tests.consumer.watchlist.rig import ADD, ASK, BID, DELETE, SUSPECT, UPDATE, fields, rows


@pytest.fixture(params=[1, 0], ids=["supported", "unsupported"])
def either(make, request):
    offers = dict.fromkeys(["SupportViewRequests", "SupportOptimizedPauseResume"], request.param)
    return make(provider={"login_attributes": offers})


def upstream(rig, member):
    (request,) = rig.provider.requests
    return getattr(request, member)


def test_views_by_id_and_name_are_merged_upstream_and_filtered_for_each_handle(either):
    item = either.service.publish("X", {"BID": 1, "ASK": 2, "BIDSIZE": 3})
    bids, asks = either.open(view=[22]), either.open(view=["ASK"])
    assert upstream(either, "view") == ((BID, ASK) if either.consumer.login.supports_views else None)
    for change in {"BID": 4}, {"BIDSIZE": 5}, {"BID": 6, "ASK": 7}:
        item.update(change)
    either.run()
    assert [each.payload for each in bids.messages] == [fields(BID=1), fields(BID=4), fields(BID=6)]
    assert [each.payload for each in asks.messages] == [fields(ASK=2), fields(ASK=7)]


def test_a_handle_with_no_view_widens_the_stream_while_it_lasts(rig, item):
    narrow, whole = rig.open(view=[BID]), rig.open()
    assert (upstream(rig, "view"), whole.image.fields) == (None, fields(BID=1, ASK=2))
    rig.consumer.unregister_client(whole.handle)
    assert (upstream(rig, "view"), narrow.news()) == ((BID,), ["Refresh Open/Ok"])


def test_a_wider_view_that_crosses_the_first_refresh_waits_for_its_own(scripted):
    bids, asks = scripted.open(view=[BID]), scripted.open(view=[ASK])
    scripted.say(omm.Refresh(payload=fields(BID=1)))
    assert (bids.image.state.ok, asks.messages, scripted.sent[-1].view) == (True, [], (BID, ASK))
    scripted.say(omm.Refresh(payload=fields(BID=1, ASK=2)))
    assert (len(bids.messages), asks.image.fields) == (1, fields(ASK=2))


def test_a_narrower_view_leaves_no_stale_field_in_an_ok_image(either):
    item, client = either.service.publish("X", {"BID": 1, "ASK": 2}), either.open()
    either.reissue(client, view=[ASK])
    item.update({"BID": 3})
    either.run()
    assert (client.image.fields, client.image.state.ok) == (fields(ASK=2), True)


def test_a_view_that_changes_between_parts_makes_no_image_of_both(scripted):
    client, both = scripted.open(domain=9), fields(BID=1, ASK=2)
    scripted.say(omm.Refresh(domain=9, payload=rows((ADD, "a", both)), complete=False))
    scripted.reissue(client, view=[BID])
    scripted.say(omm.Refresh(domain=9, payload=rows((ADD, "b", both)), clear_cache=False))
    assert (client.image.state.ok, scripted.sent[-1].view, scripted.sent[-1].refresh) == (False, (BID,), True)


def test_a_view_of_a_rippled_field_has_the_fields_that_feed_it(either):
    item = either.service.publish("X", {"BID": 3, "BID_1": 2, "BID_2": 1, "ASK": 9})
    client = either.open(view=["BID_2"])
    item.update({"BID": 4})
    either.run()
    assert (client.image["BID_2"], "ASK" in client.image) == (2, False)


def test_a_view_of_a_map_filters_summary_and_entries_but_keeps_adds_and_deletes(either):
    both = fields(BID=1, ASK=2)
    item = either.service.publish("X", rows((ADD, "a", both), summary=both), domain=9)
    client = either.open(domain=9, view=[BID])
    for change in {"a": {"ASK": 3}}, {"b": {"ASK": 3}}, {"a": None}:
        item.update(change)
    either.run()
    assert [each.payload for each in client.messages] == [
        rows((ADD, "a", fields(BID=1)), summary=fields(BID=1)),
        rows((ADD, "b", fields())),
        rows((DELETE, "a")),
    ]


def test_a_change_to_a_nested_maps_summary_alone_passes_a_view(either):
    item = either.service.publish("X", rows((ADD, "a", rows(summary=fields(BIDSIZE=1)))), domain=200)
    client = either.open(domain=200, view=["BIDSIZE"])
    item.update(rows((UPDATE, "a", rows(summary=fields(BIDSIZE=2)))))
    either.run()
    assert client.image.entries["a"].summary == fields(BIDSIZE=2)


def test_a_custom_domain_can_have_a_view_of_elements_beside_one_of_fields(rig):
    rig.service.publish("X", omm.ElementList({"Colour": 1, "Shape": 2}), domain=200)
    client = rig.open(domain=200, view=["Shape"])
    assert (dict(client.image.payload), upstream(rig, "view")) == ({"Shape": 2}, ("Shape",))
    rig.open(domain=200, view=[BID])
    assert upstream(rig, "view") is None


@pytest.mark.parametrize(
    ("view", "words"),
    [(["BIDD"], "did you mean BID"), ([], "one or more"), ("BID", "one or more"), ([40000], "32767")],
)
def test_a_wrong_view_raises_and_changes_nothing(rig, item, view, words):
    client = rig.open(view=[ASK])
    with pytest.raises(omm.UsageError, match=words):
        rig.open(view=view)
    with pytest.raises(omm.UsageError, match=words):
        rig.reissue(client, view=view)
    assert (len(rig.sent), client.handle.request.view) == (1, (ASK,))


def test_priority_upstream_is_the_highest_class_with_the_sum_of_its_counts(rig, item):
    first = rig.open()
    assert upstream(rig, "priority") in (None, (1, 1))  # RSSL spells out the default.
    rig.open()
    assert upstream(rig, "priority") == (1, 2)
    urgent = rig.open(priority=(3, 65535))
    rig.reissue(first, priority=3)
    assert upstream(rig, "priority") == (3, 65535)
    rig.consumer.unregister_client([first.handle, urgent.handle])
    assert (upstream(rig, "priority"), first.news()) == ((1, 1), ["Refresh Open/Ok"])


def test_a_paused_handle_gets_statuses_but_no_updates_and_resumes_with_the_present_image(either):
    item, client = either.service.publish("X", {"BID": 1}), either.open()
    either.reissue(client, pause=True)
    assert upstream(either, "pause") == either.consumer.login.supports_pause
    item.update({"BID": 2})
    item.set_state(SUSPECT)
    item.set_state(omm.State())
    either.run()
    either.reissue(client, pause=False)
    assert client.news() == ["Refresh Open/Ok", "Status Open/Suspect", "Status Open/Ok", "Refresh Open/Ok"]
    assert client.image["BID"] == 2


def test_a_stream_is_paused_upstream_only_while_all_its_handles_are(rig, item):
    paused, live = rig.open(pause=True), rig.open()
    item.update({"BID": 5})
    rig.run()
    assert (paused.image["BID"], live.image["BID"], upstream(rig, "pause")) == (1, 5, False)
    rig.consumer.unregister_client(live.handle)
    assert upstream(rig, "pause")


def test_a_snapshot_of_a_paused_item_is_current_and_leaves_it_paused(rig, item):
    paused = rig.open(pause=True)
    item.update({"BID": 5})
    assert rig.consumer.snapshot(["X"])["X"]["BID"] == 5
    assert (upstream(rig, "pause"), paused.news()) == (True, ["Refresh Open/Ok"])


def test_a_pause_between_parts_waits_for_the_last(scripted):
    client = scripted.open(domain=10)
    scripted.say(omm.Refresh(domain=10, payload=rows("a"), complete=False))
    scripted.reissue(client, pause=True)
    assert len(scripted.sent) == 1
    last = omm.Refresh(domain=10, payload=rows("c"), clear_cache=False)
    scripted.say(omm.Update(domain=10, payload=rows("b")), last, omm.Update(domain=10, payload=rows("d")))
    assert (client.image.names, scripted.sent[-1].pause) == (["a", "b", "c"], True)


def test_pause_all_and_resume_all_reach_every_item(either):
    items = [either.service.publish(name, {"BID": 1}) for name in "XY"]
    clients = either.open_batch("XY")
    either.consumer.pause_all()
    for item in items:
        item.update({"BID": 2})
    either.run()
    either.consumer.resume_all()
    either.run()
    assert [(each.news(), each.image["BID"]) for each in clients] == [(["Refresh Open/Ok"] * 2, 2)] * 2


@pytest.mark.parametrize("left_out", ["ORDER_SIDE", "ORDER_PRC", "ORDER_SIZE"])
def test_a_view_that_hides_the_levels_gives_no_ok_empty_book(rig, left_out):
    level = {"ORDER_SIDE": "BID", "ORDER_PRC": 9, "ORDER_SIZE": 7}
    rig.service.publish("X", {"k": level}, domain=8)
    client = rig.open(domain=8, view=list(level.keys() - {left_out}))
    assert "needs a side, a price and a size" in client.image.book.state.text
    assert not client.image.book.state.ok
    rig.reissue(client, view=list(level))
    assert (client.image.book.state.ok, str(client.image.book.best_bid)) == (True, "7 @ 9")


@pytest.mark.usefixtures("item")
def test_a_handle_with_no_priority_outranks_class_0_and_adds_to_class_1(rig):
    rig.open(priority=(0, 7))
    assert upstream(rig, "priority") == (0, 7)
    rig.open()
    assert upstream(rig, "priority") == (1, 1)
    rig.open(priority=(1, 5))
    assert upstream(rig, "priority") == (1, 6)


def test_whichever_of_an_items_streams_closes_the_rest_get_its_updates(rig, item):
    clients = [rig.open(private=True) for _ in range(6)]
    for at in 0, 2, 3, 0, 1:
        rig.consumer.unregister_client(clients.pop(at).handle)
        rig.run()
        for client in clients:
            client.news()
        item.update({"BID": len(clients)})
        rig.run()
        assert [client.news() for client in clients] == [["Update"]] * len(clients)
