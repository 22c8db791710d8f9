"""RDM guide, chapter 4: what the directory says, and how the program reads it."""

import attrs
import pytest

import omm
from omm.provider import ProviderSession
from tests.consumer.admin.rig import (
    DATA,
    GROUP,
    INFO,
    LINK,
    LOAD,
    MULTICAST,
    PRICE,
    RECOVER,
    REFRESH,
    SOURCE,
    STATE,
    SUSPECT,
    entry,
    services_map,
    state,
)

CHANNEL = omm.ElementList({"MulticastGroup": "239.255.0.1", "Port": 30001, "Domain": 6})
EVERYTHING = {
    "id": 77,
    "vendor": "Us",
    "item_list": "ALL",
    "dictionaries_provided": ("RWFFld", "RWFEnum"),
    "dictionaries_used": ("RWFFld",),
    "qos": (omm.Qos(), omm.Qos(omm.Timeliness.DELAYED, time_info=900)),
    "is_source": False,
    "supports_qos_range": True,
    "out_of_band_snapshots": False,
    "accepting_consumer_status": False,
    "open_limit": 50,
    "open_window": 5,
    "load_factor": 9,
    "links": {"east": omm.Link(), "west": omm.Link(False, 2, 2, "recovering")},
    "multicast": omm.ElementList(
        {
            "SnapshotServerPort": 14002,
            "StreamingMulticastChannels": omm.Vector([omm.VectorEntry(omm.VectorAction.SET, 0, CHANNEL)]),
        }
    ),
}


def named(name, **more):
    return INFO, {"Name": name, "Capabilities": omm.Array([6])} | more


def filters(message):
    return {each.key: [part.id for part in each.value or ()] for each in message.payload}


def test_every_lasting_filter_is_read_into_the_service(bare):
    bare.add(domains=[6, "Dictionary", 200], **EVERYTHING)
    assert bare.connect().services == {"A": omm.Service("A", capabilities=(5, 6, 200), **EVERYTHING)}
    assert bare.requests(SOURCE)[0].filter == 0x7F


def test_a_service_that_gives_only_the_required_elements_has_the_guides_defaults(bare):
    consumer = bare.connect()
    bare.announce(entry(9, named("F"), (STATE, {"ServiceState": 1}), action="Add"))
    service = consumer.services["F"]
    assert (service.accepting_requests, service.out_of_band_snapshots, service.accepting_consumer_status) == (
        True,
    ) * 3
    assert (service.is_source, service.supports_qos_range, service.open_limit, service.open_window) == (
        False,
        False,
        None,
        None,
    )
    assert service.qos == (omm.Qos(),)


def test_the_service_directory_is_available_to_the_program(bare):
    bare.add("A", domains=[6])
    bare.add("B", domains=[6, 8], up=False)
    listed = [(each.name, each.id, each.up, each.capabilities) for each in bare.connect().services.values()]
    assert listed == [("A", 1, True, (5, 6)), ("B", 2, False, (5, 6, 8))]
    answer = bare.watch(domain=SOURCE, streaming=False)
    rows = {each.key: {part.id: part.value for part in each.value} for each in answer.last.payload}
    said = [
        (row[INFO]["Name"], key, row[STATE]["ServiceState"], row[INFO]["Capabilities"].items)
        for key, row in rows.items()
    ]
    assert (said, answer.handle.active) == (listed, False)


@pytest.mark.parametrize(
    ("asked", "given"),
    [
        (1, [INFO]),
        (2, [STATE]),
        (4, []),
        (8, [LOAD]),
        (16, []),
        (32, [LINK]),
        (64, [MULTICAST]),
        (0, []),
        (11, [INFO, STATE, LOAD]),
    ],
)
def test_a_directory_handle_gets_only_the_filters_that_it_asked_for(bare, asked, given):
    bare.add(**EVERYTHING)
    bare.connect()
    refresh = bare.opened(domain=SOURCE, filter=asked).last
    assert (refresh.filter, filters(refresh)) == (asked, {77: given})


@pytest.mark.parametrize(
    ("filter_id", "act"),
    [
        (INFO, lambda service: service.change(vendor="Them")),
        (STATE, lambda service: service.change(accepting_requests=False)),
        (GROUP, lambda service: service.merge_group(b"1", b"2")),
        (LOAD, lambda service: service.change(load_factor=1)),
        (DATA, lambda service: service.broadcast(b"alert")),
        (LINK, lambda service: service.change(links={"east": omm.Link()})),
        (MULTICAST, lambda service: service.change(multicast=omm.ElementList({"SnapshotServerPort": 1}))),
    ],
)
def test_a_change_reaches_only_the_handles_with_its_filter(site, filter_id, act):
    site.connect()
    bit = 1 << (filter_id - 1)
    wanting, other = site.opened(domain=SOURCE, filter=bit), site.opened(domain=SOURCE, filter=0x7F ^ bit)
    act(site.services["A"])
    site.settle()
    assert (wanting.news(), filters(wanting.last), other.news()) == (["Update"], {1: [filter_id]}, [])


