"""A slow reader of what cannot be merged: the queue stays short, it is told, and the image ends true."""

import pytest

import omm
from omm.consumer import conflation
from tests.consumer.watchlist.rig import ADD, DELETE, SUSPECT, UPDATE, fields, rows

LIMIT = 20


@pytest.fixture
def rig(make):
    return make(queue_limit=LIMIT)


def flood(rig, step, count=300):
    """Return the deepest that the queue was."""
    deepest = 0
    for number in range(count):
        step(number)
        rig.fall_behind()
        deepest = max(deepest, rig.consumer.stats()["queue_depth"])
    rig.run()
    return deepest


def was_told(client):
    return any("fell behind" in each.state.text for each in client.messages if isinstance(each, omm.Status))


FLOODS = {
    "do_not_conflate": lambda item, n: item.update({"BIDSIZE": n}, do_not_conflate=True),
    "do_not_cache": lambda item, n: item.update({"BIDSIZE": n}, do_not_cache=True),
    "partial text": lambda item, n: item.update({"DSPLY_NAME": b"\x1b[%d`%d" % (n % 7, n % 10)}),
    "nested map": lambda item, n: item.update({"MRKMAP": rows((ADD, str(n)), (DELETE, str(n - 2)))}),
    "corrections": lambda item, n: item.update({"BID": n}, update_type=7 * (n % 2)),
    "statuses": lambda item, n: item.set_state(omm.State() if n % 2 else SUSPECT),
    "refreshes that add": lambda item, n: item.send(omm.Refresh(payload={"BIDSIZE": n}, clear_cache=False)),
    "generic messages": lambda item, n: item.send(omm.Generic(seq_num=n)),
}


@pytest.mark.parametrize("kind", FLOODS)
def test_what_cannot_be_merged_is_replaced_by_a_status_and_a_refresh(rig, kind):
    item, client = rig.service.publish("X", {"BID": 0, "BID_1": 0, "DSPLY_NAME": "ABCDEFGH"}), rig.open()
    assert flood(rig, lambda number: FLOODS[kind](item, number)) <= 2 * LIMIT
    assert (was_told(client), client.image.state.ok) == (True, True)
    assert client.image.payload == rig.open().image.payload


def test_a_flood_on_one_item_costs_another_nothing(rig, item):
    other, busy, quiet = rig.service.publish("Y", {"BID": 0}), rig.open("X"), rig.open("Y")
    other.update({"BID": 1}, do_not_conflate=True)
    flood(rig, lambda number: FLOODS["do_not_conflate"](item, number))
    assert (was_told(busy), quiet.news()) == (True, ["Refresh Open/Ok", "Update"])


def test_a_refresh_of_more_parts_than_the_limit_still_arrives(rig):
    rig.service.publish("X", [str(number) for number in range(100)], domain=10, part_size=1)
    client = rig.open(domain=10)
    assert (len(client.image.names), was_told(client)) == (100, False)


def test_a_directory_handle_that_falls_behind_gets_the_present_directory(rig):
    client = rig.open(None, domain="Source", service=None, filter=0x3F)
    assert flood(rig, lambda number: rig.service.change(load_factor=number)) <= 2 * LIMIT
    assert was_told(client)
    assert client.image.payload == rig.open(None, domain="Source", service=None, filter=0x3F).image.payload


def test_a_key_that_another_provider_adds_again_and_then_deletes_is_gone_after_merging(make):
    rig = make(scripted=True, queue_limit=1)
    client = rig.open(domain=9)
    rig.say(omm.Refresh(domain=9, payload=rows("a", "b")))
    rig.say(*[omm.Update(domain=9, payload=rows(each)) for each in ("a", (DELETE, "a"))])
    assert (client.last.conflation_count, list(client.image.entries)) == (2, ["b"])


def test_merged_deletes_do_not_grow_for_ever(make, monkeypatch):
    monkeypatch.setattr(conflation, "MANY_ROWS", 50)
    rig = make(scripted=True, queue_limit=1)
    client = rig.open(domain=9)
    rig.say(omm.Refresh(domain=9, payload=rows()))
    flood(rig, lambda n: rig.say(omm.Update(domain=9, payload=rows(str(n), (DELETE, str(n)))), run=False))
    assert (client.news()[1:], rig.sent[-1].refresh, len(rig.sent)) == (["Status Open/Suspect"], True, 2)


def test_merging_keeps_orders_in_their_order_of_arrival(make):
    rig = make(queue_limit=1)
    item, client = rig.service.publish("X", {}, domain=7), rig.open(domain=7)
    for entry in (ADD, "a", fields()), (ADD, "b", fields()), (UPDATE, "a", fields(ORDER_SIZE=1)):
        item.update(rows(entry))
    rig.run()
    assert (client.last.conflation_count, list(client.image.entries)) == (3, ["a", "b"])


def test_merging_keeps_as_many_of_the_last_bids_as_the_image_has_fields_for(rig):
    item, client = rig.service.publish("X", {"BID": 0, "BID_1": 0, "BID_2": 0}), rig.open()
    for bid in range(1, 101):
        item.update({"BID": bid})
    rig.run()
    assert [each.fields["BID"] for each in client.messages] == [0, 98, 99, 100]


@pytest.mark.parametrize("overflow", ["merge", "refresh"])
def test_a_login_handle_that_falls_behind_loses_its_generic_messages_and_is_told(make, overflow):
    rig = make(provider={"on_generic": lambda message, login: message}, queue_limit=LIMIT, overflow=overflow)
    client = rig.open(None, domain="Login", service=None)
    assert flood(rig, lambda n: rig.consumer.submit(client.handle, omm.Generic(seq_num=n))) <= 2 * LIMIT
    assert (was_told(client), client.image.state.ok, client.last.seq_num) == (True, True, 299)
