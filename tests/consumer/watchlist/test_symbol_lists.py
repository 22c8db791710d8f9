"""Symbol lists that open their items (RDM guide, section 11.3.2), and domains of a user's own."""

from collections import defaultdict
from unittest import mock

import pytest

import omm
from omm.domains import IMAGE_CLASSES
from omm.model import CUSTOM_NAMES
from tests.consumer.watchlist.rig import Client, fields


def raw(flags, **more):
    return omm.ElementList({":SymbolListBehaviors": omm.ElementList({":DataStreams": flags}), **more})


@pytest.fixture
def listed(rig):
    rig.items = {name: rig.service.publish(name, {"BID": 1, "ASK": 2}) for name in "XYZ"}
    return rig.service.publish("L", ["X", "Y"], domain="SymbolList", part_size=1)


def follow(rig, **members):
    """The list's handle, and a client for it and each item by name."""
    clients = defaultdict(Client)

    def on_event(event):
        assert event.closure == "mine"
        client = clients[event.handle.request.name]
        client.handle = event.handle
        client.process_event(event)

    request = omm.Request("L", domain="SymbolList", service="A", **members)
    handle = rig.consumer.register_client(request, on_event, "mine")
    rig.run()
    return handle, clients


def open_names(rig):
    return sorted(each.name for each in rig.provider.requests)


@pytest.mark.parametrize(
    "how",
    [
        {"data_streams": True},
        {"data_streams": omm.Request()},
        {"payload": raw(1)},
        {"payload": raw(1), "data_streams": True},
    ],
)
def test_items_open_and_close_as_the_list_changes_and_go_with_it(rig, listed, how):
    handle, clients = follow(rig, **how)
    assert (open_names(rig), rig.sent[0].payload) == (["L", "X", "Y"], None)
    listed.update({"X": None, "Z": {}})
    rig.items["Y"].update({"BID": 3})
    rig.run()
    assert [clients[name].news()[1:] for name in "XYZ"] == [["Status Closed/Suspect"], ["Update"], []]
    assert open_names(rig) == ["L", "Y", "Z"]
    rig.items["Y"].update({"BID": 4})
    rig.fall_behind()
    rig.consumer.unregister_client(handle)
    rig.run()
    assert (open_names(rig), clients["Y"].news(), clients["Y"].handle.active) == ([], [], False)


@pytest.mark.parametrize("how", [{"data_streams": omm.Request(streaming=False)}, {"payload": raw(2)}])
def test_snapshots_are_taken_as_items_are_added_or_updated(rig, listed, how):
    _, clients = follow(rig, **how)
    listed.update({"X": {"PROV_SYMB": "x"}})
    rig.run()
    assert [clients[name].news() for name in "XY"] == [["Refresh NonStreaming/Ok"] * n for n in (2, 1)]
    assert open_names(rig) == ["L"]


def test_no_flag_opens_no_item_and_other_elements_still_go_upstream(rig, listed):
    assert list(follow(rig, payload=raw(0))[1]) == ["L"]
    follow(rig, payload=raw(1, Other=5))
    assert rig.sent[1].payload == omm.ElementList({"Other": 5})


@pytest.mark.parametrize("where", [{}, {"service": "B"}, {"service_id": 50}])
def test_a_template_gives_the_items_domain_view_and_service(rig, listed, where):
    for size, service in enumerate([rig.service, rig.provider.add_service("B", id=50)]):
        service.publish("X", {"m": {"BID": size, "ASK": 2}}, domain=9)
    _, clients = follow(rig, data_streams=omm.Request(domain=9, view=["BID"], **where))
    assert dict(clients["X"].image.entries) == {"m": fields(BID=int(bool(where)))}
    assert clients["Y"].last.state.code == omm.StateCode.NOT_FOUND


def test_a_new_refresh_closes_only_the_items_that_it_lacks(rig, listed):
    _, clients = follow(rig, data_streams=True)
    rig.service.publish("L", ["Z", "Y"], domain="SymbolList", part_size=1)
    rig.run()
    assert (open_names(rig), clients["Y"].news()) == (["L", "Y", "Z"], ["Refresh Open/Ok"])


def test_an_item_that_the_application_unregisters_stays_closed_through_a_refresh(rig, listed):
    handle, clients = follow(rig, data_streams=True)
    rig.consumer.unregister_client(clients["X"].handle)
    rig.consumer.reissue_client(handle)
    rig.run()
    assert open_names(rig) == ["L", "Y"]


def test_items_recover_on_their_handles_after_a_new_login(rig, listed):
    _, clients = follow(rig, data_streams=True)
    before = clients["X"].handle
    rig.provider.log_out(omm.State("ClosedRecover", "Suspect"))
    rig.run()
    assert not clients["X"].image.state.ok
    rig.run(1)
    assert (clients["X"].handle, clients["X"].image.state.ok, open_names(rig)) == (
        before,
        True,
        ["L", "X", "Y"],
    )


def test_a_snapshot_of_a_list_can_open_streams(rig, listed):
    handle, _ = follow(rig, data_streams=True, streaming=False)
    assert (handle.active, open_names(rig)) == (False, ["X", "Y"])
    rig.consumer.unregister_client(handle)
    assert open_names(rig) == []


@pytest.mark.parametrize(
    "members",
    [
        {"data_streams": True},
        *({"domain": 10, "data_streams": each} for each in ("yes", omm.Request(domain=1))),
    ],
)
def test_a_mistake_in_data_streams_raises(rig, members):
    with pytest.raises(omm.UsageError, match="data_streams"):
        rig.open(**members)


@pytest.fixture
def _own_domains():
    with mock.patch.dict(CUSTOM_NAMES), mock.patch.dict(IMAGE_CLASSES):
        yield


@pytest.mark.usefixtures("_own_domains")
def test_a_registered_domain_is_known_by_name_and_has_its_image_class(rig):
    class Weather(omm.Image):
        pass

    omm.register_domain(201, "Weather", Weather)
    item = rig.provider.add_service("SKY", ["weather"]).publish(
        "OSLO", omm.ElementList({"C": 3}), domain="Weather"
    )
    rig.run()
    client = rig.open("OSLO", domain="WEATHER", service=None)
    item.update(omm.ElementList({"Wind": 9}))
    rig.run()
    image = rig.consumer.snapshot(["OSLO"], domain=201)["OSLO"]
    assert (type(image), dict(image.payload)) == (Weather, {"C": 3, "Wind": 9})
    assert (client.image.payload, repr(client.handle)) == (image.payload, "<Handle Weather 'OSLO'>")


def test_an_unregistered_domain_works_by_number_with_opaque_data(rig):
    item, client = rig.service.publish("X", b"one", domain=200), rig.open(domain=200)
    item.update(b"two")
    rig.run()
    assert client.image.payload == b"two"


@pytest.mark.usefixtures("_own_domains")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((127, "Mine"), "128 to 255"),
        ((256, "Mine"), "128 to 255"),
        ((201, "two words"), "one word"),
        ((201, "MarketPrice"), "domain 6"),
        ((201, "Mine", dict), "subclass"),
    ],
)
def test_a_mistake_in_registering_a_domain_raises(arguments, words):
    with pytest.raises(omm.UsageError, match=words):
        omm.register_domain(*arguments)
