"""No venue's MarketPrice update has a field that its refresh lacked (RDM guide, section 6.2.2)."""

import pytest

import omm


def surprises(consumer, enough):
    """The fields that came first in an update, over every listed item."""
    known, new, count = {}, set(), 0

    def on_price(event):
        nonlocal count
        fields = set(event.message.fields.to_dict())
        if isinstance(event.message, omm.Refresh):
            known[event.handle] = fields
        elif isinstance(event.message, omm.Update):
            count += 1
            new.update(fields - known[event.handle])

    def on_list(event):
        for entry in event.message.payload or ():
            name = entry.key.decode() if isinstance(entry.key, bytes) else entry.key
            for service in consumer.services.values():
                if omm.Domain.MARKET_PRICE in service.capabilities:
                    consumer.register_client(omm.Request(name, service=service.name), on_price)

    for service in consumer.services.values():
        if service.item_list:
            request = omm.Request(service.item_list, service=service.name, domain="SymbolList")
            consumer.register_client(request, on_list)
    for _ in range(600):
        consumer.run(seconds=0.1)
        if count >= enough:
            return new
    raise AssertionError(f"only {count} updates came")


@pytest.mark.parametrize("venue", ["smallx", "trfx", "cme"])
def test_a_simulated_venue(venue):
    with omm.Consumer(f"sim:{venue}") as consumer:
        assert surprises(consumer, 100) == set()
