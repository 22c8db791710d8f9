import contextlib

import pytest

from tests.consumer.connection.loopback import every_channel
from tests.consumer.watchlist.rig import Rig
from tests.support.brokers import broker  # noqa: F401

# Every test with a rig runs in process, over RSSL, WebSocket and, unless scripted, NATS. These are the exceptions.
EXCEPTIONS = {
    "a broker carries nothing to a source, and has no private streams": [
        "nats",
        "test_posts",
        "test_private_streams_are_never_batched",
        "test_a_private_stream_is_not_recovered",
        "test_a_private_stream_is_shared_with_no_other_handle",
        "test_whichever_of_an_items_streams_closes_the_rest_get_its_updates",
    ],
    "they look at the source's requests, where a gateway has one whole stream of each item for a while": [
        "nats",
        "test_each_kind_of_batch_is_used_only_if_offered_and_the_result_is_the_same",
        "test_unsubscribe_and_reissue_work_when_views_are_used",
        "test_a_snapshot_of_a_list_can_open_streams",
        "test_items_open_and_close_as_the_list_changes_and_go_with_it",
        "test_a_custom_domain_can_have_a_view_of_elements_beside_one_of_fields",
        "test_a_handle_with_no_priority_outranks_class_0_and_adds_to_class_1",
        "test_a_handle_with_no_view_widens_the_stream_while_it_lasts",
        "test_a_paused_handle_gets_statuses_but_no_updates_and_resumes_with_the_present_image",
        "test_a_snapshot_of_a_paused_item_is_current_and_leaves_it_paused",
        "test_a_stream_is_paused_upstream_only_while_all_its_handles_are",
        "test_priority_upstream_is_the_highest_class_with_the_sum_of_its_counts",
        "test_views_by_id_and_name_are_merged_upstream_and_filtered_for_each_handle",
        "test_several_consumers_each_have_their_own_view_pause_and_close",
    ],
    "the provider's login, hooks, service ids and parts end at the gateway": [
        "nats",
        "test_the_stream_and_data_state_table",
        "test_a_timeout_is_final_without_single_open",
        "test_a_large_map_goes_in_parts_with_a_count_hint",
        "test_a_message_hook_that_raises_loses_nothing",
        "test_a_request_hook_that_raises_closes_only_that_stream",
        "test_a_timer_that_raises_leaves_nothing_ok",
        "test_closing_ends_every_consumer_once_and_refuses_new_ones",
        "test_items_recover_on_their_handles_after_a_new_login",
        "test_a_template_gives_the_items_domain_view_and_service",
    ],
    "in JSON a batch of reissues or closes has no id of its own, so reissues go singly": [
        "ws",
        "test_each_kind_of_batch_is_used_only_if_offered_and_the_result_is_the_same",
        "test_a_refused_batch_of_reissues_is_sent_singly",
        "test_a_refused_batch_of_closes_leaves_no_stream_open_upstream",
    ],
    "a connection is read more slowly, so nothing is merged or dropped": ["rssl ws nats", "test_conflation"],
    "only a hook in the consumer's own process is forbidden to call it": [
        "rssl ws nats",
        "test_a_hook_or_timer_that_calls_a_consumer_of_its_provider_is_told_not_to",
    ],
}


def pytest_generate_tests(metafunc):
    scripted = "scripted" in metafunc.fixturenames or "test_watchlist_machine" in metafunc.module.__name__
    every_channel(metafunc, EXCEPTIONS, () if scripted else ["nats"])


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
