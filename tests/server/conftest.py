import contextlib

import pytest

import omm
from tests.server.rig import Net
from tests.support.peers import pyrfa  # noqa: F401


@pytest.fixture
def net():
    with contextlib.ExitStack() as stack:
        yield Net(stack)


@pytest.fixture
def provider():
    """The service FEED, whose id is 1, with the item X."""
    with omm.Provider() as made:
        made.feed = made.add_service("FEED")
        made.item = made.feed.publish("X", {"BID": 1, "ASK": 2})
        yield made


@pytest.fixture(params=["direct", "gateway"])
def serve(request, net):
    """Serves a provider on its own hub, or through a consumer session, which any consumer's keyword brings."""
    more = {} if request.param == "direct" else {"user": "gateway", "users": lambda _login: True}
    return lambda source, **options: net.server(source, **more | options)
