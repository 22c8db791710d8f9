"""What services, groups and the directory itself do to items, and how those come back."""

import pytest

import omm
from tests.consumer.admin.rig import GROUP, OK, PRICE, RECOVER, REFRESH, SOURCE, STATE, SUSPECT, entry, state


def news(*watchers):
    return [each.news() for each in watchers]


@pytest.fixture
def grouped(site):
    """Watchers of X and Y in group 1, and of Z in group 2."""
    for name, group in zip("XYZ", (b"1", b"1", b"2"), strict=True):
        site.services["A"].publish(name, {"BID": 1}, group=group)
    site.connect()
    return [site.opened(name) for name in "XYZ"]


def test_a_request_storm_is_spaced_by_the_delay_and_ends_in_a_refresh(make_site):
    site = make_site(
        on_request=lambda request, _: state(RECOVER) if request.name == "X" and site.now < 5 else None
    )
    site.add()
    site.connect(retry_delay=2, max_retry_delay=2)
    item = site.watch("X")
    site.wait(20)
    assert (site.times_of(), item.news()) == ([0, 2, 4, 6], [SUSPECT, REFRESH])


def test_retries_back_off_and_a_refresh_resets_the_delay(site):
    site.connect(max_retry_delay=4)
    site.answer = lambda request: [omm.Status(state=state(RECOVER))] if site.now < 10 else None
    item = site.watch("X")
    site.wait(12)
    site.say(PRICE, omm.Status(state=state(RECOVER)))
    site.wait(3)
    assert (site.times_of(), item.news()) == ([0, 1, 3, 7, 11, 13], [SUSPECT, REFRESH] * 2)


@pytest.mark.parametrize("provider_recovers", [1, 0])
def test_a_service_that_goes_down_needs_no_restart(make_site, provider_recovers):
    site = make_site(login_attributes={"SingleOpen": provider_recovers})
    failing, _ = site.add("A"), site.add("B")
    consumer = site.connect()
    hit, spared = site.opened("X", service="A"), site.opened("X", service="B")
    failing.set_up(False, "line cut")
    site.settle()
    late = site.watch("Y", service="A")
    site.wait(20)
    assert (hit.news(), hit.last.state.text, spared.news()) == ([SUSPECT], "line cut", [])
    assert (late.image.state.ok, consumer.services["A"].up) == (False, False)
    site.items["A", "X"].update({"BID": 2})
    failing.set_up(True)
    site.settle()
    assert (hit.news()[-1:], hit.image.fields["BID"], late.news()[-1], spared.news()) == (
        [REFRESH],
        2,
        REFRESH,
        [],
    )


def test_a_group_status_reaches_only_that_group(site, grouped):
    site.services["A"].set_state(state(SUSPECT, "GapDetected", "gap"), group=b"1")
    site.settle()
    assert news(*grouped) == [[SUSPECT], [SUSPECT], []]
    assert (grouped[1].last.name, grouped[1].last.service, grouped[1].last.state.code) == ("Y", "A", 11)
    site.services["A"].set_state(state(OK), group=b"1")
    site.settle()
    assert news(*grouped) == [[OK], [OK], []]


def test_a_group_of_another_service_is_another_group(site, grouped):
    site.add("B").set_state(state(SUSPECT), group=b"1")
    site.settle()
    assert news(*grouped) == [[], [], []]


@pytest.mark.parametrize(
    "part", [(STATE, {"ServiceState": 1}), (GROUP, {"Group": b""})], ids=["service", "group"]
)
@pytest.mark.parametrize("said", [SUSPECT, RECOVER, OK])
def test_a_status_passes_over_streams_that_await_their_first_answer_and_is_not_kept(site, part, said):
    site.connect()
    answered = site.opened("X")
    site.ignore(PRICE)
    pending = site.watch("Y")
    site.announce(entry(1, (part[0], part[1] | {"Status": state(said)})))
    site.behave()
    assert news(answered, pending, site.watch("Z")) == [[OK if said == OK else SUSPECT], [], [REFRESH]]


def test_no_change_brings_its_text_and_leaves_each_data_state(site, grouped):
    site.items["A", "X"].set_state(state(SUSPECT))
    site.services["A"].set_state(state("Open/NoChange", text="closing soon"), group=b"1")
    site.settle()
    assert [(each.image.state.ok, each.image.state.text) for each in grouped] == [
        (False, "closing soon"),
        (True, "closing soon"),
        (True, ""),
    ]


