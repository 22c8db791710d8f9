"""The refreshes that a session gets from a publisher, message by message."""

import attrs
import pytest

import omm
from omm.provider import ProviderSession

REQUEST = omm.Request("X", domain="MarketMaker", service="FEED", stream_id=5, view=(22,))
QUOTE = {"BID": 1, "ASK": 2}


@pytest.mark.parametrize("asks", [False, True], ids=["wider view", "wider view and refresh"])
@pytest.mark.parametrize("first", [None, {"a": QUOTE}], ids=["in the answer", "in a later image"])
def test_a_view_that_widens_between_the_parts_gets_a_whole_image(first, asks):
    provider, sent, image = omm.Provider(), [], omm.MarketMaker()
    item = provider.add_service("FEED").publish("X", first, domain="MarketMaker")
    session = ProviderSession(provider.runtime.registry, sent.append)
    session.receive(omm.Request("desk", domain="Login", stream_id=1))
    session.receive(REQUEST)
    item.send(omm.Refresh(payload={"a": QUOTE}, complete=False))
    session.receive(attrs.evolve(REQUEST, view=None, refresh=asks))
    item.send(omm.Refresh(payload={"b": QUOTE}, clear_cache=False))
    for message in sent[1:]:
        image.apply(message)
    assert image.state.ok
    assert {name: quote.ask for name, quote in image.quotes.items()} == {"a": 2, "b": 2}
    assert sent[-1].solicited == (asks or first is None)


def test_a_last_refresh_has_the_group_that_was_published_with_its_state():
    provider, sent = omm.Provider(), []
    service = provider.add_service("FEED")
    service.publish("X", {"a": QUOTE}, domain="MarketMaker", group=b"old")
    session = ProviderSession(provider.runtime.registry, sent.append)
    session.receive(omm.Request("desk", domain="Login", stream_id=1))
    session.receive(REQUEST)
    service.publish("X", domain="MarketMaker", state=omm.State("NonStreaming", "Ok"), group=b"new")
    assert sent[-1].group_id == b"new"
