"""Batch request, reissue and close (RDM guide, section 2.6.6)."""

import pytest

import omm
from tests.consumer.watchlist.rig import fields

REFUSAL = omm.Status(state=omm.State("Closed", "Suspect", "UnableToRequestAsBatch"))
IMAGE = omm.Refresh(payload=fields(BID=1))


def taken(rig):
    messages = rig.sent.copy()
    rig.sent.clear()
    return messages


@pytest.mark.parametrize("bits", [0, 1, 2, 4, 7])
def test_each_kind_of_batch_is_used_only_if_offered_and_the_result_is_the_same(make, bits):
    rig = make(provider={"login_attributes": {"SupportBatchRequests": bits}})
    for number, name in enumerate("XYZ"):
        rig.service.publish(name, {"BID": number, "ASK": 9})
    clients = rig.open_batch("XYZ", view=["BID"])
    handles = [client.handle for client in clients]
    assert len(taken(rig)) == (1 if bits & 1 else 3)
    assert [client.image.fields for client in clients] == [fields(BID=number) for number in range(3)]
    rig.consumer.reissue_client(handles, view=["ASK"])
    rig.run()
    assert len(taken(rig)) == (1 if bits & 2 else 3)
    assert [(client.last.name, client.image.fields) for client in clients] == [
        (n, fields(ASK=9)) for n in "XYZ"
    ]
    rig.consumer.unregister_client(handles)
    assert (len(taken(rig)), rig.provider.requests) == (1 if bits & 4 else 3, [])


def test_a_batch_leaves_out_what_is_open_and_one_missing_item_harms_no_other(rig, item):
    rig.service.publish("Y", {"BID": 5})
    rig.open("X")
    clients = rig.open_batch(["X", "Y", "NONE"])
    assert [each.batch for each in rig.sent if each.batch] == [("Y", "NONE")]
    assert [client.news() for client in clients] == [["Refresh Open/Ok"]] * 2 + [["Status Closed/Suspect"]]


def test_a_long_batch_is_cut_into_several(rig):
    names = [f"N{number}" for number in range(450)]
    for name in names:
        rig.service.publish(name, {"PROV_SYMB": name})
    assert [client.image["PROV_SYMB"] for client in rig.open_batch(names)] == names
    assert [len(each.batch) for each in rig.sent] == [200, 200, 50]


def test_private_streams_are_never_batched(rig):
    rig.open_batch("XY", private=True)
    assert [(each.name, each.batch) for each in rig.sent] == [("X", ()), ("Y", ())]


def test_a_refused_batch_is_asked_for_singly_and_no_other_is_tried(scripted):
    clients = scripted.open_batch("XY")
    scripted.say(REFUSAL)
    for request in scripted.sent[1:]:
        scripted.say(IMAGE, to=request.stream_id)
    assert [client.news() for client in clients] == [["Refresh Open/Ok"]] * 2
    scripted.open_batch("VW")
    assert ([each.name for each in scripted.sent], scripted.faults) == ([None, *"XYVW"], 1)


@pytest.fixture
def opened(scripted):
    """Two handles, and their stream ids."""
    clients = scripted.open_batch("XY")
    ids = [scripted.sent[0].stream_id + 1, scripted.sent[0].stream_id + 2]
    scripted.say(omm.Status(state=omm.State("Closed", "Ok")))
    for number in ids:
        scripted.say(IMAGE, to=number)
    return [client.handle for client in clients], ids


@pytest.mark.parametrize(("change", "refresh"), [({"pause": True}, False), ({}, True)])
def test_a_refused_batch_of_reissues_is_sent_singly(scripted, opened, change, refresh):
    scripted.consumer.reissue_client(opened[0], **change)
    scripted.say(REFUSAL)
    singles = [(each.stream_id, each.pause, each.refresh) for each in scripted.sent[2:]]
    assert singles == [(number, bool(change), refresh) for number in opened[1]]


def test_a_refused_batch_of_closes_leaves_no_stream_open_upstream(scripted, opened):
    scripted.consumer.unregister_client(opened[0])
    scripted.say(REFUSAL, to=scripted.sent[-1].stream_id)
    assert scripted.sent[2:] == [omm.Close(stream_id=number) for number in opened[1]]


@pytest.mark.parametrize("names", ["XY", [1], None, ["X", ""]])
def test_a_mistake_in_a_batch_opens_none_of_it(rig, names):
    with pytest.raises(omm.UsageError, match="name"):
        rig.consumer.register_batch(omm.Request(), names, print)
    assert rig.sent == []
