"""Warm standby."""

import pytest

import omm
from omm.domains.login import read_standby
from tests.consumer.admin.rig import (
    INFO,
    LOGIN,
    RECOVER,
    REFRESH,
    SOURCE,
    STATE,
    SUSPECT,
    entry,
    services_map,
    state,
)
from tests.consumer.connection.rig import bid


def modes(host):
    return [read_standby(each) for each in host.heard if isinstance(each, omm.Generic)]


@pytest.fixture
def pair(farm):
    """A has another id on the second."""
    offer = {"login_attributes": {"SupportStandby": 1}}
    hosts = farm.host(**offer), farm.host(spare=2, **offer)
    farm.connect("?warm_standby", token="first")
    farm.run()
    return hosts


def test_the_standby_has_the_same_items_and_its_data_is_ignored(farm, pair):
    first, second = pair
    item, other = farm.watch("X", view=["BID"]), farm.watch("Y")
    farm.consumer.snapshot(["X"], service="A")
    assert (modes(first), modes(second), farm.link["standby"]) == ([], [True], second.address)
    assert [(each.name, each.service_id, each.view) for each in second.asked()][:2] == [
        ("X", 3, (22,)),
        ("Y", 3, None),
    ]
    second.say(omm.Update(stream_id=item.last.stream_id, payload=omm.FieldList({22: 9})))
    farm.consumer.unregister_client(other.handle)
    farm.run()
    assert (bid(item), second.open_items) == (1, ["X"])


@pytest.mark.parametrize("end", ["crash", "logout"])
def test_it_takes_over_on_its_own_streams_and_the_failed_server_becomes_the_standby(farm, pair, end):
    first, second = pair
    items = farm.watch("X"), farm.watch("Y")
    second.items["X"].update({22: 7})
    first.close() if end == "crash" else first.provider.log_out(state(RECOVER))
    farm.run()
    assert [(each.news(), bid(each)) for each in items] == [([REFRESH, SUSPECT, REFRESH], n) for n in (7, 2)]
    assert (second.accepted, len(second.asked(LOGIN)), modes(second)) == (1, 1, [True, False])
    assert (len({each.stream_id for each in second.asked()}), second.open_items) == (2, ["X", "Y"])
    if end == "crash":
        first.start()
    farm.run(1)
    assert (farm.link["standby"], modes(first), first.open_items) == (first.address, [True], ["X", "Y"])
    second.close()
    farm.run()
    first.items["Y"].update({22: 8})
    farm.run()
    assert ([bid(each) for each in items], farm.link["takeovers"]) == ([1, 8], 2)


def test_a_late_header_does_not_pass_for_an_image(farm, pair):
    first, second = pair
    item = farm.watch()
    stream_id = item.last.stream_id

    def send_a_header_first(message):
        if isinstance(message, omm.Request) and message.stream_id == stream_id:
            second.say(omm.Refresh(stream_id=stream_id))

    second.cut_at = send_a_header_first
    first.close()
    farm.run()
    assert (item.news(), bid(item), second.open_items) == ([REFRESH, SUSPECT, REFRESH], 2, ["X"])


def test_a_stream_that_nobody_claims_is_closed(farm):
    first, second = farm.host(), farm.host(login_attributes={"SupportStandby": 1})
    farm.connect(warm_standby=True, single_open=False)
    item = farm.watch()
    assert second.open_items == ["X"]
    first.close()
    farm.run()
    assert (item.news(), second.open_items) == ([REFRESH, RECOVER], [])


def test_a_server_without_standby_is_only_kept_logged_in(farm):
    first, second = farm.host(), farm.host(login_attributes={"SupportStandby": 0})
    farm.connect(warm_standby=True)
    item = farm.watch()
    assert [each.domain for each in second.heard] == [LOGIN]
    first.close()
    farm.run()
    assert (bid(item), second.accepted, len(second.asked(LOGIN)), modes(second)) == (2, 1, 1, [])


def test_a_standby_that_fails_is_replaced_and_no_item_hears_of_it(farm, pair):
    item = farm.watch()
    pair[1].cut()
    farm.run()
    assert farm.link["standby"] is None
    farm.run(1)
    assert (item.news(), pair[1].open_items) == ([REFRESH], ["X"])


def test_both_failing_together_is_an_ordinary_outage(farm, pair):
    item = farm.watch()
    for host in pair:
        host.cut()
    farm.run(1)
    assert (bid(item), [host.open_items for host in pair]) == (1, [["X"], ["X"]])


def test_a_service_that_comes_late_to_the_standby_gets_its_items(farm, pair):
    pair[0].provider.add_service("B").publish("Z", {22: 1})
    farm.watch("Z", service="B")
    pair[1].provider.add_service("B").publish("Z", {22: 2})
    farm.run()
    assert pair[1].open_items == ["Z"]


def test_an_add_with_the_info_filter_replaces_all_that_the_standby_said_of_a_service(farm, pair):
    def announce(*entries):
        stream_id = pair[1].asked(SOURCE)[-1].stream_id
        pair[1].say(omm.Update(domain=SOURCE, stream_id=stream_id, payload=services_map(*entries)))
        farm.run()

    announce(entry(3, (STATE, {"ServiceState": 1, "AcceptingRequests": 0})))
    item = farm.watch()
    announce(entry(3, (INFO, {"Name": "A"})), entry(70_000, action="Add"))
    assert pair[1].open_items == []
    offer = {"Name": "A", "Capabilities": omm.Array([6], omm.DataType.UINT)}
    announce(entry(3, (INFO, offer), action="Add"))
    assert (pair[1].open_items, item.news(), farm.link["standby"]) == (["X"], [REFRESH], pair[1].address)


def test_a_renewed_token_reaches_both(farm, pair):
    farm.consumer.renew_token("second")
    farm.run()
    assert [[each.name for each in host.asked(LOGIN)] for host in pair] == [["first", "second"]] * 2
