import contextlib

import pytest

import omm
from tests.channels.nats.fake import Site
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
def feed(stack):
    """Makes a provider of the service FEED, which lists these items. Each has this bid size."""

    def make(*names, size=1, service=None, **options):
        source = stack.enter_context(omm.Provider(**options))
        source.feed = source.add_service(
            "FEED", ["MarketPrice", "MarketByPrice", "SymbolList"], item_list="*", **(service or {})
        )
        source.items = {name: source.feed.publish(name, {"BIDSIZE": size}) for name in names}
        listed = omm.Map([omm.MapEntry(omm.MapAction.ADD, name) for name in names])
        source.list = source.feed.publish("*", listed, domain="SymbolList")
        return source

    return make


@pytest.fixture
def gateway(stack, url, feed):
    """Serves a new `feed` on a real broker."""

    def start(*names, at=url, **options):
        source = feed(*names, **options)
        source.server = stack.enter_context(omm.Server(source, nats=at))
        return source

    return start


@pytest.fixture
def site(stack):
    return Site(stack)