@pytest.mark.parametrize("key", [{"service": "B"}, {"service_id": 2}])
def test_a_handle_on_one_service_starts_empty_and_hears_of_no_other(site, key):
    site.connect()
    handle = site.opened(domain=SOURCE, **key)
    site.add("B")
    site.services["A"].change(load_factor=1)
    site.services["B"].delete()
    site.settle()
    told = [[(str(each.action), each.key) for each in message.payload] for message in handle.messages]
    assert told == [[], [("Add", 2)], [("Delete", 2)]]


def test_a_reissue_changes_the_filter_and_sends_nothing_upstream(site):
    consumer = site.connect()
    handle = site.opened(domain=SOURCE, filter=1)
    consumer.reissue_client(handle.handle, filter=2)
    site.services["A"].change(up=False, vendor="Them")
    site.settle()
    assert [filters(each) for each in handle.messages] == [{1: [INFO]}, {1: [STATE]}, {1: [STATE]}]
    assert len(site.requests(SOURCE)) == 1


def test_a_handles_image_follows_the_directory(site):
    site.connect()
    handle = site.opened(domain=SOURCE)
    site.add("B", open_limit=3)
    site.services["A"].delete()
    site.services["B"].change(open_limit=4, up=False)
    site.settle()
    assert handle.image.entries == site.opened(domain=SOURCE).image.entries != {}


@pytest.fixture
def foreign(site):
    """A foreign consumer's session, logged in, and the answers that it gets."""
    answers = []
    session = ProviderSession(site.provider.runtime.registry, answers.append)
    session.receive(omm.Request("me", domain="Login", stream_id=1))
    answers.clear()
    return session, answers


def test_the_provider_adds_a_service_to_a_stream_that_asked_for_its_id_too_early(site, foreign):
    session, answers = foreign
    session.receive(omm.Request(domain=SOURCE, service_id=9, filter=1, stream_id=2))
    site.add("B")
    site.add("C", id=9)
    session.receive(omm.Request(domain=SOURCE, filter=3, refresh=False, stream_id=2))
    assert [filters(each) for each in answers] == [{}, {9: [INFO]}, {9: [INFO, STATE]}]


def test_the_providers_updates_have_the_flags_and_actions_of_table_22(site, foreign):
    session, answers = foreign
    site.services["A"].change(open_limit=1)
    session.receive(omm.Request(domain=SOURCE, filter=0x7F, stream_id=2))
    site.services["A"].change(open_limit=None)
    site.services["A"].merge_group(b"1", b"2")
    assert [(each.filter, each.do_not_conflate, each.do_not_cache) for each in answers[1:]] == [
        (8, True, False),
        (4, True, True),
    ]
    assert answers[1].payload.entries == [entry(1, (LOAD, {}))]


def test_limits_links_and_channels_can_be_withdrawn(bare):
    service = bare.add(**EVERYTHING)
    consumer = bare.connect()
    gone = {"open_limit": None, "open_window": None, "load_factor": None, "links": {}, "multicast": None}
    before = consumer.services["A"]
    service.change(**gone)
    bare.settle()
    assert consumer.services["A"] == attrs.evolve(before, **gone)


@pytest.mark.parametrize(("how", "after"), [("Update", (7, 5)), ("Set", (7, None)), ("Clear", (None, None))])
def test_each_action_on_a_filter(bare, how, after):
    bare.add(**EVERYTHING)
    consumer = bare.connect()
    bare.announce(entry(77, (LOAD, {"OpenLimit": 7}), how=how))
    assert (consumer.services["A"].open_limit, consumer.services["A"].open_window) == after


def test_links_are_updated_and_deleted_one_by_one(bare):
    bare.add(**EVERYTHING)
    consumer = bare.connect()
    rows = [
        omm.MapEntry(omm.MapAction.DELETE, "east"),
        omm.MapEntry(omm.MapAction.UPDATE, "west", omm.ElementList({"LinkState": 1})),
    ]
    bare.announce(entry(77, (LINK, omm.Map(rows)), how="Update"))
    assert consumer.services["A"].links == {"west": omm.Link(True, 2, 2, "recovering")}


def test_consumer_status_is_sent_now_and_whenever_the_service_comes_back(make_site):
    heard = []
    site = make_site(on_generic=lambda message, login: heard.append(message))
    site.add("A")
    site.add("B", accepting_consumer_status=False)
    consumer = site.connect()
    consumer.set_mirroring("A", "standby")
    consumer.set_mirroring("B", omm.MirroringMode.ACTIVE_NO_STANDBY)
    site.services["A"].delete()
    site.add("A")
    site.settle()
    consumer.set_mirroring("A", 1)
    site.provider.log_out(state(RECOVER))
    site.wait(1)
    assert {(each.name, each.domain) for each in heard} == {("ConsumerStatus", SOURCE)}
    modes = [{row.key: row.value["SourceMirroringMode"] for row in each.payload} for each in heard]
    assert modes == [{1: 2}, {3: 2}, {3: 1}, {3: 1}]
    with pytest.raises(omm.UsageError, match="no service 'C'"):
        consumer.set_mirroring("C", 0)


