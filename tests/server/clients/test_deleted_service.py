"""No item stays Ok when its service is deleted, whatever the client does with the directory."""

import pytest

import omm


@pytest.mark.parametrize("has_directory", [False, True])
def test_each_item_is_told(net, serve, provider, has_directory):
    raw = net.client(serve(provider))
    if has_directory:
        raw.ask(omm.Request(domain="Source", stream_id=2, filter=3))
    assert raw.open(5).state.ok
    provider.feed.delete()
    raw.until(lambda: any(each.state.stream is omm.StreamState.CLOSED_RECOVER for each in raw.on(5)))
    assert not raw.on(5)[-1].state.ok
