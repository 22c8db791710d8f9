"""The life of a server."""

import gc
import os
import threading

import pytest

import omm


def test_a_port_in_use_is_named(net, provider):
    address = net.server(provider).rssl_address
    with pytest.raises(omm.SourceError, match=f"cannot listen on {address}: Address already in use"):
        net.server(provider, rssl=address)


def test_closing_leaves_no_thread_or_descriptor(provider):
    def counts():
        return threading.active_count(), len(os.listdir("/dev/fd"))

    gc.collect()  # or what earlier tests left could be closed meanwhile
    before = counts()
    for options in {}, {"user": "gateway"}:
        with omm.Server(provider, rssl=0, **options) as server, omm.Consumer(f"rssl://{server.rssl_address}"):
            pass
        server.close()
        assert server.wait()
    with pytest.raises(omm.SourceError):
        omm.Server(provider, "nonsense", rssl=0)
    assert counts() == before
    assert not provider.runtime.registry.sessions


def test_stats_are_given_to_a_hook_on_the_servers_thread_and_after_the_end(net):
    seen = []
    provider = net.stack.enter_context(omm.Provider(on_request=lambda *_: seen.append(server.stats())))
    provider.add_service("FEED").publish("X", {"BID": 1})
    server = net.server(provider)
    net.client(server, "desk").open(5)
    assert [(each.user, each.streams) for each in seen[0].clients] == [("desk", 1)]
    server.stop()
    assert server.wait()
    assert (server.stats().services, server.stats().clients) == ({"FEED": True}, [])


@pytest.mark.parametrize("options", [{}, {"user": "gateway"}])
def test_stats_are_refused_to_a_hook_that_holds_up_the_server_from_another_thread(net, options):
    def ask(request, _login):
        if request.name == "X":
            with pytest.raises(omm.UsageError, match="on the server's thread") as raised:
                server.stats()
            errors.append(raised.value)

    errors, provider = [], net.stack.enter_context(omm.Provider(on_request=ask))
    provider.add_service("FEED").publish("X", {"BID": 1})
    server = net.server(provider, **options)
    with omm.Consumer(provider) as consumer:
        consumer.snapshot(["X"])
    assert errors
