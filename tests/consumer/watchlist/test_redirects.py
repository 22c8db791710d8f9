"""Private streams and redirects."""

import pytest

import omm
from tests.consumer.watchlist.rig import fields

MOVED = omm.State("Redirected", "Suspect")


def test_a_private_stream_is_shared_with_no_other_handle(rig, item):
    clients = [rig.open(private=private) for private in (True, True, False, False)]
    item.update({"BID": 5})
    rig.run()
    assert [each.private for each in rig.provider.requests] == [True, True, False]
    assert [(each.messages[0].private, each.image["BID"]) for each in clients[1:3]] == [(True, 5), (False, 5)]


@pytest.mark.parametrize("fault", ["close", "logout", "delete"])
def test_a_private_stream_is_not_recovered(make, fault):
    rig = make(provider={"login_attributes": {"SingleOpen": 0}})
    item, lost = rig.service.publish("X", {"BID": 1}), omm.State("ClosedRecover", "Suspect")
    private, public = rig.open(private=True), rig.open()
    {"close": item.set_state, "logout": rig.provider.log_out, "delete": lambda _: rig.service.delete()}[
        fault
    ](lost)
    rig.run()
    assert (private.news()[1:], private.handle.active) == (["Status ClosedRecover/Suspect"], False)
    assert public.handle.active


def test_a_private_request_that_is_answered_in_public_is_closed(scripted):
    client = scripted.open(private=True)
    scripted.say(omm.Refresh(payload=fields(BID=1)))
    assert (client.news(), type(scripted.sent[-1]), scripted.faults) == (
        ["Status Closed/Suspect"],
        omm.Close,
        1,
    )


@pytest.mark.parametrize("service", ["A", "B"])
def test_a_redirect_is_followed_on_the_same_handle_with_its_view(rig, item, service):
    home = rig.service if service == "A" else rig.provider.add_service("B")
    home.publish("Y", {"BID": 7, "ASK": 8})
    client = rig.open(view=["BID"])
    item.redirect("Y", service)
    rig.run()
    assert client.news() == ["Refresh Open/Ok", "Status Open/Suspect", "Refresh Open/Ok"]
    assert (client.last.name, client.last.service, client.image.fields) == ("Y", service, fields(BID=7))
    assert client.handle.request.name == "X"


def test_a_redirect_joins_a_stream_that_is_open(rig, item):
    rig.service.publish("Y", {"BID": 7})
    moved, there = rig.open("X"), rig.open("Y")
    item.redirect("Y")
    rig.run()
    assert ([each.name for each in rig.provider.requests], moved.image["BID"], len(there.messages)) == (
        ["Y"],
        7,
        1,
    )


def test_without_single_open_the_application_gets_the_redirect(make):
    rig = make(single_open=False)
    item, client = rig.service.publish("X", {"BID": 1}), rig.open()
    item.redirect("Y")
    rig.run()
    assert (client.last.name, client.last.service, client.last.state.stream) == ("Y", "A", MOVED.stream)
    assert (client.handle.active, rig.provider.requests) == (False, [])


@pytest.mark.parametrize("key", [{}, {"service": "A"}])
def test_a_redirect_to_a_private_stream_gives_each_handle_its_own(scripted, key):
    clients = scripted.open(), scripted.open()
    scripted.say(omm.Status(state=MOVED, private=True, **key))
    assert [(each.name, each.private) for each in scripted.sent[-2:]] == [("X", True)] * 2
    for number, request in enumerate(scripted.sent[-2:]):
        scripted.say(omm.Refresh(payload=fields(BID=number), private=True), to=request.stream_id)
    assert [each.image["BID"] for each in clients] == [0, 1]


@pytest.mark.parametrize("kind", [omm.Status, omm.Refresh])
def test_a_redirect_to_a_service_id_waits_until_that_service_is_listed(scripted, kind):
    client = scripted.open()
    scripted.say(kind(state=MOVED, service_id=77, name_type=2))
    assert (len(scripted.sent), client.image.state.code) == (1, omm.StateCode.SOURCE_UNKNOWN)
    scripted.provider.add_service("B", id=77)
    scripted.run()
    assert [(each.name, each.service, each.name_type) for each in scripted.sent[1:]] == [("X", "B", 2)]


def test_a_loop_of_redirects_ends_closed(scripted):
    client = scripted.open()
    for name in "YXYXYXYXY":
        assert client.handle.active
        scripted.say(omm.Status(name, state=MOVED))
    assert (client.handle.active, len(scripted.sent), scripted.faults) == (False, 9, 1)
    assert "more than 8 times" in client.last.state.text


def test_redirects_that_each_lead_to_an_image_are_no_loop(scripted):
    client = scripted.open()
    for name in "YX" * 10:
        scripted.say(omm.Status(name, state=MOVED))
        scripted.say(omm.Refresh(payload=fields(BID=1)))
    assert client.image.state.ok
