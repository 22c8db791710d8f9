"""An Ok for a whole service or group must not vouch for an image that a consumer should no longer trust."""

import attrs
import pytest

import omm
from omm.provider import ProviderSession

OK, SUSPECT, LOST = omm.State(), omm.State("Open", "Suspect"), omm.State("ClosedRecover", "Suspect")


def drain(consumer):
    while consumer.dispatch():
        pass


def follow_bids(consumer):
    """Return a list that gets the bid after each message, or None while the item is not Ok."""
    image, bids = omm.MarketPrice(), []

    def on_event(event):
        image.apply(event.message)
        bids.append(image["BID"] if image.state.ok else None)

    consumer.register_client(omm.Request("X"), on_event)
    drain(consumer)
    return bids


@pytest.mark.parametrize("group", [None, b"a"], ids=["the service", "the group"])
def test_an_ok_for_many_items_never_shows_an_image_that_was_replaced(group, connect):
    provider = omm.Provider()
    service = provider.add_service("FEED")
    service.publish("X", {"BID": 1}, group=b"a")
    bids = follow_bids(consumer := connect(provider))
    service.publish("X", {"BID": 2}, state=LOST, group=b"a")
    service.set_state(OK, group)
    drain(consumer)
    assert bids == [1, None, 2]


@pytest.mark.parametrize(("payload", "state"), [(None, SUSPECT), ({"BID": 2}, LOST)])
def test_an_item_that_is_published_into_another_group_leaves_the_old_one(payload, state, connect):
    provider = omm.Provider()
    service = provider.add_service("FEED")
    service.publish("X", {"BID": 1}, group=b"old")
    bids = follow_bids(consumer := connect(provider))
    service.publish("X", payload, state=state, group=b"new")
    service.set_state(OK, b"old")
    drain(consumer)
    assert bids[-1] is None


@pytest.mark.parametrize("has_outage", [True, False], ids=["the end of an outage", "an unchanged state"])
def test_an_old_image_is_not_ok_between_the_parts_of_a_new_one(has_outage):
    provider, sent, image = omm.Provider(), [], omm.MarketPrice()
    service = provider.add_service("FEED")
    item = service.publish("X", {"BID": 1})
    session = ProviderSession(provider.runtime.registry, sent.append)
    session.receive(omm.Request("desk", domain="Login", stream_id=1))
    session.receive(request := omm.Request("X", service="FEED", stream_id=5, pause=True))
    item.send(omm.Refresh(payload={"BID": 2}, complete=False))
    session.receive(attrs.evolve(request, pause=False, refresh=False))
    if has_outage:
        service.set_up(False)
        service.set_up(True)
    else:
        item.set_state(omm.State("Open", "NoChange"))
    for message in sent[1:]:
        image.apply(message)
    assert not image.state.ok
    item.send(omm.Refresh(payload={"ASK": 3}, clear_cache=False))
    image.apply(sent[-1])
    assert (image.state.ok, image["BID"]) == (True, 2)


def test_a_refresh_that_replaces_an_unfinished_one_gives_the_item_its_group(connect):
    provider = omm.Provider()
    service = provider.add_service("FEED")
    item = service.publish("X", {"BID": 1}, group=b"old")
    bids = follow_bids(consumer := connect(provider))
    item.send(omm.Refresh(payload={"BID": 2}, complete=False))
    service.publish("X", {"BID": 3}, group=b"new")
    service.set_state(SUSPECT, b"new")
    drain(consumer)
    assert bids[-2:] == [3, None]
