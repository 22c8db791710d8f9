import contextlib

import pytest

from rdm.rig import Rig


@pytest.fixture
def make():
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(Rig(**options))


@pytest.fixture
def rig(make):
    return make()


@pytest.fixture
def scripted(make):
    return make(scripted=True)


@pytest.fixture
def item(rig):
    return rig.service.publish("X", {"BID": 1, "ASK": 2})
