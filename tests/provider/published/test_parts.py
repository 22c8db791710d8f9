"""A consumer that changes its request between the parts of a publisher's own refresh."""

import attrs
import pytest

import omm
from omm.provider import ProviderSession

REQUEST = omm.Request("X", domain="MarketMaker", service="FEED", stream_id=5, view=(22,))
QUOTE = {"BID": 1, "ASK": 2}


@pytest.mark.parametrize("asks", [False, True], ids=["wider view", "wider view and refresh"])
@pytest.mark.parametrize("first", [None, {"a": QUOTE}], ids=["in the answer", "in a later image"])
def test_it_gets_a_whole_image_for_the_new_request(first, asks):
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
