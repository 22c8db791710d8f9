import contextlib

import pytest

from tests.channels.rssl.ripc.rig import Net
from tests.consumer.connection.conftest import farm, pem, provider, server, small_dictionary  # noqa: F401
from tests.support.peers import pyrfa  # noqa: F401


@pytest.fixture
def conversations(shared):
    return shared / "rssl" / "conversations"


@pytest.fixture
def net():
    with contextlib.ExitStack() as stack:
        yield Net(stack)
