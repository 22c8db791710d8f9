import contextlib

import pytest

import omm
from tests.adapters.omm_sbe.sources.rig import Clock, Listener, write_feeds


@pytest.fixture
def listen(monkeypatch, tmp_path):
    """Opens a `Listener` to some venues on a fake clock, by their own tables with these keys, or by `tables`."""
    clock = Clock(monkeypatch)
    with contextlib.ExitStack() as stack:

        def open_listener(*venues, tables=None, **keys):
            path = write_feeds(tmp_path, *(tables or [venue.table(**keys) for venue in venues]))
            return Listener(stack.enter_context(omm.Consumer(path)), clock, venues)

        yield open_listener