def test_a_merged_group_follows_its_new_id_only(site, grouped):
    site.services["A"].merge_group(b"1", b"2")
    site.announce(entry(1, (GROUP, {"Group": b"1", "Status": state(SUSPECT)})))
    assert news(*grouped) == [[], [], []]
    site.announce(entry(1, (GROUP, {"Group": b"2", "Status": state(SUSPECT)})))
    assert news(*grouped) == [[SUSPECT]] * 3


def test_a_status_applies_before_its_merge_and_entries_apply_in_order(site, grouped):
    first = {"Group": b"1", "MergedToGroup": b"2", "Status": state(SUSPECT)}
    site.announce(entry(1, (GROUP, first), (GROUP, {"Group": b"2", "Status": state("Open/NoChange")})))
    assert news(*grouped) == [[SUSPECT, "Open/NoChange"]] * 2 + [["Open/NoChange"]]


def test_an_items_own_status_can_move_it_to_another_group(site, grouped):
    site.say(PRICE, omm.Status(group_id=b"2"), "X")
    site.announce(entry(1, (GROUP, {"Group": b"2", "Status": state(SUSPECT)})))
    assert [each.image.state.ok for each in grouped] == [False, True, False]


@pytest.mark.parametrize("said", [RECOVER, "Closed/Suspect", "Redirected/Ok"])
def test_a_group_that_the_directory_closes_is_asked_for_again(site, grouped, said):
    site.announce(entry(1, (GROUP, {"Group": b"2", "Status": state(said)})))
    site.wait(1)
    assert news(*grouped) == [[], [], [SUSPECT, REFRESH]]
    assert sorted(each.name for each in site.provider.requests) == ["X", "Y", "Z"]


def test_broadcast_data_is_an_update_on_every_open_item_and_harms_no_image(site, grouped):
    site.services["A"].broadcast(b"closing soon")
    site.settle()
    assert [(each.news(), each.last.payload, each.image.fields["BID"]) for each in grouped] == [
        (["Update"], b"closing soon", 1)
    ] * 3


@pytest.mark.parametrize("key", [{"service": "A"}, {"service_id": 1}, {}])
def test_an_item_waits_for_a_service_that_is_added_late(bare, key):
    bare.connect()
    item = bare.watch("X", **key)
    bare.wait(30)
    assert (item.news(), item.last.state.code, bare.requests()) == (
        [SUSPECT],
        omm.StateCode.SOURCE_UNKNOWN,
        [],
    )
    bare.add()
    bare.settle()
    assert item.news() == [REFRESH]


def test_a_deleted_service_is_waited_for_and_may_come_back_with_another_id(site):
    consumer = site.connect()
    item = site.opened("X")
    site.services["A"].delete()
    site.wait(5)
    assert (set(item.news()), consumer.services, site.provider.requests) == ({SUSPECT}, {}, [])
    site.add("A", id=40)
    site.settle()
    assert (item.news(), site.requests()[-1].service_id) == ([REFRESH], 40)


@pytest.mark.parametrize(
    "lose",
    [
        lambda site: site.services["A"].delete(),
        lambda site: site.say(SOURCE, omm.Status(state=state(RECOVER))),
        lambda site: site.provider.log_out(state(RECOVER)),
    ],
    ids=["service", "directory", "login"],
)
def test_without_single_open_a_loss_closes_the_handle_recoverably(site, lose):
    site.connect(single_open=False)
    item = site.opened("X")
    lose(site)
    site.wait(5)
    assert (item.news(), item.handle.active, site.provider.requests) == ([RECOVER], False, [])


@pytest.mark.parametrize("said", [RECOVER, "Closed/Suspect"])
def test_a_closed_directory_takes_every_service_and_is_asked_for_again(site, said):
    consumer = site.connect()
    item, directory = site.opened("X"), site.opened(domain=SOURCE)
    site.answer = lambda request: [omm.Status(state=state(said))] if site.now < 3 else None
    site.say(SOURCE, omm.Status(state=state(said)))
    assert (consumer.services, directory.image.entries, news(item, directory)) == ({}, {}, [[SUSPECT]] * 2)
    site.wait(10)
    assert (site.times_of(SOURCE), item.news()[-1], directory.news()[-1]) == ([0, 1, 3], REFRESH, REFRESH)
    assert len(site.provider.requests) == 1


