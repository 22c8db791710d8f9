"""What the login stream does to every item at once (RDM guide, sections 3.2.1 and 3.2.9)."""

import pytest

import omm
from tests.consumer.admin.rig import LOGIN, RECOVER, REFRESH, SOURCE, SUSPECT, state


def tick(site, bid=2):
    for item in site.items.values():
        item.update({"BID": bid})
    site.settle()


def paused_upstream(site):
    return {each.name: each.pause for each in site.provider.requests}


@pytest.mark.parametrize("supported", [1, 0])
@pytest.mark.parametrize("by_handle", [False, True])
def test_pausing_all_stops_updates_and_resuming_refreshes(make_site, supported, by_handle):
    site = make_site(login_attributes={"SupportOptimizedPauseResume": supported})
    site.add()
    consumer = site.connect()
    login, items = site.opened(domain=LOGIN), [site.opened("X"), site.opened("Y")]
    before = len(site.sent)
    consumer.reissue_client(login.handle, pause=True) if by_handle else consumer.pause_all()
    tick(site)
    assert [(each.domain, each.pause, each.refresh) for each in site.sent[before:]] == [
        (LOGIN, True, False)
    ] * supported
    assert ([each.news() for each in items], paused_upstream(site)) == (
        [[], []],
        dict.fromkeys("XY", supported),
    )
    consumer.reissue_client(login.handle, pause=False) if by_handle else consumer.resume_all()
    site.settle()
    assert [(set(each.news()), each.image.fields["BID"]) for each in items] == [({REFRESH}, 2)] * 2
    tick(site, 3)
    assert [each.news() for each in (*items, login)] == [["Update"], ["Update"], []]


def test_statuses_and_the_directory_still_come_while_all_is_paused(site):
    consumer = site.connect()
    item, directory = site.opened("X"), site.opened(domain=SOURCE)
    consumer.pause_all()
    site.services["A"].set_state(state(SUSPECT))
    site.settle()
    assert (item.news(), directory.news()) == ([SUSPECT], ["Update"])


def test_an_item_opened_after_the_pause_flows_until_the_next(site):
    consumer = site.connect()
    consumer.pause_all()
    item = site.opened("X")
    tick(site)
    consumer.pause_all()
    tick(site)
    assert (item.news(), paused_upstream(site)) == (["Update"], {"X": True})


def test_a_renewal_leaves_everything_paused(site):
    consumer = site.connect(token="old")
    item = site.opened("X")
    consumer.pause_all()
    consumer.renew_token("new")
    tick(site)
    assert (item.news(), paused_upstream(site)) == ([], {"X": True})


def test_a_renewal_does_not_pause_an_item_that_was_resumed_alone(site):
    consumer = site.connect(token="old")
    resumed, paused = site.opened("X"), site.opened("Y")
    consumer.pause_all()
    consumer.reissue_client(resumed.handle, pause=False)
    site.settle()
    consumer.renew_token("new")
    site.settle()
    tick(site)
    assert (resumed.image.fields["BID"], paused.image.fields["BID"]) == (2, 1)
    assert (site.requests(LOGIN)[-1].pause, paused_upstream(site)) == (False, {"X": False, "Y": True})


def test_items_stay_paused_across_a_new_login_and_can_be_resumed(site):
    consumer = site.connect()
    item = site.opened("X")
    consumer.pause_all()
    site.provider.log_out(state(RECOVER))
    site.wait(1)
    tick(site)
    assert (item.news(), paused_upstream(site)) == ([SUSPECT, REFRESH], {"X": True})
    consumer.resume_all()
    site.settle()
    assert (item.news(), item.image.fields["BID"]) == ([REFRESH], 2)


def standby_modes(site):
    messages = [each for each in site.sent if isinstance(each, omm.Generic)]
    assert {(each.name, each.domain, each.complete) for each in messages} == {
        ("ConsumerConnectionStatus", LOGIN, True)
    }
    return [{entry.key: entry.value["WarmStandbyMode"] for entry in each.payload} for each in messages]


def test_on_standby_no_item_is_ok_and_going_active_refreshes_them(site):
    consumer = site.connect()
    early = site.opened("X")
    consumer.set_standby(True)
    late = site.watch("Y")
    tick(site)
    assert (early.news(), late.news(), late.last.payload) == ([SUSPECT], ["Refresh Open/Suspect"], None)
    consumer.set_standby(False)
    site.settle()
    assert [(each.news(), each.image.fields["BID"]) for each in (early, late)] == [([REFRESH], 2)] * 2
    assert standby_modes(site) == [{"WarmStandbyInfo": 1}, {"WarmStandbyInfo": 0}]


def test_standby_is_asked_for_again_after_a_new_login(site):
    consumer = site.connect()
    item = site.opened("X")
    consumer.set_standby(True)
    site.provider.log_out(state(RECOVER))
    site.wait(1)
    assert (standby_modes(site), item.image.state.ok) == ([{"WarmStandbyInfo": 1}] * 2, False)


def test_a_provider_on_standby_still_says_that_an_item_has_closed(site):
    consumer = site.connect()
    item = site.opened("X")
    consumer.set_standby(True)
    site.items["A", "X"].set_state(state("Closed/Suspect", "NotFound"))
    site.settle()
    assert item.news() == [SUSPECT, "Closed/Suspect"]


@pytest.mark.parametrize("ending", ["NonStreaming/Ok", "Closed/Ok"])
def test_a_snapshot_from_a_provider_on_standby_is_not_ok_however_it_ends(site, ending):
    site.connect().set_standby(True)
    site.answer = lambda request: [omm.Refresh(state=state(ending), payload=omm.FieldList({22: 1}))]
    item = site.watch("X", streaming=False)
    assert (item.news(), item.handle.active) == (["Refresh NonStreaming/Suspect"], False)
    assert "standby" in item.last.state.text


def test_standby_needs_the_providers_support(make_site):
    with pytest.raises(omm.UsageError, match="does not support standby"):
        make_site(login_attributes={"SupportStandby": 0}).connect().set_standby(True)


def test_standby_can_be_left_after_a_new_login_that_does_not_support_it(make_site):
    support = [0, 1]
    site = make_site(
        on_login=lambda _: omm.Refresh(attributes=omm.ElementList({"SupportStandby": support.pop()}))
    )
    site.add()
    consumer = site.connect()
    item = site.opened("X")
    consumer.set_standby(True)
    site.provider.log_out(state(RECOVER))
    site.wait(1)
    consumer.set_standby(False)
    site.settle()
    assert item.image.state.ok
