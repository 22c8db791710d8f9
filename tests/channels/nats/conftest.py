import contextlib

import pytest

import omm
from tests.consumer.conftest import connect  # noqa: F401
from tests.consumer.connection.conftest import pem  # noqa: F401
from tests.server.conftest import net, provider  # noqa: F401
from tests.support.brokers import broker  # noqa: F401


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


@pytest.fixture
def url(request):
    return request.getfixturevalue("broker").fresh_url()


@pytest.fixture
def gateway(stack, url):
    """Serves a new provider of the service FEED, which lists these items. Each has this bid size."""

    def start(*names, size=1, at=url, service=None, **options):
        source = stack.enter_context(omm.Provider(**options))
        source.feed = source.add_service(
            "FEED", ["MarketPrice", "MarketByPrice", "SymbolList"], item_list="*", **(service or {})
        )
        source.items = {name: source.feed.publish(name, {"BIDSIZE": size}) for name in names}
        listed = omm.Map([omm.MapEntry(omm.MapAction.ADD, name) for name in names])
        source.list = source.feed.publish("*", listed, domain="SymbolList")
        source.server = stack.enter_context(omm.Server(source, nats=at))
        return source

    return start