def test_a_directory_in_parts_is_whole_before_the_consumer_opens(bare):
    parts = [
        omm.Refresh(payload=services_map(entry(1, named("F"), action="Add")), complete=False),
        omm.Update(payload=services_map(entry(1, (STATE, {"ServiceState": 0})))),
        omm.Refresh(payload=services_map(entry(2, named("G"), action="Add")), clear_cache=False),
    ]
    bare.answer = lambda request: parts if request.domain == SOURCE else None
    assert {name: each.up for name, each in bare.connect().services.items()} == {"F": False, "G": True}


def test_an_add_that_has_only_a_state_does_not_lose_the_service(site):
    consumer = site.connect()
    item = site.opened("X")
    site.announce(entry(1, (STATE, {"ServiceState": 0}), action="Add"))
    assert (consumer.services["A"].up, item.news()) == (False, [])


def test_a_second_service_with_a_name_in_use_cannot_touch_the_first_ones_items(site):
    consumer = site.connect()
    item = site.opened("X")
    site.services["A"].set_state(state(SUSPECT))
    site.announce(entry(9, named("A"), (STATE, {"ServiceState": 1, "Status": omm.State()}), action="Add"))
    assert consumer.services["A"].id == 1
    site.announce(entry(9, action="Delete"))
    assert item.news() == [SUSPECT]


def test_an_unspecified_quality_is_real_time_tick_by_tick(site):
    site.connect()
    site.announce(
        entry(1, named("A", QoS=omm.Array([omm.Qos(omm.Timeliness.UNSPECIFIED, omm.Rate.UNSPECIFIED)])))
    )
    site.opened("X")
    assert site.requests()[0].qos == omm.Qos()


def test_blank_and_impossible_capabilities_do_not_cost_the_others(bare):
    consumer = bare.connect()
    bare.announce(entry(9, named(b"F", Capabilities=omm.Array([None, 0, 6, 999])), action="Add"))
    assert consumer.services["F"].capabilities == (PRICE,)


@pytest.mark.parametrize(
    "payload",
    [
        b"junk",
        omm.ElementList({"Name": "A"}),
        omm.Map([entry("A", action="Delete")]),
        services_map(entry(70_000, named("F"), action="Add")),
        services_map(omm.MapEntry(omm.MapAction.ADD, 1, omm.ElementList({"Name": "F"}))),
        *(
            services_map(entry(1, part, how="Update"))
            for part in [
                (INFO, {"Name": 5}),
                (INFO, {"Capabilities": "6"}),
                (INFO, {"QoS": omm.ElementList()}),
                (INFO, {"DictionariesUsed": omm.Array([1])}),
                (STATE, {"ServiceState": "Down"}),
                (LOAD, {"OpenWindow": -1}),
                (LOAD, {"OpenLimit": float("inf")}),
            ]
        ),
    ],
)
def test_a_malformed_directory_update_is_logged_and_changes_nothing(site, payload, caplog):
    consumer = site.connect()
    item, before = site.opened("X"), consumer.services
    site.opened(domain=SOURCE)
    site.say(SOURCE, omm.Update(payload=payload))
    assert (consumer.services, item.news(), len(caplog.records)) == (before, [], 1)


def test_a_providers_fault_is_counted(site):
    consumer = site.connect()
    site.say(SOURCE, omm.Update(payload=b"junk"))
    assert consumer.stats()["provider_faults"] == 1


@pytest.mark.parametrize(
    "change",
    [
        entry(9, action="Delete"),
        entry(9, (STATE, {"ServiceState": 0})),
        entry(1, (99, {"New": 1}), (0, b"")),
        entry(1, (GROUP, {"Status": 1})),
    ],
)
def test_unknown_services_and_filters_are_passed_over(site, change):
    consumer = site.connect()
    item, before = site.opened("X"), consumer.services
    site.opened(domain=SOURCE, filter=0x7F)
    site.announce(change)
    assert (consumer.services, item.news()) == (before, [])


def test_a_suspect_directory_is_told_as_such_until_it_is_ok_again(site):
    site.connect()
    early = site.opened(domain=SOURCE)
    site.say(SOURCE, omm.Status(state=state(SUSPECT)))
    assert (early.news(), site.watch(domain=SOURCE).news()) == ([SUSPECT], ["Refresh Open/Suspect"])
    site.say(SOURCE, omm.Refresh(clear_cache=False))
    assert (early.image.state.ok, site.watch(domain=SOURCE).news()) == (True, [REFRESH])
