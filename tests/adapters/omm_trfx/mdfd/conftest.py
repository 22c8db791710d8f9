import contextlib

import pytest

from tests.adapters.omm_trfx.mdfd.rig import Desk


@pytest.fixture
def desk():
    with contextlib.ExitStack() as stack:
        yield Desk(stack)
