import contextlib

import pytest

import namespace
from peers import pyrfa  # noqa: F401
from ripc.rig import Net


def pytest_collection_finish(session):
    namespace.note_selected(session.items)


@pytest.fixture
def conversations(shared):
    return shared / "rssl" / "conversations"


@pytest.fixture
def net():
    with contextlib.ExitStack() as stack:
        yield Net(stack)
