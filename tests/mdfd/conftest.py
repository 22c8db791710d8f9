import contextlib

import pytest

from mdfd.rig import Desk


@pytest.fixture
def desk():
    with contextlib.ExitStack() as stack:
        yield Desk(stack)
