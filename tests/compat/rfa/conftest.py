import contextlib

import pytest

import omm
from omm.compat import rfa
from tests.compat.rfa.rig import Program


@pytest.fixture
def stack():
    with contextlib.ExitStack() as opened:
        yield opened


@pytest.fixture
def start(stack):
    def start(**settings):
        stack.callback(rfa.Context.uninitialize)
        return Program(**settings)

    return start


@pytest.fixture
def connect(stack, start):
    """A program whose configuration names a loopback server of this provider."""

    def connect(provider, users=None, **settings):
        server = stack.enter_context(omm.Server(provider, rssl="127.0.0.1:0", users=users))
        program = start(connectionType="RSSL", serverList=server.rssl_address, **settings)
        program.server = server
        return program

    return connect


@pytest.fixture
def provider():
    with omm.Provider(on_post=lambda post, login: None) as provider:
        yield provider


@pytest.fixture
def feed(provider):
    return provider.add_service("FEED")


@pytest.fixture
def euro(feed):
    return feed.publish("EUR=", {"BID": "1", "ASK": "2"})


@pytest.fixture
def program(connect, provider, euro):
    program = connect(provider)
    program.logged_in = program.login()
    return program
