import contextlib

import pytest

from rdm.rig import Rig
from rssl_client.loopback import both_channels

# Every test with a rig runs over the local channel and over RSSL, except these tests and modules.
LOCAL_ONLY = {
    "a connection is read more slowly, so nothing is merged or dropped": ["test_backlog"],
    "only a hook in the consumer's own process is forbidden to call it": [
        "test_a_hook_or_timer_that_calls_a_consumer_of_its_provider_is_told_not_to"
    ],
}


def pytest_generate_tests(metafunc):
    both_channels(metafunc, LOCAL_ONLY)


@pytest.fixture
def make(channel):
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(Rig(rssl=channel == "rssl", **options))


@pytest.fixture
def rig(make):
    return make()


@pytest.fixture
def scripted(make):
    return make(scripted=True)


@pytest.fixture
def item(rig):
    return rig.service.publish("X", {"BID": 1, "ASK": 2})
