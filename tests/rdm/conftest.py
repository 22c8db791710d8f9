import contextlib

import pytest

from brokers import broker  # noqa: F401
from rdm.rig import Rig
from rssl_client.loopback import every_channel

# Every test with a rig runs over the local channel, RSSL and WebSocket, except these tests and modules.
EXCEPTIONS = {
    "in JSON a batch of reissues or closes has no id of its own, so reissues go singly": [
        "ws",
        "test_each_kind_of_batch_is_used_only_if_offered_and_the_result_is_the_same",
        "test_a_refused_batch_of_reissues_is_sent_singly",
        "test_a_refused_batch_of_closes_leaves_no_stream_open_upstream",
    ],
    "a connection is read more slowly, so nothing is merged or dropped": ["rssl ws", "test_backlog"],
    "only a hook in the consumer's own process is forbidden to call it": [
        "rssl ws",
        "test_a_hook_or_timer_that_calls_a_consumer_of_its_provider_is_told_not_to",
    ],
}


def pytest_generate_tests(metafunc):
    every_channel(metafunc, EXCEPTIONS, () if "scripted" in metafunc.fixturenames else ["nats"])


@pytest.fixture
def make(request, channel):
    node = request.getfixturevalue("broker") if channel == "nats" else None
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(Rig(channel=channel, broker=node, **options))


@pytest.fixture
def rig(make):
    return make()


@pytest.fixture
def scripted(make):
    return make(scripted=True)


@pytest.fixture
def item(rig):
    return rig.service.publish("X", {"BID": 1, "ASK": 2})
