import contextlib

import pytest

from peers import pyrfa  # noqa: F401
from ripc.rig import Net


@pytest.fixture
def conversations(shared):
    return shared / "rssl" / "conversations"


@pytest.fixture
def net():
    with contextlib.ExitStack() as stack:
        yield Net(stack)