def test_a_status_that_clears_the_directory_removes_every_service(site):
    consumer = site.connect()
    item, directory = site.opened("X"), site.opened(domain=SOURCE)
    listing = directory.last.payload
    site.say(SOURCE, omm.Status(clear_cache=True))
    assert (consumer.services, directory.image.entries, set(item.news())) == ({}, {}, {SUSPECT})
    site.say(SOURCE, omm.Update(payload=listing))
    assert (item.news(), list(directory.image.entries)) == ([REFRESH], [1])


@pytest.mark.parametrize(("clear", "told"), [(True, [SUSPECT, REFRESH]), (False, [])])
def test_a_second_refresh_of_the_directory_reopens_items_only_if_it_clears(site, clear, told):
    site.connect()
    item = site.opened("X")
    site.say(
        SOURCE,
        omm.Refresh(payload=site.opened(domain=SOURCE).last.payload, solicited=False, clear_cache=clear),
    )
    assert (item.news(), len(site.provider.requests)) == (told, 1)


@pytest.fixture
def pair(bare):
    bare.add("A")
    bare.add("B", items="XYZW")
    bare.connect(service_groups={"EITHER": ["A", "B"]})
    return bare


@pytest.mark.parametrize(
    "fail",
    [
        lambda service: service.set_up(False),
        lambda service: service.delete(),
        lambda service: service.set_state(state(RECOVER)) or service.change(up=False),
    ],
    ids=["down", "deleted", "closed"],
)
def test_an_item_moves_to_the_groups_second_service_when_the_first_fails(pair, fail):
    item = pair.opened("X", service="EITHER")
    assert item.last.service == "A"
    fail(pair.services["A"])
    pair.settle()
    assert (item.news(), item.last.service) == ([SUSPECT, REFRESH], "B")
    assert [each.service for each in pair.provider.requests] == ["B"]


def test_an_item_stays_on_the_second_service_until_that_fails_in_turn(pair):
    item = pair.opened("X")
    for name, up, serving in ("A", False, "B"), ("A", True, "B"), ("B", False, "A"):
        pair.services[name].set_up(up)
        pair.wait(2)
        assert (item.last.service, item.image.state.ok) == (serving, True)


def test_with_the_whole_group_down_an_item_takes_the_first_to_return(pair):
    pair.services["A"].set_up(False)
    pair.services["B"].set_up(False)
    pair.settle()
    item = pair.watch("X", service="EITHER")
    pair.services["B"].set_up(True)
    pair.settle()
    assert (item.last.service, item.image.state.ok) == ("B", True)


def test_an_item_is_not_found_only_when_no_service_of_the_group_has_it(pair):
    second, neither = pair.opened("W", service="EITHER"), pair.watch("V", service="EITHER")
    assert (second.last.service, neither.news(), neither.last.state.code) == ("B", ["Closed/Suspect"], 1)


def test_a_full_service_passes_new_items_to_the_next(pair):
    pair.services["A"].change(open_limit=1)
    pair.settle()
    assert [pair.opened(name, service="EITHER").last.service for name in "XYX"] == ["A", "B", "A"]


def test_a_group_that_refuses_everywhere_causes_no_storm(pair):
    pair.answer = lambda request: [omm.Status(state=state(RECOVER))]
    pair.watch("X", service="EITHER")
    pair.wait(7)
    assert sorted(set(pair.times_of())) == [0, 1, 3, 7]
    assert len(pair.requests()) <= 8


@pytest.fixture
def stranded(site):
    """An item that was open on A, which is now down. The spare does not have it."""
    site.add("SPARE", items="")
    site.connect(service_groups={"G": ["A", "SPARE"]})
    item = site.opened("X", service="G")
    site.services["A"].set_up(False)
    site.wait(60)
    assert all(each.endswith(SUSPECT) for each in item.news())
    assert len(site.requests()) < 16
    return item


def test_an_item_that_the_spare_refuses_waits_for_its_own_service(site, stranded):
    site.services["A"].set_up(True)
    site.settle()
    assert (stranded.image.state.ok, stranded.image.service) == (True, "A")


def test_an_item_that_the_spare_refuses_ends_once_its_own_service_does_too(site, stranded):
    site.items["A", "X"].set_state(state("Closed/Suspect", "NotFound"))
    site.services["A"].set_up(True)
    site.settle()
    assert (stranded.handle.active, stranded.image.state.code) == (False, omm.StateCode.NOT_FOUND)
