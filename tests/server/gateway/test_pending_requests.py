"""A client whose requests wait at the gateway, while the source is busy with others."""

import contextlib
import threading

import omm
from tests.consumer.rig import PATIENCE, dispatch_until, follow


def test_the_oldest_request_is_told_why_it_waits_and_all_open_in_the_end(monkeypatch):
    monkeypatch.setattr("omm.server.gateway.relay.REASSURE_EVERY", 0.01)
    go_on = threading.Event()

    def hold_up(request, _login):
        if request.name == "A":
            go_on.wait(PATIENCE)

    provider = omm.Provider(on_request=hold_up)
    feed = provider.add_service("FEED", open_window=1)
    for name in "ABC":
        feed.publish(name, {"BID": 1})
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(omm.Server(provider, rssl=0))
        gateway = stack.enter_context(omm.Server(f"rssl://{source.rssl_address}", rssl=0))
        consumer = stack.enter_context(omm.Consumer(f"rssl://{gateway.rssl_address}"))
        first, *later = (follow(consumer, name) for name in "ABC")
        dispatch_until(consumer, lambda: first.events)
        go_on.set()
        assert (first.messages[0].state.closed, "earlier requests" in first.messages[0].state.text) == (
            False,
            True,
        )
        dispatch_until(consumer, lambda: all(each.of(omm.Refresh) for each in (first, *later)))
        assert consumer.stats()["provider_faults"] == 0
