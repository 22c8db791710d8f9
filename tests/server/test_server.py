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
