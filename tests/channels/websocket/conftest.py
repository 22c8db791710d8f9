import contextlib

import pytest

import omm
from tests.channels.websocket.rig import Client, Mock
from tests.consumer.conftest import connect  # noqa: F401
from tests.consumer.connection.conftest import pem  # noqa: F401
from tests.server.conftest import provider  # noqa: F401


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


@pytest.fixture
def mock(stack):
    return stack.enter_context(contextlib.closing(Mock()))


@pytest.fixture
def serve(stack):
    return lambda *sources, **options: stack.enter_context(omm.Server(*sources, **{"ws": 0} | options))


@pytest.fixture
def client(stack):
    def make(server, log_in=True, **options):
        made = Client(server.ws_address, **options)
        stack.callback(made.socket.shutdown)
        assert not log_in or made.log_in()["State"]["Data"] == "Ok"
        return made

    return make
